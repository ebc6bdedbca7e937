"""Poisson-Gaussian noise, whose variance is a straight line in the brightness."""

import math
from typing import NamedTuple

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.noise.models.model import Line, PlaneNoise, white_noise

AT_ZERO = 2 * math.sqrt(3 / 8)
"""The transform of no photons; its slope there is 2 / AT_ZERO."""
GAUSSIAN_COUNT = 1e5
"""With more photons than this throughout, the noise is as good as white."""


class Anscombe(NamedTuple):
    """The generalised Anscombe transform, continued in a straight line below no photons.

    Its inverse is the closed form of Makitalo and Foi, which is unbiased down to no photons.
    """

    line: Line

    def forward(self, plane: Planes) -> None:
        gain, floor = self.line
        plane += floor / gain
        plane *= 4 / gain
        below = np.minimum(plane, 0)
        plane -= below
        plane += AT_ZERO**2
        np.sqrt(plane, out=plane)
        below *= 0.5 / AT_ZERO
        plane += below

    def backward(self, plane: Planes) -> None:
        gain, floor = self.line
        above = np.maximum(plane, AT_ZERO)
        plane -= above
        plane *= AT_ZERO / 2
        inverse = 1 / above
        plane += inverse * (AT_ZERO / 4 + inverse * (inverse * (5 / 8 * AT_ZERO) - 11 / 8))
        plane += above * above / 4 - 1 / 8
        plane *= gain
        plane -= floor / gain


def poisson_noise(line: Line, brightness: float) -> PlaneNoise:
    """`brightness` is the plane's mean."""
    variance = max(line.gain * brightness + line.floor, 0)
    if variance >= GAUSSIAN_COUNT * line.gain**2:
        return white_noise(math.sqrt(variance))._replace(model="poisson", line=Line(0, variance))
    return PlaneNoise("poisson", math.sqrt(variance), Anscombe(line), line)
