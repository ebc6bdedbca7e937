"""The 8x8 DCT blocks of one plane of the sample, and which of them can tell about noise."""

import functools
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.kernels import noise as kernel
from denoisecli.noise.sample import BLOCK

Mask = NDArray[np.bool_]

FREQUENCY = np.add.outer(np.arange(BLOCK), np.arange(BLOCK)).ravel()
"""The sum of each coefficient's vertical and horizontal frequency: 0 to 14."""
TINY = 1e-20
"""A variance that stands in for zero."""
ENOUGH = 12
"""Fewer blocks than this give no useful statistics."""
LEVEL_CELLS = 12
"""Of a block's 49 2x2 cells: noise of over half a step of rounding leaves fewer of one value."""
CLIPPED_SAMPLES = 4
FAINT = 0.015
"""Of the range of values."""


@functools.cache
def frequencies(first: int, last: int) -> Mask:
    return (first <= FREQUENCY) & (last >= FREQUENCY)


class Blocks(NamedTuple):
    mean: NDArray[np.float32]
    energy: NDArray[np.float32]
    """(block, 64): the squared coefficients."""

    def select(self, wanted: Mask | NDArray[np.intp]) -> Self:
        return self._replace(mean=self.mean[wanted], energy=self.energy[wanted])

    def band(self, wanted: Mask) -> NDArray[np.float32]:
        """The mean energy of each block over some frequencies."""
        weights = (wanted / np.count_nonzero(wanted)).astype(np.float32)
        energy: NDArray[np.float32] = np.einsum("bf,f->b", self.energy, weights)
        return energy


class Census(NamedTuple):
    """What each block holds."""

    varied: Mask
    """Neither missing data nor one constant value."""
    grainy: Mask
    """Varied all over, as noise is, and not made of flat areas, as a drawing or a border is."""
    faint: Mask
    """Varied, but only slightly."""
    floored: Mask
    """Several of its samples have the lowest value of all."""
    saturated: Mask
    lowest: float

    @property
    def is_drawing(self) -> bool:
        return bool(4 * np.count_nonzero(self.grainy | self.faint) < np.count_nonzero(self.varied))

    def usable(self) -> Mask:
        """The grainy blocks, without those whose noise is cut short if they can be spared."""
        noisy = self.grainy
        if 2 * np.count_nonzero(noisy) < np.count_nonzero(self.varied):
            noisy = noisy | self.faint
        whole = noisy & ~(self.floored | self.saturated)
        needed = max(2 * ENOUGH, int(np.count_nonzero(noisy)) // 10)
        return whole if np.count_nonzero(whole) >= needed else noisy

    def could_be_magnitudes(self, mean: NDArray[np.float32]) -> bool:
        """They are seldom zero even where it is darkest, whereas clipped noise often is."""
        floored = self.grainy & self.floored
        dark = self.grainy & (mean <= mean[floored].max(initial=-np.inf))
        return bool(self.lowest >= 0 and 5 * np.count_nonzero(floored) <= np.count_nonzero(dark))


def as_squares(patches: Planes) -> Planes:
    """Fold runs of a signal into 8x8 squares, in which white noise is still white."""
    if patches.shape[1] >= BLOCK:
        return patches
    whole = patches.shape[2] // BLOCK**2 * BLOCK**2
    return np.ascontiguousarray(patches[:, :, :whole]).reshape(-1, BLOCK, BLOCK)


def block_corners(patches: Planes, steps: tuple[int, ...], wanted: int) -> NDArray[np.intp]:
    """Where blocks start in a patch: at the first step that gives as many as wanted in all."""
    count, height, width = patches.shape
    for step in steps:
        corners = _corners(height, width, step)
        if count * len(corners) >= wanted:
            break
    return corners


@functools.lru_cache(maxsize=16)
def _corners(height: int, width: int, step: int) -> NDArray[np.intp]:
    corners = step * np.indices([max(0, (side - BLOCK) // step + 1) for side in (height, width)])
    return np.ascontiguousarray(corners.reshape(2, -1).T, np.intp)


def transform(patches: Planes, corners: NDArray[np.intp]) -> Blocks:
    coefficients = kernel.transform_blocks(patches, corners)
    mean = coefficients[:, 0] / np.float32(BLOCK)
    coefficients[:, 0] = 0
    return Blocks(mean, np.square(coefficients, out=coefficients))


def take_census(patches: Planes, corners: NDArray[np.intp], blocks: Blocks) -> Census:
    lowest = np.fmin.reduce(patches, axis=None, initial=np.inf)
    highest = np.fmax.reduce(patches, axis=None, initial=-np.inf)
    at_lowest, at_highest, level_cells, specks = kernel.count_repeats(
        patches, corners, lowest, highest
    )
    varied = np.isfinite(blocks.mean) & (level_cells < (BLOCK - 1) ** 2)
    grainy = varied & ((level_cells < LEVEL_CELLS) | (specks > 0))
    # Compression flattens noise into steps, but they are much lower than a drawing's edges.
    faint = blocks.band(frequencies(1, 14)) < (FAINT * (highest - lowest)) ** 2
    floored, saturated = at_lowest >= CLIPPED_SAMPLES, at_highest >= CLIPPED_SAMPLES
    return Census(varied, grainy, varied & faint, floored, saturated, float(lowest))


def brightness_bins(mean: NDArray[np.float32], size: int, most: int) -> list[NDArray[np.intp]]:
    """Groups of about `size` or more blocks, darkest first.

    They are even half in rank and half in value, so a few bright cells on a wide dark ground get
    groups of their own.
    """
    order = np.argsort(mean)
    count = min(len(order) // size, most)
    ranked = mean[order]
    if count < 2 or ranked[0] == ranked[-1]:
        return [order]
    position = np.arange(len(order)) / len(order) + (ranked - ranked[0]) / (ranked[-1] - ranked[0])
    bins, start = [], 0
    for stop in position.searchsorted(np.arange(1, count) * (2 / count)).tolist():
        if min(stop - start, len(order) - stop) >= size // 2:
            bins.append(order[start:stop])
            start = stop
    return [*bins, order[start:]]
