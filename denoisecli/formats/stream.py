"""Cutting a pipe into frames as they arrive."""

import io
import math
import struct
from collections.abc import Iterator
from typing import BinaryIO

from denoisecli.errors import ImageError
from denoisecli.formats import y4m_header
from denoisecli.formats.catalogue import PNG_SIGNATURE
from denoisecli.formats.document import DEFAULT_MAX_PIXELS, DamageError, PixelBudget
from denoisecli.formats.netpbm.header import MAGIC_NUMBERS, Header, read_header

_BLOCK = 1 << 20
_PADDING = b" \t\r\n\v\f\0\x1a"


class _Frame:
    """Keeps what is read, which grows with what arrives rather than with what is promised."""

    def __init__(self, stream: BinaryIO, first: bytes) -> None:
        self.stream = stream
        self.kept = io.BytesIO()
        self.kept.write(first)

    def keep(self, count: int) -> None:
        while count > 0:
            block = self.stream.read(min(count, _BLOCK))
            if not block:
                raise EOFError
            count -= self.kept.write(block)

    def read(self, count: int) -> bytes:
        start = self.kept.tell()
        self.keep(count)
        self.kept.seek(start)
        return self.kept.read()

    def read_line(self) -> bytes:
        if not (line := self.stream.readline()):
            raise EOFError
        self.kept.write(line)
        return line


def split_stream(stream: BinaryIO, max_pixels: int = DEFAULT_MAX_PIXELS) -> Iterator[bytes]:
    """Yield each Netpbm, PNG or Y4M frame once it is whole, or else all of the stream as one item.

    A frame that is damaged or too large is the last, and is yielded as far as it was read:
    decoding it gives the error. An empty stream yields nothing.
    """
    first = stream.read(1)
    if first == y4m_header.SIGNATURE[:1]:
        yield from _split_y4m(stream, first, max_pixels)
        return
    while first:
        frame = _Frame(stream, first)
        try:
            _read_frame(frame, first + frame.read(1), PixelBudget(max_pixels))
        except (EOFError, DamageError, ImageError):
            yield frame.kept.getvalue()
            return
        yield frame.kept.getvalue()
        while (first := stream.read(1)) and first in _PADDING:
            pass


def _split_y4m(stream: BinaryIO, first: bytes, max_pixels: int) -> Iterator[bytes]:
    """Each frame comes with the stream's header, and so is a file."""
    header = first + stream.readline(y4m_header.LONGEST_LINE)
    line = stream.readline(y4m_header.LONGEST_LINE)
    while True:
        frame = _Frame(stream, header + line)
        try:
            layout = y4m_header.read_header(header)
            PixelBudget(max_pixels).spend(math.prod(layout.planes[0]))
            frame.keep(layout.frame_bytes)
        except (EOFError, DamageError, ImageError):
            yield frame.kept.getvalue()
            return
        yield frame.kept.getvalue()
        if not (line := stream.readline(y4m_header.LONGEST_LINE)):
            return


def _read_frame(frame: _Frame, magic: bytes, budget: PixelBudget) -> None:
    if magic in MAGIC_NUMBERS:
        header = read_header(magic, frame.read)
        budget.spend(header.width * header.height, header.depth)
        if header.plain:
            _read_text_raster(frame, header)
        else:
            frame.keep(header.raster_bytes)
    elif PNG_SIGNATURE.startswith(magic) and magic + frame.read(6) == PNG_SIGNATURE:
        _read_chunks(frame, budget)
    else:
        while True:
            frame.keep(_BLOCK)


def _read_text_raster(frame: _Frame, header: Header) -> None:
    count = 0
    while count < header.sample_count:
        words = frame.read_line().partition(b"#")[0].split()
        count += sum(map(len, words)) if header.bitmap else len(words)


def _read_chunks(frame: _Frame, budget: PixelBudget) -> None:
    kind = b""
    while kind != b"IEND":
        length, kind = struct.unpack(">I4s", frame.read(8))
        if not kind.isalpha():
            raise DamageError("a chunk has no name")
        if kind == b"IHDR" and length == 13:
            width, height = struct.unpack_from(">II", frame.read(length + 4))
            budget.spend(width * height)
        else:
            frame.keep(length + 4)
