"""Halving and doubling arrays of any number of dimensions, and filling holes by doing both."""

import math
from collections.abc import Callable

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.kernels.planes import double_planes, halve_planes
from denoisecli.runtime.simd import active_instruction_set


def halve(values: Planes, axes: range) -> Planes:
    """The means of pairs along each axis. An odd sample at the end stands for its pair."""
    return along(values, axes, halve_planes)


def double(values: Planes, axes: range) -> Planes:
    """Linear interpolation to twice the length along each axis, on the grid that `halve` left."""
    return along(values, axes, double_planes)


def double_to(values: Planes, shape: tuple[int, ...], axes: range) -> Planes:
    """Back to the shape that was halved, which may have odd lengths."""
    return double(values, axes)[tuple(map(slice, shape))]


def along(
    values: Planes, axes: range, kernel: Callable[[Planes, bool, bool, int], Planes]
) -> Planes:
    """Run a kernel of csrc/planes.pyx along each axis. The last two take one pass between them."""
    values, last = np.ascontiguousarray(values, np.float32), values.ndim - 1
    joined = axes[-2:] if last in axes else ()
    for axis in (axis for axis in axes if axis not in joined):
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        rows = values.reshape(math.prod(before), values.shape[axis], math.prod(after))
        rows = kernel(rows, True, False, active_instruction_set())
        values = rows.reshape(*before, rows.shape[1], *after)
    if count := len(joined):
        before = values.shape[:-count]
        planes = values.reshape(math.prod(before), *(1, *values.shape[-count:])[-2:])
        planes = kernel(planes, count == 2, True, active_instruction_set())
        values = planes.reshape(before + planes.shape[-count:])
    return values


def fill_holes(plane: Planes) -> None:
    """Replace NaN in place by a smooth continuation of the samples around it."""
    holes = np.isnan(plane)
    if holes.all():
        plane[...] = 0
    elif holes.any():
        axes = range(plane.ndim)
        plane[holes] = 0
        with np.errstate(invalid="ignore"):
            coarse = halve(plane, axes) / halve((~holes).astype(np.float32), axes)
        fill_holes(coarse)
        np.copyto(plane, double_to(coarse, plane.shape, axes), where=holes)
