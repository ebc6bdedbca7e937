"""A video's frames, one at a time, each with its time."""

import os
import re
import subprocess
from collections.abc import Generator
from fractions import Fraction
from typing import NamedTuple

from denoisecli.errors import ImageError
from denoisecli.formats.video.layout import PixelFormat
from denoisecli.formats.video.probe import DAMAGED, Video
from denoisecli.formats.video.program import run


class Extras(NamedTuple):
    """What goes around the filter, from a frame that is read to the one that is written."""

    time: Fraction
    """In seconds."""
    alpha: bytes


def read_frames(video: Video, layout: PixelFormat, threads: int) -> Generator[tuple[bytes, Extras]]:
    """Each frame is a Y4M or PAM file."""
    reader, writer = os.pipe()
    # The filter prints a frame's time before the frame goes out, but only if it has metadata.
    times = f"metadata=add:key=t:value=t,metadata=print:key=t:direct=1:file='pipe\\:{writer}'"
    arguments = [
        *("-nostdin", "-xerror", "-copyts", "-noautorotate", "-threads", str(threads)),
        *video.as_input,
        *("-map", f"0:{video.picture['index']}", "-vf", times, "-fps_mode", "passthrough"),
        *("-enc_time_base", str(video.time_base), "-pix_fmt", layout.pixel_format),
        *("-f", "rawvideo", "pipe:1"),
    ]
    with (
        open(reader, "rb") as lines,
        open(writer, "wb") as ours,
        run("ffmpeg", arguments, stdout=subprocess.PIPE, pass_fds=[writer]) as running,
    ):
        ours.close()
        frames, time = running.process.stdout, -1 / video.rate
        assert frames
        while len(samples := frames.read(layout.size)) == layout.size:
            stamp = re.search(rb"pts:(-?\d+)", lines.readline() + lines.readline())
            time = int(stamp[1]) * video.time_base if stamp else time + 1 / video.rate
            yield layout.header + samples, Extras(time, frames.read(layout.alpha_size))
        running.require_success(DAMAGED)
        if samples:
            raise ImageError(DAMAGED)
