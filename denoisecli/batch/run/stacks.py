"""Running the files of one stack together. One that cannot be read or written fails alone."""

import functools
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import TypeAlias

from denoisecli.batch.endpoints import read_source
from denoisecli.batch.plan.job import Job, Observer, Result, failure
from denoisecli.batch.plan.stacks import FileStack
from denoisecli.batch.run.execute import Frames, run_job
from denoisecli.errors import ImageError
from denoisecli.formats.document import Data
from denoisecli.runtime.workers import Workers
from denoisecli.sources.file import FileResult, Files, OpenFile, denoise_files
from denoisecli.sources.masks import require_pages
from denoisecli.sources.recipe import Recipe
from denoisecli.sources.stream import denoise_video, require_frame

Commit: TypeAlias = Callable[[], FileResult]


def open_stack(
    stack: FileStack, places: list[int], recipe: Recipe, failed: Callable[[Result], None]
) -> Iterator[tuple[Job, bytes, OpenFile]]:
    """The files at these places, one at a time."""
    for place in places:
        try:
            data = bytes(read_source(stack.jobs[place].source))
            file = OpenFile(data, recipe, place, stack.jobs[place].source)
            require_frame(file, stack.size, "the other files")
        except Exception as error:
            failed(failure(stack.jobs[place], error))
        else:
            yield stack.jobs[place], data, file


def as_one_source(stack: FileStack, files: list[OpenFile], recipe: Recipe) -> Files:
    """Of those files that could be opened."""
    places = {file.number: at for at, file in enumerate(files)}
    layout = stack.layout and stack.layout._replace(
        volumes=[[places[x] for x in volume if x in places] for volume in stack.layout.volumes]
    )
    return Files(files, recipe, layout)


def run_stack(
    stack: FileStack, wanted: set[Job], recipe: Recipe, workers: Workers, observer: Observer
) -> None:
    """Only the `wanted` jobs are written. The others' files are read for what they show."""
    unfinished = dict.fromkeys(job for job in stack.jobs if job in wanted)
    waiting: deque[tuple[Job, bytes]] = deque()

    def finish(result: Result) -> None:
        if result.job in unfinished:
            del unfinished[result.job]
            observer.finish(result)

    def files() -> Iterator[OpenFile]:
        for job, data, file in open_stack(stack, stack.needed(wanted, kind), recipe, finish):
            waiting.append((job, data))
            yield file

    def write(job: Job, data: bytes, commit: Commit) -> Result:
        return run_job(job, recipe, functools.partial(_if_unchanged, data, commit))

    kind, start = recipe.request.stack, time.perf_counter()
    try:
        for commits in filter(None, _denoise(stack, files(), recipe, workers)):
            done = [(*waiting.popleft(), commit) for commit in commits]
            results = workers.map(lambda each: write(*each), [x for x in done if x[0] in wanted])
            seconds, start = (time.perf_counter() - start) / len(done), time.perf_counter()
            for result in results:
                finish(result._replace(seconds=seconds))
    except Exception as error:
        for job in list(unfinished):
            finish(failure(job, error))


def _denoise(
    stack: FileStack, files: Iterator[OpenFile], recipe: Recipe, workers: Workers
) -> Iterator[list[Commit]]:
    """A video goes through a few frames at a time. A volume or a series is held whole."""
    if recipe.mask:
        require_pages(recipe.mask, len(stack.jobs))
    if recipe.request.stack == "video":
        for done in denoise_video((Files([file], recipe) for file in files), recipe.task(workers)):
            yield [frame.commit for frame in done]
    elif held := list(files):
        source = as_one_source(stack, held, recipe)
        denoise_files(source, recipe, workers, lambda done, total: None)
        yield [functools.partial(source.commit, at) for at in range(len(held))]


def _if_unchanged(read: bytes, commit: Commit, now: Data | Frames) -> Iterator[FileResult]:
    """The producer for a file that was read some time ago."""
    if isinstance(now, Frames) or bytes(now) != read:
        raise ImageError("it changed while it was being denoised")
    yield commit()
