"""A JPEG picture as a list of segments, and what they say about it."""

import itertools
import math
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from denoisecli.formats.document import DamageError, Data

START, END = b"\xff\xd8", b"\xff\xd9"
APP0, APP1, APP2, APP13, APP14, COMMENT = 0xE0, 0xE1, 0xE2, 0xED, 0xEE, 0xFE
LONGEST_BODY = 65533

_MOST_BLANK_PIXELS = 25_000_000
"""Arithmetic coding can hold a blank picture of any size in a few bytes. This much is allowed,
which covers a page scanned at 500 dpi."""
_TABLES, _SCAN = 0xDB, 0xDA
_FRAMES = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
# Inside a scan, FF is followed by zero or a restart number.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")
_ZIGZAG = sorted(range(64), key=lambda n: (d := n // 8 + n % 8, n // 8 if d % 2 else n % 8))
# The luminance table in Annex K of the standard, which libjpeg's quality numbers scale.
_STANDARD_TABLE = (
    *(16, 11, 10, 16, 24, 40, 51, 61, 12, 12, 14, 19, 26, 58, 60, 55),
    *(14, 13, 16, 24, 40, 57, 69, 56, 14, 17, 22, 29, 51, 87, 80, 62),
    *(18, 22, 37, 56, 68, 109, 103, 77, 24, 35, 55, 64, 81, 104, 113, 92),
    *(49, 64, 78, 87, 103, 121, 120, 101, 72, 92, 95, 98, 112, 100, 103, 99),
)


class Segment(NamedTuple):
    marker: int
    body: bytes
    end: int = 0
    """Its place in the file that it was read from."""

    @property
    def is_metadata(self) -> bool:
        return APP0 <= self.marker <= 0xEF or self.marker == COMMENT

    def pack(self) -> bytes:
        return struct.pack(">BBH", 0xFF, self.marker, len(self.body) + 2) + self.body


class Frame(NamedTuple):
    """How the pixels are coded."""

    marker: int
    precision: int
    height: int
    width: int
    names: bytes
    """One byte for each component."""
    sampling: tuple[tuple[int, int], ...]
    """Across and down, for each component."""
    tables: tuple[tuple[int, ...], ...] = ()
    """Each component's quantisation steps, row by row."""

    @property
    def progressive(self) -> bool:
        return self.marker & 3 == 2

    @property
    def lossless(self) -> bool:
        return self.marker & 3 == 3

    @property
    def arithmetic(self) -> bool:
        return bool(self.marker & 8)

    @property
    def subsampling(self) -> tuple[int, int]:
        """Of colour against luminance, across and down."""
        (across, down), *others = self.sampling
        if not others:
            return 1, 1
        return max(1, across // others[0][0]), max(1, down // others[0][1])

    @property
    def quality(self) -> int:
        """The number for which libjpeg's luminance table is nearest to this one."""
        total = sum(map(math.log, self.tables[0]))

        def distance(quality: int) -> float:
            scale = 5000 // quality if quality < 50 else 200 - 2 * quality
            steps = (min(max((step * scale + 50) // 100, 1), 255) for step in _STANDARD_TABLE)
            return abs(sum(map(math.log, steps)) - total)

        return min(range(100, 0, -1), key=distance)


def read_segments(data: Data, position: int = 0) -> Iterator[Segment]:
    """From the start marker at `position` up to and including the end marker."""
    position += len(START)
    while found := _MARKER.search(data, position):
        marker, start = found[0][1], found.end()
        if found[0] == END:
            yield Segment(marker, b"", start)
            return
        position = start + int.from_bytes(data[start : start + 2])
        if found[0] == START or not start + 2 <= position <= len(data):
            break
        yield Segment(marker, data[start + 2 : position], position)
    raise DamageError("it is cut short")


def read_header(segments: Iterator[Segment]) -> list[Segment]:
    """Those before the first scan, so that none of the compressed data is touched."""
    header = []
    for segment in segments:
        if segment.marker == _SCAN:
            break
        header.append(segment)
    return header


def read_frame(header: list[Segment]) -> Frame:
    segment = next((each for each in header if each.marker in _FRAMES), None)
    if segment is None or len(segment.body) < 9 or len(segment.body) != 6 + 3 * segment.body[5]:
        raise DamageError("it has no frame header")
    precision, height, width = struct.unpack_from(">BHH", segment.body)
    names, factors, choices = (segment.body[first::3] for first in (6, 7, 8))
    sampling = tuple(divmod(factor, 16) for factor in factors)
    if not all(across and down for across, down in sampling):
        raise DamageError("a component has no samples")
    frame = Frame(segment.marker, precision, height, width, names, sampling)
    if frame.lossless:
        return frame
    tables = dict(
        table for each in header if each.marker == _TABLES for table in _tables(each.body)
    )
    if choices[0] not in tables:
        raise DamageError("it has no quantisation table")
    return frame._replace(tables=tuple(tables.get(each, tables[choices[0]]) for each in choices))


def require_enough_data(frame: Frame, picture: bytes) -> None:
    """libjpeg fills all the memory that a header asks for, and only then finds the data missing.

    A Huffman code spends at least a bit on each 8x8 block, or on each sample if it is lossless.
    """
    pixels = frame.width * frame.height
    if frame.arithmetic and pixels <= _MOST_BLANK_PIXELS:
        return
    finest = math.prod(map(max, zip(*frame.sampling, strict=True)))
    samples = pixels * sum(map(math.prod, frame.sampling)) // finest
    coded = sum(
        after.end - len(after.body) - scan.end
        for scan, after in itertools.pairwise(read_segments(picture))
        if scan.marker == _SCAN
    )
    if 8 * coded < (samples if frame.lossless else samples // 64):
        raise DamageError(f"it has too little data for {frame.width}x{frame.height} pixels")


def _tables(body: bytes) -> Iterator[tuple[int, tuple[int, ...]]]:
    while body:
        wide, number = divmod(body[0], 16)
        layout = struct.Struct(">64H" if wide else "64B")
        if len(body) <= layout.size:
            raise DamageError("a quantisation table is cut short")
        steps = sorted(zip(_ZIGZAG, layout.unpack_from(body, 1), strict=True))
        yield number, tuple(max(step, 1) for _, step in steps)
        body = body[1 + layout.size :]
