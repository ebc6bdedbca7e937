"""The first line of YUV4MPEG2, which a stream needs before any codec is loaded."""

import math
import re
from typing import NamedTuple

from denoisecli.formats.document import DamageError

SIGNATURE, FRAME = b"YUV4MPEG2 ", b"FRAME"
LONGEST_LINE = 4096
_SUBSAMPLING = {b"420": (2, 2), b"422": (1, 2), b"444": (1, 1), b"411": (1, 4)}
_COLOUR_SPACE = re.compile(rb"(mono|420|422|444|411)(?:jpeg|paldv|mpeg2|(alpha)|p?(9|1[0-6]))?")


class Header(NamedTuple):
    planes: list[tuple[int, int]]
    """The rows and columns of each."""
    bits: int
    interlaced: bool

    @property
    def sample_type(self) -> str:
        return "u1" if self.bits == 8 else "<u2"

    @property
    def frame_bytes(self) -> int:
        return sum(map(math.prod, self.planes)) * math.ceil(self.bits / 8)


def read_header(line: bytes) -> Header:
    fields = {word[:1]: word[1:] for word in line.split()[1:]}
    space = _COLOUR_SPACE.fullmatch(fields.get(b"C", b"420"))
    if not (space and fields.get(b"H", b"").isdigit() and fields.get(b"W", b"").isdigit()):
        raise DamageError("its size or colour space is missing or unknown")
    planes = [(height := int(fields[b"H"]), width := int(fields[b"W"]))]
    if space[1] != b"mono":
        down, across = _SUBSAMPLING[space[1]]
        planes += [(-(-height // down), -(-width // across))] * 2 + planes * bool(space[2])
    return Header(planes, int(space[3] or 8), fields.get(b"I") in (b"t", b"b", b"m"))
