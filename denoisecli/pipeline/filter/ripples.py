"""Taking from a result the fine structure that the method made out of noise.

A method keeps a little of the noise, wherever that happens to look like its own patterns. In a
sharp picture this hides among real detail, but in a soft one it is all the fine structure there is.
Real detail is far stronger, so the finest band of the result is kept only where it is strong.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.blur import blur, blur_radius
from denoisecli.image.resample import double_to, halve
from denoisecli.image.scene import Planes
from denoisecli.noise.estimate.survey import BLOCK, COSINES

WIDTH = 0.8
"""In pixels. The finest band is what a blur of this width removes."""
WINDOW = 1.5
"""In halved pixels: the width over which the band's power is averaged. A wider one would
hide a faint edge among the flat ground beside it."""
FINE, COARSE = 0.08, 0.04
"""Where the band has this share of the noise's power in it, a quarter is taken: at the picture's
own size, and in the smaller copies, where more of it is real."""
TEXTURE_SHARE, PLAIN_DETAIL = 0.3, 6
"""Of faint texture a method takes more than a blur would, since no one coefficient of it stands
out. So the smaller copies get back this share of what was removed below the band, until the band
has so many times the power above."""
MARGIN = 2 * (blur_radius(WINDOW) + 2)


def remove_ripples(
    noisy: Planes, removed: Planes, spectra: NDArray[np.float64], texture: float | None = None
) -> None:
    """Add them to `removed`. `spectra` has the noise's variance at each plane's DCT frequencies.

    Only a smaller copy has `texture`: from 0 to 1, how fully its faint texture is given back.
    """
    axes = range(noisy.ndim - 1)
    powers = (spectra * (response(0, len(axes)) - response(WIDTH, len(axes))) ** 2).sum(1)
    for index, (source, taken) in enumerate(zip(noisy, removed, strict=True)):
        band = source - taken
        band -= blur(band, WIDTH, axes)
        power = blur(halve(np.square(band), axes), WINDOW, axes)
        power *= 1 / (float(powers[index]) * (FINE if texture is None else COARSE))
        ripple = np.asarray(1 / np.square(1 + power), np.float32)
        # In the other planes, which are of colour, it would be mostly blotches.
        if texture and not index:
            faint = (1 - ripple) / (1 + power / PLAIN_DETAIL)
            share = np.asarray(texture * TEXTURE_SHARE * faint, np.float32)
            taken -= blur(taken, WIDTH, axes) * double_to(share, band.shape, axes)
        band *= double_to(ripple, band.shape, axes)
        taken += band


def response(width: float, dimensions: int = 2) -> NDArray[np.float64]:
    """What each DCT coefficient adds to the middle of a block that is blurred so far."""
    distances = np.arange(BLOCK) - BLOCK // 2
    bell = np.exp(-0.5 * (distances / width) ** 2) if width else distances == 0
    along = (COSINES * bell / bell.sum()).sum(1)
    return np.asarray(functools.reduce(np.kron, [along] * dimensions))
