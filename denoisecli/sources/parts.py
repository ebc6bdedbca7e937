"""Between a file's pages and the pictures that are filtered one at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from denoisecli.errors import ImageError
from denoisecli.formats.document import Document, Page, Stack
from denoisecli.image.picture import Picture
from denoisecli.image.scene import Pixels
from denoisecli.pipeline.prepare.panorama import is_full_panorama
from denoisecli.pipeline.source import MOST_CHANNELS


class Part(NamedTuple):
    """Some samples of one page, or of the pages of one volume."""

    pages: list[int]
    bands: slice | list[int]
    rgb: bool
    dimensions: int = 2
    spacing: tuple[float, ...] | None = None
    stack: int = 0
    """Parts with the same number are denoised together, in their order."""

    def pixel_count(self, document: Document) -> int:
        height, width, _ = document.pages[self.pages[0]].samples.shape
        return int(len(self.pages) * height * width)

    def picture(self, document: Document, as_float: bool = False) -> Picture:
        pages = [document.pages[number] for number in self.pages]
        first = pages[0]
        pixels = self.join([page.samples[..., self.bands] for page in pages])
        masks = [_visible(page, self.bands) for page in pages]
        visible = None
        if any(mask is not None for mask in masks):
            everywhere = np.ones(first.samples.shape[:2], bool)
            visible = self.join([everywhere if mask is None else mask for mask in masks])
        limits = None if first.maximum is None else (0.0, float(first.maximum))
        if as_float:
            limits = limits or (float(np.iinfo(pixels.dtype).min), first.white)
            pixels = pixels.astype(np.float32)
        if visible is not None and visible.all():
            visible = None
        picture = Picture(pixels, self.rgb, visible, limits, self.spacing, document.is_mri)
        if self.dimensions != 2:
            return picture
        wraps = first.metadata.orientation < 5 and is_full_panorama(first.metadata.xmp)
        return picture._replace(
            raw=first.mosaic, wraps=wraps, noise_line=first.noise_line, unbounded=first.unbounded
        )

    def split(self, values: Pixels) -> list[Pixels]:
        """An array laid out as the picture is, page by page."""
        if self.dimensions == 3:
            return list(values)
        return [values[None] if self.dimensions == 1 else values]

    def join(self, planes: list[Pixels]) -> Pixels:
        if self.dimensions == 3:
            return np.stack(planes)
        return planes[0][0] if self.dimensions == 1 else planes[0]


def find_parts(document: Document, stack: str | None, dimensions: tuple[int, ...]) -> list[Part]:
    """`stack` is the request's, and `dimensions` are those that the method can work in."""
    if all(page.colour == "mask" for page in document.pages):
        return []
    if stack == "video":
        return _frames(document)
    if stack == "series":
        return _measurements(document, 3 in dimensions)
    volumes: list[list[int]] = []
    spacing = None
    if stack or (document.dimensions == 3 and 3 in dimensions):
        found = document.find_stack()
        volumes, spacing = [pages for pages in found.volumes if len(pages) > 1], found.spacing
        if stack and not volumes:
            raise ImageError("--volume needs a stack of slices, and this file has none")
    parts = []
    for pages in volumes:
        _require_alike([document.pages[number] for number in pages])
        parts += [Part(pages, *bands, 3, spacing) for bands in _bands(document.pages[pages[0]])]
    stacked = {number for pages in volumes for number in pages}
    flat = 1 if document.dimensions == 1 and 1 in dimensions else 2
    for number, page in enumerate(document.pages):
        if number not in stacked:
            parts += [Part([number], *bands, flat) for bands in _bands(page)]
    return parts


def _frames(document: Document) -> list[Part]:
    stack = document.find_stack()
    clips = stack.clips or stack.volumes
    placed = {number for clip in clips for number in clip}
    clips = clips + [[number] for number in range(len(document.pages)) if number not in placed]
    runs: dict[tuple[int, int], int] = {}
    return [
        Part([number], *bands, stack=runs.setdefault((clip[0], track), len(runs)))
        for clip in clips
        for number in clip
        for track, bands in enumerate(_bands(document.pages[number]))
    ]


