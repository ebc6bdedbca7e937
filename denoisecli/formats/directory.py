"""TIFF's directories of tags, which EXIF and multi-picture JPEG borrow, kept as raw bytes.

Libraries decode values and lose some on the way back; these pass through untouched.
"""

import struct
from collections.abc import Iterable, Iterator, Mapping
from typing import BinaryIO, NamedTuple, TypeAlias

import numpy as np

from denoisecli.formats.document import DamageError, Data

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, IFD, LONG8, IFD8 = 1, 2, 3, 4, 5, 7, 13, 16, 18
SIGNED_RATIONAL = 10
SUB_IMAGES, EXIF, GPS, INTEROPERABILITY = 330, 34665, 34853, 40965
HEADER_BYTES = 16
"""Enough for BigTIFF's header."""

_ITEMS = {1: "u1", 2: "u1", 3: "u2", 4: "u4", 5: "u4", 6: "i1", 7: "u1", 8: "i2", 9: "i4"}
_ITEMS |= {10: "i4", 11: "f4", 12: "f8", 13: "u4", 16: "u8", 17: "i8", 18: "u8"}
_FRACTIONS = (RATIONAL, SIGNED_RATIONAL)
_POINTERS = (SUB_IMAGES, EXIF, GPS, INTEROPERABILITY, 400)
_DEEPEST = 4


class Tag(NamedTuple):
    kind: int
    value: bytes = b""
    """Little-endian, whatever the file."""
    children: tuple["Directory", ...] = ()
    """The directories that the tag points to, instead of a value."""
    offset: int = 0
    """Where the value was read from, unless it was short enough to lie in its entry."""

    def numbers(self) -> list[float]:
        items: list[float] = np.frombuffer(self.value, "<" + _ITEMS[self.kind]).tolist()
        if self.kind in _FRACTIONS:
            return [a / b if b else 0.0 for a, b in zip(items[::2], items[1::2], strict=True)]
        return items


class Directory(NamedTuple):
    tags: Mapping[int, Tag]
    offset: int = 0
    """Where it was read from."""

    def number(self, code: int, default: float = 0) -> float:
        """The tag's first value."""
        return next(iter(self.tags[code].numbers()), default) if code in self.tags else default

    def raw(self, code: int) -> bytes | None:
        return self.tags[code].value if code in self.tags else None


Tags: TypeAlias = dict[int, Tag]


