"""The boxes of which HEIC, AVIF, JPEG XL and JPEG 2000 files are made: a length, a name, a body."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from denoisecli.formats.document import DamageError, Data

_HEAD = 8


class Box(NamedTuple):
    kind: bytes
    body: bytes


class Cursor:
    """Reads big-endian fields one after another."""

    def __init__(self, data: Data, position: int = 0) -> None:
        self._data, self.position = data, position

    def take(self, count: int) -> bytes:
        self.position += count
        if count < 0 or self.position > len(self._data):
            raise DamageError("it is cut short")
        return self._data[self.position - count : self.position]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def rest(self) -> bytes:
        return self.take(len(self._data) - self.position)


def find_boxes(data: Data, start: int = 0) -> Iterator[tuple[bytes, slice]]:
    """The name of each, and where its body lies."""
    while start < len(data):
        cursor = Cursor(data, start)
        length, kind = cursor.number(4), cursor.take(4)
        # A length of 1 means that a longer field follows, and 0 that the box is the last.
        start += cursor.number(8) if length == 1 else length or len(data) - start
        if not cursor.position <= start <= len(data):
            raise DamageError("it is cut short")
        yield kind, slice(cursor.position, start)


def read_boxes(data: Data, start: int = 0) -> Iterator[Box]:
    return (Box(kind, data[place]) for kind, place in find_boxes(data, start))


def pack_boxes(boxes: Iterable[tuple[bytes, bytes]]) -> bytes:
    return b"".join(part for kind, body in boxes for part in (_head(kind, len(body)), body))


def _head(kind: bytes, size: int) -> bytes:
    if size + _HEAD < 1 << 32:
        return (size + _HEAD).to_bytes(4) + kind
    return (1).to_bytes(4) + kind + (size + 2 * _HEAD).to_bytes(8)


def name_of(kind: bytes) -> str:
    """A box's type, quoted for a message."""
    return repr(kind.strip())[1:]
