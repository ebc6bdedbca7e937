"""The windows and subwindows of the paper's section 4.1, as tables for the compiled search.

A *split* is the part of a square on one side of a line: the points p with normal . p <= intercept.
Windows and subwindows are both splits. One lies inside another if it reaches no further along the
other's normal than the other's intercept, so no table of pairs is needed: the published family
would have a hundred million.
"""

import functools
import itertools
import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Table: TypeAlias = NDArray[np.int32]

# Each square's splits are padded to a whole number of the widest vectors.
MAX_LANES = 16
# The sums of splits that are not in the family go to this one, which counts as padding.
UNUSED = 0


class Family(NamedTuple):
    """Distinct splits are numbered square by square, from the smallest. Within a square the
    windows come first, in the order in which they are tried."""

    radii: Table
    """(square): from 1 up. The single pixel is always accepted, so it needs no tables."""
    normals: Table
    """(normal, 2): each followed by its opposite."""
    points: Table
    """(point, 2): of the largest square, from the centre outwards."""
    lines: Table
    """(point, direction): the line through it. A direction's lines are numbered by intercept."""
    square_starts: Table
    """(square + 1): the number of its first split."""
    split_at_intercept: Table
    """By square and normal: the split at each intercept from the lowest to the highest."""
    counts: NDArray[np.float32]
    """(split): its number of points."""
    reaches: NDArray[np.float32]
    """(normal, split): the highest intercept among its points; infinite for padding."""
    windows: Table
    """(window, 4): its split, square, normal and intercept. Those with more points come first."""
    parts: Table
    """(window, square): the split that a window's line leaves of each square."""
    blocks: Table
    """(block, 3): the first window, its split and the length of a run that fits a vector."""
    holders: NDArray[np.uint16]
    """(row, block): sets of windows, with a bit for each. See `tabulate_holders`."""
    holder_rows: Table
    """(split, normal): where the set of windows with that normal that hold the split starts."""


def normals_up_to(limit: int) -> Table:
    """One for each side of each line direction, simplest first."""
    directions = [
        (down, across)
        for down in range(limit + 1)
        for across in range(-limit, limit + 1)
        if math.gcd(down, across) == 1 and (down, across) > (0, 0)
    ]
    directions.sort(key=lambda direction: direction[0] + abs(direction[1]))
    return np.array([(sign * y, sign * x) for y, x in directions for sign in (1, -1)], np.int32)


def points_outwards(radius: int) -> Table:
    points = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1).T
    return points[np.argsort(np.abs(points).max(axis=1), kind="stable")].astype(np.int32, "C")


def is_cut(intercept: int, radius: int, slope: int) -> bool:
    """Whether the sparse family cuts here. Lines a pixel or so apart serve a large square as well
    as all of them do, except near the centre, where the edge must be placed exactly.

    Both sides of a cut are kept, and every smaller square has it too: the search relies on that.
    """
    distance = max(intercept, -intercept - 1)
    return radius < 4 or distance < 2 or distance % slope == 0


