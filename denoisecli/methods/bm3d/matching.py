"""Where the reference patches lie, and where their matches are sought."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Box, Planes
from denoisecli.kernels.bm3d import Groups
from denoisecli.methods.bm3d.grain import SIDE, Grain, Table
from denoisecli.runtime.simd import active_instruction_set


class Search(NamedTuple):
    step: int
    """Between reference patches: 2 to 6."""
    radius: int
    size: int
    """The most patches in a group."""
    penalty: Table | None = None
    """(SIDE, SIDE): added to the mean squared difference, by distance down and across."""
    cutoff: float = math.inf
    """The largest mean squared difference between a reference and its match."""
    square: bool = False
    """Search a square rather than the disc inside it."""
    sparse: bool = False
    """Try only one colour of a chequerboard, and the nearest patches."""


class Grid(NamedTuple):
    """The top left corners of the reference patches."""

    top: int
    left: int
    rows: int
    columns: int
    step: int


def grid_over(shape: Sequence[int], origin: Sequence[int], step: int) -> Grid:
    """For a tile at `origin` in the image. It may stop `step - 1` short of any side.

    The grid is fixed to the image, so that tiles form the same groups where they overlap.
    """
    height, width = shape
    top, left = min(-origin[0] % step, height - SIDE), min(-origin[1] % step, width - SIDE)
    rows, columns = (height - top - SIDE) // step + 1, (width - left - SIDE) // step + 1
    return Grid(top, left, rows, columns, step)


@functools.cache
def search_offsets(radius: int, square: bool, sparse: bool = False) -> NDArray[np.int32]:
    """(count, 2). Zero comes first, so that a patch wins any tie to lead its own group."""
    y, x = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    squared = y**2 + x**2
    others = (squared > 0) & (square | (squared <= radius * (radius + 1)))
    if sparse:
        others &= ((x + y) % 2 == 0) | (squared == 1)
    return np.vstack([[0, 0], np.column_stack([y[others], x[others]])]).astype(np.int32)


def match(guide: Planes, search: Search, origin: Sequence[int] = (0, 0)) -> Groups:
    """Group the patches of `guide`, a tile at least a patch in size, at `origin` in the image."""
    offsets = search_offsets(search.radius, search.square, search.sparse)
    penalties = np.zeros(len(offsets), np.float32)
    if search.penalty is not None:
        near = np.flatnonzero(np.abs(offsets).max(axis=1) < SIDE)[1:]
        penalties[near] = SIDE**2 * search.penalty[*np.abs(offsets[near]).T]
    grid = grid_over(guide.shape[1:], origin, search.step)
    return Groups(
        guide, grid, offsets, penalties, search.size, search.cutoff, active_instruction_set()
    )


def grain_penalty(grains: Sequence[Grain], share: float) -> Table:
    """What neighbouring patches gain in likeness from noise that they share, times `share`.

    Without this, correlated noise would be matched with itself and kept as if it were texture.
    """
    shared: Table = np.sum([grain.autocovariance for grain in grains], axis=0)
    return np.maximum(2 * share * shared, 0)


def spread_over(box: Box, groups: Groups, values: Planes) -> Planes:
    """Give each pixel of the box the value of the reference patch whose middle is nearest."""
    grid = Grid(*groups.grid)
    rows, columns = (
        np.rint((np.arange(axis.start, axis.stop) - start - (SIDE - 1) / 2) / grid.step).astype(int)
        for axis, start in zip(box, (grid.top, grid.left), strict=True)
    )
    return values.take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip")
