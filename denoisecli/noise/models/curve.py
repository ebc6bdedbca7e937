"""Stabilising noise whose level is any function of brightness, by tables."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.kernels.planes import look_up
from denoisecli.runtime.simd import active_instruction_set

ENTRIES = 1024
"""Four to a grey level of 8 bits; the values between are interpolated."""
BEYOND = 4
"""Standard deviations, past which noise hardly reaches."""


class Table(NamedTuple):
    values: NDArray[np.float64]
    start: float
    step: float

    def apply(self, plane: Planes) -> None:
        look_up(plane.reshape(-1), self.values, self.start, self.step, active_instruction_set())

    def of(self, values: Planes) -> Planes:
        result = np.array(values, np.float32, order="C")
        self.apply(result)
        return result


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
    """The integral of 1 / sigma, where sigma is constant beyond the brightnesses given.

    The way back starts from the mean that noise of that level has after the curve.
    """
    beyond = BEYOND * sigma[[0, -1]]
    values = np.linspace(brightness[0] - beyond[0], brightness[-1] + beyond[1], ENTRIES)
    local = np.sqrt(np.interp(values, brightness, sigma**2))
    stabilised = values[0] / local[0] + np.cumsum((values[1] - values[0]) / local)
    there = tabulate(values, stabilised)
    # Noise that grows with brightness is skewed, as photons are: by twice the slope of its level.
    ends = np.clip([values - local, values + local], brightness[0], brightness[-1])
    rise = np.diff(np.interp(ends, brightness, sigma), axis=0)[0]
    slope = rise / np.maximum(ends[1] - ends[0], local / 2)
    # Two points can have any mean, variance and skewness.
    reach = np.hypot(1, slope)
    points = there.of((values + local * (slope + np.array([-reach, reach]))).astype(np.float32))
    means = points[0] + (points[1] - points[0]) * (1 - slope / reach) / 2
    return Curve(there, tabulate(np.maximum.accumulate(means), values))
