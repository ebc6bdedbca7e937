"""Less weight for a frame where it lacks the base's fine detail, as a shaken frame does.

Such a frame is as good as any on smooth ground. Left to the tests for changes, it would pass and
fail by turns along an edge, and the edge would come out beaded.
"""

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.merging.combine.sample import Sample
from denoisecli.merging.combine.scatter import CELL, Scatter
from denoisecli.merging.planes import TINY, cells, shrink, smooth

DETAILED, TYPICAL = 0.1, 0.4
"""Softness is this quantile of what is lost in this share of the cells: the most detailed."""
HARMLESS = 0.3
"""In variances of the noise. So small a loss may itself be noise."""
PENALTY = 4.0
"""Noise averages out over the frames and a loss does not, so it counts this many times more."""


def measure_softness(samples: list[Sample], scatter: Scatter) -> float:
    """The squared difference from the base, beyond the noise, per unit of the base's detail."""
    measured = []
    for sample in samples:
        variance = _variance(sample, scatter)
        squares = shrink(sample.difference[0] ** 2)
        measured.append(cells(np.divide([squares, sample.guide.detail], variance), CELL // 2))
    squares, detail = np.concatenate(measured, axis=1).mean(-1)
    squares, detail = squares[np.isfinite(squares)], detail[np.isfinite(squares)]
    detailed = detail >= np.quantile(detail, 1 - DETAILED)
    softness = float(np.quantile((squares[detailed] - 1) / (detail[detailed] + TINY), TYPICAL))
    return softness if softness * detail.max() > HARMLESS else 0.0


def sharp_share(sample: Sample, scatter: Scatter, softness: float) -> Planes:
    """From 0 to 1: how much of its weight the frame keeps in each square of 2x2."""
    lost = smooth(sample.guide.detail, 1.0) * softness / _variance(sample, scatter)
    return np.asarray(1 / (1 + PENALTY * np.maximum(lost - HARMLESS, 0)), np.float32)


def _variance(sample: Sample, scatter: Scatter) -> Planes:
    return np.asarray(scatter.pixel_variance(sample)[0] * scatter.scales[0].variance[0])
