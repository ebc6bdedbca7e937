"""Rotating red, green and blue into luminance and two colour differences."""

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.kernels.planes import mix_three
from denoisecli.runtime.simd import active_instruction_set


def opponent_basis(grey: NDArray[np.float64]) -> NDArray[np.float64]:
    """An orthonormal matrix whose first row points along `grey`, where most detail lies."""
    luminance = grey / np.sqrt(grey @ grey)
    if len(grey) == 4:
        # The sites of a mosaic: the rows of a quaternion's matrix are orthonormal.
        a, b, c, d = luminance
        return np.array([luminance, (b, -a, d, -c), (c, -d, -a, b), (d, c, -b, -a)])
    red, green, blue = luminance
    across = np.hypot(red, blue)
    red_blue = np.array([blue, 0, -red]) / across
    magenta_green = np.array([green * red, -(across**2), green * blue]) / across
    return np.array([luminance, red_blue, magenta_green])


OPPONENT = opponent_basis(np.ones(3))


def mix(planes: Planes, matrix: NDArray[np.float64]) -> None:
    """Multiply contiguous planes by a matrix, in place."""
    factors = np.ascontiguousarray(matrix, np.float32)
    if len(planes) == 3:
        mix_three(planes.reshape(3, -1), factors, active_instruction_set())
    else:
        planes[:] = [sum(map(np.multiply, row, planes)) for row in factors]
