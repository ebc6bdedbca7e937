"""Which layers of an OpenEXR file are pictures.

Renderers store positions, normals and identifiers in channels named R, G and B too, under any layer
name. So beside the main picture, only a layer that is named as a kind of light is filtered.
"""

import re
from collections.abc import Collection

from denoisecli.formats.exr.headers import Header, text_of

_WHOLE_PICTURE = {"beauty", "combined", "composite", "rgb", "rgba"}
"""The name of a group of lights may follow these."""
_LIGHT = {
    *_WHOLE_PICTURE, "background", "c", "coat", "color", "colour", "diff", "diffuse", "dir",
    "direct", "emission", "emissive", "emit", "env", "environment", "final", "gi", "gloss",
    "glossy", "image", "ind", "indirect", "left", "light", "lighting", "main", "noisy", "reflect",
    "reflection", "refract", "refraction", "render", "right", "scatter", "sheen", "spec",
    "specular", "sss", "subsurface", "trans", "transmission", "vol", "volume",
}  # fmt: skip
_OTHER_DATA = {
    "albedo", "count", "crypto", "cryptomatte", "depth", "id", "index", "mask", "matte", "moment",
    "motion", "mse", "n", "normal", "normals", "nworld", "p", "pos", "position", "pref", "pworld",
    "st", "stmap", "uv", "var", "variance", "vector", "velocity", "weight", "z",
}  # fmt: skip
_COLOURS = (("R", "G", "B"), ("RED", "GREEN", "BLUE"), ("Y",))


def colour_channels(layer: str, channels: Collection[str]) -> list[str]:
    """`layer` is the start of its channels' names, with its dot."""
    names = {name[len(layer) :].upper(): name for name in channels if name.startswith(layer)}
    for wanted in _COLOURS:
        if "X" not in names and names.keys() >= set(wanted):
            return [names[name] for name in wanted]
    return []


def full_name(header: Header, layer: str) -> str:
    return f"{text_of(header, b'name')}.{layer}".strip(".")


def may_be_picture(header: Header, layer: str, headers: list[Header]) -> bool:
    """Neither the file's attributes nor the name say that it is other data."""
    name = full_name(header, layer)
    mattes = [
        re.escape(text_of(each, key))
        for each in headers
        for key in each
        if re.fullmatch(rb"cryptomatte/.*/name", key)
    ]
    if any(re.search(rf"(^|\.){matte}\d*(\.|$)", name) for matte in mattes):
        return False
    if text_of(header, b"colorInteropID") == "data":
        return False
    # Blender puts a name of the user's choice before that of the pass.
    last = _words(name.rpartition(".")[2])
    is_pass = name.count(".") > 0 and "variance" not in _words(name) and _LIGHT.issuperset(last)
    return is_pass or not _OTHER_DATA.intersection(_words(name))


def is_light(header: Header, layer: str) -> bool:
    views = header[b"multiView"].value if b"multiView" in header else b""
    views += header[b"view"].value if b"view" in header else b""
    steps = full_name(header, layer).split(".")
    named = [x for x in steps if x.encode() not in re.split(rb"[\0-\x1f]+", views)]
    words = _words(named[-1]) if named else []
    return not words or words[0] in _WHOLE_PICTURE or _LIGHT.issuperset(words)


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)]
