"""JPEG 2000: a bare codestream, or one among the boxes of a JP2 file, which are copied."""

import struct
from typing import NamedTuple

import imagecodecs
import numpy as np

from denoisecli.errors import ImageError
from denoisecli.formats import exif
from denoisecli.formats.boxes import Box, find_boxes, pack_boxes, read_boxes
from denoisecli.formats.document import DamageError, Data, Document, Metadata, Page, PixelBudget
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.plugin import Plugin
from denoisecli.formats.samples import (
    CODESTREAM_START,
    codestream_size,
    contiguous,
    is_reversible,
    palette_warning,
    per_inch,
    per_metre,
)

DEFAULT_QUALITY = 90
"""For a lossy source, whose file does not record its own. The error is then about one level."""
_DECIBELS_AT_0, _DECIBELS_PER_POINT, _DECIBELS_PER_BIT = 20, 0.32, 6.02
"""OpenJPEG aims at a PSNR. Deeper samples get a higher one, for an error of as many levels."""
_LONGEST_SIZES = 1 << 16
"""The segment that states the sizes comes first, and has a length of 16 bits."""
_EVERY_PIXEL = b"\1\1"
_START = [Box(b"jP  ", b"\r\n\x87\n"), Box(b"ftyp", b"jp2 \0\0\0\0jp2 ")]
_XMP, _EXIF = bytes.fromhex("be7acfcb97a942e89c71999491e3afac"), b"JpgTiffExif->JP2"
_CMYK, _SRGB, _GREY, _SYCC = 12, 16, 17, 18
_STRUCTURE = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c")
_STALE = (b"cidx", b"fidx", b"iptr", b"jumb")
"""Indices into the old codestream, and signatures of it."""


class _Stored(NamedTuple):
    boxes: list[Box]
    """Empty for a bare codestream. The codestream's own box has no body."""
    header: list[Box]
    bits: int
    is_direct: bool
    """The samples are those of the codestream, so the header still describes them."""


