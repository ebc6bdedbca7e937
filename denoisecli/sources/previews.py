"""Reading a picture only to show it, and writing a plain one."""

import numpy as np
from numpy.typing import NDArray

from denoisecli.errors import ImageError
from denoisecli.formats import DEFAULT_MAX_PIXELS, Encoding, codec, exif
from denoisecli.formats.conversion import Conversion
from denoisecli.formats.document import Data, Document, plain_page
from denoisecli.image.picture import Picture
from denoisecli.sources.parts import Part, find_parts


def read_upright(data: Data, *, max_pixels: int = DEFAULT_MAX_PIXELS, name: str = "") -> Picture:
    """One flat picture, the right way up: the first page, or the middle slice of a scan."""
    document = codec.decode(data, max_pixels, name)
    slices = document.find_stack().volumes[0] if document.dimensions == 3 else [0]
    single = _upright(Document([document.pages[slices[len(slices) // 2]]], document.extension))
    return _parts(single, None)[0].picture(single)


def read_stack(data: Data, stack: str, max_pixels: int, name: str = "") -> list[Picture]:
    """The pages of one video, volume or series in a file, the right way up."""
    document = _upright(codec.decode(data, max_pixels, name))
    parts = _parts(document, stack)
    if stack == "volume":
        first = parts[0]
        parts = [first._replace(pages=[number], dimensions=2) for number in first.pages]
    else:
        # A series of volumes has a stack for each depth, and the middle one shows most.
        chosen = parts[len(parts) // 2 if stack == "series" else 0].stack
        parts = [part for part in parts if part.stack == chosen]
    pictures = [part.picture(document) for part in parts]
    if len(pictures) < 2 or len({picture.pixels.shape for picture in pictures}) > 1:
        raise ImageError(f"--{stack} needs several pages of one size")
    return pictures


def encode_array(pixels: NDArray[np.uint8], extension: str) -> bytes:
    """A file of this format from plain (row, column) grey or (row, column, 3) RGB."""
    document, encoding = Document([plain_page(pixels)], "npy"), Encoding(extension)
    return codec.encode(Conversion(document, encoding).apply(document), encoding)[0]


def _upright(document: Document) -> Document:
    pages = [
        x._replace(samples=exif.upright(x.samples, x.metadata.orientation)) for x in document.pages
    ]
    return document._replace(pages=pages)


def _parts(document: Document, stack: str | None) -> list[Part]:
    if not (parts := find_parts(document, stack, (2,))):
        raise ImageError("it holds no picture")
    return parts
