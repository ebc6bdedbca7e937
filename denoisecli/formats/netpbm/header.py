"""The text that starts a PBM, PGM, PPM, PAM or PFM image, read without looking ahead."""

import math
from collections.abc import Callable
from typing import NamedTuple

from denoisecli.formats.document import DamageError

MAGIC_NUMBERS = (b"P1", b"P2", b"P3", b"P4", b"P5", b"P6", b"P7", b"Pf", b"PF")
_LONGEST_HEADER = 1 << 20


class Header(NamedTuple):
    magic: bytes
    width: int
    height: int
    depth: int
    maximum: int = 1
    scale: float = -1.0
    """PFM only. Negative for little-endian samples."""
    tuple_type: bytes = b""
    comments: tuple[bytes, ...] = ()

    @property
    def plain(self) -> bool:
        """The samples are written as text."""
        return self.magic in (b"P1", b"P2", b"P3")

    @property
    def bitmap(self) -> bool:
        return self.magic in (b"P1", b"P4")

    @property
    def floating(self) -> bool:
        return self.magic in (b"Pf", b"PF")

    @property
    def sample_count(self) -> int:
        return self.width * self.height * self.depth

    @property
    def raster_bytes(self) -> int:
        """Unless `plain`."""
        if self.bitmap:
            return (self.width + 7) // 8 * self.height
        return self.sample_count * (4 if self.floating else 1 if self.maximum < 256 else 2)


class _Scanner:
    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read = read
        self._count = 0
        self._previous = b""
        self._windows_lines = False
        self.last = b""
        self.comments: list[bytes] = []

    def advance(self) -> bytes:
        self._previous, self.last = self.last, self._read(1)
        self._windows_lines |= self._previous + self.last == b"\r\n"
        self._count += 1
        if not self.last or self._count > _LONGEST_HEADER:
            raise DamageError("its header does not end")
        return self.last

    def rest_of_line(self) -> bytes:
        line = bytearray()
        while self.last not in b"\r\n":
            line += self.advance()
        return bytes(line[:-1])

    def word(self) -> bytes:
        """Also consumes the one space that ends it."""
        word = b""
        while len(word) < 64:
            if self.advance() == b"#":
                self.comments.append(self.rest_of_line())
            if not self.last.isspace():
                word += self.last
            elif word:
                break
        return word

    def number(self, name: str, largest: int = 2**31 - 1) -> int:
        word = self.word()
        if not word.isdigit() or not 1 <= int(word) <= largest:
            raise DamageError(f"its {name} is {word.decode('latin-1')!r}")
        return int(word)

    def finish(self) -> None:
        # By the rules the raster starts here, but it would start with the rest of a CR LF.
        if self._windows_lines and self.last == b"\r" and self.advance() != b"\n":
            raise DamageError("its header has mixed line endings")


def read_header(magic: bytes, read: Callable[[int], bytes]) -> Header:
    """Read from just after the magic number to just before the first sample."""
    if magic not in MAGIC_NUMBERS:
        raise DamageError("an image is followed by data that is not one")
    scanner = _Scanner(read)
    header = _read_pam(scanner) if magic == b"P7" else _read_pnm(magic, scanner)
    if not header.plain:
        scanner.finish()
    return header._replace(comments=tuple(scanner.comments))


def _read_pnm(magic: bytes, scanner: _Scanner) -> Header:
    depth = 3 if magic in (b"P3", b"P6", b"PF") else 1
    header = Header(magic, scanner.number("width"), scanner.number("height"), depth)
    if header.floating:
        return header._replace(scale=_read_scale(scanner))
    return header if header.bitmap else header._replace(maximum=scanner.number("maxval", 65535))


def _read_scale(scanner: _Scanner) -> float:
    word = scanner.word().decode("latin-1")
    try:
        scale = float(word)
    except ValueError:
        scale = 0.0
    if scale == 0 or not math.isfinite(scale):
        raise DamageError(f"its scale is {word!r}")
    return scale


def _read_pam(scanner: _Scanner) -> Header:
    sizes = dict.fromkeys(("WIDTH", "HEIGHT", "DEPTH", "MAXVAL"), 0)
    tuple_type = []
    while (key := scanner.word().decode("latin-1")) != "ENDHDR":
        if key == "TUPLTYPE":
            tuple_type.append(scanner.rest_of_line().strip())
        elif key in sizes:
            sizes[key] = scanner.number(key, 65535 if key == "MAXVAL" else 2**31 - 1)
        else:
            raise DamageError(f"its header has the unknown field {key!r}")
    scanner.rest_of_line()
    if absent := [key for key, size in sizes.items() if not size]:
        raise DamageError(f"its header has no {absent[0]}")
    width, height, depth, maximum = sizes.values()
    return Header(b"P7", width, height, depth, maximum, tuple_type=b" ".join(tuple_type))


def format_header(header: Header) -> bytes:
    lines = [header.magic, *(b"#" + comment for comment in header.comments)]
    if header.magic == b"P7":
        lines += [b"WIDTH %d" % header.width, b"HEIGHT %d" % header.height]
        lines += [b"DEPTH %d" % header.depth, b"MAXVAL %d" % header.maximum]
        lines += [b"TUPLTYPE " + header.tuple_type] if header.tuple_type else []
        lines.append(b"ENDHDR")
    else:
        lines.append(b"%d %d" % (header.width, header.height))
        if not header.bitmap:
            lines.append(b"%r" % header.scale if header.floating else b"%d" % header.maximum)
    return b"\n".join(lines) + b"\n"
