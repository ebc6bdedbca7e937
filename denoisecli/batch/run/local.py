"""Running a batch on this machine, within one budget of threads and one of memory."""

import functools
from contextlib import AbstractContextManager

from denoisecli.batch.plan.job import Job, Observer
from denoisecli.batch.run.execute import produce, run_job
from denoisecli.formats.codec import count_pixels
from denoisecli.formats.document import Data
from denoisecli.runtime.quotas import allowed_memory, allowed_threads
from denoisecli.runtime.workers import Allowance, Workers
from denoisecli.sources.recipe import Recipe

SMALL_FILE_BYTES = 4 << 20
FILES_WORTH_PROCESSES = 64
"""Fewer small files than this are done before processes would repay their start."""

BYTES_PER_PIXEL = 32
MOST_PIXELS_OPEN = 100_000_000
MOST_BYTES_OPEN = 1 << 30


def run_locally(jobs: list[Job], recipe: Recipe, threads: int | None, observer: Observer) -> None:
    threads = threads or allowed_threads()
    if stores := [job for job in jobs if job.is_store]:
        from denoisecli.batch.run.stores import run_store, spread_here

        with Workers(threads) as workers:
            for job in stores:
                run_store(job, recipe, workers, functools.partial(spread_here, workers), observer)
        jobs = [job for job in jobs if not job.is_store]
    small = [job for job in jobs if _is_small(job)]
    if threads > 1 and len(small) >= max(FILES_WORTH_PROCESSES, 2 * threads):
        from denoisecli.batch.run.processes import run_in_processes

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

        def admit(data: Data) -> AbstractContextManager[None]:
            return decoded.holding(count_pixels(data) if overlaps else 0)

        def run(job: Job) -> None:
            progress = functools.partial(observer.advance, job)
            with stored.holding(job.size):
                result = run_job(
                    job, recipe, lambda x: produce(job, x, recipe, workers, progress, admit)
                )
                observer.finish(result)

        workers.map(run, jobs)