class Jpeg2000Plugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        listed = [] if data[:4] == CODESTREAM_START else list(find_boxes(data))
        places = (
            [place for kind, place in listed if kind == b"jp2c"] if listed else [slice(0, None)]
        )
        if len(places) > 1:
            raise ImageError("JPEG 2000 with several codestreams is not supported")
        if not places:
            raise DamageError("it is cut short")
        bits = _check_size(
            data[places[0].start : places[0].start + _LONGEST_SIZES], len(data), budget
        )
        if not (stream := data[places[0]]).rstrip(b"\0").endswith(b"\xff\xd9"):
            raise DamageError("it is cut short")
        boxes = [Box(kind, b"" if kind == b"jp2c" else data[place]) for kind, place in listed]
        header = list(read_boxes(dict(boxes).get(b"jp2h", b"")))
        found = dict(reversed(header))
        space = int.from_bytes(found[b"colr"][3:7]) if found.get(b"colr", b"\0")[0] == 1 else None
        alpha, is_premultiplied, is_ordered = _channels(found.get(b"cdef", b""))
        # Given the whole file, the library also applies any profile, so it seldom is.
        is_direct = is_ordered and space != _SYCC and b"pclr" not in found
        samples = np.atleast_3d(
            imagecodecs.jpeg2k_decode(stream if is_direct else data, planar=False)
        )
        if not is_direct:
            alpha = samples.shape[-1] - 1 if alpha is not None else None
            bits = (found[b"pclr"][3] & 0x7F) + 1 if b"pclr" in found else bits
        if not boxes and samples.shape[-1] in (2, 4):
            alpha = samples.shape[-1] - 1
        count = samples.shape[-1] - (alpha is not None)
        page = Page(
            samples,
            "cmyk" if space == _CMYK else {1: "grey", 3: "rgb"}.get(count, "bands"),
            alpha,
            is_premultiplied,
            2**bits - 1 if samples.dtype.kind == "u" and bits < 8 * samples.itemsize else None,
            metadata=_read_metadata(boxes, found, is_direct),
            native=_Stored(boxes, header, bits, is_direct),
        )
        return Document([page], "jp2" if boxes else "j2k", lossy=not is_reversible(stream))

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        (page,) = document.pages
        stored: _Stored | None = page.native
        samples, bits = (
            page.samples,
            int(page.white).bit_length() + (page.samples.dtype.kind == "i"),
        )
        if stored and samples.dtype.kind == "i":
            bits = stored.bits
            samples = samples.clip(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
        quality = encoding.quality or (DEFAULT_QUALITY if document.lossy else None)
        decibels = (
            _DECIBELS_AT_0 + _DECIBELS_PER_POINT * (quality or 0) + _DECIBELS_PER_BIT * (bits - 8)
        )
        stream = imagecodecs.jpeg2k_encode(
            contiguous(samples),
            round(max(decibels, _DECIBELS_AT_0)) if quality else None,
            codecformat="j2k",
            planar=False,
            bitspersample=bits,
            reversible=not quality,
            mct=page.colour == "rgb",
        )
        if document.extension == "j2k":
            return bytes(stream)
        if stored and b"pclr" in dict(stored.header):
            self.warnings.append(palette_warning(page))
        boxes = [*_START, Box(b"jp2h", b""), *_metadata_boxes(page.metadata), Box(b"jp2c", b"")]
        if stored and stored.boxes and not encoding.strip:
            boxes = [box for box in stored.boxes if box.kind not in _STALE]
            if len(boxes) < len(stored.boxes):
                self.warnings.append("its index or signature would no longer hold, and is left out")
        new = {b"jp2h": pack_boxes(_header(page, bits, encoding.strip)), b"jp2c": bytes(stream)}
        return pack_boxes((kind, new.get(kind, body)) for kind, body in boxes)


PLUGIN = Jpeg2000Plugin


def _check_size(stream: bytes, length: int, budget: PixelBudget) -> int:
    """Returns the depth of the samples."""
    rows, columns = codestream_size(stream)
    (count,) = struct.unpack_from(">H", stream, 40)
    budget.spend(max(rows, 0) * columns, count)
    across, down = struct.unpack_from(">2I", stream, 24)
    # The decoder sets memory aside for all tiles before it reads any. Each has 14 bytes or more.
    if 14 * (rows // max(down, 1)) * (columns // max(across, 1)) > length:
        raise DamageError("it has more tiles than it has room for")
    depths = set(stream[42 : 42 + 3 * count : 3])
    if len(depths) > 1:
        raise ImageError("JPEG 2000 whose components differ in depth is not supported")
    steps = [stream[start : start + 2] for start in range(43, 43 + 3 * count, 3)]
    is_subsampled_chroma = steps[:1] == [_EVERY_PIXEL] and steps[1:] in (
        [b"\2\2"] * 2,
        [b"\2\1"] * 2,
    )
    if set(steps) != {_EVERY_PIXEL} and not is_subsampled_chroma:
        raise ImageError("JPEG 2000 subsampled other than as 4:2:0 or 4:2:2 is not supported")
    return (depths.pop() & 0x7F) + 1


def _channels(definition: bytes) -> tuple[int | None, bool, bool]:
    """Which is alpha, whether it is premultiplied, and whether the colours come first, in order."""
    listed = list(struct.iter_unpack(">3H", definition[2:]))
    alpha, kind = next(((at, kind) for at, kind, _ in listed if kind in (1, 2)), (None, 0))
    return alpha, kind == 2, all(colour == at + 1 for at, kind, colour in listed if kind == 0)


def _read_metadata(boxes: list[Box], header: dict[bytes, bytes], is_direct: bool) -> Metadata:
    marked = {body[:16]: body[16:] for kind, body in boxes if kind == b"uuid"}
    colour, resolution = header.get(b"colr", b"\1"), None
    if listed := next(read_boxes(header.get(b"res ", b"")), None):
        *fractions, first, second = struct.unpack(">4H2b", listed.body)
        pairs = zip(fractions[::2], fractions[1::2], (first, second), strict=True)
        down, across = (per_inch(round(a / (b or 1) * 10.0**power)) for a, b, power in pairs)
        resolution = (across, down) if 0 < min(across, down) <= max(across, down) < 2**31 else None
    block = marked.pop(_EXIF, b"").removeprefix(exif.PREFIX) or None
    xmp = marked.pop(_XMP, None)
    has_more = marked or any(kind not in (*_STRUCTURE, b"uuid") for kind, _ in boxes)
    private = ["JPEG 2000's other boxes, such as geo tags and XML"] * bool(has_more)
    if colour[0] == 1 and int.from_bytes(colour[3:7]) not in (0, _CMYK, _SRGB, _GREY, _SYCC):
        private.append("colour space")
    icc = colour[3:] if colour[0] in (2, 3) and is_direct else None
    orientation = exif.orientation_of(exif.parse(block))
    return Metadata(icc, block, xmp, None, resolution, {}, orientation, tuple(private))


def _metadata_boxes(metadata: Metadata) -> list[Box]:
    blocks = ((_EXIF, metadata.exif), (_XMP, metadata.xmp))
    return [Box(b"uuid", mark + block) for mark, block in blocks if block]


def _header(page: Page, bits: int, strip: bool) -> list[Box]:
    (height, width, count), stored, metadata = page.samples.shape, page.native, page.metadata
    depth = bits - 1 | 0x80 * (page.samples.dtype.kind == "i")
    boxes = [Box(b"ihdr", struct.pack(">2IH2B2x", height, width, count, depth, 7))]
    if stored and stored.header and stored.is_direct:
        own = [box for box in stored.header if box.kind not in (b"ihdr", b"bpcc")]
        if not strip or own[0].body[0] == 1:
            return boxes + [box for box in own if not strip or box.kind in (b"colr", b"cdef")]
    space = {"rgb": _SRGB, "cmyk": _CMYK}.get(page.colour, _GREY)
    boxes.append(
        Box(b"colr", b"\2\0\0" + metadata.icc if metadata.icc else b"\1\0\0" + space.to_bytes(4))
    )
    if page.alpha is not None:
        roles = [(at, 0, at + 1) for at in range(count)]
        roles[page.alpha] = (page.alpha, 1 + page.premultiplied, 0)
        boxes.append(Box(b"cdef", count.to_bytes(2) + np.array(roles, ">u2").tobytes()))
    if metadata.resolution:
        counts = [per_metre(each) for each in reversed(metadata.resolution)]
        power = max(len(str(max(counts) // 2**16)) - (max(counts) < 2**16), 0)
        down, across = (round(each / 10**power) for each in counts)
        body = struct.pack(">4H2b", down, 1, across, 1, power, power)
        boxes.append(Box(b"res ", pack_boxes([(b"resc", body)])))
    return boxes