class Layout(NamedTuple):
    order: str = "<"
    big: bool = False

    @property
    def pointer(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def counter(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    def swapped(self, kind: int, value: bytes) -> bytes:
        """From the file's byte order to little-endian, or back."""
        if self.order == "<" or _item_size(kind) == 1:
            return value
        return np.frombuffer(value, f"u{_item_size(kind)}").byteswap().tobytes()


def _item_size(kind: int) -> int:
    return int(_ITEMS[kind][1])


def _value_size(kind: int) -> int:
    return _item_size(kind) * (2 if kind in _FRACTIONS else 1)


def make_tag(kind: int, items: Iterable[float]) -> Tag:
    """A fraction takes two items."""
    return Tag(kind, np.array(list(items), "<" + _ITEMS[kind]).tobytes())


class Reader:
    """`lenient` passes over tags that point outside the data, which edited EXIF often has."""

    def __init__(self, data: Data, lenient: bool = False) -> None:
        if data[:4] not in (b"II*\0", b"II+\0", b"MM\0*", b"MM\0+"):
            raise DamageError("it has no TIFF header")
        self.layout = Layout("<" if data[:2] == b"II" else ">", b"+" in data[2:4])
        self._data = data
        self._lenient = lenient
        self._values: dict[tuple[int, int, int], bytes] = {}
        # Tags may overlap, so a small file could otherwise ask for any amount of memory.
        self._allowance = 8 * len(data) + (1 << 16)

    def chain(self) -> Iterator[Directory]:
        """The top-level directories, in order."""
        pointer = self.layout.pointer
        (offset,) = pointer.unpack(self._bytes(pointer.size, pointer.size))
        seen = set()
        while offset:
            if offset in seen:
                raise DamageError("its pages run in a circle")
            seen.add(offset)
            directory, offset = self._directory(offset, 0)
            yield directory

    def _bytes(self, offset: int, size: int) -> bytes:
        if offset + size > len(self._data):
            raise DamageError("it is cut short")
        self._allowance -= size
        if self._allowance < 0:
            raise DamageError("its tags overlap")
        return self._data[offset : offset + size]

    def _directory(self, offset: int, depth: int) -> tuple[Directory, int]:
        """The directory at this offset, and the offset of the next one."""
        if depth > _DEEPEST:
            raise DamageError("its directories point to one another")
        counter, entry, pointer = self.layout.counter, self.layout.entry, self.layout.pointer
        (count,) = counter.unpack(self._bytes(offset, counter.size))
        entries = self._bytes(offset + counter.size, count * entry.size)
        tags: Tags = {}
        for code, kind, length, field in entry.iter_unpack(entries):
            try:
                if kind in _ITEMS and code not in tags:
                    tag = self._tag(kind, length, field)
                    if kind in (IFD, IFD8) or (code in _POINTERS and kind in (LONG, LONG8)):
                        tag = Tag(kind, children=tuple(self._children(code, tag, depth + 1)))
                    tags[code] = tag
            except DamageError:
                if not self._lenient:
                    raise
        end = offset + counter.size + len(entries)
        if self._lenient and end + pointer.size > len(self._data):
            return Directory(tags, offset), 0
        return Directory(tags, offset), pointer.unpack(self._bytes(end, pointer.size))[0]

    def _tag(self, kind: int, length: int, field: bytes) -> Tag:
        size = length * _value_size(kind)
        if size <= len(field):
            return Tag(kind, self.layout.swapped(kind, field[:size]))
        (offset,) = self.layout.pointer.unpack(field)
        key = (offset, size, kind)
        if key not in self._values:
            self._values[key] = self.layout.swapped(kind, self._bytes(offset, size))
        return Tag(kind, self._values[key], offset=offset)

    def _children(self, code: int, tag: Tag, depth: int) -> Iterator[Directory]:
        # Sub-images may be listed in the tag, or linked one to the next, or both.
        seen = {0}
        for offset in map(int, tag.numbers()):
            while offset not in seen:
                seen.add(offset)
                child, following = self._directory(offset, depth)
                offset = following if code == SUB_IMAGES else 0
                yield child


class Writer:
    """Appends directories to a file whose first `HEADER_BYTES` are left free."""

    def __init__(self, file: BinaryIO, layout: Layout) -> None:
        self._file = file
        self._layout = layout
        self._stored: dict[Tag, int] = {}

    def pin(self, tag: Tag) -> None:
        """Put a value of bytes back at its old offset, which the caller has left free."""
        self._file.seek(tag.offset)
        self._file.write(tag.value)
        self._stored[tag] = tag.offset

    def write_chain(self, directories: Iterable[Directory]) -> None:
        """Make these the file's top-level directories."""
        order, big = self._layout
        self._file.seek(0)
        self._file.write(b"II" if order == "<" else b"MM")
        self._file.write(struct.pack(order + "3H", *((43, 8, 0) if big else (42, 0, 0))))
        self._link(self._layout.pointer.size, directories)

    def _link(self, link: int | None, directories: Iterable[Directory]) -> list[int]:
        offsets = []
        for directory in directories:
            tags = [item for item in directory.tags.items() if item[1].value or item[1].children]
            entries = b"".join(self._entry(*item) for item in sorted(tags))
            table = self._layout.counter.pack(len(tags)) + entries
            offsets.append(self._append(table + self._layout.pointer.pack(0)))
            if link is not None:
                self._file.seek(link)
                self._file.write(self._layout.pointer.pack(offsets[-1]))
            link = offsets[-1] + len(table)
        return offsets

    def _entry(self, code: int, tag: Tag) -> bytes:
        layout = self._layout
        if tag.children:
            tag = make_tag(IFD8 if layout.big else LONG, self._link(None, tag.children))
        field = layout.swapped(tag.kind, tag.value)
        if len(field) > layout.pointer.size:
            # What the source's pages shared stays shared.
            if not tag.offset or tag not in self._stored:
                self._stored[tag] = self._append(field)
            field = layout.pointer.pack(self._stored[tag])
        return layout.entry.pack(code, tag.kind, len(tag.value) // _value_size(tag.kind), field)

    def _append(self, block: bytes) -> int:
        if self._file.seek(0, 2) % 2:
            self._file.write(b"\0")
        offset = self._file.tell()
        self._file.write(block)
        return offset
