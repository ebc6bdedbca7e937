"""Where a frame differs from the base by more than noise can."""

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.merging.combine.scatter import Sample, Scatter, pool_squares
from denoisecli.merging.planes import enlarge, ramp, shrink, smooth

MARGIN = 32
"""How far the tests look, to any effect. A multiple of the side of their coarsest squares."""
LONE = ((4.2, 5.2), *[(3.6, 4.6)] * 3)
"""For each scale, in standard deviations: one sample is no change below the first, and surely one
from the second. Single pixels have the longest tails."""
AROUND, AROUND_WIDTH = (4.0, 6.2), 1.1
"""The same for the mean square around a sample, in its own standard deviations. A Gaussian of that
width, over squares of 2x2, takes in as many samples as a cell has."""
ORDINARY = 2.5
"""Times the lower of those limits. A square counts for no more, so that a speck stays small."""
GROWTH, GROWTH_WIDTH = 8.0, 0.6
"""A thing is wider than the part that stands out. Its blurred mask is multiplied by so much."""
WHOLLY = 0.85
"""A lone square of that mask has at least this height at each of its pixels."""
NEAR, NEAR_WIDTH = (0.05, 0.14), 1.5
"""The share of its surroundings that must have changed for a place to be near a change, and their
width in squares of the last scale but one."""
FAINT = (0.0, 0.12)
"""There, this share of the lower limit on the mean square is a change, over several scales."""


def find_changes(sample: Sample, scatter: Scatter) -> Planes:
    """From 0 to 1 at each pixel. All samples must be finite."""
    difference = scatter.kind.difference(sample.planes, sample.reference)
    found, doubts, hidden = [], [], np.zeros_like(difference[0, ::2, ::2])
    for scale, variance, lone in zip(scatter.scales, scatter.variances(sample), LONE, strict=True):
        means, peaks = pool_squares(difference) / variance
        low, high = ((1 + limit * scale.unevenness) ** 3 for limit in AROUND)
        around = smooth(np.minimum(means, ORDINARY * low), AROUND_WIDTH)
        doubts.append((around - 1 + smooth(hidden, AROUND_WIDTH)) / (low - 1))
        changed = np.maximum(
            ramp((peaks / scale.tail).max(0), *np.square(lone)),
            ramp(((around - low) / (high - low)).max(0), 0, 1),
        )
        changed = np.minimum(smooth(changed * changed, GROWTH_WIDTH) * GROWTH, 1)
        found.append(changed)
        # What is found at one scale is hidden from the next, where it would spread.
        difference = shrink(difference) * (1 - changed)
        hidden = shrink(np.maximum(hidden, changed))
    changed = found.pop()
    for finer in reversed(found):
        changed = np.maximum(finer, enlarge(changed, finer.shape))
    if not scatter.kind.stars:
        changed = np.maximum(changed, _faint_parts(changed, doubts[:-1]))
    # Interpolation must not let even a little of a cosmic ray through.
    return ramp(enlarge(changed, sample.planes.shape), 0, WHOLLY)


def _faint_parts(changed: Planes, doubts: list[Planes]) -> Planes:
    """Parts of a thing look much like what is behind it. Near a change, less evidence will do."""
    pooled = doubts[0]
    for doubt in doubts[1:]:
        pooled = shrink(pooled) + doubt
    near = ramp(smooth(shrink(changed, len(doubts) - 1), NEAR_WIDTH), *NEAR)
    return enlarge(near * ramp(smooth(pooled, 0.6).max(0) / len(doubts), *FAINT), changed.shape)
