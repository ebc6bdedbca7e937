"""Putting back what one lambda for the whole image has smoothed away.

Splines of falling stiffness split the residual into bands, and those are split by orientation.
Each band returns by Wiener's rule, wherever its local energy is more than noise explains.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.blur import blur
from denoisecli.image.scene import Planes
from denoisecli.methods.ssh import spline

# The lambda that ends each scale, and the width of the blur that measures its energy.
_SCALES = ((4.0, 5.0), (0.25, 3.0), (0.0, 3.0))

_BLUR_REACH = 2
_RADIUS = 12
_FREQUENCIES = 2 * np.pi * np.fft.fftfreq(2 * _RADIUS + 1)
_ROUGHNESS = np.add.outer(_FREQUENCIES**2, _FREQUENCIES**2) ** 2

REACH = _RADIUS + math.ceil(_BLUR_REACH * _SCALES[0][1])


def detail(residual: Planes, lambda_: float, orientations: int, counts: Planes | None) -> Planes:
    """The signal in what a spline of `lambda_` left. `counts` set the noise, if there are any."""
    spectrum = spline.Spectrum(residual)
    variance: Planes | float = 1.0
    if counts is not None:
        variance = np.maximum(blur(counts, 2.0, range(2), _BLUR_REACH), np.float32(1e-3))
    # Chance peaks of the noise would return as blotches, and narrower bands have higher ones.
    caution = 1.15 + 0.075 * orientations
    responses = _responses(orientations, spectrum.padded_shape)
    found = np.zeros_like(residual)
    for (share, width), response in zip(_shares(lambda_, orientations), responses, strict=True):
        band, noise = spectrum.filtered(response), variance * (caution * share)
        energy = blur(band * band, width, range(2), _BLUR_REACH)
        loss = np.divide(noise, np.maximum(energy, noise, out=energy), out=energy)
        found += band
        found -= np.multiply(band, loss, out=loss)
    return found


@lru_cache(maxsize=16)
def _shares(lambda_: float, orientations: int) -> list[tuple[float, float]]:
    """Each band's share of the noise that the spline left, and the width of its blur."""
    left = 1 - 1 / (1 + lambda_ * _ROUGHNESS)
    bands = _bands(orientations)
    return [(max(float(np.mean((gains * left) ** 2)), 1e-9), width) for gains, width in bands]


@lru_cache(maxsize=4)
def _bands(orientations: int) -> list[tuple[NDArray[np.float64], float]]:
    """Each band's gains, which add up to 1 at every frequency, and the width of its blur."""
    angles = np.arctan2(_FREQUENCIES[:, None], _FREQUENCIES) / np.pi
    turns = (angles - np.arange(orientations)[:, None, None] / orientations + 0.5) % 1 - 0.5
    wedges = np.cos(np.pi / 2 * np.clip(turns * orientations, -1, 1)) ** 2
    wedges[:, 0, 0] = 1
    wedges /= wedges.sum(axis=0)
    rings = np.diff([1 / (1 + lambda_ * _ROUGHNESS) for lambda_, _ in _SCALES], axis=0, prepend=0)
    widths = [width for _, width in _SCALES]
    return [
        (ring * wedge, width) for ring, width in zip(rings, widths, strict=True) for wedge in wedges
    ]


@lru_cache(maxsize=4)
def _responses(orientations: int, shape: tuple[int, ...]) -> list[spline.Response]:
    kernels = (np.fft.fftshift(np.fft.ifft2(gains).real) for gains, _ in _bands(orientations))
    return [spline.response_of(weights, shape) for weights in kernels]
