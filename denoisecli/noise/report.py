"""A measured noise model in the file's own units, ready for JSON."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from denoisecli.image.colour import OPPONENT
from denoisecli.image.view import PlaneView
from denoisecli.noise.model import Line, Noise, PlaneNoise
from denoisecli.noise.sample import BLOCK


def describe(view: PlaneView, noise: Noise) -> dict[str, Any]:
    """Lists have an entry for each stored channel, which is 0 for a channel without noise."""
    units = [float(unit) for unit in view.unit]
    sigmas = np.array([plane.sigma for plane in noise.planes])
    if noise.opponent:
        sigmas = np.sqrt(OPPONENT.T**2 @ sigmas**2)
    report = {"model": noise.model, "sigma": _by_channel(view, sigmas * units)}
    if noise.model == "poisson":
        offsets = map(float, view.offset)
        columns = zip(*map(_photon_levels, noise.planes, units, offsets), strict=True)
        for name, values in zip(("gain", "offset", "read_noise"), columns, strict=True):
            report[name] = _by_channel(view, values)
    if noise.model == "correlated":
        report.update(_correlated_levels(view, noise))
    return report


def _by_channel(view: PlaneView, values: Iterable[float]) -> list[float]:
    known = dict(zip(view.channels, values, strict=True))
    channels = range(view.picture.channels)
    return [_rounded(known.get(0 if view.grey else channel, 0)) for channel in channels]


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")


def _photon_levels(plane: PlaneNoise, unit: float, offset: float) -> tuple[float, float, float]:
    """Variance = gain * (value - offset) + read_noise^2. Only their joint effect can be seen."""
    gain, floor = plane.line or Line(0, plane.sigma**2)
    at_zero = floor - gain * offset / unit
    if at_zero >= 0:
        return gain * unit, 0, math.sqrt(at_zero) * unit
    return gain * unit, -at_zero / gain * unit, 0


def _correlated_levels(view: PlaneView, noise: Noise) -> dict[str, Any]:
    index = next(index for index, plane in enumerate(noise.planes) if plane.spectra)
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
    }
    if noise.opponent:
        chroma = math.hypot(*(plane.sigma for plane in noise.planes[1:]))
        levels |= {"luma": _rounded(first.sigma * unit), "chroma": _rounded(chroma * unit)}
    return levels


def _neighbour_correlation(plane: PlaneNoise) -> float:
    """From the mean squared difference between neighbours, which the DCT diagonalises."""
    assert plane.spectra
    spectrum = plane.spectra.fine.reshape(BLOCK, BLOCK)
    response = 2 - 2 * np.cos(np.pi * np.arange(BLOCK) / BLOCK)
    difference = (spectrum.mean(0) + spectrum.mean(1)) @ response / (2 * (BLOCK - 1))
    return float(1 - difference / (2 * spectrum.mean()))
