"""GIF, which is only read: a palette of 256 colours would put noise of its own into the result."""

import struct

import numpy as np
from PIL import GifImagePlugin, ImageSequence

from denoisecli.formats.boxes import Cursor
from denoisecli.formats.document import (
    Animation,
    DamageError,
    Data,
    Document,
    Metadata,
    PixelBudget,
    as_file,
    decode_text,
    plain_page,
)
from denoisecli.formats.plugin import Plugin

_FRAME, _EXTENSION, _END = b",", b"!", b";"
_APPLICATIONS = {b"\xff\x0bICCRGBG1012": "ICC profile", b"\xff\x0bXMP DataXMP": "XMP"}
_SHORTEST_DELAY, _DEFAULT_DELAY = 20, 100
"""Milliseconds. Browsers show a GIF's quicker frames at the second, but not another format's."""


class GifPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        budget.spend(_count_pixels(data))
        image = GifImagePlugin.GifImageFile(as_file(data))
        comment, loops = decode_text(image.info.get("comment", b"")), image.info.get("loop")
        frames, delays = [], []
        for frame in ImageSequence.Iterator(image):
            frames.append(np.array(frame.convert("RGBA")))
            delay = frame.info.get("duration", 0)
            delays.append(delay if delay >= _SHORTEST_DELAY else _DEFAULT_DELAY)
        if len({frame.shape for frame in frames}) > 1:
            raise DamageError("a frame lies outside the picture")
        is_grey = all((frame[..., 1:3] == frame[..., :1]).all() for frame in frames)
        is_opaque = all(frame[..., 3].all() for frame in frames)
        bands = [0, *[1, 2] * (not is_grey), *[3] * (not is_opaque)]
        metadata = Metadata(
            text={"Comment": comment} if comment else {},
            private=tuple(name for mark, name in _APPLICATIONS.items() if data.find(mark) >= 0),
        )
        # GIF counts the repeats after the first play.
        animation = Animation(delays, 1 if loops is None else loops and loops + 1)
        pages = [plain_page(frame[..., bands], metadata=metadata) for frame in frames]
        return Document(pages, "gif", animation=animation if len(pages) > 1 else None)


PLUGIN = GifPlugin


def _count_pixels(data: Data) -> int:
    """Also makes sure that the file is whole: Pillow takes a cut between frames for the end."""
    cursor, count = Cursor(data, 6), 0
    width, height, flags = struct.unpack("<2HB2x", cursor.take(7))
    cursor.take(_palette_size(flags))
    while (mark := cursor.take(1)) != _END:
        if mark == _FRAME:
            left, top, across, down, flags = struct.unpack("<4HB", cursor.take(9))
            width, height, count = max(width, left + across), max(height, top + down), count + 1
            cursor.take(_palette_size(flags))
        if mark in (_FRAME, _EXTENSION):
            cursor.take(1)
            while size := cursor.number(1):
                cursor.take(size)
    return int(width * height * count)


def _palette_size(flags: int) -> int:
    return 3 << (flags & 7) + 1 if flags & 0x80 else 0
