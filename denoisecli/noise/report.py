"""A measured noise model in the file's own units, ready for JSON."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from denoisecli.image.colour import OPPONENT
from denoisecli.image.scene import Pixels, Planes
from denoisecli.image.tiles import bounded_boxes
from denoisecli.image.view import PlaneView
from denoisecli.noise.estimate.survey import BLOCK
from denoisecli.noise.models.model import Line, Noise, PlaneNoise

WORTH_SAYING = 0.1
"""Less doubt than this changes no level visibly."""
FEW_STEPS = 3
"""Under noise of fewer steps than this, rounding is about as large as the error that is left."""
EXTREMES = 0.05
"""The share of the picture, at each end, that the range of levels by position leaves out."""


def level_map(view: PlaneView, noise: Noise, result: Pixels) -> Planes:
    """The standard deviation at each pixel, in the file's units: of the first plane with noise."""
    levels, first = np.empty(view.picture.shape, np.float32), noise.planes[0]
    # The luminance is the sum of the channels over root 3; give it as their mean.
    root = math.sqrt(len(noise.planes)) if noise.opponent else 1
    for box in bounded_boxes(levels.shape):
        planes = view.convert(result[box], None)
        level = np.sqrt(first.variance_at(planes.sum(0) / root if noise.opponent else planes[0]))
        level = np.ascontiguousarray(level, np.float32)
        if first.field:
            first.field.multiply(level, box)
        with np.errstate(over="ignore"):
            levels[box] = level * view.unit[0] / root
    return levels


def describe(view: PlaneView, noise: Noise) -> dict[str, Any]:
    """Lists have an entry for each stored channel, which is 0 for a channel without noise."""
    units = [float(unit) for unit in view.unit]
    sigmas = np.array([plane.sigma for plane in noise.planes])
    if noise.opponent:
        sigmas = np.sqrt(OPPONENT.T**2 @ sigmas**2)
    report: dict[str, Any] = {"model": noise.model, "sigma": _by_channel(view, sigmas * units)}
    if noise.model == "poisson":
        offsets = map(float, view.offset)
        columns = zip(*map(photon_levels, noise.planes, units, offsets), strict=True)
        for name, values in zip(("gain", "offset", "read_noise"), columns, strict=True):
            report[name] = _by_channel(view, values)
        report["few_counts"] = rounding_loses_light(view, noise)
    if noise.model == "rician":
        report["coils"] = _by_channel(view, (plane.coils for plane in noise.planes))
        if noise.planes[0].spectra is not None:
            report["correlation"] = _rounded(_neighbour_correlation(noise.planes[0]))
    if noise.model != "correlated" and noise.planes and noise.planes[0].field:
        report["by_position"] = _spread(noise.planes[0])
    if noise.speckles:
        report["looks"] = _by_channel(view, (kind.looks for kind in noise.speckles))
        report["amplitude"] = noise.speckles[0].power == 2
    if noise.model == "correlated":
        report.update(_correlated_levels(view, noise))
    verdicts: dict[str, Any] = {"doubt": round(noise.doubt, 2), "left_alone": not noise.planes}
    verdicts |= {"unsure": noise.unsure} | ({"misnamed": noise.misnamed} if noise.misnamed else {})
    return {**report, **verdicts, "mosaic": view.picture.mosaic}


def rounding_loses_light(view: PlaneView, noise: Noise) -> bool:
    """Whether whole numbers are too coarse for the means of these photon counts."""
    if noise.model != "poisson" or view.picture.pixels.dtype.kind == "f":
        return False
    planes = zip(noise.planes, view.unit, strict=True)
    return any(_darkest_sigma(plane) * unit < FEW_STEPS for plane, unit in planes)


def _darkest_sigma(plane: PlaneNoise) -> float:
    """At one photon, or where the picture has less than that, at its mean."""
    gain, floor = plane.line or Line(0, plane.sigma**2)
    return min(plane.sigma, math.sqrt(gain**2 + max(floor, 0)))


