"""Radiance HDR, which is only read: its 8 bits of precision would band where noise was."""

import re

import imagecodecs
import numpy as np

from denoisecli.errors import ImageError
from denoisecli.formats.document import (
    DamageError,
    Data,
    Document,
    Metadata,
    PixelBudget,
    plain_page,
)
from denoisecli.formats.exif import upright
from denoisecli.formats.plugin import Plugin

_LONGEST_HEADER = 1 << 16
_SIZE = re.compile(rb"\n\n([-+][XY]) +(\d+) +([-+][XY]) +(\d+)\n")
_ORIENTATIONS = (b"-Y+X", b"-Y-X", b"+Y-X", b"+Y+X", b"+X-Y", b"-X-Y", b"-X+Y", b"+X+Y")
"""The directions of the slow and the fast axis, in the order of EXIF's codes."""
_VARIABLES = rb"(?m)^(EXPOSURE|COLORCORR|PRIMARIES|PIXASPECT|VIEW)="


class RadiancePlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        size = _SIZE.search(data[:_LONGEST_HEADER])
        if not size or size[1] + size[3] not in _ORIENTATIONS:
            raise DamageError("it does not state its size")
        header, rows, columns = data[: size.start()], int(size[2]), int(size[4])
        if b"FORMAT=32-bit_rle_xyze" in header:
            raise ImageError("Radiance HDR in XYZ is not supported; convert it with: ra_xyze -r")
        budget.spend(rows * columns)
        plain = b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y %d +X %d\n" % (rows, columns)
        samples = imagecodecs.rgbe_decode(plain + data[size.end() :])
        samples = upright(samples, _ORIENTATIONS.index(size[1] + size[3]) + 1)
        private = tuple(f"Radiance's {name.decode()}" for name in re.findall(_VARIABLES, header))
        metadata = Metadata(private=private)
        page = plain_page(np.ascontiguousarray(samples), unbounded=True, metadata=metadata)
        return Document([page], "hdr")


PLUGIN = RadiancePlugin
