"""Gaussian blur, in any number of dimensions."""

import functools
import math

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.kernels.planes import convolve
from denoisecli.runtime.simd import active_instruction_set

REACH = 2.5
"""In widths. About 1% of a Gaussian lies beyond."""


def blur_radius(width: float, reach: float = REACH) -> int:
    return math.ceil(reach * width)


@functools.lru_cache
def gaussian_taps(width: float, reach: float = REACH) -> Planes:
    radius = blur_radius(width, reach)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / width) ** 2)
    return np.asarray(weights / weights.sum(), np.float32)


def blur(
    values: Planes, width: float, axes: range, reach: float = REACH, zeros_beyond: bool = False
) -> Planes:
    """`width` is the standard deviation. The outermost samples go on beyond it, or else zeros."""
    taps, shape, instruction_set = (
        gaussian_taps(width, reach),
        values.shape,
        active_instruction_set(),
    )
    values = np.ascontiguousarray(values, np.float32)
    for axis in axes:
        rows = values.reshape(math.prod(shape[:axis]), shape[axis], -1)
        values = convolve(rows, taps, zeros_beyond, instruction_set)
    return values.reshape(shape)


def blur_mirrored(values: Planes, width: float, axes: range) -> Planes:
    """With a mirror image beyond the array, so that its border counts for no more."""
    radius = blur_radius(width)
    padding = [(radius, radius) if axis in axes else (0, 0) for axis in range(values.ndim)]
    inner = (slice(before, -after or None) for before, after in padding)
    return blur(np.pad(values, padding, "symmetric"), width, axes)[*inner]
