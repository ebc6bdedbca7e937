"""Cutting a video into shots: runs of frames with no cut and no change in the noise."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from denoisecli.noise.estimate.measure import LEAST_SIGMA, Measured
from denoisecli.pipeline.decide.likeness import QUIET, Summary
from denoisecli.pipeline.prepare.steps import Prepared

JUMP, DRIFT, REMEMBERED = 1.5, 1.15, 8
"""A shot ends when the level of one frame changes by the first factor, as a codec's key frames do
not; or when the median of so many frames has moved by the second since the shot began, and by more
than the shot's noise model expects from the change in brightness, as when cells bleach."""


def mark_last_frames(
    frames: Iterable[Prepared], model: Callable[[], Measured | None]
) -> Iterator[tuple[Prepared, bool]]:
    """Each frame, with whether it ends its shot. That is known once the next has come.

    `model` gives that of the present shot, once enough frames have come to measure it.
    """
    shot, previous = None, None
    for frame in frames:
        summary = Summary.of(frame.picture)
        if is_new := not (shot and shot.goes_on(frame, summary, model())):
            shot = _Shot(frame, summary)
        if previous is not None:
            yield previous, is_new
        previous = frame
    if previous is not None:
        yield previous, True


class _Shot:
    """What is remembered of a shot, to tell where it ends."""

    def __init__(self, frame: Prepared, summary: Summary) -> None:
        self._kind, self._first = frame.kind, [summary]
        self._last = deque(self._first, REMEMBERED)

    def goes_on(self, frame: Prepared, summary: Summary, model: Measured | None) -> bool:
        if frame.kind != self._kind or summary.is_cut_from(self._last[-1]):
            return False
        if _differ(summary.level, _level(self._last), JUMP):
            return False
        self._last.append(summary)
        self._first = [*self._first, summary][:REMEMBERED]
        then, now = _level(self._first), _level(self._last)
        if model is None or not _differ(then, now, DRIFT):
            return True
        expected = _expected(self._last, model) / _expected(self._first, model)
        return not _differ(then * expected, now, DRIFT)


def _level(summaries: Sequence[Summary]) -> float:
    return float(np.median([summary.level for summary in summaries]))


def _expected(summaries: Sequence[Summary], model: Measured) -> float:
    """In proportion to the level that the model gives the darker parts, where it is quietest."""
    view, noise = model
    brightness = np.quantile([summary.thumbnail for summary in summaries], QUIET)
    # Luminance is the sum of the channels over root 3.
    value = (brightness - view.offset[0]) / view.unit[0] * (3**0.5 if noise.opponent else 1)
    return math.sqrt(noise.planes[0].variance_at(np.array(value, np.float64)) + LEAST_SIGMA**2)


def _differ(first: float, second: float, factor: float) -> bool:
    """A blank frame has no level."""
    return math.isnan(first) != math.isnan(second) or max(first / second, second / first) > factor
