"""The level of noise that is independent from sample to sample, overall and by brightness.

In an orthonormal transform the coefficients of white noise are independent. So choosing calm blocks
by their low frequencies does not bias the energy of their high frequencies, which is the estimate
(Ponomarenko, Lukin, Zriakhov, Kaarna and Astola).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.noise.blocks import ENOUGH, TINY, Blocks, brightness_bins, frequencies

LOW = frequencies(1, 7)
HIGH = frequencies(8, 14)
HIGH_COUNT = int(HIGH.sum())
MODEL_ERROR = 0.04
"""No model of variance is expected to fit better than this."""
MOST_DETAIL = 2.0
"""The ratio of energy at low and at high frequencies, beyond which a block is not calm."""
MEDIAN_DEVIATION = 0.6745
"""Of a standard normal variable."""


class Levels(NamedTuple):
    """The variance of the noise at several brightnesses, darkest first."""

    mean: NDArray[np.float64]
    variance: NDArray[np.float64]
    error: NDArray[np.float64]
    """The relative standard error of each variance."""
    share: NDArray[np.float64]
    """Of all the blocks."""

    def misfit(self, predicted: NDArray[np.float64]) -> NDArray[np.float64]:
        """How badly variances fit, along their last axis, with little regard for outliers."""
        deviation = np.log(self.variance / np.maximum(predicted, TINY)) / self.error
        # Detail can only add to what is measured, so too little is the worse fault.
        cost = np.log1p(deviation**2 / 4) * np.where(deviation < 0, 2, 1)
        misfit: NDArray[np.float64] = cost.sum(-1)
        return misfit


def white_variance(blocks: Blocks) -> float:
    high = blocks.band(HIGH)
    return float(high[_calmest(blocks.band(LOW), high, 2 * ENOUGH)].mean())


def measure_levels(blocks: Blocks) -> Levels:
    """Brightnesses that have no calm blocks are left out: fine detail would pass for noise."""
    low, high = blocks.band(LOW), blocks.band(HIGH)
    rows = []
    for members in brightness_bins(blocks.mean, 48, 12):
        calm = members[_calmest(low[members], high[members], ENOUGH)]
        sums = (values[calm].sum() for values in (blocks.mean, low, high))
        rows.append((*sums, len(calm), len(members)))
    mean, low_sum, high_sum, count, size = np.array(rows, np.float64).T
    detail = np.maximum(low_sum / (high_sum + TINY), 1)
    error = np.sqrt(2 / (HIGH_COUNT * count) + MODEL_ERROR**2 + (0.15 * np.log(detail)) ** 2)
    kept = detail <= max(MOST_DETAIL, detail.min())
    variance = high_sum / count + TINY
    return Levels((mean / count)[kept], variance[kept], error[kept], size[kept] / size[kept].sum())


def _calmest(low: NDArray[np.float32], high: NDArray[np.float32], fewest: int) -> NDArray[np.intp]:
    """The blocks whose low frequencies could be noise alone, or failing that the calmest few."""
    order = low.argsort()
    fewest = max(fewest, len(order) // 40)
    calm = order[: max(fewest, len(order) // 4)]
    for _ in range(2):
        typical = _median(high[calm])
        calm = order[: max(fewest, int(np.count_nonzero(low < 1.05 * typical)))]
    return calm[high[calm] <= 4 * _median(high[calm])]


def _median(values: NDArray[np.float32]) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def variance_from_differences(patches: Planes) -> float:
    """For samples too few, or too full of holes, to give blocks."""
    residuals = patches
    for axis in (2, 1):
        if residuals.shape[axis] > 2:
            narrower = np.diff(residuals, 2, axis) / np.float32(6**0.5)
            if residuals is patches or np.count_nonzero(np.isfinite(narrower)) >= 64:
                residuals = narrower
    finite = np.sort(np.abs(residuals[np.isfinite(residuals)]))
    if residuals is patches or len(finite) < 3:
        return 0.0
    return float(finite[len(finite) // 2] / MEDIAN_DEVIATION) ** 2
