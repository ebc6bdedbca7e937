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
    FINEST,
    HIGH,
    LOW,
    Blocks,
    block_corners,
    block_samples,
    limits,
    noisy_blocks,
    quantum_of,
)
from denoisecli.noise.estimate.levels import TINY, smoothest
from denoisecli.noise.estimate.reading import read_noise
from denoisecli.noise.estimate.survey import BLOCK
from denoisecli.noise.models import speckle
from denoisecli.noise.models.model import Noise, PlaneNoise
from denoisecli.noise.models.speckle import Speckle
from denoisecli.runtime.workers import Workers

GROUPS, ENDS = 10, 0.1
"""Of blocks whose contrasts are compared, from darkest to brightest, and the share in each."""
LEAST_RANGE = 2.5
"""Between the outer groups. Over less, photon noise is too nearly in proportion too."""
MOST_SLOPE, MOST_UNLIKE = 0.2, 1.5
"""Of log contrast against log brightness, which is 0 for speckle and -0.5 for photon noise; and the
most by which the groups' contrasts differ over any range."""
LEAST_CONTRAST = 0.05
"""At fine frequencies: that of amplitudes of 100 looks."""
MOST_LOOKS = 40
"""Weaker speckle is rare, and photon noise on an offset can have both its growth and its tail."""
SMOOTH_RATIO = 1.8
"""Of a block's low energy to that of a typical smooth one. Noise seldom has more."""
SMOOTH_SHARE, BY_CHANCE = 0.1, 0.63
"""The first is the quantile of low energy over high that stands for smooth blocks. Under noise
alone it is the second times the mean."""
WHITE_RATIO = 1.12
"""Of the high half's energy to that of its finest corner. With more, neighbours share speckle."""
SKEW_TOLERANCES = ((0.25, 0.5), (2.0, 1.45))
"""Spreads of the logarithm, and the factors by which its skewness may then be off. Weak speckle is
easily blurred by detail, and moves means too little to need as much proof."""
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
    """Speckle, if every plane has it."""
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
    kind = kinds[int(np.argmin(misfits))]
    tolerance = np.interp(kind.spread, *SKEW_TOLERANCES) if white else SKEW_TOLERANCES[1][1]
    if not named and (min(misfits) > math.log(tolerance) or kind.looks > MOST_LOOKS):
        return None
    sigma = kind.contrast * math.sqrt(np.nanmean(np.square(patches)) / (1 + kind.contrast**2))
    return _Found(PlaneNoise("speckle", sigma, kind, speckle=kind), white)


def _grows_in_proportion(blocks: Blocks) -> bool:
    order, count = blocks.mean.argsort(), max(ENOUGH, int(ENDS * len(blocks.mean)))
    starts = np.linspace(0, len(order) - count, GROUPS).astype(np.intp)
    groups = order[starts[:, None] + np.arange(count)]
    means = blocks.mean[groups] + TINY
    # The lower quartile leaves out edges.
    contrasts = np.sort(np.sqrt(blocks.finest[groups]) / means)[:, count // 4]
    ratio = means[-1, count // 2] / means[0, count // 2]
    if ratio < LEAST_RANGE or contrasts.min() < LEAST_CONTRAST:
        return False
    return bool(contrasts.max() / contrasts.min() < min(ratio**MOST_SLOPE, MOST_UNLIKE))


def _log_moments(logarithms: Planes) -> tuple[float, float, bool]:
    """The variance and skewness in smooth blocks, and whether their spectrum is flat."""
    squares, blocks = block_samples(logarithms), noisy_blocks(logarithms)
    energies = np.square(transform_blocks(squares, block_corners(squares, BLOCK)))
    low, high = energies[:, LOW].mean(1), energies[:, HIGH].mean(1)
    usable = high > FAINTEST
    if blocks is None or np.count_nonzero(usable) < ENOUGH:
        return 0.0, 0.0, True
    low, high, squares = low[usable], high[usable], squares[usable]
    plain = smoothest(blocks, 2 * ENOUGH)
    white = bool(plain.high.mean() < WHITE_RATIO * plain.finest.mean())
    typical = 1 if white else np.sort(low / high)[int(SMOOTH_SHARE * len(low))] / BY_CHANCE
    smooth = low <= max(SMOOTH_RATIO * typical * plain.high.mean(), np.sort(low)[ENOUGH - 1])
    squares = squares[smooth]
    if white:
        # A pixel less its four neighbours' mean has none of the shading, and 15/16 of the skew.
        around = sum(np.roll(squares, step, axis) for step in (-1, 1) for axis in (1, 2))
        third = float(np.mean((squares - around / 4)[:, 1:-1, 1:-1] ** 3)) * 16 / 15
        variance = float(energies[usable][smooth][:, FINEST].mean())
    else:
        deviations, count = squares - squares.mean((1, 2), keepdims=True), BLOCK**2
        third = float(np.mean(deviations**3)) * count**2 / ((count - 1) * (count - 2))
        variance = float(np.square(deviations).mean()) * count / (count - 1)
    return variance, third / variance**1.5, white
