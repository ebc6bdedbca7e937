"""The file format of profiles, which docs/profiles.md describes.

Every later release must open what this one writes. To change a field's meaning, or to add one,
raise `VERSION`, keep reading the old ones, and add a sample to tests/profiles/.
"""

import json
import os
import re
from typing import Any

import numpy as np

from denoisecli import __version__
from denoisecli.errors import UsageError
from denoisecli.methods.catalogue import load_method
from denoisecli.noise.stored import Stored
from denoisecli.pipeline.profile.checks import (
    Check,
    fields,
    items,
    number,
    one_of,
    require,
    row,
    text,
)
from denoisecli.pipeline.source import MOST_CHANNELS

NAME, VERSION = "denoise profile", 1
MOST_BYTES = 1 << 24

_TYPES = (
    "bool", "uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64", "float16",
    "float32", "float64", "float128",
)  # fmt: skip
_FLAG, _POSITIVE, _RATIO = one_of(True, False), number(0, above=True), number(1e-6, 1e6)
_SPECTRUM = row(*[number(0, 1e6)] * 64)
_LEVELS: dict[str, tuple[dict[str, Check], dict[str, Check]]] = {
    "white": ({"sigma": number(0)}, {}),
    "poisson": (
        {"gain": _POSITIVE, "offset": number(), "read_noise": number(0), "typical": number()},
        {"knee": number(0)},
    ),
    "rician": ({"sigma": _POSITIVE}, {"coils": number(1, 128), "error": number(0, 10)}),
    "speckle": (
        {"looks": number(0.1, 1e6), "amplitude": _FLAG, "least": _POSITIVE, "typical": _POSITIVE},
        {},
    ),
    "correlated": ({"sigma": _POSITIVE}, {"by_brightness": items(row(number(), _RATIO), 2, 256)}),
}
"""By model: the fields that a plane needs, and those that it may have."""


def _grid(value: Any, place: str) -> None:
    is_nested = isinstance(value, list) and any(isinstance(item, list) for item in value)
    items(_grid if is_nested else _RATIO, 1, 32)(value, place)


_OF_ANY_PLANE = {
    "tails": row(number(0, 1e6), number(0, 1e6)),
    "spectra": items(_SPECTRUM, 1, 8),
    "cube": row(*[_SPECTRUM] * 8),
    "clipping": items(row(number(), number()), 0, 2),
    "by_position": _grid,
}


def _plane(value: Any, place: str) -> None:
    require(isinstance(value, dict), value, place, "an object")
    one_of(*_LEVELS)(model := value.get("model"), f"{place}.model")
    needed, optional = _LEVELS[model]
    if model in ("poisson", "rician") and "gaussian" in value:
        needed, optional = {"sigma": _POSITIVE, "gaussian": one_of(True)}, {}
    fields({"model": text, **needed}, optional | _OF_ANY_PLANE)(value, place)
    places = [pair[0] for pair in value.get("by_brightness", ())]
    require(places == sorted(places), places, f"{place}.by_brightness", "in rising order")
    for name in ("spectra", "cube"):
        require(all(map(any, value.get(name, ()))), 0, f"{place}.{name}", "rows with some noise")
    for _, sigma in value.get("clipping", ()):
        require(sigma != 0, 0, f"the sigma in {place}.clipping", "another number")


def _choice(value: Any, place: str) -> None:
    def setting(name: str) -> Check:
        return lambda given, _: options[name].convert(given)

    require(isinstance(value, dict), value, place, "an object")
    shapes = one_of("signal", "image", "volume", "video")
    methods = {"signal": ["aws"], "video": ["bm3d"]}.get(str(value.get("for")), ["aws", "bm3d"])
    one_of(*methods)(value.get("method"), f"{place}.method")
    options = {option.name: option for option in load_method(value["method"]).options}
    settings = fields({}, {name: setting(name) for name in options if name != "frames"})
    needed = {"for": shapes, "method": text, "settings": settings}
    fields(needed, {"coarse": items(settings, 0, 8)})(value, place)


