"""Conventions that several formats share: palettes, packed bits, pixels to the metre."""

import struct

import numpy as np

from denoisecli.formats.document import DamageError, Page
from denoisecli.image.scene import Pixels

CODESTREAM_START = b"\xff\x4f\xff\x51"
"""Of JPEG 2000."""


def expand_palette(indices: Pixels, palette: Pixels, may_be_grey: bool = True) -> Pixels:
    """`palette` is (entry, RGB or RGBA). One of greys alone gives grey samples."""
    if indices.max() >= len(palette):
        raise DamageError("a pixel lies outside its palette")
    if may_be_grey and (palette[:, :3] == palette[:, :1]).all():
        palette = palette[:, 2:]
    expanded: Pixels = palette[indices]
    return expanded


def palette_warning(page: Page) -> str:
    kind = "grey" if page.colour == "grey" else "RGB"
    return f"written as {kind}, since the palette cannot hold the new pixels"


def contiguous(samples: Pixels) -> Pixels:
    """imagecodecs also wants the usual stride on axes of length 1, which NumPy leaves free."""
    return samples.ravel().reshape(samples.shape)


def pack_bits(samples: Pixels, depth: int) -> Pixels:
    """Rows of bytes with `depth` bits to a sample, highest first."""
    shifts = np.arange(depth - 1, -1, -1, dtype=samples.dtype)
    step = max(1, 2**18 // samples[0].size)
    packed = []
    for start in range(0, len(samples), step):
        bits = (samples[start : start + step, ..., None] >> shifts) & 1
        packed.append(np.packbits(bits.reshape(len(bits), -1), axis=1))
    return np.concatenate(packed)


def codestream_size(block: bytes) -> tuple[int, int]:
    """The rows and columns that a JPEG 2000 picture claims, before memory is spent on them."""
    if (start := block.find(CODESTREAM_START)) < 0:
        raise DamageError("a JPEG 2000 picture has no header")
    right, bottom, left, top = struct.unpack_from(">4I", block, start + 8)
    return bottom - top, right - left


def is_reversible(block: bytes) -> bool:
    """Whether a JPEG 2000 picture has the wavelet that can be lossless."""
    position = block.find(CODESTREAM_START) + 2
    while (marker := block[position : position + 2]).startswith(b"\xff"):
        if marker == b"\xff\x52":
            return block[position + 13 : position + 14] == b"\1"
        position += 2 + int.from_bytes(block[position + 2 : position + 4])
    return False


def per_metre(per_inch: float) -> int:
    return min(round(per_inch / 0.0254), 2**31 - 1)


def per_inch(count: int) -> float:
    """From pixels to the metre: 11811 was 300 to the inch before it was rounded."""
    exact = count * 0.0254
    return round(exact) if per_metre(round(exact)) == count else exact
