"""How the level of correlated noise changes with brightness, and whether it is noise at all."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.resample import halve
from denoisecli.image.scene import Planes
from denoisecli.noise.blocks import ENOUGH, Blocks, brightness_bins, frequencies
from denoisecli.noise.calm import (
    BAND,
    TOP,
    band_sigma,
    calm_spectrum,
    rolls_off,
    split_band,
    trust_in,
    unevenness,
    varied_blocks,
)
from denoisecli.noise.model import Line
from denoisecli.noise.poisson import fit_line
from denoisecli.noise.white import Levels

WIDEST_RATIO = 2.0
"""A level may be this far from the median, unless the levels follow the law of photon noise."""


class Profile(NamedTuple):
    """Each array has an entry for each group of blocks, darkest first."""

    brightness: NDArray[np.float64]
    level: NDArray[np.float64]
    """The standard deviation of the coefficients in the measured band."""
    share: NDArray[np.float64]
    uneven: NDArray[np.float64]

    def photon_line(self) -> Line | None:
        """For linear data, whose variance rises steeply and in a straight line."""
        steep = len(self.level) >= 4 and self.level[-1] > 2.5 * self.level[0]
        if not steep or trust_in(float(np.median(self.uneven))) < 0.5:
            return None
        levels = Levels(self.brightness, self.level**2, 0.1 * self.uneven**2, self.share)
        line = fit_line(levels)
        fits = levels.misfit(line.at(self.brightness)) < 0.4 * len(self.level)
        return line if fits and line.gain > 0 else None

    def smoothed(self) -> NDArray[np.float64]:
        """The levels without the bumps where all of one brightness is texture."""
        modest = np.quantile(self.level, 0.3)
        trust = np.array([trust_in(uneven) for uneven in self.uneven])
        level = np.minimum(self.level, modest * (self.level / modest) ** trust)
        padded = np.pad(level, 1, "edge")
        level = np.median([padded[:-2], level, padded[2:]], axis=0)
        typical = np.median(level)
        level = level.clip(typical / WIDEST_RATIO, typical * WIDEST_RATIO)
        return np.exp(np.convolve(np.log(np.pad(level, 1, "edge")), [0.25, 0.5, 0.25], "valid"))


def measure_profile(blocks: Blocks) -> Profile:
    groups = [blocks.select(members) for members in brightness_bins(blocks.mean, 600, 12)]
    overall = calm_spectrum(blocks, 0.1)
    brightness, level, uneven = np.array([_group_level(group, overall) for group in groups]).T
    share = np.array([len(group.mean) / len(blocks.mean) for group in groups])
    return Profile(brightness, level, share, uneven)


def _group_level(group: Blocks, overall: NDArray[np.float64]) -> tuple[float, float, float]:
    """The brightness of its calm blocks, their level, and their unevenness."""
    parts = split_band(group)
    uneven = unevenness(parts)
    level = band_sigma(parts, 0.05) * min(uneven, 1.15)
    # More noise raises every frequency alike, whereas detail raises the lower ones most.
    own = calm_spectrum(group, 0.08)
    rings = (frequencies(2, 4), frequencies(5, 7), frequencies(8, 10))
    rise = min(own[ring].mean() / overall[ring].mean() for ring in rings)
    brightness = group.mean[parts.sum(0).argsort()[: len(group.mean) // 10]].mean()
    return brightness, min(level, math.sqrt(overall[BAND].mean() * max(rise, 1))), uneven


def trust_in_profile(profile: Profile, patches: Planes, blocks: Blocks) -> float:
    """From 0 to 1. Noise is even, or at least it fades at coarser scales, where texture grows."""
    spectrum = calm_spectrum(blocks, 0.1)
    # White noise would make any texture beneath it look even, and make it seem to fade.
    excess = max(0.2, 1 - spectrum[TOP].mean() / spectrum[BAND].mean())
    trust = trust_in(1 + (float(np.quantile(profile.uneven, 0.25)) - 1) / excess)
    if trust == 1 or not rolls_off(spectrum):
        return trust
    halved = varied_blocks(halve(patches, range(1, 3)))
    if len(halved.mean) < 2 * ENOUGH:
        return trust
    growth = 2 * band_sigma(split_band(halved), 0.1) / band_sigma(split_band(blocks), 0.1)
    return max(trust, float(np.interp(growth, (1.6, 2.0), (1, 0))))