def _picture(value: Any, place: str) -> None:
    fields(
        {
            "samples": one_of(*_TYPES),
            "basis": one_of("channels", "opponent", "mosaic"),
            "planes": items(_plane, 1, 4096),
        },
        {
            "size": items(number(1), 1, 3),
            "tone": row(_POSITIVE, number(0, 1)),
            "margin": number(0.1, 10),
            "bent": number(0, 1),
            "oversampled": _FLAG,
            "apart": _FLAG,
            "choice": _choice,
        },
    )(value, place)
    planes, basis = value["planes"], value["basis"]
    count = {"opponent": 3, "mosaic": 4}.get(basis, len(planes))
    require(len(planes) == count, len(planes), f"the number of {basis} planes", str(count))
    models = {plane["model"] for plane in planes if plane.get("sigma") != 0}
    require(models == {"speckle"} or "speckle" not in models, 0, place, "all speckle or none")
    has_curve = any("by_brightness" in plane for plane in planes)
    require(has_curve or "correlated" not in models, [], f"{place}: by_brightness", "given")
    for plane in planes:
        require(basis != "opponent" or plane.get("sigma") != 0, 0, f"{place}: sigma", "over 0")
        if "by_position" in plane:
            dimensions, size = np.array(plane["by_position"], object).ndim, value.get("size", [])
            require(dimensions == len(size), size, f"{place}.size", "as deep as by_position")
            np.array(plane["by_position"], np.float32)


_PROFILE = fields(
    {"format": text, "format_version": number(1), "pictures": items(_picture, 1, MOST_CHANNELS)},
    {"program_version": text, "measured_on": number(0), "note": text},
)


def new_profile(pictures: list[Stored], measured_on: int) -> Stored:
    heading = {"format": NAME, "format_version": VERSION, "program_version": __version__}
    return {**heading, "measured_on": measured_on, "pictures": pictures}


def as_text(profile: Stored) -> str:
    """Indented, but with each list of numbers on one line."""
    spread = json.dumps(profile, indent=2)
    return re.sub(r"\[\n([-+.,e\d\s]*)\]", lambda x: f"[{' '.join(x[1].split())}]", spread) + "\n"


def parse(data: bytes | str) -> Stored:
    """Raises UsageError with the reason."""
    try:
        # Bytes may be UTF-8, with or without a mark, or UTF-16, as Windows editors save them.
        profile = json.loads(data, object_pairs_hook=_without_repeats)
        if not (isinstance(profile, dict) and profile.get("format") == NAME):
            raise UsageError(f'not a profile, since it lacks "format": "{NAME}"')
        version = profile.get("format_version", "missing")
        is_whole = type(version) in (int, float) and version % 1 == 0
        require(is_whole, version, "format_version", "a whole number")
        if version > VERSION:
            raise UsageError(f"its format version is {version}; this needs a newer denoise")
        try:
            _PROFILE(profile, "")
        except UsageError as error:  # From a method's option.
            raise ValueError(str(error).removeprefix("--")) from None
    except UsageError:
        raise
    except (ValueError, RecursionError) as error:
        kind = "a damaged profile" if NAME in _decoded(data) else "not a profile"
        raise UsageError(f"{kind}: {_in_words(error)}") from None
    return profile


def load(path: str | os.PathLike[str]) -> Stored:
    """Raises UsageError or OSError."""
    with open(path, "rb") as file:
        return parse(file.read(MOST_BYTES))


def refuse_replacing_other(path: str | os.PathLike[str]) -> None:
    """Only a profile may be replaced, be it damaged or newer."""
    if os.path.isdir(path):
        raise UsageError(f"{path} is a folder; a profile needs a file's name")
    if os.path.isfile(path):
        with open(path, "rb") as file:
            data = file.read(MOST_BYTES)
        if data and not _is_named(data):
            raise UsageError(f"saving would replace {path}, which is not a profile")


def _is_named(data: bytes | str) -> bool:
    """It is an object that gives our name as its format, and not a text that quotes one."""
    start = rf'\s*\{{(\s*"\w+"\s*:\s*("[^"]*"|\d+)\s*,)*\s*"format"\s*:\s*"{NAME}"'
    return re.match(start, _decoded(data)) is not None


def _decoded(data: bytes | str) -> str:
    return data if isinstance(data, str) else data.decode(json.detect_encoding(data), "replace")


def _in_words(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"it stops being JSON at line {error.lineno}, column {error.colno}"
    if isinstance(error, UnicodeDecodeError):
        return "it is not text in UTF-8"
    return "it is nested too deeply" if isinstance(error, RecursionError) else str(error)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in pairs:
        if name in found:
            raise ValueError(f"{json.dumps(name[:40])} is given twice")
        found[name] = value
    return found
