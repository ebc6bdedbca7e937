"""Halving and doubling arrays of any number of dimensions, and filling holes by doing both."""

import math

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.kernels.planes import halve_rows
from denoisecli.runtime.simd import active_instruction_set


def halve(values: Planes, axes: range) -> Planes:
    """The means of pairs along each axis. An odd sample at the end stands for its pair."""
    values = np.ascontiguousarray(values, np.float32)
    for axis in axes:
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        rows = values.reshape(math.prod(before), values.shape[axis], math.prod(after))
        halved = halve_rows(rows, active_instruction_set())
        values = halved.reshape(*before, halved.shape[1], *after)
    return values


def double(values: Planes, axes: range) -> Planes:
    """Linear interpolation to twice the length along each axis, on the grid that `halve` left."""
    for axis in reversed(axes):
        shape = list(values.shape)
        shape[axis] *= 2
        result = np.empty(shape, np.float32)
        rows, doubled = values.swapaxes(0, axis), result.swapaxes(0, axis)
        step = (rows[1:] - rows[:-1]) * np.float32(0.25)
        doubled[0], doubled[-1] = rows[0], rows[-1]
        np.add(rows[:-1], step, out=doubled[1:-1:2])
        np.subtract(rows[1:], step, out=doubled[2::2])
        values = result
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
        np.copyto(plane, double(coarse, axes)[tuple(map(slice, plane.shape))], where=holes)
