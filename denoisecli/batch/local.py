"""Running a batch on this machine, within one budget of threads and one of memory."""

import functools
from collections.abc import Iterable, Iterator

from denoisecli.batch.endpoints import is_stream
from denoisecli.batch.execute import run_job
from denoisecli.batch.job import Job, Observer
from denoisecli.formats.document import Data
from denoisecli.pipeline.files import count_pixels, denoise_file, denoise_stream
from denoisecli.pipeline.open_file import FileResult, Recipe
from denoisecli.runtime.quotas import allowed_memory, allowed_threads
from denoisecli.runtime.workers import Allowance, Workers

SMALL_FILE_BYTES = 4 << 20
FILES_WORTH_PROCESSES = 64
"""Fewer small files than this are done before processes would repay their start."""

BYTES_PER_PIXEL = 32
MOST_PIXELS_OPEN = 100_000_000
MOST_BYTES_OPEN = 1 << 30


def run_locally(jobs: list[Job], recipe: Recipe, threads: int | None, observer: Observer) -> None:
    threads = threads or allowed_threads()
    small = [job for job in jobs if _is_small(job)]
    if threads > 1 and len(small) >= max(FILES_WORTH_PROCESSES, 2 * threads):
        from denoisecli.batch.processes import run_in_processes

        declined = run_in_processes(small, recipe, threads, observer)
        jobs = declined + [job for job in jobs if not _is_small(job)]
    _run_on_threads(jobs, recipe, threads, observer)


def _is_small(job: Job) -> bool:
    return 0 < job.size <= SMALL_FILE_BYTES


def _run_on_threads(jobs: list[Job], recipe: Recipe, threads: int, observer: Observer) -> None:
    """A free thread takes a tile of an open file, or else opens the next file if it fits.

    So one file's decoding and encoding, which use one thread, overlap the filtering of others.
    """
    overlaps = threads > 1 and len(jobs) > 1
    memory = allowed_memory()
    with Workers(threads) as workers:
        stored = Allowance(min(MOST_BYTES_OPEN, memory // 8), workers)
        decoded = Allowance(min(MOST_PIXELS_OPEN, memory // 2 // BYTES_PER_PIXEL), workers)

        def make(job: Job, pieces: Iterable[Data]) -> Iterator[FileResult]:
            progress = functools.partial(observer.advance, job)

            def make_one(data: Data) -> FileResult:
                with decoded.holding(count_pixels(data) if overlaps else 0):
                    return denoise_file(data, recipe, workers, progress)

            if recipe.request.stack == "video" and is_stream(job.source):
                return denoise_stream(pieces, recipe, workers, progress)
            return map(make_one, pieces)

        def run(job: Job) -> None:
            with stored.holding(job.size):
                observer.finish(run_job(job, recipe, functools.partial(make, job)))

        workers.map(run, jobs)
