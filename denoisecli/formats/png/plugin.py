"""PNG at every depth and colour type. libpng sees only the pixels; other chunks are copied."""

import struct
from typing import NamedTuple

import imagecodecs
import numpy as np

from denoisecli.errors import ImageError
from denoisecli.formats.catalogue import PNG_SIGNATURE
from denoisecli.formats.document import DamageError, Data, Document, Page, PixelBudget, plain_page
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.plugin import Plugin
from denoisecli.formats.png.chunks import (
    Chunk,
    assemble,
    metadata_chunks,
    read_chunks,
    read_metadata,
)
from denoisecli.formats.samples import contiguous, expand_palette, pack_bits, palette_warning
from denoisecli.image.scene import Pixels

_GREY, _RGB, _PALETTE = 0, 2, 3
_COLOUR_TYPES = {1: _GREY, 2: 4, 3: _RGB, 4: 6}
_DEPTHS = {_GREY: (1, 2, 4, 8, 16), _PALETTE: (1, 2, 4, 8), _RGB: (8, 16), 4: (8, 16), 6: (8, 16)}
_OF_THE_SAMPLES = (b"PLTE", b"tRNS", b"bKGD", b"sBIT", b"hIST")
"""These make sense only with the source's depth and colour type."""
_OF_THE_BYTES = (b"IHDR", b"IDAT", b"IEND", b"iDOT", b"dSIG", b"acTL", b"fcTL")
"""These describe the compressed data, which we replace."""


class _Header(NamedTuple):
    width: int
    height: int
    depth: int
    colour_type: int
    compression: int = 0
    filter: int = 0
    interlace: int = 0

    def chunk(self) -> Chunk:
        return Chunk(b"IHDR", struct.pack(">IIBBBBB", *self))


class _Stored(NamedTuple):
    header: _Header
    before: list[Chunk]
    after: list[Chunk]
    """Chunks to copy, on each side of the pixels."""
    indices: Pixels | None = None
    key: Pixels | None = None
    """The one colour that is transparent."""


class PngPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        pages, position = [], 0
        # A saved pipe is several whole files, end to end.
        while position < len(data) and PNG_SIGNATURE.startswith(data[position : position + 8]):
            page, position = _read_image(data, position, budget)
            pages.append(page)
        trailer = data[position:]
        if trailer.strip(b"\0\r\n"):
            metadata = pages[0].metadata
            private = (*metadata.private, "data after the image")
            pages[0] = pages[0]._replace(metadata=metadata._replace(private=private))
        return Document(pages, "png", native=trailer)

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        files = [self._write_image(page, encoding.strip) for page in document.pages]
        trailer = document.native if document.native and not encoding.strip else b""
        return b"".join([*files, trailer] if trailer else files)

    def _write_image(self, page: Page, strip: bool) -> bytes:
        stored: _Stored | None = page.native
        header, samples = _choose_layout(page)
        if stored is None:
            before, after = list(metadata_chunks(page.metadata)), []
        else:
            same = header[2:4] == stored.header[2:4]
            before, after = (_copy(part, same, strip) for part in (stored.before, stored.after))
            if stored.indices is not None and not same:
                self.warnings.append(palette_warning(page))
        return assemble([header.chunk(), *before, *_compress(header, samples), *after])


PLUGIN = PngPlugin


def _read_image(data: Data, start: int, budget: PixelBudget) -> tuple[Page, int]:
    reader = read_chunks(data, start)
    first, end = next(reader)
    header = _read_header(first)
    budget.spend(header.width * header.height)
    stored, compressed = _Stored(header, [], []), []
    for chunk, end in reader:  # noqa: B007
        if chunk.kind == b"IDAT":
            compressed.append(chunk)
        elif chunk.kind == b"fdAT":
            raise ImageError("animated PNG is not supported; send its frames through a pipe")
        elif chunk.kind not in _OF_THE_BYTES:
            if chunk.kind[:1].isupper() and chunk.kind != b"PLTE":
                raise DamageError(f"it needs the unknown chunk {chunk.kind.decode()}")
            (stored.after if compressed else stored.before).append(chunk)
    return _page(stored, _decompress(header, compressed)), end


