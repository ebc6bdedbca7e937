"""A decoded file, from which pictures are taken and into which their outcomes are put."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from denoisecli.formats import DEFAULT_MAX_PIXELS, Encoding, codec
from denoisecli.formats.conversion import Conversion
from denoisecli.formats.document import Data, Page
from denoisecli.image.picture import Picture
from denoisecli.image.scene import Pixels
from denoisecli.methods.catalogue import load_method
from denoisecli.pipeline.finish.maps import REMOVED, removed_noise, render_maps
from denoisecli.pipeline.finish.mask import Mask
from denoisecli.pipeline.mask_file import masks_for
from denoisecli.pipeline.parts import find_parts, with_pixels
from denoisecli.pipeline.prepare.sigma_warning import doubts_about_sigma
from denoisecli.pipeline.request import Request
from denoisecli.pipeline.steps import Outcome, Prepared, Task


class Recipe(NamedTuple):
    """What is done to every file of a batch."""

    request: Request
    encoding: Encoding
    max_pixels: int = DEFAULT_MAX_PIXELS
    wants_maps: bool = False
    replace: bool = True
    """An existing destination may be replaced."""
    mask: Mask | None = None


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


class OpenFile:
    """Raises ImageError at once if the target cannot hold the image."""

    def __init__(self, data: Data, recipe: Recipe, asked: Request | None = None) -> None:
        """`asked` is for the file's history, if it is one slice of what was asked for."""
        self._recipe, request, self._asked = recipe, recipe.request, asked or recipe.request
        self.document = document = codec.decode(data, recipe.max_pixels)
        self._conversion = Conversion(document, recipe.encoding)
        self._data = data if self._conversion.changes_nothing else None
        self.parts = find_parts(document, request.stack, load_method(request.method).dimensions)
        self._masks = recipe.mask and masks_for(recipe.mask, document, self.parts)
        self.pixels = sum(part.pixel_count(document) for part in self.parts)
        pictures = (part.picture(document) for part in self.parts)
        self._doubts = doubts_about_sigma(request.sigma, pictures)

    @property
    def has_frames(self) -> bool:
        return len({part.run for part in self.parts}) < len(self.parts)

    def source(self, index: int) -> tuple[Picture, Mask | None]:
        part = self.parts[index]
        as_float = self._conversion.gains_precision(self.document.pages[part.pages[0]])
        return part.picture(self.document, as_float), self._masks[index] if self._masks else None

    def prepare(self, index: int, task: Task) -> Prepared:
        if self.document.pages[self.parts[index].pages[0]].metadata.orientation >= 5:
            task = task._replace(request=task.request.transposed())
        return task.prepare(*self.source(index))

    def close(self, outcomes: Sequence[Outcome]) -> FileResult:
        """With the outcome of each part."""
        document = self.document
        changes: list[list[tuple[slice | list[int], Pixels]]] = [[] for _ in document.pages]
        for part, outcome in zip(self.parts, outcomes, strict=True):
            for number, pixels in zip(part.pages, part.split(outcome.pixels), strict=True):
                changes[number].append((part.bands, pixels))
        pages = list(map(with_pixels, document.pages, changes))
        maps = self._maps(outcomes) if self._recipe.wants_maps else {}
        warnings: list[str] = []
        if self._data is not None and self._may_copy(pages):
            encoded = bytes(self._data)
        else:
            history = self._asked.as_history()
            converted = self._conversion.apply(document._replace(pages=pages, history=history))
            encoded, warnings = codec.encode(converted, self._recipe.encoding)
            warnings = [*converted.warnings, *warnings]
        warnings = list(dict.fromkeys([*self._doubts, *warnings]))
        told = [PageOutcome(x.method, x.settings, x.chosen, x.noise) for x in outcomes]
        return FileResult(encoded, warnings, self.pixels, told, maps)

    def _may_copy(self, pages: list[Page]) -> bool:
        """A blank slice of a DICOM series must still move to the new series with the others."""
        is_idle = self._asked.sigma == 0 or self._asked.strength == 0
        return all(x.unchanged for x in pages) and (is_idle or self.document.extension != "dcm")

    def _maps(self, outcomes: Sequence[Outcome]) -> dict[str, bytes]:
        maps = [
            {REMOVED: removed_noise(part.picture(self.document).pixels, outcome.pixels, part.rgb)}
            | {name: values[..., None] for name, values in outcome.maps.items()}
            for part, outcome in zip(self.parts, outcomes, strict=True)
        ]
        return render_maps(self.document, self.parts, maps)
