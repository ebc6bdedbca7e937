"""Animated PNG. Frames are patches, so they are composed, and written back whole."""

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from denoisecli.formats.document import DamageError, Page
from denoisecli.formats.png.chunks import Chunk
from denoisecli.image.scene import Pixels

_CONTROL = struct.Struct(">4x4I4sBB")
_CLEAR, _RESTORE = 1, 2
STILL = b""
"""In place of a delay, for a first picture that is outside the animation."""


class Patch(NamedTuple):
    width: int
    height: int
    left: int
    top: int
    delay: bytes
    disposal: int
    blends: int
    compressed: list[Chunk]


def find_patches(chunks: Iterable[Chunk], width: int, height: int) -> list[Patch]:
    patches: list[Patch] = []
    for kind, body in chunks:
        if kind == b"fcTL":
            patches.append(patch := Patch._make((*_CONTROL.unpack(body), [])))
            if patch.left + patch.width > width or patch.top + patch.height > height:
                raise DamageError("a frame lies outside the picture")
        elif kind in (b"IDAT", b"fdAT"):
            patches = patches or [Patch(width, height, 0, 0, STILL, _CLEAR, 0, [])]
            patches[-1].compressed.append(Chunk(b"IDAT", body[4 * (kind == b"fdAT") :]))
    return patches


def compose(patches: list[Patch], pages: list[Page], width: int, height: int) -> list[Pixels]:
    """Whole frames, which have alpha only if any needs it or the source has it."""
    first = pages[0]
    white, count = np.iinfo(first.samples.dtype).max, first.samples.shape[-1]
    canvas = np.zeros((height, width, count + (first.alpha is None)), first.samples.dtype)
    frames = []
    for patch, page in zip(patches, pages, strict=True):
        new = page.samples * (white // int(page.white))
        new = new if page.alpha else np.dstack([new, np.full_like(new[..., 0], white)])
        place = canvas[patch.top :, patch.left :][: patch.height, : patch.width]
        old = place.copy()
        place[...] = _over(new, old, white) if patch.blends else new
        frames.append(canvas.copy())
        if patch.disposal in (_CLEAR, _RESTORE):
            place[...] = old * (patch.disposal == _RESTORE)
    is_opaque = first.alpha is None and all((frame[..., -1] == white).all() for frame in frames)
    return [frame[..., :-1] for frame in frames] if is_opaque else frames


def _over(new: Pixels, old: Pixels, white: int) -> Pixels:
    above = new[..., -1:] / np.float32(white)
    below = old[..., -1:] / np.float32(white) * (1 - above)
    colour = (new[..., :-1] * above + old[..., :-1] * below) / np.maximum(above + below, 1e-9)
    return np.where(above > 0, np.rint(np.dstack([colour, (above + below) * white])), old)


def as_fraction(milliseconds: float) -> bytes:
    """A delay in seconds, as two numbers of 16 bits."""
    parts = 1000 if milliseconds < 2**16 - 1 else 1
    return struct.pack(">2H", min(round(milliseconds * parts / 1000), 2**16 - 1), parts)


def frame_chunks(
    frames: list[list[Chunk]], delays: list[bytes], plays: bytes, width: int, height: int
) -> Iterator[Chunk]:
    """`frames` holds the IDAT chunks of each."""
    yield Chunk(b"acTL", sum(delay != STILL for delay in delays).to_bytes(4) + plays)
    numbers = (number.to_bytes(4) for number in range(2**32))
    for at, (compressed, delay) in enumerate(zip(frames, delays, strict=True)):
        if delay != STILL:
            yield Chunk(
                b"fcTL", next(numbers) + _CONTROL.pack(width, height, 0, 0, delay, 0, 0)[4:]
            )
        for chunk in compressed:
            yield Chunk(b"fdAT", next(numbers) + bytes(chunk.body)) if at else chunk
