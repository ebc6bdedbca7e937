"""Square windows, placed around the pixel that they serve."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

QUADRANTS = ("upper_right", "upper_left", "lower_left", "lower_right")
WEIGHTINGS: dict[str, Callable[[Any], Any]] = {
    "rectangular": np.ones_like,
    "triangular": lambda distance: 1 - distance,
    "quadratic": lambda distance: (1 - distance) ** 2,
    "epanechnikov": lambda distance: 1 - distance**2,
}


class Window(NamedTuple):
    side: int
    up: int
    """How many rows lie above the pixel."""
    left: int

    @property
    def reach(self) -> int:
        return max(self.up, self.side - 1 - self.up)


def profile(side: int, before: int, weighting: str) -> NDArray[np.float64]:
    """The weights along one axis, which reach 0 a pixel beyond the window's far end."""
    distances = np.abs(np.arange(-before, side - before))
    return np.asarray(WEIGHTINGS[weighting](distances / (distances.max() + 1)), np.float64)


def window_series(shape: str, sizes: Iterable[int]) -> dict[str, list[Window]]:
    """By name, each series of growing windows that the rule chooses from."""
    if shape == "symmetric":
        radii = sorted({size // 2 for size in sizes})
        return {"symmetric": [Window(2 * radius + 1, radius, radius) for radius in radii]}
    return {
        name: [
            Window(side, side - 1 if "upper" in name else 0, side - 1 if "left" in name else 0)
            for side in sorted(set(sizes))
        ]
        for name in QUADRANTS
    }
