"""Cosmic rays, hot pixels and trails in the base itself.

Where the other frames disagree with the base, the base wins, so that a thing that moves is shown
once and whole. A flaw is told from such a thing by being thin, and by leaving the others at rest.
"""

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.merging.combine.changes import find_changes
from denoisecli.merging.combine.scatter import Sample, Scatter
from denoisecli.merging.planes import TINY, dilate, smooth, smooth_widely, spread

WITNESSES, WITNESSES_AMONG_STARS = 3, 5
"""So many other frames say what the base should show. Their median survives flaws in a minority."""
WIDEST, WIDEST_AMONG_STARS = 0.42, 0.7
"""The share of its surroundings that a flaw may fill: as a line of about 6 or 12 pixels does."""
REACH = 20
"""In pixels. Nothing is a flaw so near to a thing that moves."""
UNREST, RESTLESS = 0.5, 4
"""A thing moves if a witness, too, departs from the rest: by the first share of what the base does,
and by the second multiple of what noise does."""
STANDS_OUT = 3
"""In a photograph, a flaw is this many times stronger than the detail that the witnesses show
there. Less may be detail that only the base has caught sharply."""


def consensus(base: Planes, witnesses: list[Planes]) -> Planes:
    """The lower median of the frames that reach each pixel, or the base where none does."""
    ordered: list[Planes] = []
    for planes in witnesses:
        for place, lower in enumerate(ordered):
            # The first passes over NaN and the second keeps it, so NaN is sorted last.
            ordered[place], planes = np.fmin(lower, planes), np.maximum(lower, planes)
        ordered.append(planes)
    agreed = ordered[(len(ordered) - 1) // 2]
    for place in reversed(range((len(ordered) - 1) // 2)):
        agreed = np.where(np.isnan(ordered[2 * place + 2]), ordered[place], agreed)
    return np.where(np.isnan(agreed), base, agreed)


def find_flaws(sample: Sample, witnesses: list[Planes], scatter: Scatter) -> Planes:
    """From 0 to 1 at each pixel, given the base's planes with the consensus as their reference."""
    changed = find_changes(sample, scatter)
    if not changed.any():
        return changed
    own, agreed, stars = sample.planes.mean(0), sample.reference.mean(0), scatter.kind.stars
    excess = smooth(own - agreed, 0.7)
    size = np.abs(excess) * changed
    # Flaws add light, but for a dead pixel.
    seeds = (excess * changed > 0) | ((size > 3 * smooth(size, 2.0)) & (own < smooth(own, 1.0)))
    if not stars:
        grey = smooth(agreed, 1.0)
        detail = dilate(np.abs(grey - smooth_widely(grey, 1)), 3)
        departures = np.nan_to_num([planes.mean(0) - agreed for planes in witnesses])
        unrest = np.abs(smooth(departures, 1.0)).max(0)
        unrest = dilate(unrest * (unrest > RESTLESS * spread(unrest[::4, ::4])), REACH)
        seeds &= (size > STANDS_OUT * detail) & (unrest < UNREST * size)
    filled = smooth_widely(np.minimum(2 * size / (dilate(size, 6) + TINY), 1), 2)
    wide = filled > (WIDEST_AMONG_STARS if stars else WIDEST)
    return np.asarray(changed * (dilate(seeds, 8) & ~dilate(wide, REACH)))
