"""What a video file holds, and whether it is whole."""

import json
import os
import re
import subprocess
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

from denoisecli.errors import ImageError
from denoisecli.formats.video.containers import CONTAINERS, identify_video
from denoisecli.formats.video.program import file_input, run

DAMAGED = "the video is damaged or cut short"
_HEAD_BYTES = 64
_DAMAGE = re.compile(
    r"partial file|ended prematurely|Packet corrupt|exceeds containing|invalid as first byte"
)
"""ffprobe says these of a broken container, and yet reports success."""

Stream: TypeAlias = dict[str, Any]
"""As ffprobe describes it."""


class Video(NamedTuple):
    path: str
    extension: str
    """By its contents."""
    streams: list[Stream]
    picture: Stream
    """The stream that is denoised."""
    tags: dict[str, str]

    @property
    def as_input(self) -> list[str]:
        return file_input(self.path, CONTAINERS[self.extension].demuxer)

    @property
    def frames(self) -> int:
        """A few more than are shown, if the file was trimmed between two key frames."""
        return int(self.picture.get("nb_read_packets", 0))

    @property
    def time_base(self) -> Fraction:
        return Fraction(self.picture["time_base"])

    @property
    def rate(self) -> Fraction:
        """Frames a second: the nominal rate, unless the real one is far from it."""
        nominal, mean = (ratio(self.picture.get(x)) for x in ("r_frame_rate", "avg_frame_rate"))
        return (mean if mean and nominal > 2 * mean else nominal) or Fraction(25)


def ratio(text: str | None) -> Fraction:
    """0 for what ffprobe does not know."""
    parts = re.fullmatch(r"(\d+)[/:]([1-9]\d*)", text or "")
    return Fraction(int(parts[1]), int(parts[2])) if parts else Fraction(0)


def is_cover(stream: Stream) -> bool:
    return bool(stream.get("disposition", {}).get("attached_pic"))


def probe(path: str) -> Video:
    """Reads the whole file but decodes none of it, so that a cut is found before the work."""
    with open(path, "rb") as file:
        head, size = file.read(_HEAD_BYTES), os.fstat(file.fileno()).st_size
    if not (extension := identify_video(head)):
        raise ImageError("not an MP4, MOV, MKV, WebM or AVI file")
    if extension == "avi" and int.from_bytes(head[4:8], "little") + 8 > size:
        raise ImageError(DAMAGED)
    asked = ["-count_packets", "-show_streams", "-show_format", "-of", "json"]
    source = file_input(path, CONTAINERS[extension].demuxer)
    with run("ffprobe", [*asked, *source], stdout=subprocess.PIPE) as running:
        answer = running.process.communicate()[0]
        running.require_success(DAMAGED)
        if _DAMAGE.search(running.said()):
            raise ImageError(DAMAGED)
    found = json.loads(answer.decode(errors="replace"))
    streams = found.get("streams", [])
    pictures = [x for x in streams if x.get("codec_type") == "video" and not is_cover(x)]
    if not pictures:
        raise ImageError("it has no pictures")
    if not (pictures[0].get("width") and pictures[0].get("pix_fmt")):
        raise ImageError("the video is damaged, or in a codec that this ffmpeg cannot read")
    pictures[0]["frame_side_data"] = _side_data_of_first_frame(source, pictures[0]["index"])
    return Video(path, extension, streams, pictures[0], found["format"].get("tags", {}))


def _side_data_of_first_frame(source: list[str], stream: int) -> list[dict[str, Any]]:
    """Such as HDR10's levels, which lie within the coded pictures."""
    asked = ["-select_streams", str(stream), "-read_intervals", "%+#1", "-show_frames"]
    with run("ffprobe", [*asked, "-of", "json", *source], stdout=subprocess.PIPE) as running:
        answer = running.process.communicate()[0].decode(errors="replace")
    frames = json.loads(answer or "{}").get("frames", [])
    return [data for frame in frames for data in frame.get("side_data_list", [])]
