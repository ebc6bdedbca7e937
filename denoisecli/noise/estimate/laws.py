"""Fitting the laws by which the variance of independent noise follows the brightness."""

import math

import numpy as np
from numpy.typing import NDArray

from denoisecli.noise.estimate.blocks import Blocks
from denoisecli.noise.estimate.levels import Levels
from denoisecli.noise.models import rician
from denoisecli.noise.models.model import Line

EVIDENCE = 4.0
"""A difference in misfit that chance seldom gives: that of one level wrong by a dozen errors."""
RICIAN_TRIALS = np.geomspace(0.9, 1.9, 76)
"""Sigma over the least spread seen, in steps of 1%. It is 1 for a strong signal, 1.53 for none."""
FLOOR_RATIOS = (1.4, 2.3)
"""The mean over the spread, which is 1.91 on Rice's floor, is within these near it."""
FLOOR_SCATTER = 0.18
"""The mean of a block on that floor has a spread of 6.5%, so it is seldom further off than this."""
BRIGHT = 4
"""In sigma. From this mean up, the variance is within 4% of sigma squared."""
BRIGHT_ERROR = 0.015
"""Of sigma as the bright parts give it."""


def fit_line(levels: Levels) -> Line:
    """The best rising line through two of the levels, refined by weighted least squares."""
    mean, variance = levels.mean, levels.variance
    with np.errstate(all="ignore"):
        slopes = (variance - variance[:, None]) / (mean - mean[:, None])
    first, second = np.nonzero(np.triu((slopes > 0) & np.isfinite(slopes)))
    if len(first) == 0:
        return Line(0.0, float(variance @ levels.share))
    lines = variance[first, None] + slopes[first, second, None] * (mean - mean[first, None])
    predicted = lines[levels.misfit(lines).argmin()]
    for _ in range(2):
        # The weights that minimise the same loss as `misfit`.
        spread = np.maximum(predicted, variance / 2) * levels.error
        weights = 1 / (spread**2 + ((variance - predicted) / 2) ** 2)
        weights /= weights.sum()
        centred = mean - weights @ mean
        gain = max(0.0, float(weights @ (centred * variance) / (weights @ centred**2)))
        floor = float(weights @ (variance - gain * mean))
        predicted = gain * mean + floor
    return Line(gain, floor)


def simplest_line(levels: Levels, line: Line, brightness: float) -> Line:
    """With too narrow a range of brightness to show a slope, assume no read noise."""
    if brightness <= 0:
        return line
    gain = float(np.average(levels.variance, weights=levels.error**-2)) / brightness
    fitted = levels.misfit(line.at(levels.mean))
    return Line(gain, 0.0) if levels.misfit(gain * levels.mean) < fitted + EVIDENCE else line


def fit_rician(blocks: Blocks, levels: Levels) -> tuple[float, float]:
    """Sigma, and the law's misfit. A background with no signal gives it best, if there is one."""
    trials = math.sqrt(levels.variance.min()) * RICIAN_TRIALS
    misfits = levels.misfit(_rician_variance(levels.mean, trials[:, None]))
    least = float(misfits.min())
    background = _background_sigma(blocks, levels)
    if background and levels.misfit(_rician_variance(levels.mean, background)) < least + EVIDENCE:
        # A faint signal is easily taken for background, but then the bright parts give less.
        return min(background, (1 + BRIGHT_ERROR) * _bright_sigma(levels, background)), least
    return float(trials[misfits.argmin()]), least


def spans_rician_curve(levels: Levels, sigma: float) -> bool:
    """Taking other noise for Rician would darken the shadows, so the whole curve must be seen."""
    darkest, brightest = levels.mean[[0, -1]]
    near_floor = darkest < FLOOR_RATIOS[1] * math.sqrt(levels.variance[0])
    not_below = darkest > (1 - FLOOR_SCATTER) * rician.FLOOR * sigma
    return bool(near_floor and not_below and brightest > FLOOR_RATIOS[1] * sigma)


def _rician_variance(
    mean: NDArray[np.float64], sigma: float | NDArray[np.float64]
) -> NDArray[np.float64]:
    # Blocks of background whose mean is low by chance have less spread in proportion.
    shortfall = np.clip(mean / (rician.FLOOR * sigma), 1 - FLOOR_SCATTER, 1)
    return np.asarray(shortfall**2 * rician.variance_at(mean, sigma))


def _bright_sigma(levels: Levels, roughly: float) -> float:
    bright = levels.mean > BRIGHT * roughly
    if not bright.any():
        return math.inf
    ratios = levels.variance / _rician_variance(levels.mean, roughly)
    return roughly * math.sqrt(np.average(ratios[bright], weights=levels.error[bright] ** -2))


def _background_sigma(blocks: Blocks, levels: Levels) -> float | None:
    floor = levels.mean[0]
    if not FLOOR_RATIOS[0] < floor / math.sqrt(levels.variance[0]) < FLOOR_RATIOS[1]:
        return None
    for _ in range(3):
        floor = blocks.mean[blocks.mean < (1 + FLOOR_SCATTER) * floor].mean()
    return float(floor / rician.FLOOR)
