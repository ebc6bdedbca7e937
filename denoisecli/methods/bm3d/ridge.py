"""Rounds of ridge shrinkage on matched groups, which refine the result of the two passes.

Each round learns from the last estimate how the pixels of a group's patches vary together, as in
Lebrun, Buades and Morel's non-local Bayes, and takes a further part of the noise out of the image.
The schedule of rounds is after Herbreteau and Kervrann, "Linear combinations of patches are
unreasonably effective for single-image denoising".
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.kernels.bm3d import Groups, tally_noise
from denoisecli.methods.bm3d.grain import Grain
from denoisecli.methods.bm3d.matching import Search, grain_penalty, match

GROUP_SIZE = 32
STEP = 4
"""The largest at which the reference patches, which lack their corners, cover every pixel."""
PADDING = 5
"""Puts the pixels that the patches miss outside the tile."""
ROUNDS_PER_SEARCH = 3
FIRST_SHARE = 0.9
"""The share of the noise to leave in the image falls from here to 0, evenly over the rounds."""

PIXELS = np.argwhere(np.hypot(*np.mgrid[-3.5:4, -3.5:4]) < 3)
"""The 32 pixels that a round uses of each matched patch: the middle 6x6, less its corners."""


class RidgeShrinkage(NamedTuple):
    """One channel, scaled to a noise variance of 1, in the form that the kernel takes."""

    weight: float
    """Of the noise against the pilot."""
    white: bool
    covariance: Planes
    """Of the noise, between `pixels`."""
    flat_weight: float = 2.0
    """Added to the weight for a group of equal patches."""
    flat_spread: float = 0.02
    """The variance among a group's patches at which half of that is added."""
    pixels: NDArray[np.intp] = PIXELS


class Channel:
    """One channel on its way through the rounds."""

    def __init__(self, noisy: Planes, first: Planes, grain: Grain) -> None:
        self.sigma = math.sqrt(grain.variance)
        self.noisy, self.first = noisy / self.sigma, first / self.sigma
        self.estimate = self.first.copy()
        self.current = self.noisy.copy()
        """The image with some of its noise removed."""
        self.shrinkage = _plan(grain)
        # The two passes err differently, and are the surer of the two on coarse noise.
        self.first_share = 0.15 + 0.3 * grain.coarseness

    def shrink(self, groups: Groups, noise_share: float) -> None:
        """Renew the estimate, and leave `noise_share` of the noise in the current image."""
        removed = _patch_energy(self.noisy - self.current)
        tallies = tally_noise(
            groups, self.estimate, self.current, removed, self.shrinkage, noise_share
        )
        whole, part, count, _ = np.moveaxis(tallies, -1, 0)
        share = 1 / np.maximum(count, 1)
        np.copyto(self.estimate, self.current - whole * share, where=count > 0)
        self.current -= part * share

    def result(self) -> Planes:
        blend = self.estimate + np.float32(self.first_share) * (self.first - self.estimate)
        return np.float32(self.sigma) * blend


def _plan(grain: Grain) -> RidgeShrinkage:
    down, across = np.abs(PIXELS[:, None] - PIXELS).transpose(2, 0, 1)
    # A little white noise keeps the matrix well away from singular.
    covariance = 0.99 * grain.autocovariance[down, across] / grain.variance
    covariance += 0.01 * np.eye(len(PIXELS))
    # A pilot keeps more of coarse noise.
    weight = 0.9 + 0.8 * grain.coarseness
    white = bool(np.ptp(grain.spectrum) == 0)
    return RidgeShrinkage(weight, white, covariance.astype(np.float32))


def _patch_energy(plane: Planes) -> Planes:
    """The mean square over the middle 6x6 of the patch at each place."""
    height, width = plane.shape
    # The cap keeps the sums finite; a group near it counts as having no noise left anyway.
    squares = np.pad(np.square(plane.clip(-1e3, 1e3)), (0, 6))
    columns = reduce(np.add, (squares[y : y + height] for y in range(1, 7)))
    sums: Planes = reduce(np.add, (columns[:, x : x + width] for x in range(1, 7)))
    return sums / np.float32(36)


def refine(
    noisy: Planes,
    first: Planes,
    grains: Sequence[Grain],
    origin: Sequence[int],
    radius: int,
    rounds: int,
) -> Planes:
    """Improve on `first`, an estimate of `noisy`."""
    padding = [(0, 0), (PADDING, PADDING), (PADDING, PADDING)]
    noisy, first = (np.pad(planes, padding, mode="symmetric") for planes in (noisy, first))
    channels = [Channel(*parts) for parts in zip(noisy, first, grains, strict=True)]
    # A little of the noise brings back faint detail that the estimate has lost.
    noise_share = 0.3
    guide = first + noise_share * (noisy - first)
    for start in range(0, rounds, ROUNDS_PER_SEARCH):
        # Each search moves the grid, so that no pixel is always at the edge of its patch.
        origin = [place + STEP // 2 for place in origin]
        search = Search(STEP, radius, GROUP_SIZE, grain_penalty(grains, 4 * noise_share**2))
        groups = match(guide, search, origin)
        for number in range(start, min(start + ROUNDS_PER_SEARCH, rounds)):
            noise_share = FIRST_SHARE * (1 - (number + 1) / rounds)
            for channel in channels:
                channel.shrink(groups, noise_share)
        guide = np.stack([channel.sigma * channel.current for channel in channels])
    return np.stack([channel.result() for channel in channels])[
        :, PADDING:-PADDING, PADDING:-PADDING
    ]
