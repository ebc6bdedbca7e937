"""The strips and tiles that tifffile gets wrong, or does not check. `source` is a `TiffPage`."""

import itertools
from collections.abc import Callable
from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from denoisecli.formats.document import DamageError, Data
from denoisecli.formats.jpeg.segments import END, START
from denoisecli.formats.samples import codestream_size
from denoisecli.image.scene import Pixels

Decoder = Callable[[Any, bytes], Pixels]
MISFIT = "a strip or tile does not have the shape that its page states"


def own_decoder(source: Any) -> Decoder | None:
    if source.compression == COMPRESSION.JPEG:
        is_colour = source.photometric in (
            PHOTOMETRIC.RGB,
            PHOTOMETRIC.YCBCR,
            PHOTOMETRIC.LINEAR_RAW,
        )
        is_planar = source.planarconfig == 2 and source.photometric != PHOTOMETRIC.YCBCR
        return _jpeg if is_planar or (source.samplesperpixel == 3 and not is_colour) else None
    if source.compression == COMPRESSION.JPEG2000:
        return _jpeg_2000
    decoders: dict[int, Decoder] = {
        COMPRESSION.LERC: _lerc,
        COMPRESSION.PNG: lambda _, block: imagecodecs.png_decode(block),
        COMPRESSION.WEBP: lambda _, x: imagecodecs.webp_decode(
            x, hasalpha=source.samplesperpixel == 4
        ),
        COMPRESSION.JPEGXL: lambda _, block: imagecodecs.jpegxl_decode(block),
    }
    return None if source.photometric == PHOTOMETRIC.CFA else decoders.get(source.compression)


def assemble(source: Any, data: Data, decode: Decoder) -> Pixels:
    """As tifffile has it: (plane, depth, row, column, sample)."""
    planes, _, height, width, count = source.shaped
    rows, columns = _segment_size(source)
    whole = np.full(source.shaped, source.nodata, source.dtype)
    corners = itertools.product(range(planes), range(0, height, rows), range(0, width, columns))
    for (plane, y, x), start, size in zip(
        corners, source.dataoffsets, source.databytecounts, strict=False
    ):
        if size:
            place = whole[plane, 0, y : y + rows, x : x + columns]
            found = np.atleast_3d(decode(source, data[start : start + size]))
            fits = len(place) <= len(found) and found.shape[1] in (place.shape[1], columns)
            if not fits or found.shape[2] != count:
                raise DamageError(MISFIT)
            place[...] = found[: len(place), : place.shape[1]]
    return whole


def _segment_size(source: Any) -> tuple[int, int]:
    if source.is_tiled:
        return source.tilelength, source.tilewidth
    return source.rowsperstrip, source.imagewidth


def _jpeg(source: Any, block: bytes) -> Pixels:
    """With no change of colour space: the bands are not red, green and blue, or come one by one."""
    whole = (source.jpegtables or START + END)[: -len(END)] + block[len(START) :]
    space = "RGB" if source.shaped[-1] == 3 else "GRAY"
    return np.asarray(imagecodecs.jpeg8_decode(whole, colorspace=space, outcolorspace=space))


def _jpeg_2000(source: Any, block: bytes) -> Pixels:
    if codestream_size(block)[1] > _segment_size(source)[1]:
        raise DamageError(MISFIT)
    return np.asarray(imagecodecs.jpeg2k_decode(block, planar=False))


def _lerc(source: Any, block: bytes) -> Pixels:
    """Its mask stands for NaN, or for an alpha of 0 or 255."""
    values, valid = imagecodecs.lerc_decode(block, masks=True)
    values = np.atleast_3d(values)
    valid = np.ones(values.shape[:2], bool) if valid is None else valid
    if values.shape[-1] == source.shaped[-1] - 1:
        return np.dstack([values * valid[..., None], valid * np.uint8(255)])
    if values.dtype.kind == "f":
        values[~np.broadcast_to(np.atleast_3d(valid), values.shape)] = np.nan
    return np.asarray(values)
