"""Between pages and the one many-sided array of a NumPy or NIfTI file."""

import math

import numpy as np

from denoisecli.errors import ImageError
from denoisecli.formats.document import Document, Page, Stack, plain_page
from denoisecli.image.scene import Pixels

_MOST_PAGES = 1_000_000


def split_pages(array: Pixels, has_channels: bool) -> list[Page]:
    """The last two axes, before any of channels, are rows and columns."""
    if not has_channels:
        array = array[..., None]
    if math.prod(array.shape[:-3]) > _MOST_PAGES:
        raise ImageError(f"it has more than {_MOST_PAGES:,} slices")
    maximum = 1 if array.dtype == bool else None
    array = array.astype(np.uint8 if maximum else array.dtype.newbyteorder("="), copy=False)
    return [plain_page(array[at], maximum=maximum) for at in np.ndindex(array.shape[:-3])]


def series_of(count: int, depth: int) -> Stack:
    """`count` pages as one volume after another."""
    volumes = [list(range(start, start + depth)) for start in range(0, count, depth)]
    clips = [list(range(start, count, depth)) for start in range(depth)]
    return Stack(volumes, clips=clips if len(volumes) > 1 else None)


def require_one_array(document: Document, name: str) -> None:
    """Raise now whatever `join_pages` would raise after the filtering."""
    document.find_stack()
    if len({(page.samples.shape, page.samples.dtype) for page in document.pages}) > 1:
        raise ImageError(f"{name} cannot hold pages that differ in size or type; write TIFF")


def join_pages(document: Document) -> Pixels:
    """(volume, slice, row, column, sample)."""
    volumes = document.find_stack().volumes
    if len({len(volume) for volume in volumes}) > 1:
        volumes = [list(range(len(document.pages)))]
    planes = [document.pages[number].samples for volume in volumes for number in volume]
    joined = planes[0] if len(planes) == 1 else np.stack(planes)
    return joined.reshape(len(volumes), -1, *planes[0].shape)
