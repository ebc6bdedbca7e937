"""The frames that files hold, and the result as a file like the base's."""

import functools
import io
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from denoisecli.errors import ImageError
from denoisecli.formats import Encoding, codec
from denoisecli.formats.catalogue import BY_EXTENSION
from denoisecli.formats.document import Data, Document, Page
from denoisecli.formats.video.containers import HOW_TO_GET_FRAMES
from denoisecli.image.picture import Picture
from denoisecli.merging.finish import merge_pictures
from denoisecli.merging.total import Share
from denoisecli.pipeline.finish.outcome import Outcome
from denoisecli.pipeline.prepare.steps import Input
from denoisecli.pipeline.task import Task
from denoisecli.sources.file import FileResult, Files, OpenFile
from denoisecli.sources.parts import Part, find_parts
from denoisecli.sources.recipe import Recipe


class FrameError(ImageError):
    """One frame spoils the merge."""

    def __init__(self, index: int, cause: Exception) -> None:
        super().__init__(str(cause))
        self.index, self.cause = index, cause


class Burst(NamedTuple):
    """Frames that are read anew each time that they are needed."""

    length: int
    document: Callable[[int], Document]
    file: Callable[[int], Data]
    """The bytes of a file with that frame alone."""
    names: Sequence[str] = ()
    """Of the files. Some formats are told apart only by them."""

    def open(self, index: int, recipe: Recipe) -> OpenFile:
        return OpenFile(self.file(index), recipe, name=self.names[index] if self.names else "")


def burst_of_files(names: Sequence[str], read: Callable[[str], Data], recipe: Recipe) -> Burst:
    @functools.lru_cache(1)
    def document(index: int) -> Document:
        return codec.decode(read(names[index]), recipe.max_pixels, names[index])

    return Burst(len(names), document, lambda index: read(names[index]), names)


def burst_of_pages(data: Data, name: str, recipe: Recipe) -> Burst:
    stack = codec.decode(data, recipe.max_pixels, name)
    if any(page.chroma for page in stack.pages):
        raise ImageError(f"its frames cannot be merged as they are; {HOW_TO_GET_FRAMES}")
    entry, target = BY_EXTENSION[stack.extension], recipe.encoding.format or stack.extension
    is_fits = entry.name == "FITS"
    if entry.own_only and not is_fits and BY_EXTENSION[target] == entry:
        raise ImageError(f"one page of it cannot be written as {entry.name}; write TIFF")
    frames = _pages_by_frame(stack, grouped=not is_fits)
    extension = "tif" if entry.own_only or entry.lossy else entry.becomes or stack.extension

    def document(index: int) -> Document:
        pages = [page._replace(native=None) for page in frames[index]]
        return Document(pages, extension, is_mri=stack.is_mri)

    def file(index: int) -> Data:
        if is_fits:
            return _as_fits(data, document(index))
        return codec.encode(document(index), Encoding())[0]

    return Burst(len(frames), document, file)


def _pages_by_frame(document: Document, grouped: bool) -> list[list[Page]]:
    """The channels of a microscope's stack are not frames of each other."""
    pages, stack = document.pages, document.find_stack()
    shown = [at for at, page in enumerate(pages) if not page.reduced and page.colour != "mask"]
    for runs in filter(None, (stack.clips, stack.volumes) * grouped):
        is_whole = sorted(at for run in runs for at in run) == shown
        if is_whole and len({*map(len, runs)}) == 1 and len(runs[0]) > 1:
            return [[pages[at] for at in frame] for frame in zip(*runs, strict=True)]
    return [[pages[at]] for at in shown]


def merge_burst(
    burst: Burst, recipe: Recipe, task: Task, base: int | None, advance: Callable[[int], None]
) -> tuple[FileResult, int, list[Share | None]]:
    """The file, the number of its base, and the share that each frame had in it."""
    try:
        model = burst.open(base or 0, recipe)  # It refuses what cannot be written.
        first = model.document.pages[_main_parts(model.document)[0].pages[0]]
        as_float = model.conversion.gains_precision(first)
        del model, first
        expected = _description(_as_input(burst.document(base or 0)).picture)
    except (ImageError, OSError) as error:
        raise FrameError(base or 0, error) from error

    def read(index: int) -> Input:
        try:
            given = _as_input(burst.document(index))
            if (found := _description(given.picture)) != expected:
                raise ImageError(f"it is {found}, and another frame is {expected}")
        except (ImageError, OSError) as error:
            raise FrameError(index, error) from error
        return given

    outcome, base, shares = merge_pictures(read, burst.length, task, base, as_float, advance)
    used = sum(share is not None for share in shares)
    recipe = recipe._replace(note=f"Merged from {used} frame{'s' * (used != 1)}")
    return _as_file(burst.open(base, recipe), outcome, recipe), base, shares


def _main_parts(document: Document) -> list[Part]:
    """Those that make up the frame. Previews and the like are left as the base has them."""
    parts = [x for x in find_parts(document, None, (2,)) if not document.pages[x.pages[0]].reduced]
    if not parts:
        raise ImageError("it holds no picture")
    kinds = [(x.shape, x.pixels.dtype) for x in (part.picture(document) for part in parts)]
    return [part for part, kind in zip(parts, kinds, strict=True) if kind == kinds[0]]


def _as_input(document: Document) -> Input:
    """The pages of one file, such as a microscope's channels, move together."""
    parts = _main_parts(document)
    picture, *others = (part.picture(document) for part in parts)
    if others:
        pixels = np.concatenate([each.pixels for each in (picture, *others)], axis=-1)
        picture = picture._replace(pixels=pixels, rgb=False, raw=False)
    return Input(picture, on_its_side=document.pages[parts[0].pages[0]].metadata.orientation >= 5)


def _description(picture: Picture) -> str:
    height, width = picture.shape
    channels = {1: "grey", 3: "RGB" if picture.rgb else ""}.get(picture.channels)
    kind = picture.pixels.dtype.name
    return f"{width}x{height} {channels or f'with {picture.channels} channels'} in {kind}"


def _as_file(base: OpenFile, outcome: Outcome, recipe: Recipe) -> FileResult:
    files, main, start = Files([base], recipe), _main_parts(base.document), 0
    for index, part in enumerate(files.parts):
        pixels, maps = part.picture(base.document).pixels, {}
        if any(part[:2] == each[:2] for each in main):
            stop = start + pixels.shape[-1]
            pixels, maps, start = outcome.pixels[..., start:stop], outcome.maps, stop
        files.write(index, Outcome(pixels, outcome.record, maps))
    return files.commit()._replace(records=[outcome.record])


def _as_fits(cube: Data, frame: Document) -> bytes:
    """One plane, under the header of the cube that it came from."""
    from astropy.io import fits

    units = fits.open(io.BytesIO(cube), do_not_scale_image_data=True)
    header = next(unit.header for unit in units if unit.is_image and unit.size).copy(strip=True)
    header.remove("BLANK", ignore_missing=True)
    samples = np.moveaxis(frame.pages[0].samples, -1, 0)
    unit = fits.PrimaryHDU(samples[0] if len(samples) == 1 else samples, header)
    unit.writeto(file := io.BytesIO(), output_verify="ignore")
    return file.getvalue()
