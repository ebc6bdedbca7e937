"""Frames that can only be read in order, and of which only a few are held at a time."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator

from denoisecli.errors import ImageError
from denoisecli.formats.document import Data, Document
from denoisecli.pipeline.analyse import analyse_frames
from denoisecli.pipeline.apply import apply_in_order
from denoisecli.pipeline.prepare.steps import Prepared
from denoisecli.pipeline.task import Task
from denoisecli.runtime.workers import Workers
from denoisecli.sources.file import FileResult, Files, OpenFile, denoise_files
from denoisecli.sources.masks import require_pages
from denoisecli.sources.recipe import Progress, Recipe

FRAMES_AT_ONCE, BYTES_AT_ONCE = 64, 1 << 25
"""So much of a long file is taken as one stack, whose pages share their noise model."""


def denoise_stream(
    pieces: Iterable[Data], recipe: Recipe, workers: Workers, progress: Progress, may_wait: bool
) -> Iterator[FileResult]:
    """A result for each frame. Those before one that is refused still come out.

    Without --video, frames are gathered into stacks only if the reader `may_wait` for them.
    """
    errors: list[Exception] = []
    later = recipe._replace(excerpt_side=0)  # The review page shows only the first frame.

    def opened() -> Iterator[tuple[OpenFile, int]]:
        size, count = None, 0
        try:
            for number, data in enumerate(pieces):
                file = OpenFile(data, later if number else recipe, number)
                if recipe.request.stack == "video" and (number or file.number is not None):
                    require_frame(file, size := size or size_of(file.document))
                if recipe.mask and file.number is not None:
                    require_pages(recipe.mask, count := number + 1, or_more=True)
                yield file, len(data)
            if recipe.mask and count:
                require_pages(recipe.mask, count)
        except (ImageError, OSError) as error:
            errors.append(error)

    frames = opened()
    for first, length in frames:
        if recipe.request.stack == "video" and first.number is not None:
            files = itertools.chain([first], (file for file, _ in frames))
            del first  # Or it would be held until the stream ends.
            for done in denoise_video((Files([x], recipe) for x in files), recipe.task(workers)):
                for result in workers.map(Files.commit, done):
                    progress(result.pixels, result.pixels)
                    yield result
        else:
            count = min(FRAMES_AT_ONCE, BYTES_AT_ONCE // length) if may_wait else 1
            some = [first, *(file for file, _ in itertools.islice(frames, max(count - 1, 0)))]
            stack = denoise_files(Files(some, recipe), recipe, workers, progress)
            yield from map(stack.commit, range(len(some)))
    if errors:
        raise errors[0]


def size_of(document: Document) -> str:
    page = next((page for page in document.pages if not page.reduced), document.pages[0])
    return "{1}x{0}".format(*page.samples.shape)


def require_frame(file: OpenFile, size: str, others: str = "the frames before it") -> None:
    if file.number is None:
        raise ImageError("it is a stack, so it cannot be one frame or slice of another")
    if size_of(file.document) != size:
        raise ImageError(f"it is {size_of(file.document)}, and {others} are {size}")


def denoise_video(frames: Iterable[Files], task: Task) -> Iterator[list[Files]]:
    """Gives the frames back in order, a few at a time, each ready to commit."""
    for count, alike in itertools.groupby(frames, lambda frame: len(frame.parts)):
        yield from _in_tracks(alike, count, task)


def _in_tracks(frames: Iterator[Files], count: int, task: Task) -> Iterator[list[Files]]:
    """Each part of a frame, such as a plane of Y4M, is a video with cuts of its own."""
    if not count:
        yield from ([frame] for frame in frames)
        return
    unread: list[deque[Files]] = [deque() for _ in range(count)]
    waiting: deque[Files] = deque()

    def read(track: int) -> Iterator[Prepared]:
        while True:
            if not unread[track]:
                if (frame := next(frames, None)) is None:
                    return
                for queue in (waiting, *unread):
                    queue.append(frame)
            yield unread[track].popleft().prepared(track, task, last_use=True)

    tracks = [apply_in_order(analyse_frames(read(track), task), task) for track in range(count)]
    written = [0] * count
    while outcomes := next(tracks[last := written.index(0)], None):
        for outcome in outcomes:
            waiting[written[last]].write(last, outcome)
            written[last] += 1
        ready = min(written)
        written = [number - ready for number in written]
        yield [waiting.popleft() for _ in range(ready)]
