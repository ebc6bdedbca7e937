"""Noticing a --sigma that was given in other units than the file's."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Pixels

_ROUNDING = 12**-0.5
"""The standard deviation of rounding to whole numbers. No file of integers has less noise."""
_MOST_ROUGHNESS = 50
"""In sigmas. Texture makes neighbours differ by a few; a scale of 1 taken for 255, or of 255 for
65535, by over 200."""
_FEWEST_SAMPLES = 16
"""Fewer than these can lie within one sigma of each other by chance."""
_BLOCK_SAMPLES = 1 << 20
"""Read at a time, so that no copy of the whole picture is made."""
_PAIRS_PER_BLOCK = 1000
"""Enough to give a median within a few per cent."""


def doubts_about_sigma(sigma: float | None, pictures: Iterable[Picture]) -> list[str]:
    """A warning, if noise of this level cannot be what a file's pictures hold."""
    if not sigma:
        return []
    low, high, count, whole, roughness = math.inf, -math.inf, 0, True, []
    for values in (block for picture in pictures for block in _blocks(picture)):
        low, high = min(low, float(values.min())), max(high, float(values.max()))
        count += values.size
        whole &= values.dtype.kind != "f"
        roughness.append(_roughness(values))
    if count < _FEWEST_SAMPLES or low == high:
        return []
    too_large = sigma > high - low
    too_small = (whole and sigma < _ROUNDING) or min(roughness) > _MOST_ROUGHNESS * sigma
    if not (too_large or too_small):
        return []
    return [
        f"--sigma {sigma:g} looks too {'large' if too_large else 'small'}: it is in the file's own "
        f"units, and its values run from {low:g} to {high:g}"
    ]


def _blocks(picture: Picture) -> Iterator[Pixels]:
    """The pixels that hold data, as (pixel, channel)."""
    rows = max(1, _BLOCK_SAMPLES // picture.pixels[0].size)
    for start in range(0, len(picture.pixels), rows):
        values = picture.pixels[start : start + rows].reshape(-1, picture.channels)
        if picture.visible is not None:
            values = values[picture.visible[start : start + rows].ravel()]
        if not (finite := np.isfinite(values)).all():
            values = values[finite.all(axis=-1)]
        if values.size:
            yield values


def _roughness(values: Pixels) -> float:
    """The median difference between neighbours."""
    if len(values) < 2:
        return 0.0
    step = max(1, len(values) // _PAIRS_PER_BLOCK)
    with np.errstate(over="ignore"):
        differences = np.sort(np.abs(values[1::step].astype(float) - values[:-1:step]), axis=None)
    return float(differences[differences.size // 2])
