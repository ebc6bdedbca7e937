"""Cosmic rays, hot pixels and trails in the base itself.

Where the other frames disagree with the base, the base wins, so that a thing that moves is shown
once and whole. A flaw is told from such a thing by being thin, and by leaving the others at rest.
In a star field nothing else moves, so whatever the base alone shows is a flaw.
"""

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.merging.combine.changes import find_changes
from denoisecli.merging.combine.sample import Sample
from denoisecli.merging.combine.scatter import Scatter
from denoisecli.merging.planes import TINY, dilate, enlarge, smooth, smooth_widely, spread

WITNESSES, WITNESSES_AMONG_STARS = 3, 5
"""So many other frames say what the base should show. Their median survives flaws in a minority."""
WIDEST = 0.42
"""The share of its surroundings that a flaw may fill in a photograph, as a 6-pixel line does."""
OWN_SHARE, LONE = 0.5, 3
"""Of its excess, a flaw stands this share above the lowest of its surroundings in the base. A
dead pixel's excess is so many times that around it."""
SURE = 5
"""In standard deviations of the noise."""
REACH = 20
"""In pixels. Nothing is a flaw so near to a thing that moves."""
UNREST, RESTLESS = 0.5, 4
"""A thing moves if a witness, too, departs from the rest: by the first share of what the base does,
and by the second multiple of what noise does."""
STANDS_OUT = 3
"""In a photograph, a flaw is this many times stronger than the detail that the witnesses show
there. Less may be detail that only the base has caught sharply."""


def find_consensus(base: Planes, witnesses: list[Planes]) -> Planes:
    """The median of the frames that reach each pixel. The base breaks a tie, and fills a gap."""
    ordered: list[Planes] = []
    for planes in witnesses:
        for place, lower in enumerate(ordered):
            # The first passes over NaN and the second keeps it, so NaN is sorted last.
            ordered[place], planes = np.fmin(lower, planes), np.maximum(lower, planes)
        ordered.append(planes)
    agreed = base.copy()
    for count, last in enumerate(ordered, 1):
        lower, upper = ordered[(count - 1) // 2], ordered[count // 2]
        np.copyto(agreed, np.minimum(np.maximum(base, lower), upper), where=~np.isnan(last))
    return agreed


def find_flaws(
    base: Planes, consensus: Planes, witnesses: list[Planes], sample: Sample, scatter: Scatter
) -> Planes:
    """From 0 to 1 for each square of 2x2. The sample is of the base less the consensus."""
    found = find_changes(sample, scatter)
    if not found.any():
        return found
    own, agreed, changed = base.mean(0), consensus.mean(0), enlarge(found, base.shape)
    excess = smooth(own - agreed, 0.7) * changed
    size = np.abs(excess)
    # A flaw is in the base's own picture, and adds light unless it is a dead pixel.
    blurred = smooth(own, 0.7)
    bright = (excess > 0) & (blurred + dilate(-blurred, REACH // 2) > OWN_SHARE * size)
    dead = (size > LONE * smooth(size, 2.0)) & (blurred - own > OWN_SHARE * size)
    # Where the base is clearly the darker, the flaw is in the witnesses.
    noise = enlarge(np.sqrt(next(scatter.variances(sample)).mean(0)), own.shape)
    seeds, spared = bright | dead, dilate((agreed - own > SURE * noise) & ~dilate(dead, 2), 4)
    if sample.guide.stars is None:
        seeds &= _stands_alone(size, agreed, witnesses)
        filled = smooth_widely(np.minimum(2 * size / (dilate(size, 6) + TINY), 1), 2)
        spared |= dilate(filled > WIDEST, REACH)
    return np.asarray(found * (dilate(seeds, 8) & ~spared)[::2, ::2])


def _stands_alone(size: Planes, agreed: Planes, witnesses: list[Planes]) -> NDArray[np.bool_]:
    """Whether the witnesses show neither detail nor motion to match what the base adds."""
    grey = smooth(agreed, 1.0)
    detail = dilate(np.abs(grey - smooth_widely(grey, 1)), 3)
    departures = np.nan_to_num([planes.mean(0) - agreed for planes in witnesses])
    unrest = np.abs(smooth(departures, 1.0)).max(0)
    unrest = dilate(unrest * (unrest > RESTLESS * spread(unrest[::4, ::4])), REACH)
    return np.asarray((size > STANDS_OUT * detail) & (unrest < UNREST * size))
