"""JPEG's pixels, through three bindings of libjpeg-turbo, each for what only it can do.

simplejpeg reports corrupt data, Pillow takes the source's own tables, and imagecodecs handles
the rare kinds: 12-bit, lossless, and unusual subsampling.
"""

import io
import os
import re
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import simplejpeg

from denoisecli.formats.document import DamageError, Page
from denoisecli.formats.jpeg.segments import Frame, require_enough_data
from denoisecli.formats.samples import contiguous
from denoisecli.image.scene import Pixels

DEFAULT_QUALITY = 95

_SPACES = {1: "GRAY", 3: "RGB", 4: "CMYK"}
_PILLOW_MODES = {1: "L", 3: "RGB", 4: "CMYK"}
_PILLOW_SUBSAMPLING = {(1, 1): 0, (2, 1): 1, (2, 2): 2}
_RARE_SUBSAMPLING = {(1, 2): "440", (4, 1): "411"}
_SPARE_BYTES = re.compile(r"(\d+) extraneous bytes before marker 0x(..)")


def decode_pixels(picture: bytes, frame: Frame) -> Pixels:
    """CMYK comes back as amounts of ink; files hold it inverted."""
    require_enough_data(frame, picture)
    space, samples = _SPACES[len(frame.names)], None
    if frame.precision == 8 and not frame.lossless:
        samples = decode_strictly(picture, space)
    if samples is None:
        samples = imagecodecs.jpeg8_decode(picture, outcolorspace=None if frame.lossless else space)
    samples = samples.reshape(frame.height, frame.width, len(frame.names))
    if frame.lossless and int(samples.max()) >> frame.precision:
        raise DamageError(f"a sample has more than its {frame.precision} bits")
    if space == "CMYK":
        np.subtract(2**frame.precision - 1, samples, out=samples)
    return samples


def decode_strictly(picture: bytes, space: str) -> Pixels | None:
    """Raises DamageError for a corrupt scan. None leaves the picture to another decoder."""
    try:
        samples: Pixels = simplejpeg.decode_jpeg(picture, space, strict=True)
    except ValueError as complaint:
        if _means_damage(str(complaint), picture):
            raise DamageError(str(complaint).removeprefix("Corrupt JPEG data: ")) from None
        return None
    return samples


def _means_damage(complaint: str, picture: bytes) -> bool:
    """libjpeg also complains of harmless habits of some cameras."""
    if spare := _SPARE_BYTES.search(complaint):
        count, marker = int(spare[1]), int(spare[2], 16)
        # Padding is one byte repeated. Anything else is pixels, which the decoder lost track of.
        if marker == 0xD9:
            return len(set(picture[-2 - count : -2])) > 1
        return 0xD0 <= marker <= 0xD7
    return bool(re.search("Corrupt JPEG data|Premature end|Inconsistent progression", complaint))


def encode_pixels(page: Page, source: Frame | None, as_rgb: bool, quality: int | None) -> bytes:
    """Coded as `source` was, if there is one. `as_rgb` leaves out the change to YCbCr."""
    samples = contiguous(page.samples)
    subsampling = source.subsampling if source else (1, 1)
    if source and source.lossless and quality is None:
        return _encode_rare(page, samples, lossless=True)
    if samples.dtype != np.uint8 or (subsampling in _RARE_SUBSAMPLING and page.colour == "rgb"):
        level = quality or (source.quality if source else DEFAULT_QUALITY)
        factors = _RARE_SUBSAMPLING.get(subsampling, subsampling)
        return _encode_rare(page, samples, level=level, subsampling=factors)
    options: dict[str, Any] = {"quality": quality or DEFAULT_QUALITY}
    if source and quality is None:
        tables = list(source.tables)
        while len(tables) > 1 and tables[-1] == tables[-2]:
            tables.pop()
        options = {"qtables": tables}
    return _encode_usual(
        samples,
        subsampling=0 if as_rgb else _PILLOW_SUBSAMPLING.get(subsampling, 0),
        progressive=bool(source and source.progressive),
        keep_rgb=as_rgb,
        **options,
    )


def _encode_rare(page: Page, samples: Pixels, **options: Any) -> bytes:
    if page.colour == "cmyk":
        samples = int(page.white) - samples
    bits, space = int(page.white).bit_length(), _SPACES[samples.shape[-1]]
    return bytes(imagecodecs.jpeg8_encode(samples, colorspace=space, bitspersample=bits, **options))


def _encode_usual(samples: Pixels, **options: Any) -> bytes:
    from PIL import Image, ImageFile, JpegImagePlugin

    height, width, count = samples.shape
    mode = _PILLOW_MODES[count]
    image = Image.frombuffer(mode, (width, height), samples, "raw", mode, 0, 1)
    if options["progressive"]:
        # The whole file must fit one buffer, and Pillow's guess is too small for fine noise.
        ImageFile.MAXBLOCK = max(ImageFile.MAXBLOCK, min(2 * samples.size, 2**31 - 1))
    with _scratch_file() as file:
        image.save(file, JpegImagePlugin.JpegImageFile.format, **options)
        file.seek(0)
        return file.read()


def _scratch_file() -> BinaryIO:
    """In memory. Pillow lets other threads run only while it writes to a file descriptor."""
    try:
        return open(os.memfd_create("jpeg"), "w+b")
    except (AttributeError, OSError):
        return io.BytesIO()
