"""The spectra of correlated noise at two scales, held within what noise can plausibly be."""

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.resample import shrink
from denoisecli.image.scene import Planes
from denoisecli.noise.blocks import ENOUGH, FREQUENCY, Blocks, frequencies
from denoisecli.noise.calm import (
    BAND,
    TOP,
    calm_spectrum,
    split_band,
    trust_in,
    unevenness,
    varied_blocks,
)
from denoisecli.noise.model import COARSE_FACTOR, Spectra
from denoisecli.noise.sample import BLOCK

LOWEST = frequencies(1, 1)
JPEG_WHITE = (0.8, 0.2)
"""The least level at any frequency, in steps of the quantisation: for luminance, for colour."""
JPEG_CHROMA = 0.9
"""The least level of colour at the lowest frequencies, relative to luminance."""
COARSE_RISE = (1.2, 2.5)
"""How far the level may rise below the frequencies of a block: for luminance, for colour."""
CHROMA_MOST = (1.5, 2.0)
"""The most variance of colour relative to luminance, unless it is even: fine, coarse."""
SUBSAMPLED: NDArray[np.float64] = 3.0 ** (1 - np.maximum(FREQUENCY, 0.5))
"""The spectrum of noise in subsampled colour, relative to the lowest frequencies."""
SKEW = 0.2 + np.exp(0.1 * FREQUENCY**2)
"""How much stronger noise may be along one axis: as much as a blur along the other makes it."""


def measure_spectra(planes: Planes, step: float) -> list[Spectra]:
    """Of stabilised planes, in which the first has a level of 1. `step` is JPEG's, or 0."""
    fine = [_luminance_spectrum(varied_blocks(planes[0]), 0.3 if step else 0.1)]
    lowest = fine[0][LOWEST].mean()
    least = (JPEG_CHROMA if step else 0.1) ** 2 * lowest
    fine += [_chroma_spectrum(varied_blocks(plane), least, lowest) for plane in planes[1:]]
    spectra = []
    for index, (plane, spectrum) in enumerate(zip(planes, fine, strict=True)):
        floor = max((JPEG_WHITE[index > 0] * step) ** 2, 1e-4 * spectrum.max())
        coarse = _coarse_spectrum(plane, spectrum[LOWEST].mean(), lowest if index else None)
        spectra.append(Spectra(np.maximum(spectrum, floor), coarse))
    return spectra


def _luminance_spectrum(blocks: Blocks, share: float) -> NDArray[np.float64]:
    spectrum = _without_grain(calm_spectrum(blocks, share), SKEW)
    return _scaled(spectrum, 1 / spectrum[BAND].mean())


def _chroma_spectrum(blocks: Blocks, least: float, luminance: float) -> NDArray[np.float64]:
    """`least` and `luminance` are variances at the lowest frequencies."""
    if len(blocks.mean) < ENOUGH:
        return least * SUBSAMPLED
    spectrum = _without_grain(calm_spectrum(blocks, 0.15), SKEW)
    measured = spectrum[LOWEST].mean()
    most = max(CHROMA_MOST[0] * luminance, trust_in(unevenness(split_band(blocks))) * measured)
    return np.maximum(_scaled(spectrum, min(1, most / measured)), least * SUBSAMPLED)


def _scaled(spectrum: NDArray[np.float64], factor: float) -> NDArray[np.float64]:
    """What is flat up to the highest frequencies is noise, however little the rest is trusted."""
    white_part = np.minimum(spectrum, spectrum[TOP].mean())
    return np.asarray(np.maximum(factor * spectrum, white_part))


def _coarse_spectrum(
    patches: Planes, lowest: float, luminance: float | None
) -> NDArray[np.float64]:
    """Detail is strong at this scale, so the variance at the lowest fine frequencies sets bounds.

    For a colour difference, `luminance` is that variance in the luminance.
    """
    expected = lowest / COARSE_FACTOR**2
    blocks = varied_blocks(shrink(patches, range(1, 3), COARSE_FACTOR))
    if len(blocks.mean) < 4 * ENOUGH:
        return np.full(BLOCK**2, expected)
    spectrum = _without_grain(calm_spectrum(blocks, 0.2), SKEW[1])
    measured = spectrum[frequencies(2, 4)].mean()
    most = COARSE_RISE[luminance is not None] ** 2 * expected
    if luminance is not None:
        # Even blotches of colour are noise, whereas even grain in luminance may be grass or cloth.
        even = trust_in(unevenness(split_band(blocks)))
        most = max(min(most, CHROMA_MOST[1] * luminance / COARSE_FACTOR**2), even * measured)
    # Far more than noise could give means that detail is everywhere, and is best left alone.
    level = max(measured, 0.7 * expected) if measured <= most else most * max(0.3, most / measured)
    spectrum *= level / measured
    return spectrum.clip(1e-3 * expected, 2 * level)


def _without_grain(
    spectrum: NDArray[np.float64], skew: float | NDArray[np.float64]
) -> NDArray[np.float64]:
    """Wood, hair and cloth are far stronger one way than the other; noise by at most `skew`."""
    return np.minimum(spectrum, skew * spectrum.reshape(BLOCK, BLOCK).T.ravel())
