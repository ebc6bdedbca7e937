"""Choosing among the exact models, in which samples are independent, for one plane."""

import math
from collections.abc import Collection

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.noise.estimate import laws
from denoisecli.noise.estimate.blocks import ENOUGH, Blocks, block_samples, limits, quantum_of
from denoisecli.noise.estimate.levels import (
    measure_levels,
    variance_from_differences,
    white_variance,
)
from denoisecli.noise.models.clipping import CLIPPED_MEANS, SHARES_INSIDE, Clipping, End
from denoisecli.noise.models.model import Line, PlaneNoise, white_noise
from denoisecli.noise.models.poisson import poisson_noise
from denoisecli.noise.models.rician import rician_noise

EXACT_MODELS = ("white", "poisson", "rician")
EVEN = 1.3
"""Variance that changes with brightness by less than this factor is treated as constant."""
DARK_VARIANCE = 0.25
"""In photons squared. With less at the lowest value, that value is no photons and not a limit."""
SURE_COUNT = 3
"""Clipped Gaussian noise mimics photons up to about one a pixel, and then stops rising."""
SOME_ZEROS = 0.005
"""Of the samples, as under five photons. With more, the fitted line does as well."""
COUNT_TOLERANCE = 0.1
"""Of the variance over the mean, in the darkest, middle and brightest third of the blocks, beside
about three standard errors."""
RARE_ZEROS = 0.2
"""Even among the darkest blocks of magnitudes, a smaller share than this has several zeros."""
TELLING_SHARES = (0.05, 0.7)
"""A block with such a share of clipped samples shows both the noise and where its mean lies."""
LEAST_STEPS = 4
"""Noise of fewer steps than this may be of counts, whose zeros are true. If it is clipped after
all, the mean moves by under two steps."""
MOST_HIDDEN = 1.75
"""Clipping half of the samples divides their standard deviation by 1.71."""


def measure_exact(
    patches: Planes, blocks: Blocks | None, models: Collection[str], has_offset: bool = False
) -> PlaneNoise:
    """The best of some `models`. With an offset, the plane's zero is far from the stored zero."""
    if has_offset and set(models) == {"rician"}:
        # So far from zero, a magnitude's noise is Gaussian.
        return measure_exact(patches, blocks, ["white"])._replace(model="rician")
    if blocks is None:
        return white_noise(0)
    if len(blocks.mean) < 2 * ENOUGH:
        return _from_few_samples(patches, models)
    lowest, _ = limits(patches)
    if len(models) > 1 and (has_offset or lowest < 0 or _has_many_zeros(blocks)):
        models = set(models) - {"rician"}
    counted = _sparse_counts(blocks, lowest, quantum_of(patches)) if "poisson" in models else None
    return counted or _best_law(blocks.unclipped(gaussian="white" in models), models)


def measure_counts(patches: Planes) -> PlaneNoise | None:
    """If each step is one photon, and the lowest value is none: then the variance is the mean."""
    lowest, highest = limits(patches)
    quantum = quantum_of(patches)
    # Halfway between one step and two: two levels alone are a mask or a dither.
    if not np.mean(patches == lowest) > SOME_ZEROS or highest - lowest < 1.5 * quantum:
        return None
    counts = np.rint((block_samples(patches) - lowest) / quantum)
    means = counts.mean((1, 2))
    counts, means = counts[means > 0], means[means > 0]
    if len(means) < 2 * ENOUGH:
        return None
    # Detail adds little to differences across a 2x2 square, and correlation takes much from them.
    corners = np.square(np.diff(np.diff(counts, axis=1), axis=2)).mean((1, 2)) / 4
    for part in np.array_split(means.argsort(), 3):
        total = float(means[part].sum())
        if abs(corners[part].sum() / total - 1) > COUNT_TOLERANCE + total**-0.5:
            return None
    return poisson_noise(Line(quantum, -quantum * lowest), float(np.nanmean(patches)))


def measure_clipping(patches: Planes, blocks: Blocks, most_sigma: float) -> Clipping:
    """The ends of the range at which noise is cut off, as the share of samples there shows it.

    The edge of a highlight has samples at the end too, so the noise that was measured sets a bound.
    """
    ends = []
    for index, value in enumerate(limits(patches)):
        share = blocks.at_highest if index else blocks.at_lowest
        telling = (share > TELLING_SHARES[0]) & (share < TELLING_SHARES[1])
        means = np.interp(1 - share[telling], SHARES_INSIDE, CLIPPED_MEANS)
        sigmas = np.abs(blocks.mean[telling] - value) / means
        sigmas = np.sort(sigmas[sigmas < 2 * MOST_HIDDEN * most_sigma])
        if len(sigmas) >= ENOUGH:
            sigma = min(float(sigmas[len(sigmas) // 2]), MOST_HIDDEN * most_sigma)
            ends.append(End(value, -sigma if index else sigma))
    return tuple(end for end in ends if abs(end.sigma) > LEAST_STEPS * quantum_of(patches))


def _best_law(blocks: Blocks, models: Collection[str]) -> PlaneNoise:
    levels = measure_levels(blocks)
    if set(models) == {"rician"}:
        return rician_noise(laws.fit_rician(blocks, levels)[0])
    if "white" in models and levels.variance.max() < EVEN * levels.variance.min():
        return white_noise(math.sqrt(white_variance(blocks)))
    brightness, line = float(blocks.mean.mean()), laws.fit_line(levels)
    line_misfit = float(levels.misfit(line.at(levels.mean)))
    white_misfit = float(levels.misfit(levels.variance[:, None]).min())
    if "rician" in models:
        sigma, misfit = laws.fit_rician(blocks, levels)
        if misfit < min(line_misfit, white_misfit) and laws.spans_rician_curve(levels, sigma):
            return rician_noise(sigma)
    darkest, brightest = line.at(levels.mean[[0, -1]])
    if brightest > EVEN * darkest and line_misfit + laws.EVIDENCE < white_misfit:
        fitted = poisson_noise(line, brightness)
        return fitted if "poisson" in models else white_noise(fitted.sigma)
    if "white" in models:
        return white_noise(math.sqrt(white_variance(blocks)))
    return poisson_noise(laws.simplest_line(levels, line, brightness), brightness)


def _has_many_zeros(blocks: Blocks) -> bool:
    floored, _ = blocks.clipped()
    dark = blocks.mean <= blocks.mean[floored].max(initial=-np.inf)
    return bool(np.count_nonzero(floored) > RARE_ZEROS * np.count_nonzero(dark))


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


def _from_few_samples(patches: Planes, models: Collection[str]) -> PlaneNoise:
    """Too few to tell models apart."""
    variance = variance_from_differences(patches)
    if variance and set(models) == {"rician"}:
        return rician_noise(math.sqrt(variance))
    if variance and set(models) == {"poisson"} and (brightness := float(np.nanmean(patches))) > 0:
        return poisson_noise(Line(variance / brightness, 0.0), brightness)
    return white_noise(math.sqrt(variance))
