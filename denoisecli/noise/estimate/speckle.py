"""Recognising speckle, and counting its looks.

Its spread is in proportion to the brightness, but so is that of a texture under uneven light. What
tells them apart is the dark tail of its logarithm, which the number of looks fixes. That tail also
tells amplitudes from intensities.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Pixels, Planes
from denoisecli.image.view import PlaneView
from denoisecli.kernels.noise import transform_blocks
from denoisecli.noise.estimate.blocks import (
    ENOUGH,
    HIGH,
    LOW,
    Blocks,
    block_corners,
    block_samples,
    limits,
    quantum_of,
)
from denoisecli.noise.estimate.levels import TINY
from denoisecli.noise.estimate.reading import read_noise
from denoisecli.noise.estimate.survey import BLOCK
from denoisecli.noise.models import speckle
from denoisecli.noise.models.model import Noise, PlaneNoise
from denoisecli.noise.models.speckle import Speckle
from denoisecli.runtime.workers import Workers

ENDS = 0.1
"""The share of the blocks, darkest and brightest, whose contrasts are compared."""
LEAST_RANGE = 2.5
"""Between those two. Over less, photon noise is too nearly in proportion to the brightness."""
MOST_SLOPE = 0.2
"""Of log contrast against log brightness. It is 0 for speckle and -0.5 for photon noise."""
LEAST_CONTRAST = 0.05
"""At fine frequencies: that of amplitudes of 100 looks."""
SMOOTH_RATIO = 1.8
"""Of a block's low energy to that of a typical smooth one. Noise seldom has more."""
SMOOTH_SHARE, BY_CHANCE = 0.1, 0.63
"""The first is the quantile of low energy over high that stands for smooth blocks. Under noise
alone it is the second times the mean."""
MIDDLE = np.add.outer(range(BLOCK), range(BLOCK)).ravel() // 2 == BLOCK // 2 - 1
"""The two diagonals of frequencies just under the high half."""
WHITE_RATIO = 1.35
"""If the frequencies just under the high half have more energy than this times its own, neighbours
share their speckle."""
SKEW_TOLERANCE = 1.45
"""A factor. Intensities and amplitudes of the same contrast differ in skewness by one of 2."""
ZERO = 0.2
"""In steps of rounding: the geometric mean of the values that round to zero."""
FAINTEST = 1e-7
"""In a plane's units. It stands in for a zero among floats."""


class _Found(NamedTuple):
    noise: PlaneNoise
    white: bool


class _Logarithms(PlaneView):
    def convert(self, pixels: Pixels, visible: NDArray[np.bool_] | None) -> Planes:
        return speckle.logarithm(super().convert(pixels, visible), FAINTEST)


def find_speckle(
    view: PlaneView, patches: Planes, blocks: list[Blocks | None], named: bool, workers: Workers
) -> Noise | None:
    """If every plane has it."""
    planes = []
    for alone, plane, own in zip(np.eye(len(patches), dtype=bool), patches, blocks, strict=True):
        found = None if view.offset.any() else _measure_plane(plane, own, named)
        if found is None:
            return None
        spectra = None
        if not found.white:
            logarithms = speckle.logarithm(patches[alone], FAINTEST)
            if reading := read_noise(_Logarithms(*view.keep(alone)), logarithms, workers):
                spectra = reading.spectra[:, 0] / reading.spectra[0, 0, 1:].mean()
        planes.append(found.noise._replace(spectra=spectra))
    return Noise(tuple(planes)) if planes else None


def _measure_plane(patches: Planes, blocks: Blocks | None, named: bool) -> _Found | None:
    """None if it is not speckle. If it was `named`, None only if it cannot be."""
    if blocks is None or len(blocks.mean) < 2 * ENOUGH or limits(patches)[0] < 0:
        return None
    if not (named or _grows_in_proportion(blocks)):
        return None
    least = max(ZERO * quantum_of(patches), FAINTEST)
    variance, skewness, white = _log_moments(speckle.logarithm(patches.copy(), least))
    if not variance > TINY:
        return None
    kinds = [Speckle(speckle.looks_for(variance * power**2), power, least) for power in (1, 2)]
    misfits = [abs(math.log(max(skewness / speckle.log_skewness(x.looks), TINY))) for x in kinds]
    if not named and min(misfits) > math.log(SKEW_TOLERANCE):
        return None
    kind = kinds[int(np.argmin(misfits))]
    sigma = kind.contrast * math.sqrt(np.nanmean(np.square(patches)) / (1 + kind.contrast**2))
    return _Found(PlaneNoise("speckle", sigma, kind), white)


def _grows_in_proportion(blocks: Blocks) -> bool:
    order, count = blocks.mean.argsort(), max(ENOUGH, int(ENDS * len(blocks.mean)))
    ends = order[np.array([np.arange(count), np.arange(-count, 0)])]
    means = blocks.mean[ends] + TINY
    # The lower quartile leaves out edges.
    contrasts = np.sort(np.sqrt(blocks.high[ends]) / means)[:, count // 4]
    dark, bright = means[:, count // 2]
    if bright < LEAST_RANGE * dark or contrasts.min() < LEAST_CONTRAST:
        return False
    return abs(math.log(contrasts[1] / contrasts[0])) < MOST_SLOPE * math.log(bright / dark)


def _log_moments(logarithms: Planes) -> tuple[float, float, bool]:
    """The variance and skewness in smooth blocks, and whether their spectrum is flat."""
    squares = block_samples(logarithms)
    energies = np.square(transform_blocks(squares, block_corners(squares, BLOCK)))
    low, high = energies[:, LOW].mean(1), energies[:, HIGH].mean(1)
    usable = high > FAINTEST
    if np.count_nonzero(usable) < ENOUGH:
        return 0.0, 0.0, True
    low, high, squares = low[usable], high[usable], squares[usable]
    typical = np.sort(low / high)[int(SMOOTH_SHARE * len(low))] / BY_CHANCE
    smooth = low < SMOOTH_RATIO * typical * np.sort(high)[len(high) // 2]
    middle = energies[usable][:, MIDDLE].mean(1)
    white = bool(np.sort(middle / high)[len(high) // 2] < WHITE_RATIO)
    squares, count = squares[smooth], BLOCK**2
    if white:
        # A pixel less its four neighbours' mean has none of the shading, and 15/16 of the skew.
        inner = squares[:, 1:-1, 1:-1]
        around = (
            np.roll(squares, step, axis)[:, 1:-1, 1:-1] for step in (-1, 1) for axis in (1, 2)
        )
        third = float(np.mean((inner - sum(around) / 4) ** 3)) * 16 / 15
        variance = float(high[smooth].mean())
    else:
        deviations = squares - squares.mean((1, 2), keepdims=True)
        third = float(np.mean(deviations**3)) * count**2 / ((count - 1) * (count - 2))
        variance = float(np.square(deviations).mean()) * count / (count - 1)
    return variance, third / variance**1.5, white
