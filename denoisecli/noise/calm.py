"""The level and spectrum of noise that is correlated between neighbours.

No frequency is free of such noise, or of detail, so choosing calm blocks by their own energy would
bias what is then measured. But the DCT coefficients fall into four classes, even or odd along each
axis, which stationary noise leaves uncorrelated. Each class is measured in the blocks that are
calm in the other three.
"""

import math

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.noise.blocks import (
    ENOUGH,
    TINY,
    Blocks,
    block_corners,
    frequencies,
    transform,
)
from denoisecli.noise.sample import BLOCK

PARITY = (np.arange(BLOCK)[:, None] % 2 * 2 + np.arange(BLOCK) % 2).ravel()
BAND = frequencies(2, 7)
"""Where levels are measured: above smooth shading, and below what blurring removes."""
TOP = frequencies(11, 14)
CLASSES = [BAND & (parity == PARITY) for parity in range(4)]


def varied_blocks(patches: Planes) -> Blocks:
    """Blocks at odd steps, which meet JPEG's grid in every phase as a filter's patches do."""
    blocks = transform(patches, block_corners(patches, (9, 7, 5, 3), 5000))
    varied = blocks.band(frequencies(1, 14)) > 0
    return blocks if varied.all() else blocks.select(varied)


def split_band(blocks: Blocks) -> NDArray[np.float32]:
    """(4, block): the part of the band's mean energy that lies in each class."""
    return np.array([blocks.band(part) * np.float32(part.sum() / BAND.sum()) for part in CLASSES])


def _calmest(parts: NDArray[np.float32], share: float) -> NDArray[np.intp]:
    """(4, count): for each class, the blocks that are calmest in the others."""
    count = min(parts.shape[1], max(2 * ENOUGH, round(share * parts.shape[1])))
    return np.argpartition(parts.sum(0) - parts, count - 1)[:, :count]


def band_sigma(parts: NDArray[np.float32], share: float) -> float:
    """The level in the band, in this share of the blocks. For noise alone any share gives one."""
    calm = np.take_along_axis(parts, _calmest(parts, share), 1)
    return math.sqrt(float(calm.mean(1).sum()) + TINY)


def unevenness(parts: NDArray[np.float32]) -> float:
    """1 if noise alone fills the calmer blocks. Texture is patchy, and gives 1.2 or more."""
    return band_sigma(parts, 0.3) / band_sigma(parts, 0.05)


def trust_in(uneven: float) -> float:
    """From 0 for texture to 1 for noise."""
    return float(np.interp(uneven, (1.06, 1.2), (1, 0)))


def rolls_off(spectrum: NDArray[np.float64]) -> bool:
    """Whether it is still falling at the highest frequencies, so has no floor of white noise."""
    return bool(spectrum[frequencies(8, 10)].mean() > 1.35 * spectrum[TOP].mean())


def calm_spectrum(blocks: Blocks, share: float) -> NDArray[np.float64]:
    """The variance of each of the 64 coefficients, in the calmest share of the blocks."""
    spectrum = np.empty(BLOCK**2)
    for parity, calm in enumerate(_calmest(split_band(blocks), share)):
        members = parity == PARITY
        spectrum[members] = blocks.energy[calm].mean(0)[members] + TINY
    # Shading adds to the lowest frequencies, so they may only continue the trend of the next.
    second, fourth = (spectrum[frequencies(ring, ring)].mean() for ring in (2, 4))
    rise = np.clip(math.sqrt(second / fourth), 1, 5)
    for first, following in ((1, 2), (BLOCK, 2 * BLOCK)):
        spectrum[first] = min(spectrum[first], rise * max(second, spectrum[following]))
    spectrum[0] = math.sqrt(rise) * max(spectrum[1], spectrum[BLOCK])
    return spectrum
