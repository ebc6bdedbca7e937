"""Image files: one, or several whose pages make up one stack."""

import bisect
import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from denoisecli.errors import ImageError
from denoisecli.formats import codec
from denoisecli.formats.conversion import Conversion
from denoisecli.formats.document import Data, Document, Layers, Page, Stack
from denoisecli.methods.catalogue import load_method
from denoisecli.pipeline.analyse import analyse
from denoisecli.pipeline.apply import apply
from denoisecli.pipeline.finish.outcome import Outcome, Record
from denoisecli.pipeline.prepare.sigma_warning import doubts_about_sigma
from denoisecli.pipeline.prepare.steps import Input
from denoisecli.pipeline.source import Source
from denoisecli.runtime.workers import Workers
from denoisecli.sources.excerpts import Excerpt, make_excerpt
from denoisecli.sources.maps import REMOVED, removed_noise, render_maps
from denoisecli.sources.masks import masks_for
from denoisecli.sources.parts import Part, find_channels, find_parts, with_pixels
from denoisecli.sources.recipe import Progress, Recipe

MOST_RECORDED = 3
"""Different treatments that a file's header lists. DICOM has room for 1024 characters."""


class FileResult(NamedTuple):
    data: bytes
    warnings: list[str]
    pixels: int
    records: list[Record]
    maps: dict[str, bytes]
    """Image files, by the end of their names, such as ".removed.png"."""
    layers: Layers = Layers()
    excerpt: Excerpt | None = None


class OpenFile:
    """A decoded file. Raises ImageError at once if the format to write cannot hold it."""

    def __init__(
        self, data: Data, recipe: Recipe, number: int | None = None, name: str = ""
    ) -> None:
        """`number` is its place among the frames of a stream, or the files of a stack."""
        self.document, self.recipe = codec.decode(data, recipe.max_pixels, name), recipe
        self.conversion = Conversion(self.document, recipe.encoding)
        self.number = number if number is None or is_one_frame(self.document) else None
        self._data = data if self.conversion.changes_nothing else None

    def encode(self, pages: list[Page], records: list[Record]) -> tuple[bytes, list[str]]:
        """With these in place of its own pages. Also returns any warnings."""
        if self._data is not None and self._may_copy(pages) and not self.recipe.note:
            return bytes(self._data), []
        history, note = self.recipe.as_history(), self.recipe.note
        note = "" if self.recipe.encoding.strip else note
        record = _in_words(records)
        changed = self.document._replace(pages=pages, history=history, record=record, note=note)
        converted = self.conversion.apply(changed)
        encoded, warnings = codec.encode(converted, self.recipe.encoding)
        return encoded, [*converted.warnings, *warnings]

    def _may_copy(self, pages: list[Page]) -> bool:
        """A blank slice of a DICOM series must still move to the new series with the others."""
        request = self.recipe.request
        is_idle = request.sigma == 0 or request.strength == 0
        return all(x.unchanged for x in pages) and (is_idle or self.document.extension != "dcm")


class Files(Source):
    """A source and its sink. Each part of the files' pages is one picture."""

    def __init__(
        self, files: Sequence[OpenFile], recipe: Recipe, stack: Stack | None = None
    ) -> None:
        """`stack` says how several files make up volumes, by their places in `files`."""
        self._files, self._recipe, request = files, recipe, recipe.request
        counts = [len(file.document.pages) for file in files]
        self._starts = [0, *itertools.accumulate(counts)]
        self._document = document = _joined(files, self._starts, stack)
        # One frame is no stack by itself, whatever it is a frame of.
        is_alone = len(files) == 1 and files[0].number is not None
        kind, dimensions = (
            None if is_alone else request.stack,
            load_method(request.method).dimensions,
        )
        self.parts = find_parts(document, kind, dimensions)
        stacks: dict[int, list[int]] = {}
        for index, part in enumerate(self.parts):
            stacks.setdefault(part.stack, []).append(index)
        super().__init__(list(stacks.values()))
        self._owners = [
            file for file, count in zip(files, counts, strict=True) for _ in range(count)
        ]
        frames = [file.number for file in self._owners]
        self._masks = recipe.mask and masks_for(recipe.mask, document, self.parts, frames)
        self.pixels = sum(part.pixel_count(document) for part in self.parts)
        pictures = (part.picture(document) for part in self.parts)
        self._doubts = doubts_about_sigma(request.sigma, pictures)
        self._outcomes: dict[int, Outcome] = {}

    def read(self, index: int) -> Input:
        part = self.parts[index]
        page = self._document.pages[part.pages[0]]
        as_float = self._owners[part.pages[0]].conversion.gains_precision(page)
        mask = self._masks[index] if self._masks else None
        on_its_side = page.metadata.orientation >= 5
        return Input(part.picture(self._document, as_float), mask, on_its_side, page.chroma)

    def channel(self, index: int) -> tuple[int, int] | None:
        return self._channels[index]

    @functools.cached_property
    def _channels(self) -> list[tuple[int, int] | None]:
        """Within each file, since the files of a stack all have the same channels."""
        parts: dict[int, list[Part]] = {}
        for part in self.parts:
            at = bisect.bisect(self._starts, part.pages[0]) - 1
            parts.setdefault(at, []).append(part._replace(pages=[part.pages[0] - self._starts[at]]))
        found = {at: iter(find_channels(self._files[at].document, parts[at])) for at in parts}
        return [next(found[bisect.bisect(self._starts, x.pages[0]) - 1]) for x in self.parts]

    def write(self, index: int, outcome: Outcome) -> None:
        self._outcomes[index] = outcome

    def pictures_in(self, at: int) -> list[int]:
        """The numbers of the pictures that have a page in this file."""
        pages = {*range(*self._starts[at : at + 2])}
        return [index for index, part in enumerate(self.parts) if not pages.isdisjoint(part.pages)]

    def commit(self, at: int = 0) -> FileResult:
        """The new contents of one of the files."""
        file, indices = self._files[at], self.pictures_in(at)
        results = [found for index in indices for found in self._page_by_page(index, at)]
        changes: list[list[tuple[slice | list[int], np.ndarray]]] = [
            [] for _ in file.document.pages
        ]
        for part, outcome in results:
            changes[part.pages[0]].append((part.bands, outcome.pixels))
        records = [self._outcomes[index].record for index in indices]
        pages = list(map(with_pixels, file.document.pages, changes))
        encoded, warnings = file.encode(pages, records)
        if (layers := file.document.layers).copied and not layers.filtered:
            warnings.append(f"not denoised, since it holds no picture: {', '.join(layers.copied)}")
        misfits = (warning for record in records for warning in record.warnings)
        return FileResult(
            encoded,
            list(dict.fromkeys([*self._doubts, *misfits, *warnings])),
            sum(part.pixel_count(file.document) for part, _ in results),
            records,
            _maps(file.document, results) if self._recipe.wants_maps else {},
            layers,
            _excerpt(file.document, results, file.recipe.excerpt_side),
        )

    def _page_by_page(self, index: int, at: int) -> list[tuple[Part, Outcome]]:
        """A picture's outcome on each of this file's pages, numbered as they are in that file."""
        part, outcome = self.parts[index], self._outcomes[index]
        start, stop = self._starts[at : at + 2]
        planes = part.split(outcome.pixels)
        maps = {name: part.split(values) for name, values in outcome.maps.items()}
        return [
            (
                Part([number - start], part.bands, part.rgb),
                outcome._replace(pixels=planes[depth], maps={x: maps[x][depth] for x in maps}),
            )
            for depth, number in enumerate(part.pages)
            if start <= number < stop
        ]


