"""A full panorama, whose left and right sides are neighbours."""

import re
from typing import NamedTuple

import numpy as np

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Pixels

OVERLAP = 128
"""Columns from the far side: more than any filter and its coarser scales take much from."""


def is_full_panorama(xmp: bytes | None) -> bool:
    def field(name: bytes) -> bytes | None:
        found = re.search(rb":%s\s*(?:=\s*[\"']|>)\s*(\w+)" % name, xmp or b"")
        return found[1] if found else None

    if not xmp or b"equirectangular" not in xmp:
        return False
    widths = {field(b"CroppedAreaImageWidthPixels"), field(b"FullPanoWidthPixels")} - {None}
    return field(b"ProjectionType") == b"equirectangular" and len(widths) < 2


class Wrapped(NamedTuple):
    picture: Picture

    def restore(self, values: Pixels) -> Pixels:
        return values[:, OVERLAP:-OVERLAP]


def wrap(picture: Picture) -> Wrapped:
    columns = np.arange(-OVERLAP, picture.shape[1] + OVERLAP) % picture.shape[1]
    visible = None if picture.visible is None else picture.visible[:, columns]
    return Wrapped(picture._replace(pixels=picture.pixels[:, columns], visible=visible))
