"""Rotating red, green and blue into luminance and two colour differences."""

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.kernels.noise import mix_three


def opponent_basis(grey: NDArray[np.float64]) -> NDArray[np.float64]:
    """An orthonormal matrix whose first row points along `grey`, where most detail lies."""
    luminance = grey / np.sqrt(grey @ grey)
    red, green, blue = luminance
    across = np.hypot(red, blue)
    red_blue = np.array([blue, 0, -red]) / across
    magenta_green = np.array([green * red, -(across**2), green * blue]) / across
    return np.array([luminance, red_blue, magenta_green])


OPPONENT = opponent_basis(np.ones(3))


def mix(planes: Planes, matrix: NDArray[np.float64]) -> None:
    """Multiply three contiguous planes by a matrix, in place."""
    mix_three(planes.reshape(3, -1), np.ascontiguousarray(matrix, np.float32))
