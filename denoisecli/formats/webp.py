"""WebP, still or animated, and lossless or lossy as the source is."""

import struct
from collections.abc import Iterable, Iterator

import imagecodecs
import numpy as np

from denoisecli.errors import ImageError
from denoisecli.formats import exif
from denoisecli.formats.document import (
    LOST_SIGNATURE,
    DamageError,
    Data,
    Document,
    Metadata,
    Page,
    PixelBudget,
    as_file,
    plain_page,
)
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.plugin import Plugin
from denoisecli.formats.samples import contiguous
from denoisecli.image.scene import Pixels

DEFAULT_QUALITY = 90
"""For a lossy source, whose file does not record the quality that it was made with."""

_EXTENDED, _LOSSY, _LOSSLESS, _ALPHA = b"VP8X", b"VP8 ", b"VP8L", b"ALPH"
_PIXEL_CHUNKS = (_ALPHA, _LOSSY, _LOSSLESS)
_ANIMATION, _FRAME, _SIGNATURE = b"ANIM", b"ANMF", b"C2PA"
_REPLACES = b"\2"
"""A frame's flags: it is not blended with the one before."""
_FLAGS = {_ANIMATION: 0x02, b"ICCP": 0x20, _ALPHA: 0x10, b"EXIF": 0x08, b"XMP ": 0x04}
_LOSSLESS_EFFORT = 1
"""Within 1% of the size at the default effort of 4, in a third of the time."""


class WebpPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        listed = list(_read_chunks(data))
        chunks, frames = dict(listed), [body for kind, body in listed if kind == _FRAME]
        width, height = _size(chunks)
        budget.spend(width * height * max(len(frames), 1))
        own = (_EXTENDED, _FRAME, _SIGNATURE, *_PIXEL_CHUNKS)
        others = {kind: bytes(body) for kind, body in chunks.items() if kind not in own}
        block = others.get(b"EXIF", b"").removeprefix(exif.PREFIX) or None
        metadata = Metadata(
            others.get(b"ICCP"),
            block,
            others.get(b"XMP "),
            orientation=exif.orientation_of(exif.parse(block)),
            private=("the frames' timing",) * bool(frames),
        )
        pictures = _composed(data) if frames else [imagecodecs.webp_decode(data)]
        return Document(
            [plain_page(samples, metadata=metadata, native=others) for samples in pictures],
            "webp",
            lossy=_LOSSLESS not in chunks and all(x[16:20] != _LOSSLESS for x in frames),
            native=[bytes(frame[12:15]) for frame in frames],
            warnings=(LOST_SIGNATURE,) * (_SIGNATURE in chunks),
        )

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        quality = encoding.quality or (DEFAULT_QUALITY if document.lossy else None)
        first, coded = document.pages[0], [_compress(page, quality) for page in document.pages]
        others = first.native or _metadata_chunks(first.metadata)
        if encoding.strip:
            others = {kind: body for kind, body in others.items() if kind == _ANIMATION}
        delays = document.native
        if animation := document.animation:
            delays = [min(round(x), 2**24 - 1).to_bytes(3, "little") for x in animation.delays]
            others[_ANIMATION] = struct.pack("<4xH", min(animation.plays, 2**16 - 1))
        return _extend(coded, delays, first, others) if others else coded[0]


PLUGIN = WebpPlugin


def _read_chunks(data: Data) -> Iterator[tuple[bytes, memoryview]]:
    position, end = 12, 8 + int.from_bytes(data[4:8], "little")
    if end > len(data):
        raise DamageError("it is cut short")
    if data[end : end + 4] == b"RIFF":
        raise ImageError("several WebP files end to end are not supported; send PNG or PPM frames")
    while position + 8 <= end:
        kind, length = struct.unpack_from("<4sI", data, position)
        position += 8
        if position + length > end:
            raise DamageError("it is cut short")
        yield kind, memoryview(data)[position : position + length]
        position += length + length % 2


def _size(chunks: dict[bytes, memoryview]) -> tuple[int, int]:
    if len(body := chunks.get(_EXTENDED, b"")) >= 10:
        return int.from_bytes(body[4:7], "little") + 1, int.from_bytes(body[7:10], "little") + 1
    if len(body := chunks.get(_LOSSLESS, b"")) >= 5:
        bits = int.from_bytes(body[1:5], "little")
        return (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1
    if len(body := chunks.get(_LOSSY, b"")) >= 10:
        width, height = struct.unpack_from("<HH", body, 6)
        return width & 0x3FFF, height & 0x3FFF
    raise DamageError("it has no pixels")


def _metadata_chunks(metadata: Metadata) -> dict[bytes, bytes]:
    chunks = {b"ICCP": metadata.icc, b"EXIF": metadata.exif, b"XMP ": metadata.xmp}
    return {kind: body for kind, body in chunks.items() if body}


def _composed(data: Data) -> list[Pixels]:
    """The frames of an animation are patches on a canvas."""
    from PIL import ImageSequence, WebPImagePlugin

    return list(map(np.array, ImageSequence.Iterator(WebPImagePlugin.WebPImageFile(as_file(data)))))


def _compress(page: Page, quality: int | None) -> bytes:
    samples = contiguous(page.samples)
    if quality:
        return bytes(imagecodecs.webp_encode(samples, quality, lossless=False))
    return bytes(imagecodecs.webp_encode(samples, 25, lossless=True, method=_LOSSLESS_EFFORT))


def _pack(chunks: Iterable[tuple[bytes, bytes | memoryview]]) -> bytes:
    return b"".join(
        part
        for kind, body in chunks
        for part in (struct.pack("<4sI", kind, len(body)), body, bytes(len(body) % 2))
    )


def _extend(
    coded: list[bytes], delays: list[bytes] | None, page: Page, others: dict[bytes, bytes]
) -> bytes:
    """The same pixels in the extended layout, which has room for other chunks and for frames."""
    height, width, _ = page.samples.shape
    size = (width - 1).to_bytes(3, "little") + (height - 1).to_bytes(3, "little")
    pictures = [[x for x in _read_chunks(each) if x[0] in _PIXEL_CHUNKS] for each in coded]
    kinds = {*others, *(kind for picture in pictures for kind, _ in picture)}
    kinds |= {_ALPHA} if _LOSSLESS in kinds and page.alpha is not None else set()
    flags = sum(flag for kind, flag in _FLAGS.items() if kind in kinds)
    pixels = _pack(pictures[0])
    if delays:
        pairs = zip(delays, pictures, strict=True)
        pixels = _pack((_FRAME, bytes(6) + size + x + _REPLACES + _pack(each)) for x, each in pairs)
    leading = [(kind, others[kind]) for kind in (b"ICCP", _ANIMATION) if kind in others]
    rest = [chunk for chunk in others.items() if chunk not in leading]
    head = _pack([(_EXTENDED, flags.to_bytes(4, "little") + size), *leading])
    return _pack([(b"RIFF", b"".join([b"WEBP", head, pixels, _pack(rest)]))])
