"""Noise that is cut off at an end of the range, which pulls the mean away from that end.

See Foi, "Clipped noisy images: heteroskedastic modeling and practical denoising".
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.noise.models.curve import Table, tabulate

REACH = 4
"""In standard deviations. Further from the end than this, the mean moves by under 1e-5."""
DISTANCES = np.linspace(-REACH, REACH, 129)
"""Of the true value from the end, in standard deviations; negative beyond it."""
SHARES_INSIDE = np.array([(1 + math.erf(distance / 2**0.5)) / 2 for distance in DISTANCES])
CLIPPED_MEANS = DISTANCES * SHARES_INSIDE + np.exp(-(DISTANCES**2) / 2) / math.sqrt(2 * math.pi)
CLIPPED_VARIANCES = DISTANCES * CLIPPED_MEANS + SHARES_INSIDE - CLIPPED_MEANS**2


class End(NamedTuple):
    value: float
    sigma: float
    """Of the noise there, before it was cut off. Negative at the upper end."""

    def restore(self, plane: Planes) -> None:
        """In place, from the means of clipped samples to the true values, up to the end."""
        means = (plane - self.value) / self.sigma
        near = means < REACH
        plane[near] = self.value + self.sigma * _true_distances().of(means[near])


@functools.cache
def _true_distances() -> Table:
    return tabulate(np.append(-1, CLIPPED_MEANS), np.append(0, DISTANCES.clip(0)))


Clipping = tuple[End, ...]
