"""The kinds of video file that are taken. A run without videos needs nothing else from here."""

import re
from contextlib import suppress
from typing import NamedTuple

from denoisecli.formats.catalogue import HEAD_BYTES, extension_of, identify


class Container(NamedTuple):
    demuxer: str
    muxer: str
    """These two are ffmpeg's names."""
    subtitles: str | None
    """The codec in which it holds plain text."""


CONTAINERS = {
    "mp4": Container("mov", "mp4", "mov_text"),
    "m4v": Container("mov", "mp4", "mov_text"),
    "mov": Container("mov", "mov", "mov_text"),
    "mkv": Container("matroska", "matroska", "srt"),
    "webm": Container("matroska", "webm", "webvtt"),
    "avi": Container("avi", "avi", None),
}
HOW_TO_GET_FRAMES = "to get them as images: ffmpeg -i FILE %04d.png"
# The first match wins. HEIC, AVIF and Canon's raw files start as MP4 does.
_SIGNATURES = (
    (None, rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1|avi[fs]|crx )"),
    ("mov", rb"....(ftypqt  |moov|mdat|wide|free|skip)"),
    ("mp4", rb"....ftyp"),
    ("webm", rb"\x1a\x45\xdf\xa3.{,40}webm"),
    ("mkv", rb"\x1a\x45\xdf\xa3"),
    ("avi", rb"RIFF....AVI "),
)


def video_extension(name: str) -> str | None:
    """In lower case and without the dot, if the name is that of a video."""
    _, dot, extension = name.lower().rpartition(".")
    return extension if dot and extension in CONTAINERS else None


def is_video_file(path: str) -> bool:
    """By its contents, or else by its name. An image's name is taken at its word."""
    if extension_of(path):
        return False
    with suppress(OSError), open(path, "rb") as file:
        if identify(head := file.read(HEAD_BYTES)):
            return False
        if identify_video(head):
            return True
    return video_extension(path) is not None


def identify_video(head: bytes) -> str | None:
    """The usual extension of the kind of video that starts with these bytes."""
    return next((name for name, start in _SIGNATURES if re.match(start, head, re.DOTALL)), None)
