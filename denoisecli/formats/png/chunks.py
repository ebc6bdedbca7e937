"""A PNG file as a list of chunks, and the metadata in them."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from denoisecli.formats import exif
from denoisecli.formats.catalogue import PNG_SIGNATURE
from denoisecli.formats.document import DamageError, Data, Metadata, notable_cicp
from denoisecli.formats.samples import per_inch, per_metre

_XMP_KEYWORD = "XML:com.adobe.xmp"
_RAW_EXIF_KEYWORDS = ("Raw profile type exif", "Raw profile type APP1")
_MOST_INFLATED = 1 << 25
_SRGB_GAMMA = range(45000, 46000)
_SRGB_PRIMARIES = struct.pack(">8I", 31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000)
_FULL_RANGE_RGB = b"\0\1"
_PRIVATE = {
    b"gAMA": "gamma",
    b"cHRM": "chromaticities",
    b"cICP": "colour space",
    b"oFFs": "position",
    b"sCAL": "scale",
    b"pCAL": "calibration",
}


class Chunk(NamedTuple):
    kind: bytes
    body: bytes | memoryview


def read_chunks(data: Data, position: int) -> Iterator[tuple[Chunk, int]]:
    """Each chunk up to IEND, with where it ends. `position` is that of the signature."""
    view, kind = memoryview(data), b""
    position += len(PNG_SIGNATURE)
    while kind != b"IEND":
        if position + 12 > len(data):
            raise DamageError("it is cut short")
        length, kind = struct.unpack_from(">I4s", data, position)
        start, position = position + 8, position + 12 + length
        if not kind.isalpha():
            raise DamageError("a chunk has no name")
        if position > len(data):
            raise DamageError("it is cut short")
        if zlib.crc32(view[start - 4 : position - 4]) != int.from_bytes(
            view[position - 4 : position]
        ):
            raise DamageError(f"its {kind.decode()} chunk fails its checksum")
        body = view[start : position - 4]
        yield Chunk(kind, body if kind == b"IDAT" else bytes(body)), position


def assemble(chunks: Iterable[Chunk]) -> bytes:
    """Adds the signature and IEND."""
    parts: list[bytes | memoryview] = [PNG_SIGNATURE]
    for kind, body in (*chunks, Chunk(b"IEND", b"")):
        checksum = zlib.crc32(body, zlib.crc32(kind))
        parts += [struct.pack(">I4s", len(body), kind), body, checksum.to_bytes(4)]
    return b"".join(parts)


class _Inflater:
    """One allowance for all of a file's chunks, which could otherwise grow a thousandfold."""

    def __init__(self) -> None:
        self.allowance = _MOST_INFLATED

    def __call__(self, packed: bytes) -> bytes:
        stream = zlib.decompressobj()
        inflated = stream.decompress(packed, max(self.allowance, 1))
        self.allowance -= len(inflated)
        if not stream.eof:
            raise zlib.error("incomplete")
        return inflated


def read_metadata(chunks: list[Chunk]) -> Metadata:
    bodies = {kind: bytes(body) for kind, body in chunks}
    text: dict[str, str] = {}
    private = [name for kind, name in _PRIVATE.items() if _is_notable(kind, bodies)]
    icc, inflate = None, _Inflater()
    for kind, body in chunks:
        try:
            if kind == b"iCCP":
                icc = inflate(bytes(body).partition(b"\0")[2][1:])
            elif kind in (b"tEXt", b"zTXt", b"iTXt"):
                key, value = _read_text(kind, bytes(body), inflate)
                text[key] = f"{text[key]}\n{value}" if key in text else value
        except (zlib.error, ValueError):
            private.append(f"unreadable {kind.decode()} chunk")
    xmp = text.pop(_XMP_KEYWORD, "").encode() or None
    block = (bodies.get(b"eXIf") or _take_raw_exif(text)).removeprefix(exif.PREFIX) or None
    return Metadata(
        icc=icc,
        exif=block,
        xmp=xmp,
        resolution=_read_resolution(bodies.get(b"pHYs", b"")),
        text=text,
        orientation=exif.orientation_of(exif.parse(block)),
        private=tuple(private),
        cicp=notable_cicp(*bodies[b"cICP"][:2]) if _has_plain_codes(bodies) else None,
    )


def _has_plain_codes(bodies: dict[bytes, bytes]) -> bool:
    return bodies.get(b"cICP", b"")[2:] == _FULL_RANGE_RGB


def _is_notable(kind: bytes, bodies: dict[bytes, bytes]) -> bool:
    """False for colour chunks that say no more than every other format assumes."""
    if kind not in bodies or (kind in (b"gAMA", b"cHRM") and bodies.keys() & {b"sRGB", b"iCCP"}):
        return False
    if kind == b"cICP":
        return not _has_plain_codes(bodies)
    if kind == b"gAMA":
        return int.from_bytes(bodies[kind][:4]) not in _SRGB_GAMMA
    return bodies[kind] != _SRGB_PRIMARIES


def _read_text(kind: bytes, body: bytes, inflate: _Inflater) -> tuple[str, str]:
    keyword, rest = body.split(b"\0", 1)
    if kind == b"iTXt":
        _language, _translation, raw = rest[2:].split(b"\0", 2)
        value = (inflate(raw) if rest[0] else raw).decode(errors="replace")
    else:
        value = (inflate(rest[1:]) if kind == b"zTXt" else rest).decode("latin-1")
    return keyword.decode("latin-1"), value


def _take_raw_exif(text: dict[str, str]) -> bytes:
    """ImageMagick and GIMP write EXIF as text: a name, a length, then hexadecimal digits."""
    for keyword in text.keys() & _RAW_EXIF_KEYWORDS:
        try:
            block = bytes.fromhex("".join(text[keyword].split()[2:]))
        except ValueError:
            continue
        if block.startswith((exif.PREFIX, b"II", b"MM")):
            del text[keyword]
            return block
    return b""


def _read_resolution(body: bytes) -> tuple[float, float] | None:
    if len(body) != 9 or body[8] != 1:
        return None
    across, down = (per_inch(count) for count in struct.unpack_from(">II", body))
    return (across, down) if across and down else None


def metadata_chunks(metadata: Metadata) -> Iterator[Chunk]:
    if metadata.cicp:
        yield Chunk(b"cICP", bytes(metadata.cicp) + _FULL_RANGE_RGB)
    if metadata.icc:
        yield Chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc))
    if metadata.resolution:
        counts = (per_metre(each) for each in metadata.resolution)
        yield Chunk(b"pHYs", struct.pack(">IIB", *counts, 1))
    if metadata.exif:
        yield Chunk(b"eXIf", metadata.exif)
    if metadata.xmp:
        yield Chunk(b"iTXt", _XMP_KEYWORD.encode() + b"\0" * 5 + metadata.xmp)
    for key, value in metadata.text.items():
        kind, gap = (b"tEXt", 1) if value.isascii() else (b"iTXt", 5)
        yield Chunk(kind, key.encode("latin-1") + b"\0" * gap + value.replace("\0", " ").encode())
