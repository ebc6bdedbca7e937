"""How a frame's samples travel between ffmpeg and the filter, with no conversion if possible."""

import re
from typing import NamedTuple

from denoisecli.formats.video.probe import Stream
from denoisecli.formats.y4m_header import read_header

_PLANAR = re.compile(r"(?:gray|yuvj?(a?)(420|422|444|411)p)(9|1[0246])?(?:[lb]e)?")
_PACKED = {"420": r"nv(12|21)|p01", "422": r"uyvy422|yuyv|yvyu|nv16|p21|y21", "444": r"yuv|nv|p41"}
"""The other forms of YUV, by the planar form that holds all their samples."""
_CODES = {"420": 11, "422": 10, "444": 0}
_EIGHT_BIT_TAGS = {"mono": b"Y800", "420": b"I420", "422": b"Y42B", "444": b"444P", "411": b"Y41B"}
_RGB = {
    (3, 1): ("rgb24", b"RGB\x18"),
    (4, 1): ("rgba", b"RGBA"),
    (3, 2): ("rgb48be", b"\x30RGB"),
    (4, 2): ("rgba64be", b"\x40RBA"),
}
"""By channels, and bytes in a sample."""


class PixelFormat(NamedTuple):
    pixel_format: str
    """ffmpeg's name for the bare samples."""
    tag: bytes
    """The same, as a container names it."""
    header: bytes
    """What makes a Y4M or PAM file of them."""
    size: int
    """In bytes."""
    alpha_size: int = 0
    """Of a plane that follows, which Y4M cannot hold."""

    @property
    def is_rgb(self) -> bool:
        return self.header.startswith(b"P7")


def field_order(picture: Stream) -> str:
    """As in Y4M: t or b for the field that comes first, or p if frames are whole."""
    return {"tt": "t", "tb": "t", "bb": "b", "bt": "b"}.get(picture.get("field_order", ""), "p")


def layout_of(picture: Stream) -> PixelFormat:
    name, width, height = picture["pix_fmt"], picture["width"], picture["height"]
    deep = bool(re.search(r"(9|1[0246]|32|48|64)[lb]e$", name))
    for chroma, start in _PACKED.items():
        if not _PLANAR.fullmatch(name) and re.match(start, name):
            name = f"yuv{'j' * name.startswith('yuvj')}{chroma}p{'16le' * deep}"
    if not (planar := _PLANAR.fullmatch(name)):
        channels = 4 if re.match(r"argb|abgr|rgba|bgra|gbrap|ya\d", name) else 3
        kind = "RGB_ALPHA" if channels == 4 else "RGB"
        header = (
            f"P7\nWIDTH {width}\nHEIGHT {height}\nDEPTH {channels}\n"
            f"MAXVAL {65535 if deep else 255}\nTUPLTYPE {kind}\nENDHDR\n"
        )
        size = width * height * channels * (1 + deep)
        return PixelFormat(*_RGB[channels, 1 + deep], header.encode(), size)
    alpha, chroma, bits = bool(planar[1]), planar[2] or "mono", int(planar[3] or 8)
    space = chroma + (f"{'p' * (chroma != 'mono')}{bits}" if deep else "")
    line = f"YUV4MPEG2 W{width} H{height} F25:1 I{field_order(picture)} C{space}\n".encode()
    tag = _EIGHT_BIT_TAGS[chroma]
    if deep or alpha:
        planes = 1 if chroma == "mono" else 3 + alpha
        tag = b"Y%d" % planes + bytes([_CODES.get(chroma, 0), bits])
    size, alpha_size = read_header(line).frame_bytes, alpha * width * height * (1 + deep)
    return PixelFormat(re.sub("be$", "le", name), tag, line + b"FRAME\n", size, alpha_size)
