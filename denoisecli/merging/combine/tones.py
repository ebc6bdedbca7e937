"""What a gain cannot match between two exposures: clipped highlights, and a camera's tone curve."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.merging.motion import Floats
from denoisecli.merging.planes import TINY, robust_fit, smooth, spread

NEAR_TOP, AT_TOP = 0.02, 0.2
"""Samples within the first share of a channel's range from its top are clipped, if the second share
of them lie at the very top. JPEG scatters the others."""
FEWEST_CLIPPED = 4
CLIPPED_WIDTH, CLIPPED_AROUND = 1.2, 0.08
"""In pixels, and as a share. Amid clipped samples, the rest are those that noise made darker."""
DEGREE = 4
"""Of the polynomial that follows a tone curve."""
ALIKE, BETTER = 0.3, 0.75
"""A curve is tried where a gain leaves under the first share of the picture's contrast, or it would
fit the noise. It is taken if it leaves under the second share of what the gain did."""
LEAST_SLOPE = 0.5
"""Of the curve, at most samples. One that is flat wherever the picture is has fitted the noise."""


def find_ceilings(points: Planes) -> Planes:
    """(channel, 1, 1): the value above which a sample may have been clipped, or infinity."""
    low, top = points.min((1, 2), keepdims=True), points.max((1, 2), keepdims=True)
    ceilings = top - NEAR_TOP * (top - low)
    at, near = (marks.sum((1, 2), keepdims=True) for marks in (points == top, points > ceilings))
    return np.where(at > AT_TOP * near + FEWEST_CLIPPED, ceilings, np.float32("inf"))


def clipped(planes: Planes, ceilings: Planes) -> Planes:
    """1 where any channel is."""
    return np.asarray((planes > ceilings).any(0), np.float32)


def near_clipping(marks: Planes) -> NDArray[np.bool_]:
    return smooth(marks, CLIPPED_WIDTH) > CLIPPED_AROUND


class Bend(NamedTuple):
    """What a tone curve adds to a gain. Beyond the values that were seen, it stays level."""

    middle: float
    reach: float
    factors: tuple[float, ...] = ()
    """Of the powers, from the first."""

    def position(self, values: Planes) -> Planes:
        return np.clip((values - self.middle) / self.reach, -1, 1)

    def of(self, values: Planes) -> Planes:
        position, total = self.position(values), np.zeros_like(values)
        for factor in reversed(self.factors):
            total += factor
            total *= position
        return total


def fit_bend(left: Planes, values: Planes, terms: Floats) -> tuple[Floats, Bend | None]:
    """The factors of `terms` that explain what a gain has left, and a bend if one is needed.

    `values` are the frame's, after the gain.
    """
    levels = robust_fit(left, terms)
    misfit = spread(left - levels @ terms)
    if misfit < ALIKE * spread(values - robust_fit(values, terms) @ terms):
        low, high = map(float, np.quantile(values, (0.002, 0.998)))
        bend = Bend((low + high) / 2, (high - low) / 2 + TINY)
        more = np.vstack([terms, bend.position(values) ** np.arange(1, DEGREE + 1)[:, None]])
        factors = robust_fit(left, more)
        own, powers = np.split(factors, [len(terms)])
        bend, step = bend._replace(factors=tuple(powers.tolist())), bend.reach / 100
        slope = 1 + np.median(bend.of(values + step) - bend.of(values)) / step
        if spread(left - factors @ more) < BETTER * misfit and slope > LEAST_SLOPE:
            return own, bend
    return levels, None
