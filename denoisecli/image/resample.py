"""Halving and doubling arrays of any number of dimensions, and filling holes by doing both."""

import numpy as np

from denoisecli.image.scene import Planes


def halve(values: Planes, axes: range) -> Planes:
    """The means of pairs along each axis. An odd sample at the end stands for its pair."""
    for axis in axes:
        rows = values.swapaxes(0, axis)
        pairs = len(rows) // 2
        halved = rows[::2].copy(order="K")
        halved[:pairs] += rows[1::2]
        halved[:pairs] *= 0.5
        values = halved.swapaxes(0, axis)
    return np.ascontiguousarray(values)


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
