"""HEIF's table of items: pictures and metadata, with their properties and references."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from denoisecli.formats.boxes import Box, Cursor, find_boxes, pack_boxes, read_boxes
from denoisecli.formats.document import DamageError, Data

_VERSION_0 = bytes(4)
"""Most of these boxes start with a version and flags."""
_ESSENTIAL = (b"av1C", b"clap", b"irot", b"imir")
"""Properties that a reader may not ignore."""
_IN_IDAT = 1


@dataclass
class Item:
    kind: bytes
    label: bytes = b"\0"
    """Its name and, for a MIME item, its type."""
    extents: list[memoryview] = field(default_factory=list)
    properties: list[Box] = field(default_factory=list)
    references: list[tuple[bytes, int]] = field(default_factory=list)
    """What it is to another item, and that item's number."""

    def content(self) -> bytes:
        return b"".join(self.extents)

    def find(self, kind: bytes, start: bytes = b"") -> bytes | None:
        """The body of a property."""
        bodies = (box.body for box in self.properties if box.kind == kind)
        return next((body for body in bodies if body.startswith(start)), None)


class Container(NamedTuple):
    boxes: dict[bytes, bytes]
    """Those at the top of the file and in its table, with only those bodies that describe items."""
    items: dict[int, Item]
    primary: int


def read_container(data: Data) -> Container:
    boxes: dict[bytes, bytes] = {}
    try:
        for kind, place in find_boxes(data):
            boxes.setdefault(kind, data[place] if kind in (b"ftyp", b"meta") else b"")
    except DamageError:
        # Phones append data of their own. If an item is cut short, that shows further on.
        boxes[b"tail"] = b""
    boxes |= dict(read_boxes(boxes.get(b"meta", b""), 4))
    if not boxes.keys() >= {b"iinf", b"pitm", b"iloc"}:
        if b"moov" in boxes:
            return Container(boxes, {}, 0)
        raise DamageError("it is cut short, or has no picture")
    items = dict(_read_items(boxes[b"iinf"]))
    _locate(items, boxes[b"iloc"], data, boxes.get(b"idat", b""))
    _associate(items, list(read_boxes(boxes.get(b"iprp", b""))))
    listed = boxes.get(b"iref", _VERSION_0)
    for kind, body in read_boxes(listed, 4):
        cursor, size = Cursor(body), 4 if listed[0] else 2
        item = items.get(cursor.number(size), Item(b""))
        item.references += [(kind, cursor.number(size)) for _ in range(cursor.number(2))]
    if (primary := int.from_bytes(boxes[b"pitm"][4:])) not in items:
        raise DamageError("its main picture is missing")
    return Container(boxes, items, primary)


def _read_items(listed: bytes) -> Iterator[tuple[int, Item]]:
    for _, body in read_boxes(listed, 8 if listed[0] else 6):
        cursor = Cursor(body, 4)
        number, _protection = cursor.number(4 if body[0] > 2 else 2), cursor.number(2)
        yield number, Item(cursor.take(4), cursor.rest())


def _locate(items: dict[int, Item], body: bytes, data: Data, inline: bytes) -> None:
    cursor, version, allowance = Cursor(body, 4), body[0], 4 * len(data)
    (offsets, lengths), (bases, indices) = (divmod(cursor.number(1), 16) for _ in range(2))
    size = 4 if version > 1 else 2
    for _ in range(cursor.number(size)):
        item = items.get(cursor.number(size), Item(b""))
        source = memoryview(inline if cursor.number(2 * bool(version)) == _IN_IDAT else data)
        _file, base = cursor.number(2), cursor.number(bases)
        for _ in range(cursor.number(2)):
            cursor.take(indices if version else 0)
            start = base + cursor.number(offsets)
            end = start + (cursor.number(lengths) or len(source) - start)
            # Extents may overlap, so a small file could otherwise ask for any amount of memory.
            allowance -= max(end - start, 1)
            if end > len(source) or allowance < 0:
                raise DamageError("it is cut short")
            item.extents.append(source[start:end])


def _associate(items: dict[int, Item], boxes: list[Box]) -> None:
    properties = list(read_boxes(dict(boxes).get(b"ipco", b"")))
    for body in (box.body for box in boxes if box.kind == b"ipma"):
        cursor, size = Cursor(body, 4), 1 + body[3] % 2
        for _ in range(cursor.number(4)):
            item = items.get(cursor.number(4 if body[0] else 2), Item(b""))
            indices = [cursor.number(size) % (1 << 8 * size - 1) for _ in range(cursor.number(1))]
            item.properties += [properties[index - 1] for index in indices if index]


def write_container(container: Container) -> bytes:
    """For a few items, with no groups or tracks."""
    contents = [item.content() for item in container.items.values()]
    start = len(_table(container, contents, 0)) + len(pack_boxes([(b"mdat", b"")]))
    return _table(container, contents, start) + pack_boxes([(b"mdat", b"".join(contents))])


def _table(container: Container, contents: list[bytes], offset: int) -> bytes:
    places = associations = b""
    entries, links = [], []
    properties: list[Box] = []
    for (number, item), content in zip(container.items.items(), contents, strict=True):
        entries.append((b"infe", struct.pack(">B3xH2x4s", 2, number, item.kind) + item.label))
        places += struct.pack(">H2xHII", number, 1, offset, len(content))
        offset += len(content)
        links += [(kind, struct.pack(">3H", number, 1, other)) for kind, other in item.references]
        if item.properties:
            associations += struct.pack(">HB", number, len(item.properties))
        for box in item.properties:
            properties.append(box)
            associations += bytes([len(properties) | 0x80 * (box.kind in _ESSENTIAL)])
    described = sum(bool(item.properties) for item in container.items.values()).to_bytes(4)
    both = [(b"ipco", pack_boxes(properties)), (b"ipma", _VERSION_0 + described + associations)]
    table = [
        (b"hdlr", container.boxes[b"hdlr"]),
        (b"pitm", _VERSION_0 + container.primary.to_bytes(2)),
        (b"iloc", _VERSION_0 + b"\x44\0" + len(contents).to_bytes(2) + places),
        (b"iinf", _VERSION_0 + len(entries).to_bytes(2) + pack_boxes(entries)),
        *([(b"iref", _VERSION_0 + pack_boxes(links))] if links else []),
        (b"iprp", pack_boxes(both)),
    ]
    meta = _VERSION_0 + pack_boxes(table)
    return pack_boxes([(b"ftyp", container.boxes[b"ftyp"]), (b"meta", meta)])
