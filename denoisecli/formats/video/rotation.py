"""Keeping the turn or mirroring with which a player shows a video. Its samples are never turned."""

import mmap
import struct
from collections.abc import Iterator

from denoisecli.formats.video.probe import Stream
from denoisecli.formats.video.program import listing

_MATRIX_FROM_END = 44
"""Of a track's header, where only the width and the height follow it."""


def display_matrix(picture: Stream) -> list[int] | None:
    for data in picture.get("side_data_list", []):
        if "displaymatrix" in data:
            return [int(word) for word in data["displaymatrix"].split() if ":" not in word]
    return None


def rotation_options(picture: Stream) -> list[str] | None:
    """For the input of new pictures. None if this ffmpeg is too old to have such options."""
    if not (matrix := display_matrix(picture)):
        return []
    if "-display_rotation" not in listing("-h", "long"):
        return None
    degrees = next(x["rotation"] for x in picture["side_data_list"] if "rotation" in x)
    mirrored = matrix[0] * matrix[4] < matrix[1] * matrix[3]
    return [
        "-display_rotation",
        str(-degrees if mirrored else degrees),
        *["-display_vflip"] * mirrored,
    ]


def write_matrix(path: str, track: int, matrix: list[int]) -> None:
    """Into a finished MP4 or MOV file, which is exact and needs no help from ffmpeg."""
    with open(path, "r+b") as file, mmap.mmap(file.fileno(), 0) as data:
        movie = next(_boxes(data, b"moov", 0, len(data)))
        _, end = next(_boxes(data, b"tkhd", *[*_boxes(data, b"trak", *movie)][track]))
        struct.pack_into(">9i", data, end - _MATRIX_FROM_END, *matrix)


def _boxes(data: mmap.mmap, name: bytes, start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Where the contents of each box of that name start and end."""
    while start < stop:
        size, kind = struct.unpack_from(">I4s", data, start)
        if size == 1:
            (size,) = struct.unpack_from(">Q", data, start + 8)
        if kind == name:
            yield start + 8, start + size
        start += size or stop
