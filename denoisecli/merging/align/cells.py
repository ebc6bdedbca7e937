"""What each cell of 8x8 pixels says about the motion that is left between two levels.

This is the method of Lucas and Kanade, "An iterative image registration technique with an
application to stereo vision": a small shift changes each pixel by the slope times the shift.
"""

from typing import NamedTuple

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.kernels.warp import STEP, cell_moments
from denoisecli.merging.align.pyramid import Level
from denoisecli.merging.motion import Floats, Motion
from denoisecli.merging.planes import smooth
from denoisecli.runtime.simd import active_instruction_set

SAMPLES_PER_CELL = 6
"""Smoothed noise is alike over several pixels, so a cell has about so many independent ones."""
LEAST_MISFIT = 0.05
"""Of a cell, in the units of a level. Interpolation alone leaves about this much."""


class Cells(NamedTuple):
    """The last two axes of each array are the grid of cells. All are 0 outside the frame."""

    slopes: Planes
    """The sums of yy, yx and xx, for slopes y and x."""
    pulls: Planes
    """The sums of each slope times the difference."""
    misfit: Planes
    """The sum of the squared differences."""
    shared: Planes
    """The sum of the products of the two levels."""
    inside: Planes
    """1 where the frame covers the cell."""

    def typical_misfit(self) -> float:
        misfits = self.misfit[self.inside > 0]
        return LEAST_MISFIT + (float(np.median(misfits)) if misfits.size else 0)

    def precision(self) -> Planes:
        """One over the variance of each cell's noise. What moved by itself counts as noise."""
        misfit = np.maximum(smooth(self.misfit, 0.6), self.typical_misfit())
        return np.asarray(self.inside * SAMPLES_PER_CELL / misfit, np.float32)


def compare(base: Level, frame: Level, motion: Motion) -> Cells:
    moved = motion.warp(frame.detail[None], frame.reduction)[0]
    sums = cell_moments(base.detail, moved, active_instruction_set())
    inside = np.isfinite(sums.sum(0))
    sums[:, ~inside] = 0
    return Cells(sums[:3], sums[3:5], sums[5], sums[6], inside.astype(np.float32))


def prominence(level: Level) -> Planes:
    """From 0 to 1 for each cell. Without it, the noise of an empty sky would outvote the stars."""
    sums = cell_moments(level.detail, level.detail, active_instruction_set())
    slopes = sums[0] + sums[2]
    return np.asarray((slopes / (slopes + 2 * np.median(slopes) + LEAST_MISFIT)) ** 3)


def middles(level: Level) -> tuple[Floats, Floats]:
    """The rows and the columns of the middles of the cells, in the frame's pixels."""
    side, (height, width) = STEP * level.reduction, level.detail.shape
    return (np.arange(height // STEP) + 0.5) * side, (np.arange(width // STEP) + 0.5) * side
