"""Decoding one TIFF page. Each `source` is a `tifffile.TiffPage`."""

import math
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from denoisecli.errors import ImageError
from denoisecli.formats.document import DamageError, Data
from denoisecli.formats.jpeg.pixels import decode_strictly
from denoisecli.formats.jpeg.segments import (
    END,
    START,
    read_frame,
    read_header,
    read_segments,
    require_enough_data,
)
from denoisecli.formats.tiff.segments import MISFIT, assemble, own_decoder
from denoisecli.image.scene import Pixels

_JPEG_CODECS = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY)


def becomes_rgb(source: Any) -> bool:
    """The page is stored as YCbCr, but `decode_samples` gives RGB."""
    by_jpeg = source.compression in _JPEG_CODECS and source.planarconfig == 1
    return source.photometric == PHOTOMETRIC.YCBCR and (by_jpeg or _needs_libtiff(source))


def _needs_libtiff(source: Any) -> bool:
    """Planar JPEG, and the subsampled YCbCr that ffmpeg writes, are beyond tifffile."""
    if source.compression in _JPEG_CODECS:
        beyond = source.planarconfig == 2
    else:
        beyond = source.photometric == PHOTOMETRIC.YCBCR and source.subsampling != (1, 1)
    # libtiff finds pages by number, and would mirror one that has an orientation.
    reachable = source.index == 0 and source.tags.valueof("Orientation", 1) == 1
    return bool(beyond and reachable and (source.samplesperpixel, source.bitspersample) == (3, 8))


def decode_samples(source: Any, data: Data) -> Pixels:
    if source.dtype is None or source.dtype.kind not in "biuf":
        raise ImageError(f"cannot denoise samples of type {source.dtype or 'unknown'}")
    if source.dtype.kind != "f" and source.dtype.itemsize > 2 and source.bitspersample % 32:
        raise ImageError(f"{source.bitspersample}-bit integer samples are not supported")
    if source.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(source.compression, "name", source.compression)
        raise ImageError(f"TIFF compression {name} is not supported")
    segments = list(zip(source.dataoffsets, source.databytecounts, strict=True))
    if any(offset + size > len(data) for offset, size in segments):
        raise DamageError("it is cut short")
    if len(segments) < math.prod(source.chunked):
        raise DamageError("some of its strips or tiles are missing")
    if source.compression in (COMPRESSION.JPEG, COMPRESSION.JPEG_LOSSY):
        _check_scans(source, [data[offset : offset + size] for offset, size in segments if size])
    if decoder := own_decoder(source):
        return interleave(assemble(source, data, decoder))
    if _needs_libtiff(source):
        return imagecodecs.tiff_decode(data, 0, asrgb=True)[..., :3]
    try:
        return interleave(source.asarray(squeeze=False, maxworkers=1))
    except NotImplementedError as error:
        raise ImageError(f"this kind of TIFF is not supported: {error}") from error


def _check_scans(source: Any, pictures: list[bytes]) -> None:
    """tifffile's decoder fills a corrupt JPEG strip with grey, reshapes one that does not fit, and
    says nothing."""
    channels = source.samplesperpixel if source.planarconfig == 1 else 1
    tables = (source.jpegtables or START + END)[: -len(END)]
    for picture in pictures:
        whole = tables + picture[len(START) :]
        frame = read_frame(read_header(read_segments(whole)))
        if frame.width * frame.height > max(4 * math.prod(source.chunks), 1 << 16):
            raise DamageError("a strip or tile is larger than its place")
        # A tile at the edge may be narrow, and lossless JPEG may fold its rows into channels.
        fits = len(frame.names) == channels and (
            source.is_tiled or frame.width == source.imagewidth
        )
        if not (fits or frame.lossless):
            raise DamageError(MISFIT)
        require_enough_data(frame, whole)
        if not frame.lossless:
            decode_strictly(whole, "CMYK" if len(frame.names) == 4 else "GRAY")


def interleave(shaped: Pixels) -> Pixels:
    """From tifffile's (plane, depth, row, column, sample)."""
    samples = shaped[0, 0] if len(shaped) == 1 else np.moveaxis(shaped[:, 0, :, :, 0], 0, -1)
    return samples.astype(np.uint8) if samples.dtype == bool else samples
