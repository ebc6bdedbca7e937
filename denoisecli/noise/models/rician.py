"""Rician noise: the magnitude of a complex signal with Gaussian noise, as in MRI.

Where the signal is weak the noise has less spread, but lifts the mean to a floor of 1.25 sigma. The
root of the sum of squares over several coils follows a non-central chi law, with a higher floor.
Values here are in units of sigma unless they come from a plane.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.noise.models.curve import ENTRIES, Curve, tabulate
from denoisecli.noise.models.model import PlaneNoise

STRONG = 20
"""From this many times the root of the number of coils, the noise is taken as Gaussian."""
TAILS = 6
"""A magnitude lies further than this from its mean once in 10^8 times."""
WEAK = 4
"""Over this signal, the way back is too straight for an error to bias it."""
POINTS = 96
"""Of signal and of magnitude, in the integrals: enough for means within 0.001."""


class _Law(NamedTuple):
    signal: NDArray[np.float64]
    magnitude: NDArray[np.float64]
    density: NDArray[np.float64]
    """Both are (signal, point)."""
    mean: NDArray[np.float64]
    variance: NDArray[np.float64]


def floor_of(coils: float) -> float:
    return math.sqrt(2) * math.exp(math.lgamma(coils + 1 / 2) - math.lgamma(coils))


def _bessel(order: float, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The modified function of the first kind, over its exponential growth."""
    if order == 0:
        return np.asarray(np.i0(values) * np.exp(-values))  # One coil need not wait for SciPy.
    from scipy.special import ive

    return np.asarray(ive(order, values))


@functools.lru_cache(maxsize=8)
def _law(coils: float) -> _Law:
    signal = STRONG * coils**0.5 * np.linspace(0, 1, POINTS) ** 2
    centre = np.sqrt(signal**2 + 2 * coils - 2)[:, None]
    magnitude = np.maximum(centre - TAILS, 0) + np.linspace(0, 2 * TAILS, POINTS)
    # The Bessel function of next to nothing must not underflow.
    least = np.maximum(signal, 0.01)[:, None]
    density = magnitude**coils * np.exp(-((magnitude - least) ** 2) / 2)
    density *= _bessel(coils - 1, magnitude * least)
    density /= density.sum(1, keepdims=True)
    mean = (density * magnitude).sum(1)
    variance = (density * (magnitude - mean[:, None]) ** 2).sum(1)
    return _Law(signal, magnitude, density, mean, variance)


def variance_at(
    mean: NDArray[np.float64], sigma: float | NDArray[np.float64], coils: float = 1
) -> NDArray[np.float64]:
    """Of the magnitudes that have this mean."""
    law = _law(coils)
    return np.asarray(sigma**2 * np.interp(mean / sigma, law.mean, law.variance))


def rician_noise(sigma: float, coils: float = 1, error: float = 0) -> PlaneNoise:
    """The stabiliser is the integral of 1 / spread. It goes back from each signal's true mean.

    If the filtered values are said to have an `error`, it goes back to the mean of all the signals
    that they might stand for, which is never quite zero.
    """
    law = _law(coils)
    magnitude = np.linspace(0, law.magnitude.max(), ENTRIES)
    spread = np.sqrt(np.interp(magnitude, law.mean, law.variance, right=1))
    stabilised = np.cumsum(magnitude[1] / spread)
    means = (law.density * np.interp(law.magnitude, magnitude, stabilised)).sum(1)
    # Below the floor the signal is zero. At the top both tables go on with a slope of 1.
    beyond = magnitude[-1] + np.array([0.0, TAILS])
    means = np.array([0, *means, *(beyond + stabilised[-1] - magnitude[-1])])
    signals = np.array([0, *law.signal, *beyond])
    back = _averaged(means, signals, error) if error else (means, signals)
    curve = Curve(tabulate(sigma * magnitude, stabilised), tabulate(back[0], sigma * back[1]))
    return PlaneNoise("rician", sigma, curve, coils=coils, error=error)


def _averaged(
    means: NDArray[np.float64], signals: NDArray[np.float64], error: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The same points, with the weak ones replaced by posterior means under a flat prior."""
    trials = np.linspace(0, 2 * WEAK, 2 * POINTS)
    weak = np.linspace(0, np.interp(WEAK, signals, means), POINTS)
    misfits = np.square((weak[:, None] - np.interp(trials, signals[1:], means[1:])) / error) / 2
    weights = np.exp(misfits.min(1, keepdims=True) - misfits)
    strong = signals > WEAK
    return (
        np.append(weak, means[strong]),
        np.append(weights @ trials / weights.sum(1), signals[strong]),
    )
