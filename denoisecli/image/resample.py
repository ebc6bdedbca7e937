"""Halving and doubling arrays of any number of dimensions, and filling holes by doing both."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.kernels.planes import double_rows, halve_rows
from denoisecli.runtime.simd import active_instruction_set


def halve(values: Planes, axes: range) -> Planes:
    """The means of pairs along each axis. An odd sample at the end stands for its pair."""
    return _along(values, axes, halve_rows)


def double(values: Planes, axes: range) -> Planes:
    """Linear interpolation to twice the length along each axis, on the grid that `halve` left."""
    return _along(values, reversed(axes), double_rows)


def double_to(values: Planes, shape: tuple[int, ...], axes: range) -> Planes:
    """Back to the shape that was halved, which may have odd lengths."""
    return double(values, axes)[tuple(map(slice, shape))]


def _along(values: Planes, axes: Iterable[int], kernel: Callable[[Planes, int], Planes]) -> Planes:
    values = np.ascontiguousarray(values, np.float32)
    for axis in axes:
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        rows = values.reshape(math.prod(before), values.shape[axis], math.prod(after))
        rows = kernel(rows, active_instruction_set())
        values = rows.reshape(*before, rows.shape[1], *after)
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
