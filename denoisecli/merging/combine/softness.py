"""Less weight for a frame where it lacks the base's fine detail, as a shaken frame does.

Such a frame is as good as any on smooth ground. Left to the tests for changes, it would pass and
fail by turns along an edge, and the edge would come out beaded.
"""

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.merging.combine.scatter import CELL, Sample, Scatter
from denoisecli.merging.planes import TINY, cells, enlarge, shrink, smooth

DETAILED, TYPICAL = 0.1, 0.4
"""Softness is this quantile of what is lost in this share of the cells: the most detailed."""
HARMLESS = 0.3
"""In variances of the noise. So small a loss may itself be noise."""
PENALTY = 4.0
"""Noise averages out over the frames and a loss does not, so it counts this many times more."""


def measure_softness(samples: list[Sample], scatter: Scatter) -> float:
    """The squared difference from the base, beyond the noise, per unit of the base's detail."""
    if scatter.kind.stars:
        return 0.0  # Weights that varied across a star would change its light.
    measured = []
    for sample in samples:
        variance = _variance(sample, scatter)
        squares = shrink(scatter.kind.difference(sample.planes, sample.reference)[0] ** 2)
        measured.append(cells(np.array([squares, _detail(sample, scatter)]) / variance, CELL // 2))
    squares, detail = np.concatenate(measured, axis=1).mean(-1)
    squares, detail = squares[np.isfinite(squares)], detail[np.isfinite(squares)]
    detailed = detail >= np.quantile(detail, 1 - DETAILED)
    softness = float(np.quantile((squares[detailed] - 1) / (detail[detailed] + TINY), TYPICAL))
    return softness if softness * detail.max() > HARMLESS else 0.0


def sharp_share(sample: Sample, scatter: Scatter, softness: float) -> Planes:
    """From 0 to 1: how much of its weight the frame keeps at each pixel."""
    lost = smooth(_detail(sample, scatter), 1.0) * softness / _variance(sample, scatter)
    return enlarge(
        np.reciprocal(1 + PENALTY * np.maximum(lost - HARMLESS, 0), dtype=np.float32),
        sample.planes.shape,
    )


def _detail(sample: Sample, scatter: Scatter) -> Planes:
    planes = sample.reference
    fine = smooth(planes.mean(0) if scatter.kind.colour else planes[0], 0.7)
    return shrink(np.square(fine - smooth(fine, 1.5)))


def _variance(sample: Sample, scatter: Scatter) -> Planes:
    return np.asarray(scatter.pixel_variance(sample)[0] * scatter.scales[0].variance[0])
