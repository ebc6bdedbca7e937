"""Metadata to and from JPEG's segments, for a change of format."""

import struct
from collections.abc import Iterator

from denoisecli.formats import exif
from denoisecli.formats.document import Metadata, as_comments, decode_text
from denoisecli.formats.jpeg.segments import (
    APP0,
    APP1,
    APP2,
    APP13,
    APP14,
    COMMENT,
    LONGEST_BODY,
    Segment,
)

_JFIF = (APP0, b"JFIF\0")
_EXIF = (APP1, exif.PREFIX)
_XMP = (APP1, b"http://ns.adobe.com/xap/1.0/\0")
_MORE_XMP = (APP1, b"http://ns.adobe.com/xmp/extension/\0")
_ICC = (APP2, b"ICC_PROFILE\0")
_PHOTOSHOP = (APP13, b"Photoshop 3.0\0")
ADOBE = (APP14, b"Adobe")
MULTI_PICTURE = (APP2, b"MPF\0")
_IPTC_RESOURCE = b"8BIM\x04\x04"


def bodies(segments: list[Segment], kind: tuple[int, bytes]) -> list[bytes]:
    """What follows the label in each segment of this kind."""
    marker, label = kind
    return [
        s.body[len(label) :] for s in segments if s.marker == marker and s.body.startswith(label)
    ]


def read_metadata(segments: list[Segment]) -> Metadata:
    block = next(iter(bodies(segments, _EXIF)), None)
    directory = exif.parse(block)
    comment = "\n".join(map(decode_text, bodies(segments, (COMMENT, b""))))
    return Metadata(
        icc=b"".join(part[2:] for part in sorted(bodies(segments, _ICC))) or None,
        exif=block,
        xmp=next(iter(bodies(segments, _XMP)), None),
        iptc=_read_iptc(b"".join(bodies(segments, _PHOTOSHOP))),
        resolution=_read_density(segments) or exif.resolution_of(directory),
        text={"Comment": comment} if comment else {},
        orientation=exif.orientation_of(directory),
        private=("extended XMP",) if bodies(segments, _MORE_XMP) else (),
    )


def _read_density(segments: list[Segment]) -> tuple[float, float] | None:
    for body in bodies(segments, _JFIF):
        unit, across, down = struct.unpack_from(">2xBHH", body.ljust(7, b"\0"))
        if unit in (1, 2) and across and down:
            return (across, down) if unit == 1 else (across * 2.54, down * 2.54)
    return None


def _read_iptc(resources: bytes) -> bytes | None:
    """A resource is a number, a counted name padded to even length, a size, then data."""
    _, found, rest = resources.partition(_IPTC_RESOURCE)
    if not found or not rest:
        return None
    start = (rest[0] + 2) // 2 * 2 + 4
    return rest[start : start + int.from_bytes(rest[start - 4 : start])] or None


def metadata_segments(metadata: Metadata, is_cmyk: bool, too_long: list[str]) -> Iterator[Segment]:
    """Names in `too_long` whatever does not fit."""
    if metadata.resolution and not is_cmyk:
        across, down = (min(max(round(each), 1), 65535) for each in metadata.resolution)
        yield Segment(APP0, _JFIF[1] + struct.pack(">BBBHH2x", 1, 1, 1, across, down))
    iptc = metadata.iptc or b""
    resource = iptc and _IPTC_RESOURCE + struct.pack(">2xI", len(iptc)) + iptc + b"\0" * (
        len(iptc) % 2
    )
    for name, (marker, label), body in (
        ("EXIF", _EXIF, _exif_block(metadata, is_cmyk, too_long)),
        ("XMP", _XMP, metadata.xmp),
        ("IPTC", _PHOTOSHOP, resource),
    ):
        if body and len(label + body) > LONGEST_BODY:
            too_long.append(name)
        elif body:
            yield Segment(marker, label + body)
    parts = _split(metadata.icc or b"", LONGEST_BODY - len(_ICC[1]) - 2)
    if len(parts) > 255:
        too_long.append("ICC profile")
    else:
        for number, part in enumerate(parts, 1):
            yield Segment(APP2, _ICC[1] + bytes([number, len(parts)]) + part)
    for comment in as_comments(metadata.text):
        yield from (Segment(COMMENT, part) for part in _split(comment.encode(), LONGEST_BODY))


def _exif_block(metadata: Metadata, is_cmyk: bool, too_long: list[str]) -> bytes | None:
    """The source's if it fits, or else a small one with what decides how the picture shows."""
    if metadata.exif and len(exif.PREFIX + metadata.exif) <= LONGEST_BODY:
        return metadata.exif
    if metadata.exif:
        too_long.append("EXIF")
    # JFIF, the usual place for a resolution, does not allow CMYK.
    tags = exif.display_tags(metadata.orientation, metadata.resolution if is_cmyk else None)
    return exif.build(tags) if tags else None


def _split(block: bytes, size: int) -> list[bytes]:
    return [block[start : start + size] for start in range(0, len(block), size)]
