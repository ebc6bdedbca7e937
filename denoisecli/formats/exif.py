"""EXIF blocks, and the orientation that they give."""

import io

from denoisecli.formats.directory import (
    EXIF,
    HEADER_BYTES,
    RATIONAL,
    SHORT,
    UNDEFINED,
    Directory,
    Layout,
    Reader,
    Tag,
    Tags,
    Writer,
    make_tag,
)
from denoisecli.formats.document import DamageError
from denoisecli.image.scene import Pixels

PREFIX = b"Exif\0\0"
ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 274, 282, 283, 296
_MAKER_NOTE = 37500
_PINNED_WITHIN = 60_000
"""Leaves room for the other tags in a JPEG segment."""
_INCH, _CENTIMETRE = 2, 3


def parse(exif: bytes | None) -> Directory:
    """The main directory. A damaged block is no reason to refuse a sound picture."""
    try:
        return next(Reader(exif or b"", lenient=True).chain(), Directory({}))
    except DamageError:
        return Directory({})


def layout_of(exif: bytes | None) -> Layout:
    return Layout(">" if exif and exif.startswith(b"MM") else "<")


def maker_note(directory: Directory) -> Tag | None:
    """The camera maker's own block. Most count offsets from the TIFF header, so must not move."""
    pointer = directory.tags.get(EXIF)
    note = pointer.children[0].tags.get(_MAKER_NOTE) if pointer and pointer.children else None
    return note if note and note.kind == UNDEFINED and note.offset >= HEADER_BYTES else None


def can_pin(note: Tag) -> bool:
    return note.offset + len(note.value) < _PINNED_WITHIN


def build(tags: Tags, order: str = "<") -> bytes:
    block, directory = io.BytesIO(bytes(HEADER_BYTES)), Directory(tags)
    writer = Writer(block, Layout(order))
    if (note := maker_note(directory)) and can_pin(note):
        writer.pin(note)
    writer.write_chain([directory])
    return block.getvalue()


def orientation_of(directory: Directory) -> int:
    value = directory.number(ORIENTATION)
    return int(value) if 1 <= value <= 8 else 1


def with_orientation(block: bytes | None, orientation: int) -> bytes | None:
    """For formats that state the orientation elsewhere, and whose readers ignore EXIF's."""
    if orientation_of(directory := parse(block)) == orientation:
        return block
    return build(
        {**directory.tags, ORIENTATION: make_tag(SHORT, [orientation])}, layout_of(block).order
    )


def from_box(body: bytes) -> bytes | None:
    """In HEIF and JPEG XL, the block follows the number of bytes to pass over."""
    return body[4 + int.from_bytes(body[:4]) :].removeprefix(PREFIX) or None


def as_box(block: bytes) -> bytes:
    return bytes(4) + block


def resolution_of(directory: Directory) -> tuple[float, float] | None:
    """Pixels per inch."""
    unit = directory.number(RESOLUTION_UNIT, _INCH)
    factor = 1.0 if unit == _INCH else 2.54 if unit == _CENTIMETRE else 0.0
    across, down = (factor * directory.number(code) for code in (X_RESOLUTION, Y_RESOLUTION))
    return (across, down) if 0 < across < 2**31 and 0 < down < 2**31 else None


def display_tags(orientation: int, resolution: tuple[float, float] | None) -> Tags:
    tags = {} if orientation == 1 else {ORIENTATION: make_tag(SHORT, [orientation])}
    if resolution:
        tags[X_RESOLUTION], tags[Y_RESOLUTION] = map(_fraction, resolution)
        tags[RESOLUTION_UNIT] = make_tag(SHORT, [_INCH])
    return tags


def _fraction(value: float) -> Tag:
    value = min(value, 2**31)
    denominator = 1 if value == int(value) else int(2**31 / max(value, 1))
    return make_tag(RATIONAL, [round(value * denominator), denominator])


def upright(samples: Pixels, orientation: int) -> Pixels:
    """A view of (row, column, ...) as it is meant to be seen."""
    if orientation >= 5:
        samples = samples.swapaxes(0, 1)
    rows = -1 if orientation in (3, 4, 7, 8) else 1
    columns = -1 if orientation in (2, 3, 6, 7) else 1
    return samples[::rows, ::columns]


def as_stored(samples: Pixels, orientation: int) -> Pixels:
    """The reverse of `upright`. Only the quarter turns are not their own."""
    return upright(samples, {6: 8, 8: 6}.get(orientation, orientation))
