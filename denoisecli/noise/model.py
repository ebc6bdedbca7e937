"""What was found out about the noise of a picture, and the steps that make that noise even."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes

MODELS = ("white", "poisson", "rician", "correlated")
COARSE_FACTOR = 4


class Stabiliser(Protocol):
    """Maps one plane to values whose noise is the same at every brightness, and back."""

    def forward(self, plane: Planes) -> None:
        """In place."""

    def backward(self, plane: Planes) -> None:
        """In place, for a denoised plane: from the mean of `forward` to the true value."""


class Linear(NamedTuple):
    """(value - zero) / unit."""

    unit: float
    zero: float = 0.0

    def forward(self, plane: Planes) -> None:
        if self.zero:
            plane -= self.zero
        plane *= 1 / self.unit

    def backward(self, plane: Planes) -> None:
        plane *= self.unit
        if self.zero:
            plane += self.zero


class Line(NamedTuple):
    """Variance = gain * value + floor."""

    gain: float
    floor: float

    def at(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.gain * values + self.floor


class Spectra(NamedTuple):
    """The noise variance of each coefficient of an 8x8 DCT, after stabilising."""

    fine: NDArray[np.float64]
    coarse: NDArray[np.float64]
    """Of the picture reduced by `COARSE_FACTOR`."""


class PlaneNoise(NamedTuple):
    """In the units of the plane."""

    model: str
    sigma: float
    """The standard deviation: over the whole picture, or for Rician noise before the magnitude."""
    stabiliser: Stabiliser
    line: Line | None = None
    """For Poisson noise."""
    spectra: Spectra | None = None
    """For correlated noise."""
    by_brightness: tuple[tuple[float, float], ...] = ()
    """For correlated noise: some values, each with the standard deviation there."""


class Noise(NamedTuple):
    planes: tuple[PlaneNoise, ...]
    opponent: bool = False
    """The planes described are luminance and colour differences, not red, green and blue."""
    stabilise_rgb: bool = False
    """Even so, the stabilisers are for red, green and blue."""

    @property
    def model(self) -> str:
        """The most general of the planes' models."""
        return max((plane.model for plane in self.planes), key=MODELS.index, default="white")


def white_noise(sigma: float) -> PlaneNoise:
    return PlaneNoise("white", sigma, Linear(sigma))
