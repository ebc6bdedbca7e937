"""An OpenEXR file's headers, as raw bytes.

The library's Python binding fails on some sound attributes and alters others. So it is shown only
those that it needs to decode the pixels, and the source's own are put back afterwards.
"""

import struct
from typing import NamedTuple, TypeAlias

import numpy as np

from denoisecli.formats.document import DamageError, Data, decode_text

_MULTIPART, _LONG_NAMES = 0x10, 0x04
"""Flags in the file's sixth byte."""
_LONGEST_NAME = 255
_CHANNEL = struct.Struct("<i4xii")
_NEEDED = (
    b"channels", b"compression", b"dataWindow", b"displayWindow", b"lineOrder", b"tiles", b"type",
    b"pixelAspectRatio", b"screenWindowCenter", b"screenWindowWidth", b"chunkCount",
)  # fmt: skip
_OF_THE_CODING = (b"compression", b"lineOrder", b"chunkCount")


class Attribute(NamedTuple):
    kind: bytes
    value: bytes


Header: TypeAlias = dict[bytes, Attribute]


def read_headers(data: Data) -> tuple[list[Header], int]:
    """The header of each part, and where the table of offsets starts."""
    headers: list[Header] = [{}]
    position = 8
    while True:
        name, position = _name_at(data, position)
        if name:
            kind, position = _name_at(data, position)
            end = position + 4 + int.from_bytes(data[position : position + 4], "little")
            headers[-1][name], position = Attribute(kind, data[position + 4 : end]), end
        elif not data[5] & _MULTIPART:
            return headers, position
        elif headers[-1]:
            headers.append({})
        else:
            return headers[:-1], position


def _name_at(data: Data, start: int) -> tuple[bytes, int]:
    if (end := data.find(b"\0", start, start + _LONGEST_NAME + 1)) < 0:
        raise DamageError("it is cut short or corrupt")
    return data[start:end], end + 1


def text_of(header: Header, name: bytes) -> str:
    return decode_text(header[name].value) if name in header else ""


def channels_of(header: Header) -> dict[bytes, bytes]:
    """Each channel's type and sampling, by its name."""
    listed, position, channels = header[b"channels"].value, 0, {}
    while (found := _name_at(listed, position))[0]:
        name, start = found
        position = start + _CHANNEL.size
        channels[name] = listed[start:position]
    return channels


def is_subsampled(header: Header) -> bool:
    return any(_CHANNEL.unpack(each)[1:] != (1, 1) for each in channels_of(header).values())


def for_library(data: Data) -> bytes:
    """The same file with only the attributes that are needed, and with its names in UTF-8."""
    headers = []
    for number, header in enumerate(read_headers(data)[0]):
        own = {name: header[name] for name in _NEEDED if name in header}
        listed = (decode_text(x).encode() + b"\0" + rest for x, rest in channels_of(header).items())
        own[b"channels"] = Attribute(b"chlist", b"".join(listed) + b"\0")
        headers.append(own | {b"name": Attribute(b"string", b"%d" % number)})
    return _with_headers(data, headers, _LONG_NAMES)


def with_source_headers(written: bytes, source: Data) -> bytes:
    """The library's file, under the source's attributes."""
    headers = [
        old | {name: new[name] for name in _OF_THE_CODING if name in old and name in new}
        for old, new in zip(read_headers(source)[0], read_headers(written)[0], strict=True)
    ]
    return _with_headers(written, headers, source[5])


def _with_headers(data: Data, headers: list[Header], flags: int) -> bytes:
    packed = [data[:5], bytes([data[5] | (flags & _LONG_NAMES)]), data[6:8]]
    for header in headers:
        for name, (kind, value) in header.items():
            packed += [name, b"\0", kind, b"\0", len(value).to_bytes(4, "little"), value]
        packed.append(b"\0")
    head = b"".join(packed) + b"\0" * bool(data[5] & _MULTIPART)
    # The table does not state its length, but the nearest chunk starts where it ends.
    start = position = read_headers(data)[1]
    end = len(data)
    while position < end:
        end, position = (
            min(end, int.from_bytes(data[position : position + 8], "little")),
            position + 8,
        )
    if position > len(data) or end < position:
        raise DamageError("it is cut short or corrupt")
    table = np.frombuffer(data[start:position], "<i8") + (len(head) - start)
    return b"".join([head, table.tobytes(), memoryview(data)[position:]])
