"""The level of noise that is independent from sample to sample, overall and by brightness.

In an orthonormal transform the coefficients of white noise are independent. So choosing smooth
blocks by their low frequencies does not bias the energy of their high frequencies, which is the
estimate (Ponomarenko, Lukin, Zriakhov, Kaarna and Astola).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.noise.estimate.blocks import ENOUGH, HIGH, Blocks

TINY = 1e-20
"""A variance that stands in for zero."""
MODEL_ERROR = 0.04
"""No model of variance is expected to fit better than this."""
MOST_DETAIL = 2.0
"""The ratio of energy at low and at high frequencies, beyond which a block is not smooth."""
DETAIL_LEAK = 0.15
"""About this power of that ratio reaches the high frequencies of photographs."""
GROUP_SIZE, MOST_GROUPS = 4 * ENOUGH, 12
"""A quarter of a group may be smooth, and a dozen points show the shape of any of the laws."""
SMOOTH_SHARES = (1 / 40, 1 / 4)
"""The least share of the blocks that is used, and the share from which the search starts."""
SMOOTH_RATIO = 1.05
"""Under noise alone, 60% of the blocks have no more low energy than this times the typical high."""
OUTLIER_RATIO = 4
"""Noise never gives a block so much more high energy than is typical; a hot pixel does."""
MEDIAN_DEVIATION = 0.6745
"""Of a standard normal variable."""
SECOND_DIFFERENCE_GAIN = 6**0.5
"""The length of (1, -2, 1)."""
FEWEST_DIFFERENCES = 64
"""A difference along the second axis takes out more of the picture, but must leave this many."""


class Levels(NamedTuple):
    """The variance of the noise at several brightnesses, darkest first."""

    mean: NDArray[np.float64]
    variance: NDArray[np.float64]
    error: NDArray[np.float64]
    """The relative standard error of each variance."""
    share: NDArray[np.float64]
    """Of all the blocks."""

    def misfit(self, predicted: NDArray[np.float64]) -> NDArray[np.float64]:
        """How badly variances fit, along their last axis: Cauchy's loss, at two standard errors."""
        deviation = np.log(self.variance / np.maximum(predicted, TINY)) / self.error
        # Detail can only add to what is measured, so too little is the worse fault.
        cost = np.log1p((deviation / 2) ** 2) * np.where(deviation < 0, 2, 1)
        misfit: NDArray[np.float64] = cost.sum(-1)
        return misfit


def white_variance(blocks: Blocks) -> float:
    return float(smoothest(blocks, 2 * ENOUGH).high.mean())


def measure_levels(blocks: Blocks) -> Levels:
    """Brightnesses that have no smooth blocks are left out: fine detail would pass for noise."""
    rows = []
    for members in _by_brightness(blocks.mean):
        smooth = smoothest(blocks.select(members), ENOUGH)
        means = (values.mean() for values in (smooth.mean, smooth.low, smooth.high))
        rows.append((*means, len(smooth.mean), len(members)))
    mean, low, high, count, size = np.array(rows, np.float64).T
    detail = np.maximum(low / (high + TINY), 1)
    error = np.sqrt(2 / (HIGH.sum() * count) + MODEL_ERROR**2 + (DETAIL_LEAK * np.log(detail)) ** 2)
    kept = detail <= max(MOST_DETAIL, detail.min())
    return Levels(mean[kept], high[kept] + TINY, error[kept], size[kept] / size[kept].sum())


def _by_brightness(mean: Planes) -> list[NDArray[np.intp]]:
    """Groups of blocks, darkest first.

    They are even half in rank and half in value, so a few bright cells on a wide dark ground get
    groups of their own.
    """
    order = np.argsort(mean)
    count = min(len(order) // GROUP_SIZE, MOST_GROUPS)
    ranked = mean[order]
    if count < 2 or ranked[0] == ranked[-1]:
        return [order]
    position = np.arange(len(order)) / len(order) + (ranked - ranked[0]) / (ranked[-1] - ranked[0])
    groups, start = [], 0
    for stop in position.searchsorted(np.arange(1, count) * (2 / count)).tolist():
        if min(stop - start, len(order) - stop) >= GROUP_SIZE // 2:
            groups.append(order[start:stop])
            start = stop
    return [*groups, order[start:]]


def smoothest(blocks: Blocks, fewest: int) -> Blocks:
    """The blocks whose low frequencies could be noise alone, or failing that the smoothest few."""
    order = blocks.low.argsort()
    fewest, count = (max(fewest, int(share * len(order))) for share in SMOOTH_SHARES)
    for _ in range(2):
        typical = _median(blocks.high[order[:count]])
        count = max(fewest, int(np.count_nonzero(blocks.low < SMOOTH_RATIO * typical)))
    high = blocks.high[order[:count]]
    return blocks.select(order[:count][high <= OUTLIER_RATIO * _median(high)])


def _median(values: Planes) -> float:
    """NumPy's own loads a module that would slow every short run."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def variance_from_differences(patches: Planes) -> float:
    """For samples too few, or too full of holes, to give blocks."""
    residuals = patches
    for axis in (2, 1):
        if residuals.shape[axis] > 2:
            narrower = np.diff(residuals, 2, axis) / np.float32(SECOND_DIFFERENCE_GAIN)
            if residuals is patches or np.isfinite(narrower).sum() >= FEWEST_DIFFERENCES:
                residuals = narrower
    finite = np.abs(residuals[np.isfinite(residuals)])
    if residuals is patches or len(finite) <= 2:
        return 0.0
    return (_median(finite) / MEDIAN_DEVIATION) ** 2
