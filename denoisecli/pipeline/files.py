"""One file's bytes in, one file's bytes out."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.formats import DEFAULT_MAX_PIXELS, Encoding, codec, exif
from denoisecli.formats.conversion import Conversion
from denoisecli.formats.document import Data, Document, plain_page
from denoisecli.image.picture import Picture
from denoisecli.image.scene import Pixels
from denoisecli.methods.catalogue import METHOD_NAMES, load_method
from denoisecli.pipeline.finish import MAPS
from denoisecli.pipeline.maps import REMOVED, removed_noise, render_maps, suffixes
from denoisecli.pipeline.mask import Mask
from denoisecli.pipeline.mask_file import masks_for
from denoisecli.pipeline.parts import find_parts, with_pixels
from denoisecli.pipeline.request import Request, require_dimensions
from denoisecli.pipeline.steps import denoise_picture
from denoisecli.pipeline.units import doubts_about_sigma
from denoisecli.runtime.workers import Workers


class PageOutcome(NamedTuple):
    """What was done to one page or volume: the pipeline's `Outcome` without its arrays."""

    method: str
    settings: dict[str, Any]
    chosen: dict[str, Any]
    noise: dict[str, Any]


class FileResult(NamedTuple):
    data: bytes
    warnings: list[str]
    pixels: int
    outcomes: list[PageOutcome]
    maps: dict[str, bytes]
    """Image files, by the end of their names, such as ".removed.png"."""


def denoise_file(
    data: Data,
    request: Request,
    encoding: Encoding,
    workers: Workers,
    *,
    volume: bool = False,
    max_pixels: int = DEFAULT_MAX_PIXELS,
    wants_maps: bool = False,
    mask: Mask | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> FileResult:
    """Raises ImageError, before any filtering if the target cannot hold the image.

    `progress` is told, from any thread, how many more pixels are done and how many there are.
    """
    if volume:
        require_dimensions(request, 3)
    document = codec.decode(data, max_pixels)
    conversion = Conversion(document, encoding)
    parts = find_parts(document, volume, load_method(request.method).dimensions)
    masks = [None] * len(parts) if mask is None else masks_for(mask, document, parts)
    doubts = doubts_about_sigma(request.sigma, (part.picture(document) for part in parts))
    total = sum(part.pixel_count(document) for part in parts)
    pages, lock = list(document.pages), threading.Lock()
    advance = None if progress is None else lambda done: progress(done, total)

    def denoise_part(index: int) -> tuple[PageOutcome, dict[str, Pixels]]:
        part = parts[index]
        first = document.pages[part.pages[0]]
        picture = part.picture(document, as_float=conversion.gains_precision(first))
        own = request.transposed() if first.metadata.orientation >= 5 else request
        outcome = denoise_picture(picture, own, workers, wants_maps, advance, masks[index])
        with lock:
            for number, pixels in zip(part.pages, part.split(outcome.pixels), strict=True):
                pages[number] = with_pixels(pages[number], part.bands, pixels)
        maps = {name: values[..., None] for name, values in outcome.maps.items()}
        if wants_maps:
            maps = {REMOVED: removed_noise(picture.pixels, outcome.pixels, part.rgb), **maps}
        return PageOutcome(outcome.method, outcome.settings, outcome.chosen, outcome.noise), maps

    done = workers.map(denoise_part, range(len(parts)))
    rendered = render_maps(document, parts, [maps for _, maps in done])
    converted = conversion.apply(document._replace(pages=pages))
    encoded, warnings = codec.encode(converted, encoding)
    warnings = list(dict.fromkeys([*doubts, *converted.warnings, *warnings]))
    return FileResult(encoded, warnings, total, [outcome for outcome, _ in done], rendered)


def count_pixels(data: Data) -> int:
    """Cheap, for planning; 0 if the file is unreadable."""
    return codec.count_pixels(data)


def map_suffixes(request: Request) -> set[str]:
    """Every key that `FileResult.maps` might have."""
    methods = METHOD_NAMES if request.method == "auto" else (request.method,)
    return suffixes([*MAPS, *(name for method in methods for name in load_method(method).maps)])


def read_pictures(
    data: Data, *, volume: bool = False, max_pixels: int = DEFAULT_MAX_PIXELS
) -> list[Picture]:
    """What a method with every number of dimensions would be given, as stored."""
    document = codec.decode(data, max_pixels)
    return [part.picture(document) for part in find_parts(document, volume, (1, 2, 3))]


def read_upright(data: Data, *, max_pixels: int = DEFAULT_MAX_PIXELS) -> Picture:
    """One flat picture, the right way up: the first page, or the middle slice of a scan."""
    document = codec.decode(data, max_pixels)
    slices = document.find_stack().volumes[0] if document.dimensions == 3 else [0]
    page = document.pages[slices[len(slices) // 2]]
    page = page._replace(samples=exif.upright(page.samples, page.metadata.orientation))
    single = Document([page], document.extension)
    return find_parts(single, False, (2,))[0].picture(single)


def encode_array(pixels: NDArray[np.uint8], extension: str) -> bytes:
    """A file of this format from plain (row, column) grey or (row, column, 3) RGB."""
    document, encoding = Document([plain_page(pixels)], "npy"), Encoding(extension)
    return codec.encode(Conversion(document, encoding).apply(document), encoding)[0]
