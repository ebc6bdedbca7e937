"""One file's bytes in, one file's bytes out."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from denoisecli.errors import ImageError
from denoisecli.formats import DEFAULT_MAX_PIXELS, Encoding, codec, exif
from denoisecli.formats.conversion import Conversion
from denoisecli.formats.document import Data, Document, plain_page
from denoisecli.image.picture import Picture
from denoisecli.methods.catalogue import METHOD_NAMES, load_method
from denoisecli.pipeline.finish.finisher import MAPS
from denoisecli.pipeline.finish.maps import suffixes
from denoisecli.pipeline.open_file import FileResult, OpenFile, Recipe
from denoisecli.pipeline.parts import find_parts
from denoisecli.pipeline.request import Request
from denoisecli.pipeline.stacks import denoise_stack
from denoisecli.pipeline.steps import Outcome, Task
from denoisecli.runtime.workers import Workers

Progress: TypeAlias = Callable[[int, int], None]
"""Is told, from any thread, how many more pixels are done and how many the file has."""


def denoise_file(
    data: Data, recipe: Recipe, workers: Workers, progress: Progress = lambda done, total: None
) -> FileResult:
    """Raises ImageError, before any filtering if the target cannot hold the image."""
    file = OpenFile(data, recipe)
    if recipe.request.stack == "video" and not file.has_frames:
        raise ImageError("--video needs a stack, a stream or numbered files, and this is one image")
    return _denoise_open(file, recipe, workers, progress)


def denoise_stream(
    frames: Iterable[Data], recipe: Recipe, workers: Workers, progress: Progress
) -> Iterator[FileResult]:
    """As a video. The frames before one that is refused still come out."""
    from denoisecli.pipeline.frames import Reel

    def close(done: list[tuple[OpenFile, list[Outcome]]]) -> Iterator[FileResult]:
        for result in workers.map(lambda each: each[0].close(each[1]), done):
            progress(result.pixels, result.pixels)
            yield result

    reel = Reel(Task(recipe.request, workers, recipe.wants_maps))
    try:
        for number, data in enumerate(frames):
            file = OpenFile(data, recipe)
            if number == 0 and file.has_frames:
                yield _denoise_open(file, recipe, workers, progress)
            else:
                reel.check(file)
                yield from close(reel.add(file))
    except (ImageError, OSError):
        yield from close(reel.finish())
        raise
    yield from close(reel.finish())


def _denoise_open(
    file: OpenFile, recipe: Recipe, workers: Workers, progress: Progress
) -> FileResult:
    task = Task(
        recipe.request, workers, recipe.wants_maps, lambda done: progress(done, file.pixels)
    )
    runs: dict[int, list[int]] = {}
    for index, part in enumerate(file.parts):
        runs.setdefault(part.run, []).append(index)

    def denoise_run(run: list[int]) -> list[tuple[int, Outcome]]:
        prepared = workers.map(lambda index: file.prepare(index, task), run)
        return list(zip(run, denoise_stack(prepared, task), strict=True))

    outcomes = dict(pair for run in workers.map(denoise_run, runs.values()) for pair in run)
    return file.close([outcomes[index] for index in range(len(outcomes))])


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
    parts = find_parts(document, "volume" if volume else None, (1, 2, 3))
    return [part.picture(document) for part in parts]


def read_upright(data: Data, *, max_pixels: int = DEFAULT_MAX_PIXELS) -> Picture:
    """One flat picture, the right way up: the first page, or the middle slice of a scan."""
    document = codec.decode(data, max_pixels)
    slices = document.find_stack().volumes[0] if document.dimensions == 3 else [0]
    page = document.pages[slices[len(slices) // 2]]
    page = page._replace(samples=exif.upright(page.samples, page.metadata.orientation))
    single = Document([page], document.extension)
    return find_parts(single, None, (2,))[0].picture(single)


def encode_array(pixels: NDArray[np.uint8], extension: str) -> bytes:
    """A file of this format from plain (row, column) grey or (row, column, 3) RGB."""
    document, encoding = Document([plain_page(pixels)], "npy"), Encoding(extension)
    return codec.encode(Conversion(document, encoding).apply(document), encoding)[0]
