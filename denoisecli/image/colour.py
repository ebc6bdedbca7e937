"""Rotating red, green and blue into luminance and two colour differences."""

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.resample import halve
from denoisecli.image.scene import Planes
from denoisecli.kernels.planes import mix_three
from denoisecli.runtime.simd import active_instruction_set

RELATED = 0.4
"""A correlation. Some pair of a photograph's channels passes it in its detail or in its noise."""
PLAIN_DETAIL = 2
"""Coarse steps with this many times the variance that white noise gives them are mostly detail."""
COMPARED = 64
"""The most patches in which channels are compared."""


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


def share_nothing(patches: Planes) -> bool:
    """Whether a channel has plain detail, and yet no two vary together at any size.

    The patches are (channel, patch, height, width).
    """
    patches = patches[:, np.isfinite(patches).all((0, 2, 3))]
    patches = patches[:, :: patches.shape[1] // COMPARED + 1]
    if len(patches) < 2 or not patches.size or min(patches.shape[2:]) < 16:
        return False
    variances = []
    for _ in range(4):
        steps = [np.diff(patches, axis=axis).reshape(len(patches), -1) for axis in (2, 3)]
        products = sum(np.einsum("as,bs", x, x, dtype=np.float64) for x in steps) / steps[0].size
        variances.append(np.diag(products))
        if np.triu(products**2 > RELATED**2 * np.outer(variances[-1], variances[-1]), 1).any():
            return False
        # Doubling keeps the level of white noise.
        patches = 2 * halve(patches, range(2, 4))
    return bool((variances[-1] > PLAIN_DETAIL * variances[0]).any())


def mix(planes: Planes, matrix: NDArray[np.float64]) -> None:
    """Multiply contiguous planes by a matrix, in place."""
    factors = np.ascontiguousarray(matrix, np.float32)
    if len(planes) == 3:
        mix_three(planes.reshape(3, -1), factors, active_instruction_set())
    else:
        planes[:] = [sum(map(np.multiply, row, planes)) for row in factors]