def _read_header(chunk: Chunk) -> _Header:
    if chunk.kind == b"CgBI":
        raise ImageError("Apple's CgBI variant of PNG is not supported")
    if chunk.kind != b"IHDR" or len(chunk.body) != 13:
        raise DamageError("it has no header")
    header = _Header(*struct.unpack(">IIBBBBB", chunk.body))
    if header.depth not in _DEPTHS.get(header.colour_type, ()):
        raise DamageError(f"it has colour type {header.colour_type} at depth {header.depth}")
    return header


def _decompress(header: _Header, compressed: list[Chunk]) -> Pixels:
    """The samples as stored. Called grey, a palette image yields its indices."""
    if header.colour_type == _PALETTE:
        header = header._replace(colour_type=_GREY)
    if not compressed:
        raise DamageError("it has no pixels")
    samples = imagecodecs.png_decode(assemble([header.chunk(), *compressed]))
    if header.depth < 8:
        samples >>= 8 - header.depth
    return samples.reshape(header.height, header.width, -1)


def _page(stored: _Stored, samples: Pixels) -> Page:
    header, maximum = stored.header, None
    bodies = {kind: bytes(body) for kind, body in stored.before}
    transparency = bodies.get(b"tRNS", b"")
    if header.colour_type == _PALETTE:
        stored = stored._replace(indices=samples)
        palette = _palette(bodies.get(b"PLTE", b""), transparency)
        # A colour profile is not allowed in a grey file.
        samples = expand_palette(samples[..., 0], palette, may_be_grey=b"iCCP" not in bodies)
    else:
        white = 2**header.depth - 1
        maximum = white if header.depth < 8 else None
        if header.colour_type in (_GREY, _RGB) and len(transparency) == 2 * samples.shape[-1]:
            key = (np.frombuffer(transparency, ">u2") & white).astype(samples.dtype)
            alpha = (samples != key).any(axis=-1) * samples.dtype.type(white)
            stored, samples = stored._replace(key=key), np.dstack([samples, alpha])
    metadata = read_metadata(stored.before + stored.after)
    return plain_page(samples, maximum=maximum, metadata=metadata, native=stored)


def _palette(colours: bytes, opacities: bytes) -> Pixels:
    if not colours or len(colours) % 3:
        raise DamageError("it has no palette")
    palette = np.frombuffer(colours, np.uint8).reshape(-1, 3)
    if not opacities:
        return palette
    alpha = np.frombuffer(opacities.ljust(len(palette), b"\xff"), np.uint8, len(palette))
    return np.column_stack([palette, alpha])


def _choose_layout(page: Page) -> tuple[_Header, Pixels]:
    """The source's depth and colour type, where they still fit the samples."""
    stored: _Stored | None = page.native
    samples, depth = page.samples, int(page.white).bit_length()
    if stored and stored.indices is not None and page.unchanged:
        return stored.header._replace(interlace=0), stored.indices
    if stored and stored.key is not None and depth == stored.header.depth:
        samples = _without_alpha(samples, stored.key)
    height, width, count = samples.shape
    return _Header(width, height, depth, _COLOUR_TYPES[count]), samples


def _without_alpha(samples: Pixels, key: Pixels) -> Pixels:
    """A visible pixel that was filtered into the transparent colour is moved one level off it."""
    colour = samples[..., :-1].copy()
    colour[..., -1][(colour == key).all(axis=-1) & (samples[..., -1] != 0)] ^= 1
    return colour


def _copy(chunks: list[Chunk], same_layout: bool, strip: bool) -> list[Chunk]:
    if strip:
        chunks = [chunk for chunk in chunks if chunk.kind in (b"PLTE", b"tRNS")]
    return [chunk for chunk in chunks if same_layout or chunk.kind not in _OF_THE_SAMPLES]


def _compress(header: _Header, samples: Pixels) -> list[Chunk]:
    if header.depth < 8:
        # Packed rows are filtered byte by byte, just as 8-bit grey is.
        samples = pack_bits(samples, header.depth)
    # On denoised pictures this is as small as zlib's default, at a tenth of the time.
    file = imagecodecs.png_encode(
        contiguous(samples),
        level=1,
        strategy=imagecodecs.PNG.STRATEGY.RLE,
        filter=imagecodecs.PNG.FILTER.PAETH,
    )
    return [chunk for chunk, _ in read_chunks(bytes(file), 0) if chunk.kind == b"IDAT"]
