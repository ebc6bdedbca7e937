"""The steps of a merge: choose the base, clean it, and add each frame where it agrees with it.

Frames are read when they are needed and dropped at once, so memory does not grow with their number.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Pixels, Planes
from denoisecli.merging.align.pyramid import reduce_frame, sharpness
from denoisecli.merging.base import Base
from denoisecli.merging.combine.flaws import WITNESSES
from denoisecli.merging.frame import open_frame
from denoisecli.merging.total import Share, Total
from denoisecli.runtime.workers import Workers

JUDGED_SIDE = 1200
"""Sharpness is judged in a square of this side, in the middle of each frame."""
TRIES = 3
"""A base that so many frames in a row will not align with is itself the odd one."""


class Merged(NamedTuple):
    pixels: Pixels
    """Floats, in the frames' own units."""
    variance: Planes
    """Of the finest noise in each square of 2x2, relative to the base's."""
    frames: Planes
    """How many frames like the base each pixel is worth."""
    base: int
    shares: list[Share | None]
    """For each frame. None if it would not align."""


def merge_frames(
    read: Callable[[int], Picture],
    count: int,
    workers: Workers,
    base: int | None = None,
    advance: Callable[[int], None] = lambda pixels: None,
) -> Merged:
    """`read` gives a frame by its number, and `advance` is told the pixels of each that is done."""
    candidates, held = _sharpest(read, count, workers) if base is None else ([base], {})

    def take(index: int) -> Picture:
        return held.pop(index) if index in held else read(index)

    # If no candidate finds company, the sharpest stands alone.
    for number in [*candidates, candidates[0]] if len(candidates) > 1 else candidates:
        chosen = Base(take(number), workers)
        placings = ((index, chosen.place(take(index))) for index in _by_distance(number, count))
        first = dict(itertools.islice(placings, chosen.witnesses))
        if any(first.values()):
            break
    total = Total(chosen, [placed for placed in first.values() if placed], workers)
    shares: list[Share | None] = [Share()] * count
    advance(math.prod(chosen.frame.shape))
    for index, placed in itertools.chain((first.popitem() for _ in range(len(first))), placings):
        shares[index] = placed and total.add(placed)
        del placed
        advance(math.prod(chosen.frame.shape))
    return Merged(*total.mean(), number, shares)


def _sharpest(
    read: Callable[[int], Picture], count: int, workers: Workers
) -> tuple[list[int], dict[int, Picture]]:
    """The candidates for the base. Also the first and its witnesses, to save reading them again."""

    def score(picture: Picture) -> float:
        middle = tuple(
            slice(max(n - JUDGED_SIDE, 0) // 2, (n + JUDGED_SIDE) // 2) for n in picture.shape
        )
        frame = open_frame(picture.cropped(middle))
        return sharpness(reduce_frame(frame, workers, despike=True).grey)

    scores, held = [], {}
    for index in range(count):
        held[index] = read(index)
        scores.append(score(held[index]))
        best = scores.index(max(scores))
        wanted = {best, *_by_distance(best, count)[:WITNESSES]}
        # The next frame may be the best, and would then want those before it.
        wanted |= {index - 1, index} if index + 1 < count else set()
        held = {at: picture for at, picture in held.items() if at in wanted}
    return sorted(range(count), key=lambda index: -scores[index])[:TRIES], held


def _by_distance(number: int, count: int) -> list[int]:
    """The other frames, the nearest in time first."""
    return sorted({*range(count)} - {number}, key=lambda at: (abs(at - number), at))
