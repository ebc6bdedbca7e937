"""What was found out about the noise of a picture, and the steps that make that noise even."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.colour import OPPONENT, mix
from denoisecli.image.scene import Box, Planes
from denoisecli.noise.models.clipping import Clipping
from denoisecli.noise.models.field import Field
from denoisecli.noise.models.speckle import Speckle
from denoisecli.noise.models.tails import Tails
from denoisecli.noise.models.tone import Tone

MODELS = ("white", "poisson", "rician", "speckle", "correlated")
COEFFICIENTS = 8 * 8


class Stabiliser(Protocol):
    """Maps one plane to values whose noise is the same at every brightness, and back."""

    def forward(self, plane: Planes) -> None:
        """Evens out the noise, in place."""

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


class PlaneNoise(NamedTuple):
    """One plane's noise, in the units of that plane."""

    model: str
    sigma: float
    """The standard deviation: over the whole picture, or for Rician noise before the magnitude."""
    stabiliser: Stabiliser
    line: Line | None = None
    """For Poisson noise. With no gain, it marks a law that is as good as white."""
    spectra: NDArray[np.float64] | None = None
    """(scale, 64): the variance of each coefficient of an 8x8 DCT, after stabilising, with the
    picture halved `scale` times. None if the noise is white."""
    by_brightness: tuple[tuple[float, float], ...] = ()
    """Some values, each with the standard deviation there, where no exact law gives it."""
    field: Field | None = None
    """How the level still varies with position, apart from what the stabiliser evens out."""
    coils: float = 1
    """For Rician noise: how many magnitudes were summed in squares."""
    error: float = 0.0
    """For Rician noise: as in `rician_noise`."""
    knee: float = 0.0
    """For Poisson noise: as in `Anscombe`."""
    speckle: Speckle | None = None
    trust: Field | None = None
    """The share of the change that is kept at each place, if there is any doubt."""
    cube: NDArray[np.float64] | None = None
    """For a volume with grain: the variances of an 8x8x8 DCT, over their mean."""
    tails: Tails = Tails()

    def slice_at(self, depth: float | None) -> "PlaneNoise":
        """The noise of one slice, found as in `Field.slice_at`."""
        field, trust = (grid and grid.slice_at(depth) for grid in (self.field, self.trust))
        return self._replace(field=field, trust=trust, cube=None)

    @property
    def evened_sigma(self) -> float:
        """The standard deviation of one pixel after `even_out`."""
        return float(self.spectrum(0).mean() ** 0.5)

    def variance_at(self, values: NDArray[Any]) -> NDArray[Any]:
        """Where the plane has these means, apart from the field. For Rice, before the magnitude."""
        if self.speckle:
            return np.asarray((self.speckle.contrast * values) ** 2)
        if self.by_brightness:
            brightness, sigma = np.transpose(self.by_brightness)
            return np.asarray(np.interp(values, brightness, sigma**2))
        return np.maximum((self.line or Line(0, self.sigma**2)).at(values), 0)

    def even_out(self, plane: Planes, box: Box) -> None:
        """In place. Rice's floor follows the level, so there the level is evened out first."""
        if self.field and self.model == "rician":
            self.field.forward(plane, box)
        self.stabiliser.forward(plane)
        if self.field and self.model != "rician":
            self.field.forward(plane, box)

    def restore(self, plane: Planes, box: Box) -> None:
        """Undoes `even_out` on a denoised plane, in place."""
        if self.field and self.model != "rician":
            self.field.backward(plane, box)
        self.stabiliser.backward(plane)
        if self.field and self.model == "rician":
            self.field.backward(plane, box)

    def spectrum(self, scale: int) -> NDArray[np.float64]:
        """Beyond the scales that were measured, the noise is taken to be white."""
        if self.spectra is None:
            return np.full(COEFFICIENTS, 4.0**-scale)
        if scale < len(self.spectra):
            return np.asarray(self.spectra[scale])
        return np.full(COEFFICIENTS, self.spectra[-1, 0] * 4.0 ** (len(self.spectra) - 1 - scale))


class Noise(NamedTuple):
    planes: tuple[PlaneNoise, ...]
    opponent: bool = False
    """The planes described are luminance and colour differences, not red, green and blue."""
    doubt: float = 0.0
    """From 0 to 1: how far what looks like noise might as well be texture."""
    tone: Tone | None = None
    """If a tone curve came after the noise."""
    margin: float = 1.0
    """By how much to overstate the noise to a method, because its tails are long."""
    bent: float = 0.0
    """The chance of a tone curve, whether or not it shifts any mean."""
    oversampled: bool = False
    """Next to none of the picture's detail is as fine as a block."""
    clipping: tuple[Clipping, ...] = ()
    """For each stored plane, if the ends of the range are allowed for."""
    apart: bool = False
    """The channels share neither their detail nor their noise, like the stains of a micrograph."""
    unsure: bool = False
    """From doubt, most of what may be plainly visible noise is left."""
    misnamed: str = ""
    """The model that --noise named, if the picture cannot have it."""

    @property
    def model(self) -> str:
        """The most general of the planes' models."""
        return max((plane.model for plane in self.planes), key=MODELS.index, default="white")

    @property
    def speckles(self) -> list[Speckle]:
        """One for each plane, or none."""
        return [plane.speckle for plane in self.planes if plane.speckle]

    @property
    def has_grain(self) -> bool:
        return any(plane.spectra is not None for plane in self.planes)

    @property
    def needs_scales(self) -> bool:
        """Whether much of the noise, or of the detail, is likely to be wider than a patch."""
        return self.has_grain or self.oversampled or self.model not in ("white", "rician")

    def with_fields(self, change: Callable[[Field], Field | None]) -> "Noise":
        """With this change made to everything that varies with position."""
        planes = tuple(
            x._replace(field=x.field and change(x.field), trust=x.trust and change(x.trust))
            for x in self.planes
        )
        return self._replace(planes=planes)

    def without_cubes(self) -> "Noise":
        """For a flat picture, which has no use for a spectrum in three dimensions."""
        return self._replace(planes=tuple(plane._replace(cube=None) for plane in self.planes))

    def hold_back(self, change: Planes, box: Box) -> None:
        """In place: take from a change to the picture's planes the share that is in doubt."""
        for noise, plane in zip(self.planes, change, strict=True):
            if noise.trust:
                noise.trust.multiply(plane, box)

    def even_out(self, planes: Planes, box: Box) -> None:
        """In place, from the picture's planes to those that are described."""
        if self.opponent:
            mix(planes, OPPONENT)
        for noise, plane in zip(self.planes, planes, strict=True):
            noise.even_out(plane, box)


def white_noise(sigma: float) -> PlaneNoise:
    return PlaneNoise("white", sigma, Linear(sigma))
