"""Stabilising noise whose level is any function of brightness, by tables."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.kernels.noise import look_up

ENTRIES = 1024


class Table(NamedTuple):
    values: NDArray[np.float64]
    start: float
    step: float

    def apply(self, plane: Planes) -> None:
        look_up(plane.reshape(-1), self.values, self.start, self.step)


class Curve(NamedTuple):
    there: Table
    back: Table

    def forward(self, plane: Planes) -> None:
        self.there.apply(plane)

    def backward(self, plane: Planes) -> None:
        self.back.apply(plane)


def tabulate(inputs: NDArray[np.float64], outputs: NDArray[np.float64]) -> Table:
    """The function through these points, going on in a straight line past the first and last."""
    even = np.linspace(inputs[0], inputs[-1], ENTRIES)
    values = np.interp(even, inputs, outputs)
    return Table(values, float(even[0]), float(even[1] - even[0]))


def stabilising_curve(brightness: NDArray[np.float64], sigma: NDArray[np.float64]) -> Curve:
    """The integral of 1 / sigma, where sigma is constant beyond the brightnesses given."""
    beyond = (brightness[-1] - brightness[0]) / 2 + sigma.max()
    values = np.linspace(brightness[0] - beyond, brightness[-1] + beyond, ENTRIES)
    local = np.interp(values, brightness, sigma)
    stabilised = values[0] / local[0] + np.cumsum((values[1] - values[0]) / local)
    return Curve(tabulate(values, stabilised), tabulate(stabilised, values))
