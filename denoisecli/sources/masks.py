"""Reading the file that --mask names, and fitting its pages to those of a source."""

import numpy as np

from denoisecli.errors import ImageError
from denoisecli.formats import codec, exif
from denoisecli.formats.depth import has_scale
from denoisecli.formats.document import Data, Document, Page
from denoisecli.image.scene import Pixels
from denoisecli.pipeline.finish.mask import Mask, make_mask
from denoisecli.sources.parts import Part


def read_mask(data: Data, max_pixels: int) -> Mask:
    """(page, row, column), the right way up."""
    pages = [page for page in codec.decode(data, max_pixels).pages if not page.reduced]
    planes = [exif.upright(_brightness(page), page.metadata.orientation) for page in pages]
    if len({(plane.shape, page.white) for plane, page in zip(planes, pages, strict=True)}) > 1:
        raise ImageError("its pages differ in size or type")
    mask = make_mask(np.stack(planes), pages[0].white if has_scale(pages[0]) else None)
    import hashlib  # It loads OpenSSL, which would slow every start.

    return mask._replace(digest=hashlib.sha256(mask.values.tobytes()).hexdigest()[:16])


def _brightness(page: Page) -> Pixels:
    """Transparent counts as black."""
    if page.colour == "cmyk":
        raise ImageError("it must be grey or RGB")
    bands = page.samples if page.alpha is None else np.delete(page.samples, page.alpha, -1)
    values: Pixels = bands[..., 0] if bands.shape[-1] == 1 else bands.mean(-1, np.float32)
    if page.alpha is None or page.premultiplied:
        return values
    return np.asarray(values * (page.samples[..., page.alpha] / np.float32(page.white)))


def require_pages(mask: Mask, count: int, or_more: bool = False) -> None:
    """A mask for so many frames has one page, or one for each."""
    if (pages := len(mask.values)) > 1 and (pages < count if or_more else pages != count):
        raise ImageError(f"the mask has {pages} pages, for {'at least ' * or_more}{count} frames")


def masks_for(
    mask: Mask, document: Document, parts: list[Part], frames: list[int | None]
) -> list[Mask]:
    """For each part, as it is stored. A mask's pages go with the whole file's, or each volume's.

    `frames` gives each page's place in a stream or a stack of files, if it is in one.
    """
    numbers = sorted({number for part in parts for number in part.pages})
    places = {number: (frames[number] or 0) % len(mask.values) for number in numbers}
    if len(mask.values) > 1 and None in frames:
        runs = [numbers] if len(mask.values) == len(numbers) else document.find_stack().volumes
        places = {number: place for run in runs for place, number in enumerate(run)}
        if {len(run) for run in runs} != {len(mask.values)} or not places.keys() >= set(numbers):
            raise ImageError(f"the mask has {len(mask.values)} pages, and this file {len(numbers)}")
    fitted = []
    for part in parts:
        pages = [_as_stored(mask.values[places[n]], document.pages[n]) for n in part.pages]
        fitted.append(mask._replace(values=part.join(pages)))
    return fitted


def _as_stored(values: Pixels, page: Page) -> Pixels:
    height, width, _ = exif.upright(page.samples, page.metadata.orientation).shape
    if page.chroma:  # It may be stored at half the size. The luminance has checked the mask's.
        pairs = zip((height, width), values.shape, strict=True)
        values = values[np.ix_(*(np.arange(own) * full // own for own, full in pairs))]
    if values.shape != (height, width):
        size = "x".join(map(str, values.shape[::-1]))
        raise ImageError(f"the mask is {size}, and this image {width}x{height}")
    return exif.as_stored(values, page.metadata.orientation)
