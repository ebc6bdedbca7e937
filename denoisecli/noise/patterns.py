"""Telling noise from print and regular patterns, which can fill every block just as evenly."""

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.noise.blocks import Blocks
from denoisecli.noise.calm import BAND
from denoisecli.noise.sample import BLOCK

WHITE_GAP = 0.28
"""Under white noise, a block's calmest 3x3 cell is typically this rough, relative to the block."""
LEAST_GAP = 0.11
"""The same under the smoothest noise, with a margin."""
DOUBTFUL_GAP = 0.16
"""With less margin, for when the noise would be most of the picture's contrast."""
LEAST_KURTOSIS = 2.3
"""That of noise is 3 or more, and that of a wave 1.5."""


def variance_in_gaps(patches: Planes, level: float) -> float | None:
    """If even the calmer blocks have smooth gaps, as print has, the white noise seen in those.

    `level` is what would otherwise be taken for the noise.
    """
    patches = patches[:: len(patches) // 64 + 1]
    gap, roughness = _calmest_cells(patches)
    if level > 0.6 * np.nanstd(patches):
        # Softening takes away white noise that may be filling the gaps.
        softened, _ = _calmest_cells(_window_sums(patches.transpose(1, 2, 0), 3, 3).T)
        has_gaps = min(gap, softened) < DOUBTFUL_GAP
    else:
        has_gaps = gap < LEAST_GAP
    return roughness / (2 * WHITE_GAP) if has_gaps else None


def _calmest_cells(patches: Planes) -> tuple[float, float]:
    """In the calmer blocks: the least mean squared step in a cell, relative and absolute."""
    count, rows, columns = len(patches), patches.shape[1] // BLOCK, patches.shape[2] // BLOCK
    blocks = patches[:, : rows * BLOCK, : columns * BLOCK].reshape(
        count, rows, BLOCK, columns, BLOCK
    )
    blocks = blocks.transpose(2, 4, 0, 1, 3).reshape(BLOCK, BLOCK, -1)
    down, across = np.diff(blocks, axis=0) ** 2, np.diff(blocks, axis=1) ** 2
    cells = (_window_sums(down, 2, 3) + _window_sums(across, 3, 2)) / 12
    whole, calmest = cells.mean((0, 1)), cells.min((0, 1))
    whole, calmest = whole[whole > 0], calmest[whole > 0]
    calmer = whole.argsort()[: len(whole) // 2]
    if len(calmer) == 0:
        return WHITE_GAP, 0
    return float(np.median(calmest[calmer] / whole[calmer])), float(np.median(calmest[calmer]))


def _window_sums(values: Planes, height: int, width: int) -> Planes:
    """Over the first two axes."""
    rows, columns = values.shape[0] - height + 1, values.shape[1] - width + 1
    sums = np.zeros((rows, columns, values.shape[2]), np.float32)
    for row, column in np.ndindex(height, width):
        sums += values[row : row + rows, column : column + columns]
    return sums


def is_regular(blocks: Blocks) -> bool:
    """Whether the coefficients vary too little from block to block to be random."""
    energy = blocks.energy[:: len(blocks.mean) // 2000 + 1, BAND].astype(np.float64)
    return bool((energy**2).mean(0).sum() < LEAST_KURTOSIS * (energy.mean(0) ** 2).sum())
