"""Reading the file that --mask names, and fitting its pages to those of a source."""

import numpy as np

from denoisecli.errors import ImageError
from denoisecli.formats import codec, exif
from denoisecli.formats.depth import has_scale
from denoisecli.formats.document import Data, Document, Page
from denoisecli.image.scene import Pixels
from denoisecli.pipeline.finish.mask import Mask, make_mask
from denoisecli.pipeline.parts import Part


def read_mask(data: Data, max_pixels: int) -> Mask:
    """(page, row, column), the right way up."""
    pages = [page for page in codec.decode(data, max_pixels).pages if not page.reduced]
    planes = [exif.upright(_brightness(page), page.metadata.orientation) for page in pages]
    if len({(plane.shape, page.white) for plane, page in zip(planes, pages, strict=True)}) > 1:
        raise ImageError("its pages differ in size or type")
    return make_mask(np.stack(planes), pages[0].white if has_scale(pages[0]) else None)


def _brightness(page: Page) -> Pixels:
    """Transparent counts as black."""
    if page.colour == "cmyk":
        raise ImageError("it must be grey or RGB")
    bands = page.samples if page.alpha is None else np.delete(page.samples, page.alpha, -1)
    values: Pixels = bands[..., 0] if bands.shape[-1] == 1 else bands.mean(-1, np.float32)
    if page.alpha is None or page.premultiplied:
        return values
    return np.asarray(values * (page.samples[..., page.alpha] / np.float32(page.white)))


def masks_for(mask: Mask, document: Document, parts: list[Part]) -> list[Mask]:
    """For each part, as it is stored. A mask's pages go with the whole file's, or each volume's."""
    numbers = sorted({number for part in parts for number in part.pages})
    places = dict.fromkeys(numbers, 0)
    if len(mask.values) > 1:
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
    if values.shape != (height, width):
        size = "x".join(map(str, values.shape[::-1]))
        raise ImageError(f"the mask is {size}, and this image {width}x{height}")
    return exif.as_stored(values, page.metadata.orientation)
