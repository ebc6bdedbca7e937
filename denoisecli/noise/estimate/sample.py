"""A bounded sample of a picture: flat patches spread evenly over it."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Pixels, Planes
from denoisecli.image.tiles import bounded_boxes
from denoisecli.image.view import PlaneView, open_view
from denoisecli.noise.estimate.survey import BLOCK

SIDE = 4 * BLOCK
"""Of a patch: several blocks across, so that one read serves many."""
COUNTS = (128, 512)
"""The fewest and most patches: enough for a white level within 1%, and for a law's curve."""
SHARE = 1 / 8
"""Of the picture, that the patches cover between those counts."""
LEAST_VARIED = 1 / 4
"""With a smaller share of patches that are not blank, the picture's border is cut off first."""
GOLDEN = (math.sqrt(5) - 1) / 2
"""Its multiples fill an interval evenly, and never fall into step with a pattern."""


class Sample(NamedTuple):
    pixels: Pixels
    """(patch, height, width, channel), as stored."""
    visible: NDArray[np.bool_] | None
    region: Picture
    """The part of the picture that they are spread over."""


def open_sample(picture: Picture, fewest_levels: int) -> tuple[PlaneView, Planes, Picture]:
    """The planes that take enough different values, patches of them, and the region sampled."""
    sample = take_sample(picture)
    view = open_view(picture, sample.pixels, sample.visible)
    view = view.keep(
        np.array([has_levels(picture, sample, at, fewest_levels) for at in view.channels])
    )
    return view, view.convert(sample.pixels, sample.visible), sample.region


def take_sample(picture: Picture) -> Sample:
    sample = _spread_over(picture)
    varied = _differs(sample.pixels, sample.visible, sample.pixels[:, :1, :1]).any(axis=(1, 2))
    return sample if varied.mean() >= LEAST_VARIED else _spread_over(_without_border(picture))


def has_levels(picture: Picture, sample: Sample, channel: int, wanted: int) -> bool:
    """Whether a channel takes so many different values. The sample mostly spares the scan."""
    found: list[Any] = []
    parts = (picture.pixels[box] for box in bounded_boxes(picture.shape))
    for pixels in itertools.chain([sample.pixels], parts):
        values = pixels[..., channel].ravel()
        unseen = values == values
        for value in found:
            unseen &= values != value
        while len(found) < wanted and unseen.any():
            found.append(values[unseen.argmax()])
            unseen &= values != found[-1]
        if len(found) == wanted:
            return True
    return False


def _spread_over(picture: Picture) -> Sample:
    dimensions, visible = len(picture.shape), picture.visible
    count = min(max(int(SHARE * math.prod(picture.shape)) // SIDE**2, COUNTS[0]), COUNTS[1])
    return Sample(
        _patches(picture.pixels, dimensions, SIDE, count),
        None if visible is None else _patches(visible, dimensions, SIDE, count),
        picture,
    )


def _without_border(picture: Picture) -> Picture:
    """The part inside any border that is hidden, missing or the colour of the first pixel."""
    corner = picture.pixels[(0,) * len(picture.shape)]
    occupied = [np.zeros(length, bool) for length in picture.shape]
    for box in bounded_boxes(picture.shape):
        visible = None if picture.visible is None else picture.visible[box]
        content = _differs(picture.pixels[box], visible, corner)
        for axis, marks in enumerate(occupied):
            marks[box[axis]] |= content.any(tuple({*range(content.ndim)} - {axis}))
    inside = tuple(
        slice(marks.argmax() // BLOCK * BLOCK, len(marks) - marks[::-1].argmax())
        for marks in occupied
    )
    return picture.cropped(inside)


def _differs(
    pixels: Pixels, visible: NDArray[np.bool_] | None, ground: Pixels
) -> NDArray[np.bool_]:
    differs = np.zeros(pixels.shape[:-1], bool)
    for channel in range(pixels.shape[-1]):
        values = pixels[..., channel]
        differs |= (values != ground[..., channel]) & (values == values)
    return differs if visible is None else differs & visible


def _patches(array: NDArray[Any], dimensions: int, side: int, count: int) -> NDArray[Any]:
    """(patch, height, width, *rest) from an array whose first `dimensions` axes are spatial.

    They hold at most as many pixels as `count` squares of this side, and start on multiples of it.
    A volume gives slices across its shortest axis. A signal or a narrow strip gives runs along its
    longest, with a height of 1.
    """
    shape = array.shape[:dimensions]
    longest_last = sorted(range(dimensions), key=shape.__getitem__)
    flat = dimensions > 1 and shape[longest_last[-2]] >= BLOCK
    axes = sorted(longest_last[-2:]) if flat else longest_last[-1:]
    sides = [1] * dimensions
    for axis in axes:
        sides[axis] = _side(shape[axis], side if flat else side**2)
    cells = [length // taken for length, taken in zip(shape, sides, strict=True)]
    extent = [sides[axis] for axis in axes]
    windows = as_strided(
        array,
        (*cells, *extent, *array.shape[dimensions:]),
        (
            *(taken * stride for taken, stride in zip(sides, array.strides, strict=False)),
            *(array.strides[axis] for axis in axes),
            *array.strides[dimensions:],
        ),
        writeable=False,
    )
    chosen = _spread(math.prod(cells), count * side**2 // math.prod(extent))
    patches: NDArray[Any] = windows[np.unravel_index(chosen, cells)]
    return patches if flat else patches[:, None]


def _side(length: int, usual: int) -> int:
    """Short axes are taken whole, so that little of a small picture is left out."""
    return length if length < 3 * usual else usual


def _spread(total: int, count: int) -> NDArray[np.intp]:
    """One index from each of `count` equal runs, placed so as not to line up with the rows."""
    if total <= count:
        return np.arange(total)
    number = np.arange(count)
    return ((number + number * GOLDEN % 1) * (total / count)).astype(np.intp)
