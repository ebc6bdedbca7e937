"""Small pictures of what was done to a file, for the review page."""

import math
from typing import NamedTuple

import numpy as np

from denoisecli.image.scene import Box, Pixels

THUMBNAIL = 128
"""Its longest side."""
SAMPLED = 2048
"""Samples that are sorted to find a range to show."""
EXTREMES = 0.005
"""The share of them, at each end, that may be shown as plain black or white."""
DIM = 100
"""An 8-bit picture whose highlights are darker than this is stretched, as deeper ones are."""
REMOVED_REACH = 1.25
"""Black and white in the removed part, over the size that only its extremes pass."""
QUALITY, LESSER_QUALITY = 94, 75
"""Of JPEG. At the first, its own errors are about one grey level."""


class Excerpt(NamedTuple):
    """The first four are JPEG files, the right way up."""

    thumbnail: bytes
    before: bytes
    after: bytes
    removed: bytes
    black: float
    white: float
    """The values that are shown so, both before and after."""
    reach: float
    """The removed value that is shown as white. Grey is no change."""
    given_back: float = 0.0
    """As in `Outcome`: the most among the file's pictures."""


def make_excerpt(
    before: Pixels, after: Pixels, rgb: bool, side: int, orientation: int = 1
) -> Excerpt:
    """From a picture or a volume, with the channel last. The crop is at most `side` pixels."""
    from denoisecli.formats import exif

    bands = slice(3 if rgb else 1)
    before, after = (exif.upright(_flat(x)[..., bands], orientation) for x in (before, after))
    is_plain = before.dtype == np.uint8
    step = math.ceil(max(after.shape[:2]) / THUMBNAIL)
    with np.errstate(all="ignore"):
        small = _as_floats(after[::step, ::step])
        thumbnail = _shown(small, *_range(small, is_plain))
        crop = _busiest(thumbnail, step, side, after.shape[:2])
        noisy, clean = _as_floats(before[crop]), _as_floats(after[crop])
        black, white = _range(noisy, is_plain)
        removed = noisy - clean
        reach = REMOVED_REACH * max(map(abs, _extremes(removed)))
        reach = reach or float(np.abs(removed).max(where=np.isfinite(removed), initial=0))
        return Excerpt(
            _jpeg(thumbnail, LESSER_QUALITY),
            _jpeg(_shown(noisy, black, white), QUALITY),
            _jpeg(_shown(clean, black, white), QUALITY),
            _jpeg(_shown(removed, -reach, reach), LESSER_QUALITY),
            *(black, white, reach),
        )


def _flat(pixels: Pixels) -> Pixels:
    """A volume is shown by its middle slice, and a signal as one row."""
    return pixels[len(pixels) // 2] if pixels.ndim == 4 else pixels.reshape(-1, *pixels.shape[-2:])


def _as_floats(pixels: Pixels) -> Pixels:
    return pixels.astype(np.float64 if pixels.dtype.itemsize > 4 else np.float32, order="C")


def _extremes(values: Pixels) -> tuple[float, float]:
    # An odd step that is no multiple of 3 meets every column and every colour.
    some = values.ravel()[:: values.size // SAMPLED // 6 * 6 + 1]
    if not len(some := np.sort(some[np.isfinite(some)])):
        return 0.0, 0.0
    spared = int(EXTREMES * len(some))
    return float(some[spared]), float(some[-1 - spared])


def _range(values: Pixels, is_plain: bool) -> tuple[float, float]:
    low, high = _extremes(values)
    return (0.0, 255.0) if is_plain and high >= DIM else (low, high)


def _shown(values: Pixels, black: float, white: float) -> Pixels:
    """Missing data are black."""
    levels = (values - black) * (255 / (white - black)) + 0.5 if white > black else values * 0 + 128
    return np.asarray(np.fmin(np.fmax(levels, 0), 255).astype(np.uint8))


def _busiest(thumbnail: Pixels, step: int, side: int, shape: tuple[int, ...]) -> Box:
    """Where the result has most detail, since that is where harm would show."""
    grey = thumbnail[..., thumbnail.shape[-1] // 2].astype(np.int32)
    detail = np.zeros_like(grey)
    detail[1:, 1:] = np.abs(grey[1:, 1:] - grey[:-1, 1:]) + np.abs(grey[1:, 1:] - grey[1:, :-1])
    for axis in (0, 1):
        sums = detail.swapaxes(0, axis).cumsum(0)
        reach = max(min(side // step, len(sums)) - 1, 1)
        detail = (sums[reach:] - sums[:-reach] if reach < len(sums) else sums).swapaxes(0, axis)
    corner = divmod(int(detail.argmax()), detail.shape[1])
    starts = (max(min(at * step, end - side), 0) for at, end in zip(corner, shape, strict=True))
    return tuple(slice(start, start + side) for start in starts)


def _jpeg(levels: Pixels, quality: int) -> bytes:
    import simplejpeg

    space, sampling = ("RGB", "444") if levels.shape[-1] == 3 else ("GRAY", "Gray")
    return bytes(simplejpeg.encode_jpeg(levels, quality, space, sampling))
