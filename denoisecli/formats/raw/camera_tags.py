"""The EXIF of a maker's raw file. It is TIFF's directories in every format, but each hides them."""

import re
from typing import Any

from denoisecli.formats import exif
from denoisecli.formats.directory import (
    BYTE,
    EXIF,
    GPS,
    LONG,
    RATIONAL,
    SHORT,
    UNDEFINED,
    Directory,
    Tag,
    Tags,
    make_tag,
)
from denoisecli.formats.tiff.tags import text_tag

_MAKE, _MODEL, _XMP, _MAKER_NOTE = 271, 272, 700, 37500
_EXPOSURE, _APERTURE, _ISO, _TAKEN, _FOCAL_LENGTH = 33434, 33437, 34855, 36867, 37386
_DESCRIPTIVE = (270, _MAKE, _MODEL, 305, 306, 315, _XMP, 18246, 33432, 33723, EXIF, GPS)
"""The tags of the first directory that do not speak of its own pixels, which are a preview's."""
_CANON_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_SEARCHED = 1 << 22
"""Bytes from the start of the file, within which every maker has its metadata."""


def camera_tags(data: bytes, raw: Any) -> tuple[str, Tags]:
    """The byte order, on which a maker note depends, and the tags for a DNG's first directory."""
    block = _main_block(data)
    first = exif.parse(block).tags
    found = {code: first[code] for code in _DESCRIPTIVE if code in first}
    if data[4:12] == b"ftypcrx ":
        found |= _canon_tags(data)
    own = found[EXIF].children[0].tags if EXIF in found and found[EXIF].children else {}
    # Older cameras put these in the first directory.
    loose = {code: first[code] for code in (_EXPOSURE, _APERTURE, _ISO, _TAKEN) if code in first}
    found[EXIF] = _directory({**_known_to_libraw(raw), **loose, **own})
    if _MAKE not in found and (names := re.search(rb"(Canon)\0(Canon [ -~]+)\0", data)):
        found[_MAKE], found[_MODEL] = (text_tag(name.decode()) for name in names.groups())
    return exif.layout_of(block).order, found


def _main_block(data: bytes) -> bytes:
    """With a plain TIFF header. Fujifilm and Panasonic keep their EXIF in a JPEG preview."""
    own = {b"II": b"II*\0", b"MM": b"MM\0*"}.get(data[:2], b"") + data[4:]
    if _MAKE in exif.parse(own).tags and not data.startswith(b"IIU"):
        return own
    mark = re.search(rb"(?:Exif\0\0|CMT1|\0TTW....)(?=II\*\0|MM\0\*)", data[:_SEARCHED], re.DOTALL)
    return data[mark.end() :] if mark else own


def _canon_tags(data: bytes) -> Tags:
    """CR3 has a box, which is a whole TIFF, for each directory."""

    def box(name: bytes) -> bytes:
        start = data.find(name, 4, _SEARCHED)
        end = start - 4 + int.from_bytes(data[start - 4 : start])
        return data[start + len(name) : end] if start > 0 else b""

    own, note = dict(exif.parse(box(b"CMT2")).tags), box(b"CMT3")
    if note:
        # Canon's notes may end by saying where they once lay, so that readers can follow offsets.
        own[_MAKER_NOTE] = Tag(UNDEFINED, note[8:] + note[:8])
    found = {EXIF: _directory(own), _XMP: Tag(BYTE, box(b"uuid" + _CANON_XMP))}
    place = dict(exif.parse(box(b"CMT4")).tags)
    return found | ({GPS: _directory(place)} if place else {})


def _directory(tags: Tags) -> Tag:
    return Tag(LONG, children=(Directory(tags),))


def _known_to_libraw(raw: Any) -> Tags:
    shot = raw.other
    figures = {
        _EXPOSURE: shot.shutter_speed,
        _APERTURE: shot.aperture,
        _FOCAL_LENGTH: shot.focal_length,
    }
    found = {
        code: make_tag(RATIONAL, [round(value * 10**5), 10**5])
        for code, value in figures.items()
        if 0 < value < 10**4
    }
    if 0 < shot.iso_speed < 2**16:
        found[_ISO] = make_tag(SHORT, [round(shot.iso_speed)])
    if shot.timestamp.year > 1970:
        found[_TAKEN] = text_tag(f"{shot.timestamp:%Y:%m:%d %H:%M:%S}")
    return found