def remarks(report: dict[str, Any]) -> list[str]:
    """In words, what the levels do not say."""
    doubtful, said = report["doubt"] >= WORTH_SAYING, []
    if "amplitude" in report:
        said.append("amplitudes" if report["amplitude"] else "intensities")
    if report["mosaic"]:
        said.append("a colour mosaic")
    if report["left_alone"]:
        said.append(f"left alone: {'texture cannot be told from' if doubtful else 'no'} noise")
    elif doubtful:
        said.append(f"doubt {report['doubt']:g}: it may be texture, so less is removed")
    if report.get("hot_pixels"):
        said.append(f"about {report['hot_pixels']} hot or dead pixels, which --hot-pixels mends")
    if "mended" in report:
        said.append(f"{report['mended']} hot or dead pixels mended")
    if "impulses" in report:
        said.append(f"{report['impulses']} impulses mended")
    if report.get("few_counts"):
        said.append("rounding loses much of the gain, so try --depth float --keep-scale")
    return said


def cautions(report: dict[str, Any]) -> list[str]:
    """What deserves a warning. None names a file, so that a batch can say each once."""
    said = []
    if report.get("unsure"):
        said.append(
            "left wholly or mostly as it was, since its grain may be texture; "
            "if it is noise, try --noise correlated"
        )
    if report.get("faint_repeats"):
        said.append(
            "its pages were denoised one at a time, and faint detail may be lost; "
            "they show one scene, so try --video, or --volume for slices"
        )
    if kind := report.get("misnamed"):
        said.append(f"--noise {kind} was not used, since that noise has no negative values")
    return said


def _by_channel(view: PlaneView, values: Iterable[float]) -> list[float]:
    known = dict(zip(view.channels, values, strict=True))
    if view.picture.mosaic:
        return [_rounded(sum(known.values()) / max(len(known), 1))]
    channels = range(view.picture.channels)
    return [_rounded(known.get(0 if view.grey else channel, 0)) for channel in channels]


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")


def photon_levels(plane: PlaneNoise, unit: float, offset: float) -> tuple[float, float, float]:
    """Variance = gain * (value - offset) + read_noise^2. Only their joint effect can be seen."""
    gain, floor = plane.line or Line(0, plane.sigma**2)
    at_zero = floor - gain * offset / unit + 0.0  # Not minus zero.
    if at_zero >= 0:
        return gain * unit, 0, math.sqrt(at_zero) * unit
    return gain * unit, -at_zero / gain * unit, 0


def _correlated_levels(view: PlaneView, noise: Noise) -> dict[str, Any]:
    index = next(index for index, plane in enumerate(noise.planes) if plane.by_brightness)
    first, unit, offset = noise.planes[index], view.unit[index], view.offset[index]
    if noise.opponent:
        # The plane is the sum of the channels over root 3; report it as their mean.
        unit, offset = unit / math.sqrt(3), view.offset.mean()
    levels = {
        "correlation": _rounded(_neighbour_correlation(first)),
        "by_brightness": [
            [_rounded(value * unit + offset), _rounded(sigma * unit)]
            for value, sigma in first.by_brightness
        ],
        "by_position": _spread(first),
    }
    if noise.opponent:
        chroma = math.hypot(*(plane.sigma for plane in noise.planes[1:]))
        levels |= {"luma": _rounded(first.sigma * unit), "chroma": _rounded(chroma * unit)}
    return levels


def _spread(plane: PlaneNoise) -> list[float]:
    """The least and the most by which position multiplies the level, without the extremes."""
    if not plane.field:
        return [1.0, 1.0]
    levels = np.sort(plane.field.level, axis=None)
    spared = int(EXTREMES * len(levels))
    return [_rounded(levels[spared]), _rounded(levels[-1 - spared])]


def _neighbour_correlation(plane: PlaneNoise) -> float:
    """From the mean squared difference between neighbours, which the DCT diagonalises."""
    spectrum = plane.spectrum(0).reshape(BLOCK, BLOCK)
    response = 2 - 2 * np.cos(np.pi * np.arange(BLOCK) / BLOCK)
    difference = (spectrum.mean(0) + spectrum.mean(1)) @ response / (2 * (BLOCK - 1))
    return round(float(1 - difference / (2 * spectrum.mean())), 6) + 0.0
