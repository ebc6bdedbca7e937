"""Numbered files that are the frames of one video."""

import os
import re
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from denoisecli.batch.endpoints import read_source
from denoisecli.batch.plan.job import Job, Observer, failure
from denoisecli.batch.run.execute import run_job
from denoisecli.errors import ImageError
from denoisecli.formats import HEAD_BYTES, codec, identify
from denoisecli.formats.document import Data
from denoisecli.pipeline.frames import Reel
from denoisecli.pipeline.open_file import FileResult, OpenFile, Recipe
from denoisecli.pipeline.steps import Outcome, Task
from denoisecli.runtime.workers import Workers

CONTEXT = 8
"""Frames on each side of one that is to be written, which are read even if they are up to date."""
_NUMBERED = re.compile(r"(.*?)([0-9]+)([^0-9]*)", re.DOTALL)


class Frame(NamedTuple):
    job: Job
    wanted: bool


def find_sequences(
    jobs: list[Job], skipped: list[Job], max_pixels: int
) -> tuple[list[list[Frame]], list[Job]]:
    """Also gives the jobs that are in none. Frames' names differ only in their last number."""
    groups: dict[tuple[str, ...], list[tuple[int, Frame]]] = {}
    for frame in [Frame(job, True) for job in jobs] + [Frame(job, False) for job in skipped]:
        folder, name = os.path.split(frame.job.source)
        if frame.job.size and (match := _NUMBERED.fullmatch(name)):
            groups.setdefault((folder, match[1], match[3]), []).append((int(match[2]), frame))
    ordered = ([frame for _, frame in sorted(group)] for group in groups.values() if len(group) > 1)
    needed = filter(None, map(_near_wanted, ordered))
    sequences = [frames for frames in needed if not _is_stack(frames[0].job, max_pixels)]
    taken = {frame.job for frames in sequences for frame in frames}
    return sequences, [job for job in jobs if job not in taken]


def _near_wanted(frames: list[Frame]) -> list[Frame]:
    return [
        frame
        for at, frame in enumerate(frames)
        if any(near.wanted for near in frames[max(at - CONTEXT, 0) : at + CONTEXT + 1])
    ]


def _is_stack(job: Job, max_pixels: int) -> bool:
    with suppress(ImageError, OSError, MemoryError):
        if identify((data := read_source(job.source))[:HEAD_BYTES]) == "y4m":
            return True
        pages = codec.decode(data, max_pixels).pages
        return sum(not page.reduced for page in pages) > 1
    return False


def run_sequence(frames: list[Frame], recipe: Recipe, workers: Workers, observer: Observer) -> None:
    """A frame that cannot be read or written fails alone."""
    reel, unread = Reel(Task(recipe.request, workers, recipe.wants_maps)), iter(frames)
    waiting: deque[tuple[Frame, bytes]] = deque()
    last = time.perf_counter()

    def write(done: list[tuple[OpenFile, list[Outcome]]]) -> None:
        nonlocal last
        held = [(*waiting.popleft(), *each) for each in done]
        results = workers.map(
            lambda each: run_job(each[0].job, recipe, Finished(*each[1:])),
            [each for each in held if each[0].wanted],
        )
        for result in results:
            observer.finish(result._replace(seconds=(time.perf_counter() - last) / len(done)))
        last = time.perf_counter() if done else last

    try:
        for frame, data, file in _open(unread, reel, recipe, observer):
            waiting.append((frame, data))
            write(reel.add(file))
        write(reel.finish())
    except Exception as error:
        for frame in [*(frame for frame, _ in waiting), *unread]:
            if frame.wanted:
                observer.finish(failure(frame.job, error))


def _open(
    frames: Iterable[Frame], reel: Reel, recipe: Recipe, observer: Observer
) -> Iterator[tuple[Frame, bytes, OpenFile]]:
    for frame in frames:
        try:
            data = bytes(read_source(frame.job.source))
            reel.check(file := OpenFile(data, recipe))
        except Exception as error:
            if frame.wanted:
                observer.finish(failure(frame.job, error))
        else:
            yield frame, data, file


@dataclass
class Finished:
    """The producer of a frame that was read some time ago."""

    source: bytes
    file: OpenFile
    outcomes: list[Outcome]

    def __call__(self, pieces: Data | Iterator[bytes]) -> Iterator[FileResult]:
        if isinstance(pieces, Iterator) or bytes(pieces) != self.source:
            raise ImageError("it changed while it was being denoised")
        yield self.file.close(self.outcomes)
