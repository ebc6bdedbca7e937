"""Small operations on the last two axes of an array, which the steps of a merge share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.blur import blur
from denoisecli.image.resample import double, halve
from denoisecli.image.scene import Box, Planes

TINY = 1e-20
"""Keeps a division defined where frames are flat or identical."""
MEDIAN_TO_SIGMA = 1.4826
"""The standard deviation of Gaussian noise over the median of its magnitude."""
OUTLYING = 4
"""In standard deviations. Such values have no say in a fit."""


def _axes(values: Planes) -> range:
    return range(values.ndim - 2, values.ndim)


def smooth(values: Planes, width: float) -> Planes:
    return blur(values, width, _axes(values))


def shrink(values: Planes, halvings: int = 1) -> Planes:
    for _ in range(halvings):
        values = halve(values, _axes(values))
    return values


def enlarge(values: Planes, shape: tuple[int, ...]) -> Planes:
    """Back to the shape from which it was shrunk."""
    height, width = shape[-2:]
    while values.shape[-2] < height or values.shape[-1] < width:
        values = double(values, _axes(values))
    return values[..., :height, :width]


def repeated(values: Planes, shape: tuple[int, ...]) -> Planes:
    """From one value for each square of 2x2 to one for each of its pixels."""
    return values.repeat(2, -2).repeat(2, -1)[..., : shape[-2], : shape[-1]]


def interpolated(values: Planes, cell: int, rows: NDArray[Any], columns: NDArray[Any]) -> Planes:
    """At a grid of points, linearly between the middles of cells that have this side."""
    for axis, places in ((-1, columns), (-2, rows)):
        position = np.clip(places / cell - 0.5, 0, values.shape[axis] - 1)
        before = position.astype(np.intp)
        fraction = (position - before).astype(np.float32).reshape(-1, *[1] * (-1 - axis))
        lower, upper = (values.take(before + step, axis, mode="clip") for step in (0, 1))
        values = lower + fraction * (upper - lower)
    return values


def shrunk(box: Box, halvings: int = 1) -> Box:
    return tuple(slice(axis.start >> halvings, -(-axis.stop >> halvings)) for axis in box)


def smooth_widely(values: Planes, halvings: int) -> Planes:
    """A blur of about 1.5 * 2**halvings pixels, which is quicker at a smaller size."""
    return enlarge(smooth(shrink(values, halvings), 1.4), values.shape)


def dilate(values: NDArray[Any], radius: int) -> NDArray[Any]:
    """The largest value in the square around each sample."""
    values = values.copy()
    for lines in (values, values.swapaxes(-1, -2)):
        reached = 0
        while reached < radius:
            step = min(reached + 1, radius - reached)
            before = lines.copy("K")
            np.maximum(lines[..., step:], before[..., :-step], out=lines[..., step:])
            np.maximum(lines[..., :-step], before[..., step:], out=lines[..., :-step])
            reached += step
    return values


def median_of_three(first: Planes, second: Planes, third: Planes) -> Planes:
    lower, upper = np.minimum(first, second), np.maximum(first, second)
    return np.maximum(lower, np.minimum(upper, third, out=upper), out=lower)


def ramp(values: Planes, low: float, high: float) -> Planes:
    """0 up to `low`, and 1 from `high`."""
    result: Planes = values - np.float32(low)
    result *= np.float32(1 / (high - low))
    return result.clip(0, 1, out=result)


def cells(values: Planes, side: int) -> Planes:
    """(..., cell, sample): the whole squares of this side, or of the array's if that is less."""
    *others, height, width = values.shape
    down, across = min(side, height), min(side, width)
    cut = values[..., : height // down * down, : width // across * across]
    squares = cut.reshape(*others, height // down, down, -1, across).swapaxes(-3, -2)
    return squares.reshape(*others, -1, down * across)


def spread(values: NDArray[Any]) -> float:
    """The standard deviation about zero, of all but the outliers."""
    return MEDIAN_TO_SIGMA * float(np.median(np.abs(values))) + TINY


def robust_fit(values: NDArray[Any], terms: NDArray[np.float64]) -> NDArray[np.float64]:
    """The factors of (term, value) that fit, by Tukey's biweight. The first term is all ones."""
    factors = np.zeros(len(terms))
    factors[0] = np.median(values)
    for _ in range(4):
        left = values - factors @ terms
        weighted = terms * (1 - (left / (OUTLYING * spread(left))).clip(-1, 1) ** 2) ** 2
        factors += np.linalg.lstsq(weighted @ terms.T, weighted @ left, rcond=None)[0]
    return factors
