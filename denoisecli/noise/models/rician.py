"""Rician noise: the magnitude of a complex signal with white noise, as in MRI.

Where the signal is weak the noise has less spread, but lifts the mean to a floor of 1.25 sigma.
Values here are in units of sigma unless they come from a plane.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.noise.models.curve import Curve, tabulate
from denoisecli.noise.models.model import PlaneNoise

FLOOR = math.sqrt(math.pi / 2)
STRONG = 20
"""From this signal up the noise is taken as Gaussian."""
TAILS = 6
"""A magnitude lies further than this from its signal once in 10^8 times."""
POINTS = 96
"""Of signal and of magnitude, in the integrals: enough for means within 0.001."""
KNEE = 1.3
"""Found by search: with it the stabilised spread stays within a tenth of 1 for every signal."""


class _Moments(NamedTuple):
    signal: NDArray[np.float64]
    mean: NDArray[np.float64]
    variance: NDArray[np.float64]
    stabilised_mean: NDArray[np.float64]


def _stabilised(magnitude: NDArray[np.float64]) -> NDArray[np.float64]:
    """Steeper near zero, where the spread is less."""
    return magnitude + KNEE * np.tanh(magnitude / KNEE)


@functools.cache
def _moments() -> _Moments:
    signal = STRONG * np.linspace(0, 1, POINTS) ** 2
    magnitude = np.maximum(signal[:, None] - TAILS, 0) + np.linspace(0, 2 * TAILS, POINTS)
    density = magnitude * np.exp(-(magnitude**2 + signal[:, None] ** 2) / 2)
    density *= np.i0(magnitude * signal[:, None])
    density /= density.sum(1, keepdims=True)
    mean = (density * magnitude).sum(1)
    variance = (density * (magnitude - mean[:, None]) ** 2).sum(1)
    return _Moments(signal, mean, variance, (density * _stabilised(magnitude)).sum(1))


def variance_at(
    mean: NDArray[np.float64], sigma: float | NDArray[np.float64]
) -> NDArray[np.float64]:
    """Of the magnitudes that have this mean."""
    moments = _moments()
    return np.asarray(sigma**2 * np.interp(mean / sigma, moments.mean, moments.variance))


def rician_noise(sigma: float) -> PlaneNoise:
    moments = _moments()
    magnitude = np.linspace(0, STRONG, 3 * POINTS)
    # Below the floor the signal is zero. At the top both tables go on with a slope of 1.
    beyond = STRONG + TAILS * np.array([1.0, 2.0])
    means = np.array([0, *moments.stabilised_mean, *_stabilised(beyond)])
    signal = np.array([0, *moments.signal, *beyond])
    there = tabulate(sigma * magnitude, _stabilised(magnitude))
    return PlaneNoise("rician", sigma, Curve(there, tabulate(means, sigma * signal)))
