"""YUV4MPEG2: a line of text, then frames of bare planes, which are filtered at their own sizes."""

import math

import numpy as np

from denoisecli.formats.document import DamageError, Data, Document, Page, PixelBudget, Stack
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.plugin import Plugin
from denoisecli.formats.y4m_header import FRAME, LONGEST_LINE, Header, read_header
from denoisecli.image.scene import Pixels


class Y4mPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        lines = [_line(data, 0)]
        header, position = read_header(lines[0]), len(lines[0])
        pages: list[Page] = []
        while position < len(data) or not pages:
            budget.spend(math.prod(header.planes[0]))
            lines.append(_line(data, position))
            position += len(lines[-1])
            if not lines[-1].startswith(FRAME):
                raise DamageError("a frame does not start where it should")
            if position + header.frame_bytes > len(data):
                raise DamageError("it is cut short")
            pages += _pages(data, position, header)
            position += header.frame_bytes
        count = len(pages) // (len(lines) - 1)
        tracks = [list(range(start, len(pages), count)) for start in range(count)]
        return Document(pages, "y4m", lambda: Stack(tracks, clips=tracks), native=lines)

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        first, *lines = document.native
        header, pages, parts = read_header(first), iter(document.pages), [first]
        for line in lines:
            parts.append(line)
            for shape in header.planes:
                plane = np.empty(shape, header.sample_type)
                for field in _fields(plane, header):
                    field[...] = next(pages).samples[..., 0]
                parts.append(plane.tobytes())
        return b"".join(parts)


PLUGIN = Y4mPlugin


def _line(data: Data, start: int) -> bytes:
    if (end := data.find(b"\n", start, start + LONGEST_LINE)) < 0:
        raise DamageError("it is cut short")
    return data[start : end + 1]


def _fields(plane: Pixels, header: Header) -> list[Pixels]:
    """The two halves of an interlaced frame were taken at different times."""
    return [plane[::2], plane[1::2]] if header.interlaced and len(plane) > 1 else [plane]


def _pages(data: Data, position: int, header: Header) -> list[Page]:
    pages, maximum = [], None if header.bits % 8 == 0 else 2**header.bits - 1
    for number, shape in enumerate(header.planes):
        plane = np.frombuffer(data, header.sample_type, math.prod(shape), position).reshape(shape)
        position += plane.nbytes
        colour = "mask" if number == 3 else "grey"
        pages += [
            Page(field[..., None], colour, maximum=maximum, chroma=number in (1, 2))
            for field in _fields(plane, header)
        ]
    return pages
