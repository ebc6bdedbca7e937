"""Writing a copy of a video in which only the pictures are new."""

import subprocess
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction

from denoisecli.errors import ImageError
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.video import matroska
from denoisecli.formats.video.containers import CONTAINERS, Container
from denoisecli.formats.video.encoders import encoder_options
from denoisecli.formats.video.layout import PixelFormat
from denoisecli.formats.video.probe import Video, is_cover
from denoisecli.formats.video.program import file_url, run
from denoisecli.formats.video.reading import Extras
from denoisecli.formats.video.rotation import display_matrix, rotation_options, write_matrix
from denoisecli.formats.video.streams import copy_options, kept_streams, picture_options

_FAILED = "ffmpeg cannot write the video"
_MOST_WAITING = 10**6
"""Packets of sound that may be read before the filter has given its first frame."""


def write_video(
    video: Video,
    layout: PixelFormat,
    frames: Iterable[tuple[bytes, Extras]],
    path: str,
    encoding: Encoding,
    threads: int,
) -> list[str]:
    """From frames such as `read_frames` gives, into `path`. Returns warnings for the user."""
    target = CONTAINERS[encoding.format or video.extension]
    kept, warnings = kept_streams(video, target)
    number = kept.index(video.picture)
    turning = [] if target.demuxer == "mov" else rotation_options(video.picture)
    if turning is None or (turning and target.muxer == "avi"):
        warnings.append("its rotation is not kept; write MP4 or MOV")
    encoder, changes = encoder_options(
        video.picture, layout, target.muxer, encoding.quality, threads, number
    )
    arguments = [
        *("-nostdin", "-y", "-copyts", *video.as_input),
        *("-noautorotate", *(turning or []), "-f", "matroska", "-i", "pipe:0"),
        *copy_options(video, kept, target, encoding.strip),
        *picture_options(video, number),
        *encoder,
        *_timing_options(video, target, encoder, number),
        *("-max_muxing_queue_size", str(_MOST_WAITING), "-f", target.muxer, file_url(path)),
    ]
    _feed(arguments, video, layout, frames)
    if target.demuxer == "mov" and (matrix := display_matrix(video.picture)):
        write_matrix(path, sum(not is_cover(stream) for stream in kept[:number]), matrix)
    return warnings + changes


def _feed(
    arguments: list[str], video: Video, layout: PixelFormat, frames: Iterable[tuple[bytes, Extras]]
) -> None:
    size = video.picture["width"], video.picture["height"]
    with run("ffmpeg", arguments, stdin=subprocess.PIPE) as running:
        pipe, complete = running.process.stdin, False
        assert pipe
        # If ffmpeg stops early, its own message says why.
        with suppress(BrokenPipeError):
            pipe.write(matroska.stream_header(*size, layout.tag, video.rate))
            for data, (time, alpha) in frames:
                pipe.write(matroska.frame_header(max(time, Fraction(0)), layout.size + len(alpha)))
                pipe.write(memoryview(data)[-layout.size :])
                pipe.write(alpha)
            pipe.close()
            complete = True
        running.require_success(_FAILED)
        # Some versions report success although the disk was full.
        if not complete or "Error writing trailer" in running.said():
            raise ImageError(f"{_FAILED} to its end")


def _timing_options(video: Video, target: Container, encoder: list[str], number: int) -> list[str]:
    """Each frame is written once, at the time that it had."""
    # AVI has a frame for each tick, and the older MPEG codecs have coarse clocks.
    coarse = target.muxer == "avi" and video.extension != "avi"
    coarse |= "mpeg4" in encoder and video.time_base.denominator >= 2**16
    coarse |= "mpeg2video" in encoder or "mpeg1video" in encoder
    tick = 1 / video.rate if coarse else video.time_base
    options = [f"-fps_mode:{number}", "passthrough", f"-enc_time_base:{number}", str(tick)]
    # Sound often starts a little before zero, and everything would be moved to make room.
    return options + ["-avoid_negative_ts", "disabled"] * (target.demuxer == "matroska")
