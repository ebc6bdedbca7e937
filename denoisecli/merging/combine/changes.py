"""Where a frame differs from the base by more than noise can."""

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.merging.combine.scatter import Sample, Scatter
from denoisecli.merging.planes import enlarge, ramp, shrink, smooth

MARGIN = 32
"""How far the tests look, to any effect. A multiple of the coarsest scale's side."""
LONE = (4.2**2, 5.2**2)
"""In variances: one sample is no change below the first, and surely one from the second."""
AROUND, AROUND_WIDTH = (4.0, 6.2), 2.2
"""The same for the mean square around a sample, in its own standard deviations. A Gaussian of that
width takes in as many samples as a cell has."""
ORDINARY = 4.5
"""Times the lower of those limits. A sample counts for no more, so that a speck stays small."""
GROWTH, GROWTH_WIDTH = 14.0, 1.0
"""A thing is wider than the part that stands out. Its blurred mask is multiplied by so much."""


def find_changes(sample: Sample, scatter: Scatter) -> Planes:
    """From 0 to 1 at each pixel. All samples must be finite."""
    difference, found = scatter.kind.difference(sample.planes, sample.reference), []
    variances = scatter.variances(sample.reference, sample.box)
    for scale, variance in zip(scatter.scales, variances, strict=True):
        squares = np.square(difference)
        squares /= variance
        changed = ramp((squares / scale.tail).max(0), *LONE)
        low, high = ((1 + limit * scale.unevenness) ** 3 for limit in AROUND)
        around = smooth(np.minimum(squares, ORDINARY * low, out=squares), AROUND_WIDTH)
        around -= low
        around /= high - low
        np.maximum(changed, np.minimum(around.max(0), 1), out=changed)
        if changed.any():
            changed = np.minimum(smooth(changed * changed, GROWTH_WIDTH) * GROWTH, 1)
            # What is found at one scale is hidden from the next, where it would spread.
            difference *= 1 - changed
        found.append(changed)
        difference = shrink(difference)
    changed = found.pop()
    for finer in reversed(found):
        changed = np.maximum(finer, enlarge(changed, finer.shape)) if changed.any() else finer
    return changed
