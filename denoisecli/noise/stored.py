"""A noise model as the plain numbers that a profile keeps, in the file's own units.

Only what belongs to the instrument is among them. docs/profiles.md describes each.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.colour import OPPONENT
from denoisecli.image.view import PlaneView
from denoisecli.noise.models.clipping import End
from denoisecli.noise.models.model import Line, Linear, Noise, PlaneNoise
from denoisecli.noise.models.rebuild import stabiliser_of
from denoisecli.noise.models.speckle import Speckle
from denoisecli.noise.models.tails import Tails
from denoisecli.noise.models.tone import Tone
from denoisecli.noise.report import photon_levels

Stored: TypeAlias = dict[str, Any]

DIGITS, SHAPE_DIGITS, ALL_DIGITS = 6, 3, 17
"""Significant digits: of levels; of spectra and other ratios; and of levels in data so far from
zero that fewer would not tell its values apart."""
LEAST_RATIO = 1e-15
UNSTORED = ("field", "trust", "doubt", "unsure", "misnamed")
"""The fields of a model that describe one picture and not its instrument."""
_RATIOS, _TRAITS = ("margin", "bent"), ("oversampled", "apart")
_PLANE_NUMBERS = ("knee", "coils", "error")


def to_stored(view: PlaneView, noise: Noise) -> Stored:
    """There is an entry for each channel, or only one if they are all alike."""
    digits = ALL_DIGITS if view.offset.any() else DIGITS
    count = 1 if view.grey else view.picture.channels
    planes: list[Stored] = [{"model": "white", "sigma": 0} for _ in range(count)]
    scales = zip(view.channels, noise.planes, *_scales(view, noise.opponent), strict=True)
    for channel, plane, unit, offset in scales:
        planes[channel] = _plane_to_stored(plane, unit, offset)
    for channel, ends, unit, offset in zip(
        view.channels, noise.clipping, *_scales(view), strict=False
    ):
        if ends:
            planes[channel]["clipping"] = [[x.value * unit + offset, x.sigma * unit] for x in ends]
    basis = "mosaic" if view.picture.mosaic else "opponent" if noise.opponent else "channels"
    stored: Stored = {"basis": basis, "planes": rounded(planes, digits)}
    if noise.tone:
        stored["tone"] = rounded([noise.tone.white * float(view.unit[0]), noise.tone.share], digits)
    traits = {name: bool(getattr(noise, name)) for name in _TRAITS}
    traits |= {name: rounded(getattr(noise, name), SHAPE_DIGITS) for name in _RATIOS}
    return stored | {name: x for name, x in traits.items() if x != Noise._field_defaults[name]}


def from_stored(stored: Stored, view: PlaneView) -> Noise:
    """The model of the planes that this view has, in its units."""
    opponent, entries = stored["basis"] == "opponent", [stored["planes"][x] for x in view.channels]
    clipping = tuple(
        tuple(End((value - offset) / unit, sigma / unit) for value, sigma in x.get("clipping", ()))
        for x, unit, offset in zip(entries, *_scales(view), strict=True)
    )
    planes = tuple(map(_plane_from_stored, entries, *_scales(view, opponent)))
    traits = {name: stored[name] for name in (*_RATIOS, *_TRAITS) if name in stored}
    if "tone" in stored and planes:
        traits["tone"] = Tone(stored["tone"][0] / float(view.unit[0]), stored["tone"][1])
    return Noise(planes, opponent, clipping=clipping, **traits)


def as_if_stored(view: PlaneView, noise: Noise) -> Noise:
    """With its numbers rounded as a profile has them, so that both give the same result."""
    if view.offset.any() or not noise.planes:
        return noise
    found = from_stored(to_stored(view, noise), view)
    planes = tuple(map(_with_unstored, found.planes, noise.planes))
    return _with_unstored(found, noise)._replace(planes=planes)  # type: ignore[no-any-return]


def size_of(plane: Stored) -> float:
    """The largest of a plane's levels. It is 0 only if the plane has no noise."""
    return float(max(plane.get(name, 0) for name in ("sigma", "gain", "read_noise", "least")))