def is_one_frame(document: Document) -> bool:
    """Whether it has no stack of its own, and so can be one frame or slice of another."""
    stack = document.find_stack()
    return all(len(pages) < 2 for pages in (*stack.volumes, *(stack.clips or ())))


def denoise_files(files: Files, recipe: Recipe, workers: Workers, progress: Progress) -> Files:
    if recipe.request.stack == "video" and 0 < len(files.parts) == len(files.stacks):
        raise ImageError("--video needs a stack, a stream or numbered files, and this is one image")
    task = recipe.task(workers)._replace(advance=lambda done: progress(done, files.pixels))
    apply(analyse(files, task), files, files, task)
    return files


def denoise_file(
    data: Data,
    recipe: Recipe,
    workers: Workers,
    progress: Progress = lambda done, total: None,
    name: str = "",
) -> FileResult:
    """Raises ImageError, before any filtering if the format to write cannot hold the image."""
    files = Files([OpenFile(data, recipe, name=name)], recipe)
    return denoise_files(files, recipe, workers, progress).commit()


def _joined(files: Sequence[OpenFile], starts: list[int], stack: Stack | None) -> Document:
    """As if the files were one. The same page of each goes into a volume."""
    first = files[0].document
    if len(files) == 1:
        return first
    pages = [page for file in files for page in file.document.pages]
    if first.extension == "dcm" and len({(x.samples.dtype, x.maximum) for x in pages}) > 1:
        # Each slice of a scan may have a scale of its own.
        pages = [x._replace(samples=x.samples.astype(np.float64), maximum=None) for x in pages]
    shown = [
        [start + at for at, page in enumerate(file.document.pages) if not page.reduced]
        for file, start in zip(files, starts, strict=False)
    ]
    stack = stack or Stack([list(range(len(files)))])
    volumes = [
        list(layer)
        for volume in stack.volumes
        for layer in zip(*(shown[at] for at in volume), strict=False)
    ]
    return first._replace(pages=pages, stack=lambda: stack._replace(volumes=volumes))


def _in_words(records: list[Record]) -> str:
    said = list(dict.fromkeys(record.in_words() for record in records))
    return " / ".join(said[:MOST_RECORDED] + ["and others"] * (len(said) > MOST_RECORDED))


def _excerpt(document: Document, results: list[tuple[Part, Outcome]], side: int) -> Excerpt | None:
    """Of the middle page, among the largest that are not colour differences."""
    if not (side and results):
        return None
    ranks = [(not document.pages[x.pages[0]].chroma, y.pixels.size) for x, y in results]
    shown = list(itertools.compress(results, map(max(ranks).__eq__, ranks)))
    part, outcome = shown[len(shown) // 2]
    page = document.pages[part.pages[0]]
    before = page.samples[..., part.bands]
    excerpt = make_excerpt(before, outcome.pixels, part.rgb, side, page.metadata.orientation)
    return excerpt._replace(given_back=max(outcome.given_back for _, outcome in results))


def _maps(document: Document, results: list[tuple[Part, Outcome]]) -> dict[str, bytes]:
    maps = [
        {REMOVED: removed_noise(part.picture(document).pixels, outcome.pixels, part.rgb)}
        | {name: values[..., None] for name, values in outcome.maps.items()}
        for part, outcome in results
    ]
    return render_maps(document, [part for part, _ in results], maps)
