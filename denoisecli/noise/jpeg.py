"""Telling from its pixels how coarsely a picture was once quantised by JPEG."""

import math

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.kernels.noise import transform_blocks
from denoisecli.noise.blocks import block_corners
from denoisecli.noise.sample import BLOCK

LUMA = np.array([0.299, 0.587, 0.114], np.float32)
LOWEST_FREQUENCIES = (1, 8, 9)
LARGEST = 256
STEPS = np.arange(3, 100)
"""In grey levels. A smaller step is hidden by the rounding of the pixels, and does no harm."""
COARSE_STEP = 6
"""Beyond this most coefficients round to zero, and the error grows more slowly than the step."""


def quantisation_step(planes: Planes) -> float:
    """The step at the lowest frequencies, in the planes' units, or 0 if there is no sign of one.

    A coarse step is discounted, so that the result is in proportion to the error that it causes.
    `planes` is one grey or three colour planes of patches that start on multiples of 8.
    """
    values = np.unique(planes[0].ravel()[::7][:20000])
    values = values[np.isfinite(values)]
    if not 2 < len(values) <= LARGEST:
        return 0.0
    grey_level = float(np.diff(values).min())
    luma = np.einsum("c,c...->...", LUMA, planes) if len(planes) == 3 else planes[0]
    luma = np.ascontiguousarray(luma[:, _grid_start(luma.swapaxes(1, 2)) :, _grid_start(luma) :])
    coefficients = transform_blocks(luma, block_corners(luma, (BLOCK,), 0))
    sizes = np.rint(np.abs(coefficients[:, LOWEST_FREQUENCIES].T) / grey_level)
    steps = sorted(_step(row[row < LARGEST].astype(np.intp)) for row in sizes)
    step = steps[len(steps) // 2]
    return min(step, math.sqrt(COARSE_STEP * step)) * grey_level


def _grid_start(patches: Planes) -> int:
    """The first column of JPEG's blocks, in case of cropping: their borders bend the most."""
    whole = (patches.shape[2] - 3) // BLOCK * BLOCK
    if whole == 0:
        return 0
    # The root keeps the picture's own edges from deciding.
    bends = np.sqrt(np.abs(np.diff(patches[:64, :, : whole + 3], 3)))
    by_column = np.nansum(bends, (0, 1)).reshape(-1, BLOCK).sum(0)
    return (int(by_column.argmax()) + 2) % BLOCK


def _step(sizes: NDArray[np.intp]) -> int:
    """The step whose multiples the sizes keep to most closely, apart from those near zero."""
    phase = np.arange(LARGEST) / STEPS[:, None]
    counts = np.bincount(sizes, minlength=LARGEST) * (phase >= 0.5)
    # The added constant discounts a step that few coefficients bear out.
    agreement = (counts * np.cos(2 * np.pi * phase)).sum(1) / (counts.sum(1) + 20)
    return int(STEPS[agreement.argmax()]) if agreement.max() > 0.5 else 0