def rounded(value: Any, digits: int) -> Any:
    """The numbers within any lists and dictionaries. Arrays hold ratios, so get fewer digits."""
    if isinstance(value, dict):
        return {name: rounded(item, digits) for name, item in value.items()}
    if isinstance(value, np.ndarray):
        values = value.astype(np.float64)
        scale = 10 ** (SHAPE_DIGITS - 1 - np.floor(np.log10(values.clip(LEAST_RATIO)))).clip(0)
        return (np.rint(values * scale) / scale).tolist()
    if isinstance(value, list | tuple):
        return [rounded(item, digits) for item in value]
    if isinstance(value, str | bool):
        return value
    number = float(f"{value:.{digits}g}")
    return int(number) if number.is_integer() and abs(number) < 10**DIGITS else number


def _with_unstored(model: Any, original: Any) -> Any:
    return model._replace(**{x: getattr(original, x) for x in UNSTORED if x in model._fields})


def _scales(view: PlaneView, opponent: bool = False) -> tuple[list[float], list[float]]:
    """The unit and the offset of each plane."""
    offsets: NDArray[np.float64] = view.offset.astype(np.float64)
    return list(map(float, view.unit)), (OPPONENT @ offsets if opponent else offsets).tolist()


def _plane_to_stored(plane: PlaneNoise, unit: float, offset: float) -> Stored:
    """No number follows from the others, so an edit to any one of them has its effect."""
    stored: Stored = {"model": plane.model}
    if speckle := plane.speckle:
        stored |= {"looks": speckle.looks, "amplitude": speckle.power == 2}
        stored |= {"least": speckle.least * unit, "typical": plane.sigma / speckle.contrast * unit}
    elif plane.line and plane.line.gain:
        gain, dark, read_noise = photon_levels(plane, unit, offset)
        stored |= {"gain": gain, "offset": dark, "read_noise": read_noise}
        stored["typical"] = (plane.sigma**2 - plane.line.floor) / plane.line.gain * unit + offset
    else:
        stored |= {"sigma": plane.sigma * unit} | ({"gaussian": True} if plane.line else {})
    if plane.by_brightness:
        pairs = plane.by_brightness
        stored["by_brightness"] = [[at * unit + offset, x / plane.sigma] for at, x in pairs]
    for name in _PLANE_NUMBERS:
        if getattr(plane, name) != PlaneNoise._field_defaults[name]:
            stored[name] = getattr(plane, name)
    shapes = {
        "tails": np.array(plane.tails) if any(plane.tails) else None,
        "spectra": plane.spectra,
    }
    shapes["cube"] = None if plane.cube is None else plane.cube.reshape(len(plane.cube), -1)
    return stored | {name: x for name, x in shapes.items() if x is not None}


def _plane_from_stored(stored: Stored, unit: float, offset: float) -> PlaneNoise:
    sigma, line, speckle = stored.get("sigma", 0) / unit, None, None
    if "looks" in stored:
        speckle = Speckle(stored["looks"], 1 + stored["amplitude"], stored["least"] / unit)
        sigma = speckle.contrast * stored["typical"] / unit
    elif "gain" in stored:
        gain, read_noise = stored["gain"] / unit, stored["read_noise"] / unit
        line = Line(gain, read_noise**2 + gain * (offset - stored["offset"]) / unit)
        variance = gain * (stored["typical"] - offset) / unit + line.floor
        # Even a dark frame has a photon now and then.
        sigma = math.sqrt(max(variance, gain**2 / 10**DIGITS))
    elif stored.get("gaussian"):
        line = Line(0.0, sigma**2)
    pairs = stored.get("by_brightness", ())
    plane = PlaneNoise(
        stored["model"],
        sigma,
        Linear(sigma),
        line,
        np.array(stored["spectra"], np.float64) if "spectra" in stored else None,
        tuple(((at - offset) / unit, x * sigma) for at, x in pairs),
        speckle=speckle,
        cube=np.array(stored["cube"], np.float64).reshape(8, 8, 8) if "cube" in stored else None,
        tails=Tails(*stored.get("tails", ())),
        **{name: stored[name] for name in _PLANE_NUMBERS if name in stored},
    )
    return plane._replace(stabiliser=stabiliser_of(plane))
