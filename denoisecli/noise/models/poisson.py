"""Poisson-Gaussian noise, whose variance is a straight line in the brightness."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.noise.models.curve import BEYOND, Table, tabulate
from denoisecli.noise.models.model import Line, PlaneNoise, white_noise

AT_ZERO = 2 * math.sqrt(3 / 8)
"""The transform of no photons; its slope there is 2 / AT_ZERO."""
LEAST_KNEE = 0.5
"""With less variance there is too little read noise to reach far under the offset."""
GAUSSIAN_COUNT = 1e5
"""With more photons than this throughout, the noise is as good as white."""


class Anscombe(NamedTuple):
    """The generalised Anscombe transform, continued in a straight line below a knee.

    Without the knee, the root would stretch read noise in the darkest parts into black specks.
    With none, the inverse is the closed form of Makitalo and Foi, unbiased down to no photons.
    """

    line: Line
    knee: float = 0.0
    """In photons squared: the least variance that the picture's noise has."""

    def forward(self, plane: Planes) -> None:
        gain, floor = self.line
        plane += floor / gain
        plane *= 1 / gain
        _root(plane, self.knee)

    def backward(self, plane: Planes) -> None:
        gain, floor = self.line
        if self.knee:
            plane[...] = _unbiasing(self.knee).of(plane)
        at_knee = 2 * math.sqrt(self.knee + 3 / 8)
        above = np.maximum(plane, at_knee)
        plane -= above
        plane *= at_knee / 2
        if not self.knee:
            inverse = 1 / above
            plane += inverse * (AT_ZERO / 4 + inverse * (inverse * (5 / 8 * AT_ZERO) - 11 / 8))
        plane += above * above / 4 - 1 / 8
        plane *= gain
        plane -= floor / gain


def _root(counts: NDArray[np.floating], knee: float) -> None:
    """Anscombe's square root of the counts, in place."""
    above = np.maximum(counts, knee)
    counts -= above
    counts *= 1 / math.sqrt(knee + 3 / 8)
    above += 3 / 8
    counts += 2 * np.sqrt(above, out=above)


@functools.lru_cache(maxsize=8)
def _unbiasing(knee: float) -> Table:
    """From the mean of the transform to the value whose plain inverse is the mean count."""
    spread = math.sqrt(knee)
    counts = knee + spread * np.linspace(-BEYOND, 4 * BEYOND, 160)
    variance = np.maximum(counts, knee)[:, None]
    scores = np.linspace(-BEYOND, BEYOND, 33)
    # Photons are skewed and read noise is not. Half of the least variance is taken to be each.
    skew = (1 - knee / 2 / variance) / 6 * (scores**2 - 1)
    samples = counts[:, None] + np.sqrt(variance) * scores + skew
    _root(samples, knee)
    means = np.average(samples, 1, np.exp(-(scores**2) / 2))
    counts -= 1 / 4
    _root(counts, knee)
    # Both ends go on with a slope of 1.
    return tabulate(*(np.concatenate([x[:1] - 1, x, x[-1:] + 1]) for x in (means, counts)))


def poisson_noise(line: Line, brightness: float, least_variance: float = 0) -> PlaneNoise:
    """`brightness` is the plane's mean, and `least_variance` that of its darkest parts."""
    variance = max(line.gain * brightness + line.floor, 0)
    if variance >= GAUSSIAN_COUNT * line.gain**2:
        return white_noise(math.sqrt(variance))._replace(model="poisson", line=Line(0, variance))
    knee = least_variance / line.gain**2
    knee = float(knee) if knee > LEAST_KNEE else 0.0
    return PlaneNoise("poisson", math.sqrt(variance), Anscombe(line, knee), line, knee=knee)