class Square:
    """The distinct splits of one square, numbered from `first_split`."""

    def __init__(self, radius: int, normals: Table, first_split: int, dense: bool) -> None:
        self.heights = normals @ points_outwards(radius).T
        self.extents: list[int] = self.heights.max(axis=1).tolist()
        self.split_at_intercept: list[list[int]] = []
        numbers: dict[bytes, int] = {}
        for heights, extent in zip(self.heights, self.extents, strict=True):
            members = np.packbits(heights <= np.arange(-extent, extent + 1)[:, None], axis=1)
            self.split_at_intercept.append(
                [
                    numbers.setdefault(row.tobytes(), first_split + len(numbers))
                    if dense or is_cut(intercept, radius, extent // radius)
                    else UNUSED
                    for intercept, row in enumerate(members, -extent)
                ]
            )
        self.end = math.ceil((first_split + len(numbers)) / MAX_LANES) * MAX_LANES

    def split(self, normal: int, intercept: int) -> int:
        extent = self.extents[normal]
        return self.split_at_intercept[normal][extent + min(intercept, extent)]

    def counts_by_intercept(self, normal: int) -> NDArray[np.intp]:
        return np.bincount(self.heights[normal] + self.extents[normal]).cumsum()

    def describe(self, counts: NDArray[np.float32], reaches: NDArray[np.float32]) -> None:
        """Fill in this square's splits."""
        for normal, splits in enumerate(self.split_at_intercept):
            counts[splits] = found = self.counts_by_intercept(normal)
            in_order = self.heights[:, np.argsort(self.heights[normal])]
            reaches[:, splits] = np.maximum.accumulate(in_order, axis=1)[:, found - 1]

    def window_cuts(self, overlap: int) -> list[tuple[int, int]]:
        """A normal and an intercept for each split with enough points between centre and line."""
        cuts: dict[int, tuple[int, int]] = {}
        for normal, extent in enumerate(self.extents):
            behind, *counts = self.counts_by_intercept(normal)[extent - 1 :].tolist()
            for intercept, count in enumerate(counts):
                if count - behind >= overlap and self.split(normal, intercept) != UNUSED:
                    cuts.setdefault(self.split(normal, intercept), (normal, intercept))
        return list(cuts.values())


def list_windows(squares: list[Square], overlap: int) -> tuple[Table, Table]:
    windows = [
        (square.split(*cut), index, *cut)
        for index, square in enumerate(squares)
        for cut in square.window_cuts(overlap)
    ]
    parts = [
        [square.split(normal, intercept) for square in squares] for *_, normal, intercept in windows
    ]
    return np.array(windows, np.int32), np.array(parts, np.int32)


def list_blocks(windows: Table) -> Table:
    ends = [*np.flatnonzero(np.diff(windows[:, 0]) != 1) + 1, len(windows)]
    runs = itertools.pairwise([0, *ends])
    blocks = [
        (first, windows[first, 0], min(end - first, MAX_LANES))
        for start, end in runs
        for first in range(start, end, MAX_LANES)
    ]
    return np.array(blocks, np.int32)


def tabulate_holders(
    windows: Table, blocks: Table, reaches: NDArray[np.float32], squares: int
) -> tuple[NDArray[np.uint16], Table]:
    """The windows that a split lies inside are the union of one set for each normal.

    Those sets follow two for each square: the windows of at least its size, and of just its size.
    """
    lanes = (blocks[:, :1] + np.arange(MAX_LANES)).ravel()
    _, square, normal, intercept = windows.take(lanes, 0, mode="clip").T
    size = -len(lanes) % (32 * MAX_LANES)

    def packed(members: NDArray[np.bool_]) -> NDArray[np.uint16]:
        return np.packbits(np.pad(members, [(0, 0), (0, size)]), 1, "little").view("<u2")

    sets = [packed(np.array([square >= index, square == index])) for index in range(squares)]
    rows = np.empty(reaches.shape[::-1], np.int32)
    for index, reach in enumerate(reaches):
        beyond = intercept[normal == index].max(initial=0) + 1
        rows[:, index] = sum(map(len, sets)) + reach.clip(0, beyond)
        sets.append(packed((normal == index) & (intercept >= np.arange(beyond + 1)[:, None])))
    return np.concatenate(sets), rows * sets[0].shape[1]


@functools.lru_cache(maxsize=4)
def build_family(radii: tuple[int, ...], normal_limit: int, overlap: int, dense: bool) -> Family:
    normals = normals_up_to(normal_limit)
    squares: list[Square] = []
    for radius in radii:
        squares.append(Square(radius, normals, squares[-1].end if squares else UNUSED + 1, dense))
    counts = np.ones(squares[-1].end, np.float32)
    reaches = np.full((len(normals), len(counts)), np.inf, np.float32)
    for square in squares:
        square.describe(counts, reaches)
    reaches[:, UNUSED] = np.inf
    split_at_intercept = [splits for square in squares for splits in square.split_at_intercept]
    line_count = 2 * max(squares[-1].extents) + 1
    middle_lines = np.arange(len(normals) // 2) * line_count + line_count // 2
    windows, parts = list_windows(squares, overlap)
    largest_first = np.argsort(-counts[windows[:, 0]], kind="stable")
    windows, parts = windows[largest_first], parts[largest_first]
    starts = np.array([0] + [square.end for square in squares], np.int32)
    ranks = np.full(len(counts), len(windows))
    ranks[windows[:, 0]], ranks[UNUSED] = np.arange(len(windows)), -1
    order = np.lexsort([ranks, np.repeat(starts[:-1], np.diff(starts))])
    numbers = np.argsort(order).astype(np.int32)
    windows[:, 0], reaches = numbers[windows[:, 0]], reaches.take(order, 1)
    blocks = list_blocks(windows)
    return Family(
        np.array(radii, np.int32),
        normals,
        points_outwards(radii[-1]),
        np.ascontiguousarray(squares[-1].heights[::2].T + middle_lines, np.int32),
        starts,
        numbers[np.concatenate(split_at_intercept)],
        counts[order],
        reaches,
        windows,
        numbers[parts],
        blocks,
        *tabulate_holders(windows, blocks, reaches, len(radii)),
    )
