"""Gaussian blur, in any number of dimensions."""

import functools
import math

import numpy as np

from denoisecli.image.resample import along
from denoisecli.image.scene import Planes
from denoisecli.kernels.planes import convolve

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
    taps = gaussian_taps(width, reach)
    return along(values, axes, functools.partial(convolve, weights=taps, zeros=zeros_beyond))


def blur_mirrored(values: Planes, width: float, axes: range) -> Planes:
    """With a mirror image beyond the array, so that its border counts for no more."""
    radius = blur_radius(width)
    padding = [(radius, radius) if axis in axes else (0, 0) for axis in range(values.ndim)]
    inner = (slice(before, -after or None) for before, after in padding)
    return blur(np.pad(values, padding, "symmetric"), width, axes)[*inner]
