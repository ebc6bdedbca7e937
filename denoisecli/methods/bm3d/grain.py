"""How one channel's noise is correlated, worked out from its variance at each DCT frequency."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from denoisecli.image.scene import Scene

Table: TypeAlias = NDArray[np.float64]

SIDE = 8
"""Of a patch."""

_STEPS = np.arange(SIDE)
DCT: Table = np.cos(np.pi * np.outer(_STEPS, _STEPS + 0.5) / SIDE) / 2
DCT[0] /= np.sqrt(2)

# The power spectrum is sampled at these frequencies, in radians per pixel, along each axis.
_FREQUENCIES = np.pi * (np.arange(32) + 0.5) / 32
_WAVES = np.exp(1j * np.outer(_STEPS, _FREQUENCIES))
# A DCT row responds most to its own frequency; the constant row, to a band just above zero.
_CENTRES = np.pi * np.maximum(_STEPS, 0.25) / SIDE
_INTERPOLATION = np.array([np.interp(_FREQUENCIES, _CENTRES, row) for row in np.eye(SIDE)])


class Grain:
    cube: Table | None = None
    """As in `Scene.cubes`, with the axis across the patches first."""

    def __init__(self, spectrum: ArrayLike = 1.0) -> None:
        """`spectrum` holds the variances of the orthonormal DCT of a patch; a number is white."""
        given = np.broadcast_to(np.asarray(spectrum, np.float64), (SIDE, SIDE))
        self.spectrum: Table = np.maximum(given, max(1e-4 * given.mean(), 1e-12))
        self.variance = float(self.spectrum.mean())
        self.coarseness = 1 - float(np.exp(np.log(self.spectrum).mean()) / self.variance)
        """0 for white noise, rising towards 1 as its power gathers in few frequencies."""
        # Any positive power spectrum gives valid covariances, which solving for them would not.
        self._power = np.exp(_INTERPOLATION.T @ np.log(self.spectrum) @ _INTERPOLATION)
        lags = _WAVES.real @ self._power @ _WAVES.real.T
        self.autocovariance: Table = lags * (self.variance / lags[0, 0])
        """Between two pixels, by their distance down and across."""

    def covariances(self, basis: Table) -> Table:
        """Of each coefficient between two patches: (down, across, vertical, horizontal).

        The basis may be shorter than a patch.
        """
        # Interpolation blurs the spectrum, so bring the variances back to the measured ones.
        correction = self.spectrum / self._modelled_covariances(DCT)[0, 0]
        shares = (basis @ DCT[:, : len(basis)].T) ** 2
        shares /= shares.sum(axis=1, keepdims=True)
        corrected: Table = self._modelled_covariances(basis) * (shares @ correction @ shares.T)
        return corrected

    def _modelled_covariances(self, basis: Table) -> Table:
        side = len(basis)
        responses = np.abs(basis @ _WAVES[:side]) ** 2 / len(_FREQUENCIES)
        shifted = (_WAVES.real[:side, None] * responses).reshape(side * side, -1)
        products: Table = (shifted @ self._power @ shifted.T).reshape([side] * 4)
        return products.swapaxes(1, 2)


def cube_covariances(cube: Table, basis: Table) -> Table:
    """As `Grain.covariances` along three axes, for noise of unit variance and this spectrum."""
    power = np.log(np.maximum(cube, 1e-4))
    for _ in range(3):
        power = np.tensordot(power, _INTERPOLATION, (0, 0))
    products = np.exp(power) / np.exp(power).mean()
    responses = np.abs(basis @ _WAVES[: len(basis)]) ** 2 / len(_FREQUENCIES)
    for _ in range(3):
        products = np.tensordot(products, _WAVES.real[: len(basis), None] * responses, (0, 2))
    return np.asarray(products.transpose(0, 2, 4, 1, 3, 5))


def grains_of(scene: Scene) -> list[Grain]:
    """One for each channel."""
    if scene.spectrum is None:
        return [Grain()] * scene.channels
    return [Grain(spectrum) for spectrum in scene.spectrum]


def leading_channels(grains: list[Grain]) -> int:
    """Luminance has nearly all the structure of a colour image. Other channels are equals."""
    return 1 if len(grains) == 3 else len(grains)
