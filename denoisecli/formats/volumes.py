"""Sorting slices, which may come in any order, into volumes."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np

from denoisecli.formats.document import Place

_WIDEST_GAP = 3.5
"""Times the usual step. A volume may lack a slice or two, but beyond that it is two slabs."""


def group_slices(places: Sequence[Place]) -> list[list[int]]:
    """The numbers of the places in each volume, in order of depth."""
    return [slab for sweep in group_passes(places) for slab in _slabs(sweep, places)]


def group_passes(places: Sequence[Place]) -> list[list[int]]:
    """Like `group_slices`, but a gap does not end a volume."""
    order = sorted(
        range(len(places)), key=lambda at: (places[at].depth, places[at].marks, places[at].number)
    )
    alike = group_by(order, lambda at: (places[at].series, places[at].contrast, places[at].time))
    return [sweep for series in alike for sweep in _passes(series, places)]


def group_in_time(places: Sequence[Place]) -> list[list[int]]:
    """The numbers of the places that show each plane, in order of time."""
    order = sorted(
        range(len(places)), key=lambda at: (places[at].time, places[at].marks, places[at].number)
    )
    return group_by(order, lambda at: (places[at].series, places[at].contrast, places[at].depth))


def group_by(numbers: Iterable[int], key: Callable[[int], Hashable]) -> list[list[int]]:
    groups: dict[Hashable, list[int]] = {}
    for number in numbers:
        groups.setdefault(key(number), []).append(number)
    return list(groups.values())


def _passes(series: list[int], places: Sequence[Place]) -> list[list[int]]:
    """A series may pass through its depths several times.

    A mark that tells the passes apart does so even where a slice is missing. Most marks also vary
    within one pass on some scanner, so each is believed only if it gives the right number of them.
    """
    seen: Counter[float] = Counter()
    turns = {}
    for at in series:
        turns[at] = seen[places[at].depth]
        seen[places[at].depth] += 1
    for marks in zip(*(places[at].marks for at in series), strict=False):
        mark_of = dict(zip(series, marks, strict=True))
        is_distinct = len({(mark_of[at], places[at].depth) for at in series}) == len(series)
        if is_distinct and len(set(marks)) == max(seen.values()):
            return group_by(series, mark_of.__getitem__)
    return group_by(series, turns.__getitem__)


def _slabs(sweep: list[int], places: Sequence[Place]) -> list[list[int]]:
    if len(sweep) == 1:
        return [sweep]
    steps = np.diff([places[at].depth for at in sweep])
    gaps = np.flatnonzero(steps > _WIDEST_GAP * np.median(steps)) + 1
    return [slab.tolist() for slab in np.split(np.array(sweep), gaps)]
