"""The laws of white and of photon noise, fitted to the finest frequencies of one plane."""

import math
from collections.abc import Collection

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.noise.estimate.blocks import ENOUGH, Blocks, block_samples, limits, quantum_of
from denoisecli.noise.estimate.levels import (
    Levels,
    measure_levels,
    variance_from_differences,
    white_variance,
)
from denoisecli.noise.models.model import Line, PlaneNoise, white_noise
from denoisecli.noise.models.poisson import poisson_noise

EVIDENCE = 4.0
"""A difference in misfit that chance seldom gives: that of one level wrong by a dozen errors."""
KNEE = 0.8
"""Of the darkest level's variance. Some places are darker than the mean of their group."""
EVEN = 1.3
"""Variance that changes with brightness by less than this factor is treated as constant."""
DARK_VARIANCE = 0.25
"""In photons squared. With less at the lowest value, that value is no photons and not a limit."""
SURE_COUNT = 3
"""Clipped Gaussian noise mimics photons up to about one a pixel, and then stops rising."""
SOME_ZEROS = 0.005
"""Of the samples, as under five photons. With more, the fitted line does as well."""
FEW_COUNTS = 8
"""With more in a typical block, other noise can match the law by chance, so the cells are read."""
COUNT_TOLERANCE = 0.1
"""Of the variance over the mean, in the darkest, middle and brightest third of the blocks, beside
about three standard errors."""


def measure_exact(patches: Planes, blocks: Blocks | None, models: Collection[str]) -> PlaneNoise:
    """The simpler of the two that fits, if `models` has both."""
    if blocks is None:
        return white_noise(0)
    if len(blocks.mean) < 2 * ENOUGH:
        variance, brightness = variance_from_differences(patches), float(np.nanmean(patches))
        if variance and "white" not in models and brightness > 0:
            return poisson_noise(Line(variance / brightness, 0.0), brightness)
        return white_noise(math.sqrt(variance))
    counted = "poisson" in models and _sparse_counts(
        blocks, limits(patches)[0], quantum_of(patches)
    )
    return counted or _best_law(blocks.unclipped(gaussian="white" in models), models)


def measure_counts(patches: Planes) -> PlaneNoise | None:
    """If each step is one photon, and the lowest value is none: then the variance is the mean."""
    lowest, highest = limits(patches)
    quantum = quantum_of(patches)
    # Halfway between one step and two: two levels alone are a mask or a dither. Beyond the
    # other bound, float32 cannot count.
    is_stepped = 1.5 <= (highest - lowest) / quantum < 2**24
    if not (is_stepped and np.mean(patches == lowest) > SOME_ZEROS):
        return None
    counts = np.rint((block_samples(patches) - lowest) / quantum)
    means = counts.mean((1, 2))
    counts, means = counts[means > 0], means[means > 0]
    if len(means) < 2 * ENOUGH or np.median(means) > FEW_COUNTS:
        return None
    # Detail adds little to differences across a 2x2 square, and correlation takes much from them.
    corners = np.square(np.diff(np.diff(counts, axis=1), axis=2)).mean((1, 2)) / 4
    for part in np.array_split(means.argsort(), 3):
        total = float(means[part].sum())
        if abs(corners[part].sum() / total - 1) > COUNT_TOLERANCE + total**-0.5:
            return None
    return poisson_noise(Line(quantum, -quantum * lowest), float(np.nanmean(patches)))


def _best_law(blocks: Blocks, models: Collection[str]) -> PlaneNoise:
    levels = measure_levels(blocks)
    if "white" in models and levels.variance.max() < EVEN * levels.variance.min():
        return white_noise(math.sqrt(white_variance(blocks)))
    brightness, line = float(blocks.mean.mean()), _fit_line(levels)
    line_misfit = float(levels.misfit(line.at(levels.mean)))
    white_misfit = float(levels.misfit(levels.variance[:, None]).min())
    darkest, brightest = line.at(levels.mean[[0, -1]])
    if brightest > EVEN * darkest and line_misfit + EVIDENCE < white_misfit:
        fitted = poisson_noise(line, brightness, KNEE * max(darkest, levels.variance.min()))
        return fitted if "poisson" in models else white_noise(fitted.sigma)
    if "white" in models:
        return white_noise(math.sqrt(white_variance(blocks)))
    return poisson_noise(_simplest_line(levels, line, brightness), brightness)


def _fit_line(levels: Levels) -> Line:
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


def _simplest_line(levels: Levels, line: Line, brightness: float) -> Line:
    """With too narrow a range of brightness to show a slope, assume no read noise."""
    if brightness <= 0:
        return line
    gain = float(np.average(levels.variance, weights=levels.error**-2)) / brightness
    fitted = levels.misfit(line.at(levels.mean))
    return Line(gain, 0.0) if levels.misfit(gain * levels.mean) < fitted + EVIDENCE else line


def _sparse_counts(blocks: Blocks, lowest: float, quantum: float) -> PlaneNoise | None:
    """Samples with no photon look clipped, but show themselves by a variance that falls to zero."""
    floored, saturated = blocks.clipped()
    if np.count_nonzero(floored & ~saturated) < 2 * ENOUGH:
        return None
    noise = _best_law(blocks.select(~saturated), ("white", "poisson"))
    if noise.line is None:
        return None
    gain, floor = noise.line
    falls_to_zero = abs(gain * lowest + floor) < DARK_VARIANCE * gain**2
    in_whole_photons = gain < 2 * quantum
    keeps_rising = blocks.mean[~saturated].max() - lowest > SURE_COUNT * gain
    return noise if falls_to_zero and (in_whole_photons or keeps_rising) else None
