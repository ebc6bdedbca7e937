"""Weighted least-squares polynomial fits on windows cut off by the image's border.

The weights are a row times a column. So on a rectangle, products of the two axes' orthogonal
polynomials are orthogonal too, and a fit is a sum of separable filters, however the window is cut.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.kernels import ici as kernel
from denoisecli.methods.ici.windows import Window, profile

Powers = tuple[int, int]
"""Down and across."""

TERMS: dict[str, Powers] = {"x": (0, 1), "y": (1, 0), "xy": (1, 1), "xx": (0, 2), "yy": (2, 0)}
"""The paper's (5), after the constant."""
VALUE: Powers = (0, 0)


class Model(NamedTuple):
    terms: tuple[Powers, ...]
    """With the constant, and with every term that divides another."""
    weighting: str

    def fit(
        self,
        framed: Planes,
        width: int,
        window: Window,
        estimates: Planes,
        own_weights: Planes,
        instruction_set: int,
        derivative: Powers = VALUE,
    ) -> None:
        """Fill in each pixel's fitted value, or a derivative, and the pixel's own weight in that.

        `width` is that of the image proper.
        """
        down, across = _filters(self, len(estimates), width, window, derivative)
        kernel.fit_polynomials(
            framed, down, across, window.up, window.left, estimates, own_weights, instruction_set
        )

    def variances(self, height: int, width: int, window: Window, derivative: Powers) -> Planes:
        """(15). Under equal weights, that of the value is simply the pixel's own weight."""
        down, across = _filters(self, height, width, window, derivative)
        products = np.einsum("jyt,kyt->jky", down, down), np.einsum("jtx,ktx->jkx", across, across)
        return np.asarray(np.einsum("jky,jkx->yx", *products))


def terms_up_to(order: int) -> tuple[Powers, ...]:
    return (VALUE, *(powers for powers in TERMS.values() if sum(powers) <= order))


@lru_cache(maxsize=128)
def _filters(
    model: Model, height: int, width: int, window: Window, derivative: Powers
) -> tuple[Planes, Planes]:
    """(term, y, tap) and (term, tap, x). Term j takes degree j down, and all that go with it."""
    degrees = range(max(down for down, _ in model.terms) + 1)
    highest = [max(across for down, across in model.terms if down == j) for j in degrees]
    down = _projections(height, window.side, window.up, model.weighting, derivative[0])
    along = _projections(width, window.side, window.left, model.weighting, derivative[1])
    across = np.zeros((len(degrees), window.side, kernel.padded_width(width)), np.float32)
    across[..., :width] = along.cumsum(0)[highest].swapaxes(1, 2)
    across[:, window.left, width:] = 1  # No variance may be 0, even beyond the image.
    return down[: len(degrees)].astype(np.float32), across


@lru_cache(maxsize=128)
def _projections(
    length: int, side: int, before: int, weighting: str, derivative: int
) -> NDArray[np.float64]:
    """(degree, position, tap): what each orthogonal polynomial adds to the fit at a position."""
    offsets = np.arange(-before, side - before)
    taps = np.arange(length)[:, None] + offsets
    weights = ((taps >= 0) & (taps < length)) * profile(side, before, weighting)
    powers = offsets ** np.arange(3)[:, None]
    # (degree, position, power), by Gram and Schmidt.
    coefficients = np.tile(np.eye(3)[:, None], (1, length, 1))
    projections = []
    for degree in range(3):
        values = np.einsum("lp,pt", coefficients[degree], powers)
        # A degree that the window is too short for vanishes on it, and adds nothing.
        norms = (weights * values**2).sum(1, keepdims=True)
        duals = weights * values / np.where(norms > 1e-9, norms, np.inf)
        for later in range(degree + 1, 3):
            coefficients[later] -= (duals * powers[later]).sum(1)[:, None] * coefficients[degree]
        projections.append(duals * coefficients[degree, :, derivative, None] * max(derivative, 1))
    return np.array(projections)
