"""PNG at every depth and colour type. libpng sees only the pixels; other chunks are copied."""

import struct
from typing import NamedTuple

import imagecodecs
import numpy as np

from denoisecli.errors import ImageError
from denoisecli.formats.catalogue import PNG_SIGNATURE
from denoisecli.formats.document import (
    LOST_SIGNATURE,
    DamageError,
    Data,
    Document,
    Metadata,
    Page,
    PixelBudget,
    plain_page,
)
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.plugin import Plugin
from denoisecli.formats.png import animation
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
_OF_THE_BYTES = (b"IHDR", b"IDAT", b"IEND", b"iDOT", b"dSIG", b"acTL", b"fcTL", b"fdAT")
"""These describe the compressed data, which we replace."""
_KNOWN = b"PLTE tRNS bKGD sBIT hIST gAMA cHRM sRGB iCCP cICP mDCV cLLI sPLT tIME sCAL pCAL sTER"
"""Any other chunk whose last letter is a capital depends on the pixels, in an unknown way."""
_SIGNATURE = b"caBX"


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
    delay: bytes | None = None
    plays: bytes = b""
    """These two are for a frame of an animation."""


class PngPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        pages: list[Page] = []
        position = 0
        # A saved pipe is several whole files, end to end.
        while position < len(data) and PNG_SIGNATURE.startswith(data[position : position + 8]):
            own, position = _read_image(data, position, budget)
            if pages and any(page.native.delay is not None for page in (pages[0], own[0])):
                raise ImageError("an animation cannot lie end to end with other PNG files")
            pages += own
        trailer = data[position:]
        if trailer.strip(b"\0\r\n"):
            metadata = pages[0].metadata
            private = (*metadata.private, "data after the image")
            pages[0] = pages[0]._replace(metadata=metadata._replace(private=private))
        first: _Stored = pages[0].native
        signed = any(chunk.kind == _SIGNATURE for chunk in first.before + first.after)
        return Document(pages, "png", native=trailer, warnings=(LOST_SIGNATURE,) * signed)

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        pages = document.pages
        first, timing = pages[0].native, None
        if first and first.delay is not None:
            timing = [page.native.delay for page in pages], first.plays
        elif document.animation:
            delays, plays = document.animation
            timing = list(map(animation.as_fraction, delays)), plays.to_bytes(4)
        groups = [pages] if timing else [[page] for page in pages]
        files = [
            self._write_image(group, timing, encoding.strip, document.note) for group in groups
        ]
        trailer = document.native if document.native and not encoding.strip else b""
        return b"".join([*files, trailer] if trailer else files)

    def _write_image(
        self, pages: list[Page], timing: tuple[list[bytes], bytes] | None, strip: bool, note: str
    ) -> bytes:
        """There are several pages only in an animation, which has delays and a count of plays."""
        page = pages[0]
        stored: _Stored | None = page.native
        header, samples = _choose_layout(page)
        if stored is None:
            before, after = list(metadata_chunks(page.metadata)), []
        else:
            same = header[2:4] == stored.header[2:4]
            same &= stored.delay is None or header.colour_type in (4, 6)
            unchanged = all(page.unchanged for page in pages)
            parts = (stored.before, stored.after)
            before, after = (self._copy(part, same, unchanged, strip) for part in parts)
            # Even --strip leaves the label of an HDR picture.
            before += metadata_chunks(page.metadata) if strip else []
            if stored.header.colour_type == _PALETTE and not same:
                self.warnings.append(palette_warning(page))
        if note:
            before += metadata_chunks(Metadata(text={"Comment": note}))
        pixels = _compress(header, samples)
        if timing:
            frames = [pixels, *(_compress(header, page.samples) for page in pages[1:])]
            pixels = list(animation.frame_chunks(frames, *timing, *header[:2]))
        return assemble([header.chunk(), *before, *pixels, *after])

    def _copy(
        self, chunks: list[Chunk], same_layout: bool, unchanged: bool, strip: bool
    ) -> list[Chunk]:
        if strip:
            chunks = [chunk for chunk in chunks if chunk.kind in (b"PLTE", b"tRNS")]
        kinds = {kind for kind, _ in chunks}
        unsafe = {x for x in kinds if x[3:].isupper() and x not in _KNOWN.split() and not unchanged}
        for kind in sorted(unsafe - {_SIGNATURE}):
            self.warnings.append(
                f"its {kind.decode()} chunk depends on the old pixels, and is left out"
            )
        stale = {_SIGNATURE, *unsafe, *(() if same_layout else _OF_THE_SAMPLES)}
        return [chunk for chunk in chunks if chunk.kind not in stale]


PLUGIN = PngPlugin


def _read_image(data: Data, start: int, budget: PixelBudget) -> tuple[list[Page], int]:
    reader = read_chunks(data, start)
    first, end = next(reader)
    header = _read_header(first)
    budget.spend(header.width * header.height)
    stored, own, is_after = _Stored(header, [], []), [], False
    for chunk, end in reader:  # noqa: B007
        is_after |= chunk.kind == b"IDAT"
        if chunk.kind in _OF_THE_BYTES:
            own.append(chunk)
        elif chunk.kind[:1].isupper() and chunk.kind != b"PLTE":
            raise DamageError(f"it needs the unknown chunk {chunk.kind.decode()}")
        else:
            (stored.after if is_after else stored.before).append(chunk)
    if {b"acTL", b"fcTL"} <= {kind for kind, _ in own}:
        return _read_frames(stored, own, budget), end
    return [_page(stored, _decompress(header, [x for x in own if x.kind == b"IDAT"]))], end


def _read_frames(stored: _Stored, chunks: list[Chunk], budget: PixelBudget) -> list[Page]:
    header, control = stored.header, bytes(dict(chunks)[b"acTL"])
    patches = animation.find_patches(chunks, header.width, header.height)
    if sum(patch.delay != animation.STILL for patch in patches) != int.from_bytes(control[:4]):
        raise DamageError("some of its frames are missing")
    for _ in patches[1:]:
        budget.spend(header.width * header.height)
    headers = (header._replace(width=patch.width, height=patch.height) for patch in patches)
    parts = [
        _page(stored, _decompress(own, x.compressed))
        for own, x in zip(headers, patches, strict=True)
    ]
    metadata = parts[0].metadata._replace(
        private=(*parts[0].metadata.private, "the frames' timing")
    )
    frames = animation.compose(patches, parts, header.width, header.height)
    return [
        plain_page(
            frame,
            metadata=metadata,
            reduced=patch.delay == animation.STILL,
            native=stored._replace(delay=patch.delay, plays=control[4:]),
        )
        for frame, patch in zip(frames, patches, strict=True)
    ]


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
