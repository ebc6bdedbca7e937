"""JPEG: new pixels between the source's own segments, for each picture in the file."""

import re
import struct
from typing import NamedTuple

from denoisecli.errors import ImageError
from denoisecli.formats import exif
from denoisecli.formats.document import (
    LOST_SIGNATURE,
    DamageError,
    Data,
    Document,
    Page,
    PixelBudget,
)
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.jpeg.metadata import (
    ADOBE,
    MULTI_PICTURE,
    bodies,
    metadata_segments,
    read_metadata,
)
from denoisecli.formats.jpeg.pixels import decode_pixels, encode_pixels
from denoisecli.formats.jpeg.segments import (
    APP0,
    APP14,
    COMMENT,
    START,
    Frame,
    Segment,
    read_frame,
    read_header,
    read_segments,
    require_enough_data,
)
from denoisecli.formats.plugin import Plugin

_COLOURS = {1: "grey", 3: "rgb", 4: "cmyk"}
_NEXT_PICTURE = re.compile(rb"[\0\r\n]*+(?:\xff(?=\xff))*+(?=\xff\xd8)")
_HELPER_PICTURES = re.compile(rb"hdr-gain-map|iso:ts:21496|hdrgainmap|apple:photo|photos/1\.0/")
"""Marks of gain maps and depth maps, which are data about a picture rather than pictures."""
_PICTURE_LIST = 0xB002
_PREVIEW = 0x01
_YCCK = 2
_JUMBF = 0xEB


class _Stored(NamedTuple):
    frame: Frame
    segments: list[Segment]
    """Only the metadata."""
    start: int
    end: int

    @property
    def transform(self) -> int | None:
        """Adobe's note of the colour space: 0 for RGB or CMYK, 1 for YCbCr, 2 for YCCK."""
        return next((body[6] for body in bodies(self.segments, ADOBE) if len(body) > 6), None)

    @property
    def is_rgb(self) -> bool:
        """Coded with no change to YCbCr, by libjpeg's rules."""
        if len(self.frame.names) != 3 or bodies(self.segments, (APP0, b"JFIF\0")):
            return False
        return self.frame.names == b"RGB" if self.transform is None else self.transform == 0


class _PictureList(NamedTuple):
    """The index in a multi-picture file, which must follow the pictures when they move."""

    block: bytes
    order: str
    table: bytes

    def entries(self) -> list[tuple[int, ...]]:
        """Kind, size, offset from `block`, and links to others."""
        return list(struct.iter_unpack(self.order + "4I", self.table))


class JpegPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        pages = [_read_picture(data, 0, budget)]
        first: _Stored = pages[0].native
        warnings: tuple[str, ...] = ()
        while found := _NEXT_PICTURE.match(data, pages[-1].native.end):
            if _is_helper(data, first, found.end()):
                break
            if not _picture_list(first) and _size_at(data, found.end()) != _size_at(data, 0):
                warnings = ("a picture of another size, attached to its end, is not filtered",)
                break
            pages.append(_read_picture(data, found.end(), budget))
        trailer = data[pages[-1].native.end :]
        if trailer.strip(b"\0\xff\r\n"):
            metadata = pages[0].metadata
            private = (*metadata.private, "previews and other data after the image")
            pages[0] = pages[0]._replace(metadata=metadata._replace(private=private))
        if _without_signature(first.segments) != first.segments:
            warnings += (LOST_SIGNATURE,)
        lossy = not first.frame.lossless
        return Document(pages, "jpg", lossy=lossy, native=trailer, warnings=warnings)

    def check(self, document: Document, encoding: Encoding) -> None:
        depths = {page.native.frame.precision for page in document.pages if page.native}
        if encoding.quality and not encoding.depth and depths - {8, 12}:
            raise ImageError("lossy JPEG cannot hold its depth; give --depth 8")

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        pictures = [self._write_picture(page, encoding, document.note) for page in document.pages]
        if document.native is None or encoding.strip:
            return b"".join(pictures)
        pictures[0] = _update_picture_list(pictures, [page.native for page in document.pages])
        return b"".join([*pictures, document.native] if document.native else pictures)

    def _write_picture(self, page: Page, encoding: Encoding, note: str) -> bytes:
        stored: _Stored | None = page.native
        coded = encode_pixels(
            page, stored and _model(stored, page), bool(stored and stored.is_rgb), encoding.quality
        )
        own = [segment for segment in read_header(read_segments(coded)) if segment.is_metadata]
        if encoding.strip:
            return coded
        if stored is None:
            segments = self._new_segments(page, own)
        else:
            segments = _without_signature(_agree_on_colour(stored, own))
        if note:
            segments.append(Segment(COMMENT, note.encode()))
        rest = memoryview(coded)[own[-1].end if own else len(START) :]
        return b"".join([START, *(segment.pack() for segment in segments), rest])

    def _new_segments(self, page: Page, own: list[Segment]) -> list[Segment]:
        too_long: list[str] = []
        segments = list(metadata_segments(page.metadata, page.colour == "cmyk", too_long))
        if too_long:
            self.warnings.append(f"too long for JPEG, so not kept: {', '.join(too_long)}")
        return segments if segments and segments[0].marker == APP0 else own + segments


