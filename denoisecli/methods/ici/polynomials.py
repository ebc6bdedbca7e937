"""Least-squares polynomial fits on windows cut off by the image's border.

On a rectangle, products of the two axes' orthogonal polynomials are orthogonal too, so a fit of
order m is the sum of m + 1 separable filters, however the window is cut.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.kernels import ici as kernel
from denoisecli.methods.ici.windows import Window


def fit(
    framed: Planes,
    width: int,
    window: Window,
    order: int,
    estimates: Planes,
    variances: Planes,
    instruction_set: int,
) -> None:
    """Fill in each pixel's fitted value and its variance. `width` is that of the image proper."""
    down = _down_weights(len(estimates), window.side, window.up, order)
    across = _across_weights(width, window.side, window.left, order)
    kernel.fit_polynomials(
        framed, down, across, window.up, window.left, estimates, variances, instruction_set
    )


@lru_cache(maxsize=64)
def _down_weights(height: int, side: int, up: int, order: int) -> Planes:
    """(term, y, tap): term j takes degree j."""
    return _projections(height, side, up, order).astype(np.float32)


@lru_cache(maxsize=64)
def _across_weights(width: int, side: int, left: int, order: int) -> Planes:
    """(term, tap, x): term j takes every degree up to order - j."""
    weights = np.zeros((order + 1, side, kernel.padded_width(width)), np.float32)
    weights[..., :width] = _projections(width, side, left, order).cumsum(0)[::-1].swapaxes(1, 2)
    weights[:, left, width:] = 1  # No variance may be 0, even beyond the image.
    return weights


def _projections(length: int, side: int, before: int, order: int) -> NDArray[np.float64]:
    """(degree, position, tap): what each orthogonal polynomial adds to the fit at a position."""
    taps = np.arange(length)[:, None] + np.arange(-before, side - before)
    inside = (taps >= 0) & (taps < length)
    count = inside.sum(axis=1, keepdims=True)
    offsets = taps - (taps * inside).sum(axis=1, keepdims=True) / count
    polynomials = np.stack([offsets**0, offsets, offsets**2 - (count**2 - 1) / 12])[: order + 1]
    polynomials *= inside
    # A degree that the window is too short for vanishes on it, and adds nothing.
    norms = np.maximum((polynomials**2).sum(axis=2, keepdims=True), 1e-3)
    projections: NDArray[np.float64] = polynomials * polynomials[..., before, None] / norms
    return projections