def _measurements(document: Document, in_depth: bool) -> list[Part]:
    """Volumes if there are several, or else pages, or else the bands of the one page."""
    stack, pages = document.find_stack(), document.pages
    volumes = [volume for volume in stack.volumes if _bands(pages[volume[0]])]
    if any(page.chroma for page in pages) and len(volumes[0]) > 1:
        return _frames(document)  # Each plane of a video is a series of its own.
    if document.dimensions < 3 and (len(volumes) == 1 or stack.clips == stack.volumes):
        volumes = [[number] for volume in volumes for number in volume]
    if len({len(volume) for volume in volumes}) > 1:
        raise ImageError("its volumes differ in depth, so they are not a series")
    parts = []
    for volume in volumes:
        _require_alike([pages[number] for number in volume])
        for bands in _bands(pages[volume[0]], apart=len(volumes) == 1):
            if in_depth and len(volume) > 1:
                parts.append(Part(volume, *bands, 3, stack.spacing))
            else:
                parts += [Part([number], *bands, stack=at) for at, number in enumerate(volume)]
    if len({part.stack for part in parts}) == len(parts):
        raise ImageError("--series needs several volumes, pages or bands, and this file has one")
    placed = {number for volume in volumes for number in volume}
    for number in sorted(set(range(len(pages))) - placed):
        parts += [Part([number], *bands, stack=-1 - number) for bands in _bands(pages[number])]
    return parts


def find_channels(document: Document, parts: Sequence[Part]) -> list[tuple[int, int] | None]:
    """As `Source.channel`, for each part. Pages that share a volume or a clip are one channel."""
    firsts = list(range(len(document.pages)))
    try:
        stack = document.find_stack()
    except ImageError:
        stack = Stack([firsts.copy()])
    for pages in (*stack.volumes, *(stack.clips or ()), *stack.volumes):
        first = min((firsts[number] for number in pages), default=0)
        for number in pages:
            firsts[number] = first
    keys = [
        None if document.pages[x.pages[0]].reduced else (firsts[x.pages[0]], str(x.bands))
        for x in parts
    ]
    numbers = {key: at for at, key in enumerate(dict.fromkeys(filter(None, keys)))}
    if len(numbers) > MOST_CHANNELS:
        return [key and (0, 1) for key in keys]
    return [key and (numbers[key], len(numbers)) for key in keys]


def with_pixels(page: Page, changes: Sequence[tuple[slice | list[int], Pixels]]) -> Page:
    """The page with these bands replaced by their filtered values."""
    samples, unchanged = page.samples, page.unchanged
    for bands, pixels in changes:
        old = page.samples[..., bands]
        if page.missing is not None:
            pixels = np.where((pixels == page.missing) & (old != page.missing), old, pixels)
        if page.premultiplied:
            # Colour brighter than its alpha would glow.
            pixels = np.minimum(pixels, np.maximum(page.samples[..., [page.alpha or 0]], old))
        unchanged = unchanged and all(map(_same, old, pixels))
        if pixels.shape == samples.shape:
            samples = pixels
        else:
            samples = samples.astype(pixels.dtype, copy=samples is page.samples)
            samples[..., bands] = pixels
    return page._replace(samples=samples, unchanged=unchanged)


def _same(first: Pixels, second: Pixels) -> bool:
    return np.array_equal(first, second, equal_nan=first.dtype.kind == "f")


def has_several_bands(page: Page) -> bool:
    """Whether it can be a series by itself."""
    return len(_bands(page, apart=True)) > 1


def _bands(page: Page, apart: bool = False) -> list[tuple[slice | list[int], bool]]:
    """The groups of samples to filter together, and whether each is RGB."""
    if page.colour == "mask":
        return []
    bands = [band for band in range(page.samples.shape[-1]) if band != page.alpha]
    colours = 3 if page.colour == "rgb" else 0
    others = [[band] for band in bands[colours:]] if apart else [bands[colours:]]
    groups = [(bands[:colours], True), *((group, False) for group in others)]
    return [(_as_slice(group), rgb) for group, rgb in groups if group]


def _as_slice(bands: list[int]) -> slice | list[int]:
    """A slice gives a view, where a list would copy."""
    return slice(bands[0], bands[-1] + 1) if bands[-1] - bands[0] == len(bands) - 1 else bands


def _visible(page: Page, bands: slice | list[int]) -> Pixels | None:
    visible = None if page.alpha is None else page.samples[..., page.alpha] != 0
    # NaN hides itself, and only in its own band.
    coded = page.missing is not None and not np.isnan(page.missing)
    present = (page.samples[..., bands] != page.missing).all(axis=-1) if coded else None
    for mask in (present, page.visible):
        if mask is not None:
            visible = mask if visible is None else visible & mask
    return visible


def _require_alike(pages: list[Page]) -> None:
    kinds = {
        (page.samples.shape, page.samples.dtype, page.colour, page.alpha, page.maximum)
        for page in pages
    }
    if any(page.mosaic for page in pages) and len(pages) > 1:
        raise ImageError("its pages are colour mosaics, so they cannot be a volume")
    if len(kinds) > 1 or len({page.missing is None for page in pages}) > 1:
        raise ImageError("its pages differ in size or type, so they are not a volume")
