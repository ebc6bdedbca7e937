"""Cutting a video into shots: runs of frames with no cut and no change in the noise."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from denoisecli.pipeline.decide.likeness import Summary
from denoisecli.pipeline.prepare.steps import Prepared

JUMP, DRIFT, REMEMBERED = 1.5, 1.15, 8
"""A shot ends when the level of one frame changes by the first factor, as a codec's key frames do
not; or when the median of so many frames has moved by the second since the shot began."""


def mark_last_frames(frames: Iterable[Prepared]) -> Iterator[tuple[Prepared, bool]]:
    """Each frame, with whether it ends its shot. That is known once the next has come."""
    shot, previous = None, None
    for frame in frames:
        summary = Summary.of(frame.picture)
        if is_new := not (shot and shot.goes_on(frame, summary)):
            shot = _Shot(frame, summary)
        if previous is not None:
            yield previous, is_new
        previous = frame
    if previous is not None:
        yield previous, True


class _Shot:
    """What is remembered of a shot, to tell where it ends."""

    def __init__(self, frame: Prepared, summary: Summary) -> None:
        self._kind, self._last = frame.kind, summary
        self._first_levels = [summary.level]
        self._last_levels = deque(self._first_levels, REMEMBERED)

    def goes_on(self, frame: Prepared, summary: Summary) -> bool:
        if frame.kind != self._kind or summary.is_cut_from(self._last):
            return False
        jumped = _differ(summary.level, float(np.median(self._last_levels)), JUMP)
        self._last = summary
        self._last_levels.append(summary.level)
        self._first_levels = [*self._first_levels, summary.level][:REMEMBERED]
        then, now = (float(np.median(x)) for x in (self._first_levels, self._last_levels))
        return not (jumped or _differ(then, now, DRIFT))


def _differ(first: float, second: float, factor: float) -> bool:
    """A blank frame has no level."""
    return math.isnan(first) != math.isnan(second) or max(first / second, second / first) > factor
