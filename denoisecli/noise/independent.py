"""Choosing among the models in which neighbouring samples are independent, for one plane."""

import math

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.noise import rician
from denoisecli.noise.blocks import ENOUGH, Blocks, Census
from denoisecli.noise.model import Line, PlaneNoise, white_noise
from denoisecli.noise.poisson import fit_line, poisson_noise
from denoisecli.noise.white import Levels, measure_levels, variance_from_differences, white_variance

EVEN = 1.3
"""Variance that changes with brightness by less than this factor is treated as constant."""
EVIDENCE = 4.0
"""How much less misfit a model needs than white noise has, to be chosen over it."""


def measure_independent(blocks: Blocks, kind: str, magnitudes: bool) -> PlaneNoise:
    """`kind` is the model wanted, or "auto". `magnitudes` says that the noise may be Rician."""
    levels = measure_levels(blocks)
    if kind == "rician":
        sigma, _ = rician.fit_sigma(blocks, levels)
        return rician.rician_noise(sigma)
    if kind != "poisson" and levels.variance.max() < EVEN * levels.variance.min():
        return white_noise(math.sqrt(white_variance(blocks)))
    brightness, line = float(blocks.mean.mean()), fit_line(levels)
    line_misfit = float(levels.misfit(line.at(levels.mean)))
    white_misfit = float(levels.misfit(levels.variance[:, None]).min())
    if kind == "auto" and magnitudes:
        found = _rician_if_better(blocks, levels, min(line_misfit, white_misfit))
        if found:
            return found
    darkest, brightest = line.at(levels.mean[[0, -1]])
    if brightest > EVEN * darkest and line_misfit + EVIDENCE < white_misfit:
        fitted = poisson_noise(line, brightness)
        return white_noise(fitted.sigma) if kind == "white" else fitted
    if kind == "poisson":
        return poisson_noise(_unclear_line(levels, line, brightness), brightness)
    return white_noise(math.sqrt(white_variance(blocks)))


def measure_sparse_counts(blocks: Blocks, census: Census) -> PlaneNoise | None:
    """Samples with no photon look clipped, but show themselves by a variance that falls to zero."""
    unsaturated = census.grainy & ~census.saturated
    floored = np.count_nonzero(unsaturated & census.floored)
    if floored < 2 * ENOUGH or 20 * floored < np.count_nonzero(unsaturated):
        return None
    noise = measure_independent(blocks.select(unsaturated), "auto", magnitudes=False)
    if noise.line is None:
        return None
    gain, floor = noise.line
    return noise if abs(gain * census.lowest + floor) < 0.25 * gain**2 else None


def measure_scant(patches: Planes, kind: str) -> PlaneNoise:
    """For too few samples to tell models apart."""
    variance = variance_from_differences(patches)
    if variance and kind == "rician":
        return rician.rician_noise(math.sqrt(variance))
    if variance and kind == "poisson" and (brightness := float(np.nanmean(patches))) > 0:
        return poisson_noise(Line(variance / brightness, 0.0), brightness)
    return white_noise(math.sqrt(variance))


def _rician_if_better(blocks: Blocks, levels: Levels, rival_misfit: float) -> PlaneNoise | None:
    """Taking other noise for Rician would darken the shadows, so the whole curve must be seen."""
    if levels.mean[0] > rician.NEAR_FLOOR * math.sqrt(levels.variance[0]):
        return None
    sigma, misfit = rician.fit_sigma(blocks, levels)
    whole = levels.mean[0] > 0.85 * rician.FLOOR * sigma and levels.mean[-1] > 2.2 * sigma
    return rician.rician_noise(sigma) if whole and misfit < rival_misfit else None


def _unclear_line(levels: Levels, line: Line, brightness: float) -> Line:
    """With too narrow a range of brightness to show a slope, assume no read noise."""
    if brightness <= 0:
        return line
    gain = float(np.average(levels.variance, weights=levels.error**-2)) / brightness
    fitted = levels.misfit(line.at(levels.mean))
    return Line(gain, 0.0) if levels.misfit(gain * levels.mean) < fitted + EVIDENCE else line
