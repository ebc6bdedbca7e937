"""How a TIFF page's samples are compressed, and compressing them the same way again."""

import io
from typing import Any, NamedTuple

import numpy as np
import tifffile
from tifffile import COMPRESSION

from denoisecli.formats import webp
from denoisecli.formats.directory import LONG, LONG8, SHORT, Layout, Reader, Tags, make_tag
from denoisecli.formats.document import Data, Page
from denoisecli.formats.jpeg.segments import read_frame, read_header, read_segments
from denoisecli.formats.samples import contiguous, pack_bits
from denoisecli.formats.tiff import tags
from denoisecli.formats.tiff.samples import becomes_rgb

_BYTE_CODECS = (
    *(COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE),
    *(COMPRESSION.PACKBITS, COMPRESSION.LZMA, COMPRESSION.ZSTD),
)
"""These take any samples."""
_IMAGE_CODECS: dict[int, dict[str, Any]] = {
    COMPRESSION.PNG: {},
    COMPRESSION.LERC: {},
    COMPRESSION.WEBP: {"lossless": True, "method": 1},
    COMPRESSION.JPEG2000: {"reversible": True},
    COMPRESSION.JPEGXL: {"lossless": True},
}
"""These take only some kinds of sample. Each has the options that make it lossless."""


class Coding(NamedTuple):
    compression: int = COMPRESSION.NONE
    predictor: bool = False
    planar: bool = False
    tile: tuple[int, int] | None = None
    rows_per_strip: int | None = None
    quality: int | None = None
    """None unless lossy."""
    subsampling: tuple[int, int] | None = None
    """For JPEG that was coded as YCbCr."""


class Coded(NamedTuple):
    tags: Tags
    """Those that describe the segments, but for their offsets."""
    segments: list[memoryview]
    """Strips or tiles."""
    offsets_code: int


def read_coding(source: Any, data: Data) -> Coding:
    """`source` is a `tifffile.TiffPage`."""
    tiled = source.is_tiled and source.tilelength % 16 == 0 and source.tilewidth % 16 == 0
    coding = Coding(
        source.compression,
        predictor=source.predictor != 1,
        planar=source.planarconfig == 2 and source.samplesperpixel > 1,
        tile=(source.tilelength, source.tilewidth) if tiled else None,
        rows_per_strip=None if source.is_tiled else source.rowsperstrip,
    )
    if source.compression not in (COMPRESSION.JPEG, COMPRESSION.WEBP):
        return coding
    size, start = max(zip(source.databytecounts, source.dataoffsets, strict=True))
    segment = data[start : start + size]
    if source.compression == COMPRESSION.WEBP:
        return (
            coding if segment[12:16] == b"VP8L" else coding._replace(quality=webp.DEFAULT_QUALITY)
        )
    blocks = (source.jpegtables, segment)
    frame = read_frame(
        [each for block in blocks if block for each in read_header(read_segments(block))]
    )
    if frame.lossless:
        return coding
    subsampling = frame.subsampling if becomes_rgb(source) else None
    planar = coding.planar and source.samplesperpixel != 3
    return coding._replace(planar=planar, quality=frame.quality, subsampling=subsampling)


def choose_coding(source: Coding, page: Page, same_samples: bool, warnings: list[str]) -> Coding:
    """The source's, if we can write it and it suits the samples; or else Deflate."""
    is_jpeg = source.compression == COMPRESSION.JPEG and source.quality is not None
    fits = same_samples and page.maximum is None
    if source.compression in _BYTE_CODECS or (fits and source.compression in _IMAGE_CODECS):
        return source
    # JPEG would change alpha, and the pixels that stand for no data.
    if fits and is_jpeg and page.alpha is None and page.missing is None:
        return source
    name = getattr(source.compression, "name", source.compression)
    warnings.append(f"compressed with Deflate instead of {name}")
    return Coding(COMPRESSION.ADOBE_DEFLATE, page.maximum is None, source.planar, source.tile)


def compress(page: Page, coding: Coding, layout: Layout) -> Coded:
    """tifffile writes the page as a file of its own, from which we take the parts."""
    samples, overrides = contiguous(page.samples), {}
    _, width, count = samples.shape
    if page.maximum is not None:
        # tifffile compresses only whole bytes, so it is given the packed rows as 8-bit grey.
        bits = page.maximum.bit_length()
        samples = pack_bits(samples, bits)[..., None]
        coding = Coding(coding.compression, rows_per_strip=coding.rows_per_strip)
        overrides = {
            tags.WIDTH: make_tag(LONG, [width]),
            tags.BITS: make_tag(SHORT, [bits] * count),
            tags.SAMPLES: make_tag(SHORT, [count]),
        }
    file = io.BytesIO()
    is_rgb = page.colour == "rgb" and samples.shape[-1] in (3, 4)
    # Only as RGB does tifffile code three bands just as they are. The page's own tags name them.
    is_rgb |= coding.compression == COMPRESSION.JPEG and samples.shape[-1] == 3
    tifffile.imwrite(
        file,
        samples[..., 0]
        if samples.shape[-1] == 1
        else np.moveaxis(samples, -1, 0 if coding.planar else -1),
        byteorder="<" if layout.order == "<" else ">",
        bigtiff=samples.nbytes > 2**31,
        photometric="rgb" if is_rgb else "minisblack",
        planarconfig=None if samples.shape[-1] == 1 else "separate" if coding.planar else "contig",
        metadata=None,
        maxworkers=1,
        **_options(coding, samples.dtype, is_rgb),
    )
    coded = _take_apart(file.getvalue())
    return coded._replace(tags=coded.tags | overrides)


def _options(coding: Coding, kind: np.dtype[Any], is_rgb: bool) -> dict[str, Any]:
    options: dict[str, Any] = {"tile": coding.tile, "rowsperstrip": coding.rows_per_strip}
    if coding.compression == COMPRESSION.NONE:
        return options
    arguments = dict(_IMAGE_CODECS.get(coding.compression, {}))
    if coding.compression == COMPRESSION.JPEG:
        arguments = {"level": coding.quality}
        if is_rgb and not coding.planar:
            arguments["outcolorspace"] = "YCBCR" if coding.subsampling else "RGB"
            options["subsampling"] = coding.subsampling or (1, 1)
    elif coding.quality:
        arguments = {"level": coding.quality, "lossless": False}
    elif coding.compression in _BYTE_CODECS and (kind.kind == "f" or kind.itemsize <= 4):
        options["predictor"] = coding.predictor
    return options | {"compression": coding.compression, "compressionargs": arguments}


def _take_apart(file: bytes) -> Coded:
    written = next(Reader(file).chain()).tags
    tiled = tags.TILE_OFFSETS in written
    codes = (
        (tags.TILE_OFFSETS, tags.TILE_SIZES) if tiled else (tags.STRIP_OFFSETS, tags.STRIP_SIZES)
    )
    offsets, sizes = (map(int, written[code].numbers()) for code in codes)
    view = memoryview(file)
    segments = [view[start : start + size] for start, size in zip(offsets, sizes, strict=True)]
    kept = {code: tag for code, tag in written.items() if code in tags.STRUCTURE | tags.YCBCR}
    kept[codes[1]] = make_tag(LONG8 if len(file) >= 2**32 else LONG, map(len, segments))
    return Coded(kept, segments, codes[0])
