"""Where a frame differs from the base by more than noise can."""

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.kernels.merge import pool
from denoisecli.merging.combine.sample import Sample
from denoisecli.merging.combine.scatter import Scatter
from denoisecli.merging.planes import enlarge, ramp, shrink, smooth
from denoisecli.runtime.simd import active_instruction_set

MARGIN = 16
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
NEAR, NEAR_WIDTH = (0.05, 0.14), 1.5
"""The share of its surroundings that must have changed for a place to be near a change, and their
width in squares of the last scale but one."""
FAINT = (0.0, 0.12)
"""There, this share of the lower limit on the mean square is a change, over several scales."""


def find_changes(sample: Sample, scatter: Scatter) -> Planes:
    """From 0 to 1 for each square of 2x2 pixels, and 1 where the frame has no samples."""
    difference, doubts = sample.difference, []
    found: list[Planes] = []
    hidden = missing = np.zeros_like(sample.guide.brightness[0])
    for scale, variance, lone in zip(scatter.scales, scatter.variances(sample), LONE, strict=True):
        pooled = pool(difference, active_instruction_set())
        if not found and np.isnan(pooled[0].min()):
            missing = np.isnan(pooled[0].sum(0)).astype(np.float32)
            np.nan_to_num(pooled, copy=False)
        pooled[1:] /= variance
        difference, means, peaks = pooled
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
        difference *= 1 - changed
        hidden = shrink(np.maximum(hidden, changed))
    changed = found.pop()
    for finer in reversed(found):
        changed = np.maximum(finer, enlarge(changed, finer.shape))
    if sample.guide.stars is None:
        changed = np.maximum(changed, _faint_parts(changed, doubts[:-1]))
    return np.asarray(np.maximum(changed, missing))


def _faint_parts(changed: Planes, doubts: list[Planes]) -> Planes:
    """Parts of a thing look much like what is behind it. Near a change, less evidence will do."""
    pooled = doubts[0]
    for doubt in doubts[1:]:
        pooled = shrink(pooled) + doubt
    near = ramp(smooth(shrink(changed, len(doubts) - 1), NEAR_WIDTH), *NEAR)
    return enlarge(near * ramp(smooth(pooled, 0.6).max(0) / len(doubts), *FAINT), changed.shape)
