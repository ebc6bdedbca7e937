"""Many small files, in worker processes: on threads they would queue for Python's lock.

Unlike the standard library's pools, this one loses only a file that crashes its worker, and
leaves no worker behind when the command is killed.
"""

import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from typing import NoReturn, TypeAlias

from denoisecli.batch.endpoints import STDERR, STDOUT
from denoisecli.batch.plan.job import Job, Observer, Result, Status
from denoisecli.batch.run.execute import DeclinedError, produce, run_job
from denoisecli.batch.run.interrupts import exit_on_signals, on_interrupt, uninterrupted
from denoisecli.batch.run.shared_core import holding_core
from denoisecli.formats.codec import count_pixels
from denoisecli.formats.document import Data
from denoisecli.runtime.deprecations import hide_deprecations
from denoisecli.runtime.workers import Workers
from denoisecli.sources.recipe import Recipe

SMALL_FILE_PIXELS = 2_000_000
JOBS_PER_WORKER = 3
"""One waiting for the disk, one being denoised, and the next already in the pipe."""

Answer: TypeAlias = tuple[Job, Result | None]
"""None stands for a job that was declined."""

_CRASHED = "the process denoising it crashed or was killed"
_BROKEN = (OSError, EOFError, pickle.UnpicklingError)
_PROGRAM = f"""import gc, sys; gc.disable(); sys.path[:] = sys.argv[2:]
from {__name__} import serve; serve(int(sys.argv[1]))"""


def run_in_processes(jobs: list[Job], recipe: Recipe, count: int, observer: Observer) -> list[Job]:
    """Returns the jobs left undone because their images are large."""
    waiting, declined = deque(jobs), []
    pool = [_Worker(recipe) for _ in range(count)]

    def keep_busy(worker: _Worker) -> None:
        with closing(worker):
            for job, result in worker.run(waiting):
                if result is None:
                    declined.append(job)
                else:
                    observer.finish(result)

    with on_interrupt(lambda: _stop(pool)), Workers(count) as threads:
        threads.map(keep_busy, pool)
    return sorted(declined)


class _Worker:
    """A process that is started when first needed, and again if it dies."""

    def __init__(self, recipe: Recipe) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self._recipe = recipe

    def run(self, waiting: deque[Job]) -> Iterator[Answer]:
        """Take jobs until there are none. Those held in a crash are tried again, each alone."""
        while waiting:
            suspects = yield from self._run_until_crash(waiting, JOBS_PER_WORKER)
            for job in suspects:
                if (yield from self._run_until_crash(deque([job]), 1)):
                    yield job, Result(job, Status.FAILED, _CRASHED)

    def close(self) -> None:
        # After a signal this waits for the exit, so that a stopped worker is not called crashed.
        with uninterrupted:
            process, self.process = self.process, None
        if process is not None:
            with suppress(OSError), process:
                process.terminate()

    def _run_until_crash(
        self, waiting: deque[Job], at_once: int
    ) -> Generator[Answer, None, list[Job]]:
        """Returns the jobs that the process held when it died, if it did."""
        held: list[Job] = []
        while True:
            with suppress(IndexError):
                while len(held) < at_once:
                    held.append(waiting.popleft())
                    self._send(held[-1])
            if not held:
                return held
            assert self.process is not None
            assert self.process.stdout is not None
            try:
                job, result = pickle.load(self.process.stdout)
            except _BROKEN:
                self.close()
                return held
            held.remove(job)
            yield job, result

    def _send(self, job: Job) -> None:
        if self.process is None:
            self._start()
        assert self.process is not None
        assert self.process.stdin is not None
        with suppress(OSError):  # If it has died, reading its answer will tell.
            pickle.dump((job, self._recipe), self.process.stdin)
            self.process.stdin.flush()

    def _start(self) -> None:
        # Its own group keeps Ctrl-C from it while Python would still answer with a traceback.
        with uninterrupted:
            self.process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, str(os.getpid()), *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                process_group=0,
            )


def _stop(pool: list[_Worker]) -> None:
    """Give the workers a moment to remove their temporary files."""
    processes = [worker.process for worker in pool if worker.process]
    for process in processes:
        process.terminate()
    deadline = time.monotonic() + 1
    for process in processes:
        process.wait(max(deadline - time.monotonic(), 0))


def serve(parent: int) -> NoReturn:
    """A worker's whole life. Two threads take turns, so that one denoises while the other syncs."""
    gc.freeze()  # As in the command itself, the modules are never searched for garbage.
    gc.enable()
    hide_deprecations()
    exit_on_signals()
    threading.Thread(target=_stop_with, args=(parent,), daemon=True).start()
    reading, answering = threading.Lock(), threading.Lock()

    def take_jobs(_: int) -> None:
        try:
            while True:
                with reading:
                    job, recipe = pickle.load(sys.stdin.buffer)
                with holding_core():
                    result = _run_if_small(job, recipe)
                with answering:
                    pickle.dump((job, result), answers)
                    answers.flush()
        except _BROKEN:
            return
        except BaseException:
            os._exit(1)  # Or the command would wait for this job's answer for ever.

    with suppress(*_BROKEN), open(os.dup(STDOUT), "wb") as answers:
        os.dup2(STDERR, STDOUT)  # Nothing that a library prints may mix with the answers.
        Workers(2).map(take_jobs, range(2))
    os._exit(0)


def _run_if_small(job: Job, recipe: Recipe) -> Result | None:
    def admit(data: Data) -> AbstractContextManager[None]:
        if count_pixels(data) > SMALL_FILE_PIXELS:
            raise DeclinedError
        return nullcontext()

    try:
        return run_job(
            job, recipe, lambda pieces: produce(job, pieces, recipe, Workers(1), admit=admit)
        )
    except DeclinedError:
        return None


def _stop_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os.kill(os.getpid(), signal.SIGTERM)
