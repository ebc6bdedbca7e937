"""How far a whole picture has moved between two frames."""

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.resample import halve
from denoisecli.image.scene import Planes

REDUCTION = 4
"""Frames are compared at this share of their size, which is quick and hides most of the noise."""


def reduced(frames: Planes) -> Planes:
    """The frames at a quarter of their height and width."""
    axes = range(frames.ndim - 2, frames.ndim)
    return halve(halve(frames, axes), axes)


def find_shifts(small: Planes) -> NDArray[np.intp]:
    """(pair, 2): how far down and across each of these frames moves to the next, in its pixels."""
    shape = small.shape[1:]
    window = np.outer(*(np.hanning(length + 2)[1:-1] for length in shape)).astype(np.float32)
    spectra = np.fft.rfft2((small - small.mean((1, 2), keepdims=True)) * window)
    products = spectra[1:] * spectra[:-1].conj()
    # Half way to phase correlation: the peak is sharp, and the noise not yet raised over it.
    products /= np.sqrt(np.abs(products)) + np.finfo(np.float32).tiny
    likeness = np.fft.irfft2(products, shape).reshape(len(products), window.size)
    peaks, half = np.transpose(np.unravel_index(likeness.argmax(1), shape)), np.array(shape) // 2
    return np.asarray((peaks + half) % shape - half, np.intp)
