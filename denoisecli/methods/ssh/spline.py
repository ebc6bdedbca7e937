"""The thin plate spline as a filter in the frequency domain.

Its kernel is cut off where it has died away. On a tile with a mirrored margin of that reach, the
Fourier transform then gives what a cosine transform of the whole image would, with no seams.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes

Response = NDArray[np.float32]
"""A symmetric filter's gain at each frequency of a real Fourier transform, given twice: for
the real and the imaginary part."""


def reach(lambda_: float) -> int:
    return math.ceil(9 * math.sqrt(math.sqrt(lambda_))) + 4 if lambda_ else 0


@lru_cache(maxsize=64)
def spline_kernel(lambda_: float) -> NDArray[np.float64]:
    """Of the gain 1 / (1 + lambda * frequency^4), with frequencies in radians per pixel."""
    radius = reach(lambda_)
    frequencies = 2 * np.pi * np.fft.fftfreq(4 * radius + 1)
    gains = 1 / (1 + lambda_ * np.add.outer(frequencies**2, frequencies**2) ** 2)
    waves = np.cos(np.outer(np.arange(-radius, radius + 1), frequencies))
    # Matrix products would start BLAS threads, beyond the budget.
    weights: NDArray[np.float64] = np.einsum(
        "ik,jk->ij", np.einsum("il,lk->ik", waves, gains), waves
    )
    weights /= weights.sum()
    return weights


def own_weight(lambda_: float) -> float:
    """The weight of a pixel in its own result."""
    return float(spline_kernel(lambda_)[reach(lambda_), reach(lambda_)])


@lru_cache(maxsize=24)
def spline_response(lambda_: float, shape: tuple[int, ...]) -> Response:
    return response_of(spline_kernel(lambda_), shape)


def response_of(weights: NDArray[np.float64], shape: tuple[int, ...]) -> Response:
    """For a square kernel that is symmetric about its centre."""
    wrapped = np.zeros(shape, np.float32)
    offsets = np.arange(len(weights)) - len(weights) // 2
    wrapped[np.ix_(offsets, offsets)] = weights
    gains = np.fft.rfft2(wrapped, norm="forward").real * wrapped.size
    return gains.astype(np.float32).repeat(2, axis=1)


class Spectrum:
    """A plane, transformed once to be filtered in several ways."""

    def __init__(self, plane: Planes) -> None:
        self._shape = plane.shape
        self.padded_shape = tuple(map(_quick_length, plane.shape))
        # Padding inside the transform would keep NumPy from taking several lines at once.
        padded = np.zeros(self.padded_shape, np.float32)
        padded[: len(plane), : plane.shape[1]] = plane
        self._coefficients = np.fft.rfft2(padded, norm="ortho").astype(
            np.complex64, "C", copy=False
        )

    def filtered(self, response: Response) -> Planes:
        product = (self._coefficients.view(np.float32) * response).view(np.complex64)
        plane = np.fft.irfft2(product, self.padded_shape, norm="ortho")
        return plane[: self._shape[0], : self._shape[1]].astype(np.float32, copy=False)

    def smoothed(self, lambda_: float) -> Planes:
        return self.filtered(spline_response(lambda_, self.padded_shape))


def _quick_length(length: int) -> int:
    """The next length with only small factors."""
    return min(odd << ((length - 1) // odd).bit_length() for odd in (1, 3, 5, 9, 15, 25, 27, 75))
