"""Speckle: the intensity times a gamma variable of mean 1, as in radar, ultrasound and OCT.

Its logarithm has the same spread at every brightness. Amplitudes are the intensity's square root.
"""

import math
from typing import NamedTuple

import numpy as np

from denoisecli.image.blur import blur_mirrored, blur_radius
from denoisecli.image.scene import Planes

WIDTH = 12
"""Of the blur that holds local means. Under one look, it leaves blotches of only 2%."""
MARGIN = blur_radius(WIDTH)
LOOKS = np.geomspace(0.3, 1e6, 1500)
"""The range that is told apart, in steps of 1%."""
LAYER = 1.5
"""In log intensity, between the brightnesses whose means are held."""
FEWEST_SHARE = 0.01
"""Of the blur's window, under one look. The mean of so few samples is only half believed."""
MOST_RATIO = 15
"""Of a sample to its mean. Even one look passes it only once in three million samples."""


def log_variance(looks: float) -> float:
    from scipy.special import polygamma

    return float(polygamma(1, looks))


def log_skewness(looks: float) -> float:
    from scipy.special import polygamma

    return float(polygamma(2, looks) / polygamma(1, looks) ** 1.5)


def looks_for(variance: float) -> float:
    """From the variance of the logarithm of the intensity."""
    from scipy.special import polygamma

    return float(np.interp(-variance, -polygamma(1, LOOKS), LOOKS))


def logarithm(values: Planes, least: float) -> Planes:
    """The logarithm, in place. Values under `least` count as that."""
    return np.log(np.maximum(values, least, out=values), out=values)


class Speckle(NamedTuple):
    looks: float
    power: int
    """That turns a value into an intensity: 1, or 2 for amplitudes."""
    least: float
    """Stands in for zero."""

    @property
    def spread(self) -> float:
        """The standard deviation of the logarithm of a value."""
        return math.sqrt(log_variance(self.looks)) / self.power

    @property
    def contrast(self) -> float:
        """The standard deviation of a value over its true value."""
        if self.power == 1:
            return float(self.looks**-0.5)
        mean = math.exp(math.lgamma(self.looks + 1 / 2) - math.lgamma(self.looks))
        return math.sqrt(max(1 - mean**2 / self.looks, 0))

    @property
    def _log_mean(self) -> float:
        from scipy.special import digamma

        return float(digamma(self.looks) - math.log(self.looks)) / self.power

    def forward(self, plane: Planes) -> None:
        logarithm(plane, self.least)
        plane /= self.spread

    def backward(self, plane: Planes) -> None:
        plane *= self.spread
        plane -= self._log_mean
        np.exp(plane, out=plane)

    def as_gaussian(self, removed: Planes) -> Planes:
        """Stabilised noise without its long dark tail, by Wilson and Hilferty's cube root."""
        root = np.exp((removed * self.spread + self._log_mean) * (self.power / 3))
        return np.asarray((root - 1 + 1 / (9 * self.looks)) * 3 * self.looks**0.5, np.float32)

    def restore(self, result: Planes, noisy: Planes) -> None:
        """In place. Smoothing logarithms darkens texture, so give back its mean intensity.

        Each brightness is held by itself, so that a bright target and its ground are both right.
        """
        ratios = np.minimum((np.maximum(noisy, 0) / result) ** self.power, MOST_RATIO)
        known, axes = np.isfinite(ratios), range(1, result.ndim + 1)
        excess = np.where(known, ratios - 1, 0)
        place = np.log(result) * (self.power / LAYER)
        factor = np.ones_like(result)
        for layer in range(math.floor(place.min()), math.ceil(place.max()) + 1):
            share = np.maximum(1 - np.abs(place - layer), 0) * known
            light = share * np.exp(np.minimum(place - layer, 1) * np.float32(LAYER))
            total, weight = blur_mirrored(np.array([light * excess, light]), WIDTH, axes)
            factor += share * total / (weight + FEWEST_SHARE / self.looks)
        result *= factor ** np.float32(1 / self.power)