PLUGIN = JpegPlugin


def _read_picture(data: Data, start: int, budget: PixelBudget) -> Page:
    reader = read_segments(data, start)
    segments = read_header(reader)
    frame = read_frame(segments)
    budget.spend(frame.width * frame.height)
    if len(frame.names) not in _COLOURS:
        raise DamageError(f"it has {len(frame.names)} components")
    if frame.lossless and len(frame.names) == 3 and not _is_lossless_rgb(frame, segments):
        require_enough_data(frame, bytes(data[start:]))  # Damage is the likelier cause.
        raise ImageError("lossless JPEG in YCbCr, as ffmpeg writes it, is not supported")
    segments += reader
    end = segments[-1].end
    stored = _Stored(frame, [each for each in segments if each.is_metadata], start, end)
    return Page(
        decode_pixels(data[start:end], frame),
        _COLOURS[len(frame.names)],
        maximum=None if frame.precision in (8, 16) else 2**frame.precision - 1,
        metadata=read_metadata(stored.segments),
        native=stored,
    )


def _is_lossless_rgb(frame: Frame, segments: list[Segment]) -> bool:
    """The decoder takes any three components for red, green and blue."""
    by_ffmpeg = bodies(segments, (COMMENT, b"Lavc")) and frame.names != b"RGB"
    says_ycbcr = any(body[6:7] == b"\1" for body in bodies(segments, ADOBE))
    return frame.precision != 9 and frame.subsampling == (1, 1) and not (by_ffmpeg or says_ycbcr)


def _without_signature(segments: list[Segment]) -> list[Segment]:
    """The parts of one JUMBF box have its number, and the first names its kind."""
    signed = {x.body[:4] for x in segments if x.marker == _JUMBF and b"jumdc2pa" in x.body[:48]}
    return [x for x in segments if not (x.marker == _JUMBF and x.body[:4] in signed)]


def _size_at(data: Data, start: int) -> tuple[int, int]:
    frame = read_frame(read_header(read_segments(data, start)))
    return frame.width, frame.height


def _is_helper(data: Data, first: _Stored, start: int) -> bool:
    """The picture at `start` is a preview, gain map or depth map, to be copied as it is."""
    if listed := _picture_list(first):
        base = data.find(listed.block)
        if any(
            base + at == start and kind >> 16 & 0xFF == _PREVIEW
            for kind, _, at, _ in listed.entries()
        ):
            return True
    segments = first.segments + read_header(read_segments(data, start))
    return any(_HELPER_PICTURES.search(segment.body) for segment in segments)


def _model(stored: _Stored, page: Page) -> Frame:
    """How to code the page so that it loses no more than the source did."""
    frame = stored.frame
    if frame.precision == 12 and page.white == 255:
        tables = tuple(tuple(max(step // 16, 1) for step in table) for table in frame.tables)
        frame = frame._replace(tables=tables)
    if stored.transform == _YCCK and page.colour == "cmyk":
        # We write the inks themselves, each of which needs the care that luminance had.
        return frame._replace(tables=frame.tables[:1], sampling=((1, 1),))
    return frame


def _agree_on_colour(stored: _Stored, own: list[Segment]) -> list[Segment]:
    """The source's segments, but for any that would misname the new pixels' colour space."""
    if stored.transform == _YCCK or stored.frame.lossless:
        naming = (APP0, APP14)
        return own + [segment for segment in stored.segments if segment.marker not in naming]
    return stored.segments


def _picture_list(first: _Stored) -> _PictureList | None:
    for block in bodies(first.segments, MULTI_PICTURE):
        table = exif.parse(block).raw(_PICTURE_LIST)
        if table and len(table) % 16 == 0:
            return _PictureList(block, "<" if block.startswith(b"II") else ">", table)
    return None


def _update_picture_list(pictures: list[bytes], sources: list[_Stored]) -> bytes:
    """The first picture, with the new sizes and offsets in its list."""
    listed = _picture_list(sources[0])
    if listed is None:
        return pictures[0]
    holder = next(segment for segment in sources[0].segments if segment.body.endswith(listed.block))
    old_base, new_base = holder.end - len(listed.block), pictures[0].find(listed.block)
    moved, position = {}, 0
    for source, picture in zip(sources, pictures, strict=True):
        moved[source.start] = (position, len(picture))
        position += len(picture)
    table = b""
    for kind, size, offset, links in listed.entries():
        start = old_base + offset if offset else 0
        start, size = moved.get(start, (start - sources[-1].end + position, size))
        table += struct.pack(listed.order + "4I", kind, size, max(start - new_base, 0), links)
    return pictures[0].replace(listed.block, listed.block.replace(listed.table, table, 1), 1)
