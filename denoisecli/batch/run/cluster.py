"""Running a batch on Dask distributed, for files on storage that the workers share."""

import functools
import itertools
import logging
import os
import queue
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from denoisecli import __version__
from denoisecli.batch.plan.job import BatchError, Job, Observer, Result, Status, failure
from denoisecli.batch.run.execute import produce, run_job
from denoisecli.batch.run.stores import Step, run_store
from denoisecli.batch.write.atomic import atomic_file, temporary_name
from denoisecli.errors import UsageError
from denoisecli.runtime.workers import Workers
from denoisecli.sources.recipe import Recipe

CONNECT_SECONDS = 3
FIRST_WORKER_SECONDS = 10
NEXT_WORKER_SECONDS = 60
"""How long to wait, once every worker has died, for another."""
SILENT_SECONDS = 30
"""A scheduler that answers nothing for this long is frozen or cut off. A busy one takes a few."""
JOBS_PER_THREAD = 3
POLL_SECONDS = 1


def run_on_cluster(
    address: str, jobs: list[Job], recipe: Recipe, threads: int | None, observer: Observer
) -> None:
    """Each job takes one of a worker's slots, and `threads` threads there (one by default)."""
    with _connect(address) as client:
        try:
            capacity = _Capacity(client)
            _check_workers(client, jobs)
            files = [job for job in jobs if not job.is_store]
            for result in _results(client, capacity, files, recipe, threads or 1):
                observer.finish(result)
            spread = functools.partial(_spread, client, capacity, threads or 1)
            for job in jobs:
                if job.is_store:
                    with Workers(threads) as workers:  # A store is analysed here.
                        run_store(job, recipe, workers, spread, observer)
        except BatchError as error:
            raise BatchError(f"{address}: {error}") from error
        except Exception as error:
            raise BatchError(f"{address}: lost the scheduler ({error})") from error


def run_on_worker(job: Job, recipe: Recipe, threads: int) -> Result:
    with Workers(threads) as workers:
        return run_job(job, recipe, lambda pieces: produce(job, pieces, recipe, workers))


def step_on_worker(step: Step, threads: int) -> Any:
    with Workers(threads) as workers:
        return step(workers)


def _spread(client: Any, capacity: "_Capacity", threads: int, steps: Sequence[Step]) -> Any:
    tasks = (functools.partial(step_on_worker, step, threads) for step in steps)
    futures = [client.submit(task, key=f"denoise-{os.urandom(16).hex()}") for task in tasks]
    try:
        outcome = _start(lambda: client.gather(futures))
        while wait([outcome], POLL_SECONDS).not_done:
            capacity.threads()  # It raises if the scheduler or the last worker is gone.
        return outcome.result()
    finally:
        for future in futures:
            future.release()


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise UsageError("--scheduler needs Dask: pip install 'denoisecli[cluster]'") from None
    try:
        get_address_host_port(address)
    except ValueError:
        raise UsageError(f"--scheduler {address} is not an address like tcp://HOST:8786") from None
    _silence_dask()
    start = functools.partial(Client, address, timeout=CONNECT_SECONDS, set_as_default=False)
    try:
        # Dask's own timeout misses a server that accepts the connection and then says nothing.
        client = _call_within(2 * CONNECT_SECONDS, start)
    except Exception as error:
        cause = "" if isinstance(error, OSError) else f" ({error})"
        raise BatchError(f"{address}: cannot reach a scheduler there{cause}") from error
    try:
        yield client
    finally:
        with suppress(Exception):
            _call_within(POLL_SECONDS, lambda: client.close(timeout=POLL_SECONDS))


def _silence_dask() -> None:
    """It tells of trouble in tracebacks, many lines long. All that matters reaches us as well."""
    logging.disable()
    warnings.filterwarnings("ignore", module="distributed|dask|tornado")
    sys.unraisablehook = lambda _: None


def _call_within(seconds: int, function: Callable[[], Any]) -> Any:
    """Raises TimeoutError, leaving the call to its thread."""
    outcome = _start(function)
    for _ in range(seconds):  # One by one, so that time spent under Ctrl-Z counts for little.
        wait([outcome], 1)
    return outcome.result(0)


def _count_threads(client: Any) -> int:
    """Also the test of whether the scheduler still answers."""
    try:
        return int(sum(_call_within(SILENT_SECONDS, client.nthreads).values()))
    except TimeoutError:
        raise BatchError(f"the scheduler has not answered for {SILENT_SECONDS} seconds") from None


def _while_answering(client: Any, function: Callable[[], Any]) -> Any:
    """For a call that waits on workers, and so may rightly take any time."""
    outcome = _start(function)
    while wait([outcome], POLL_SECONDS).not_done:
        _count_threads(client)
    return outcome.result()


def _start(function: Callable[[], Any]) -> Future[Any]:
    """In a thread that does not delay the exit."""
    outcome: Future[Any] = Future()

    def call() -> None:
        try:
            outcome.set_result(function())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return outcome


class _Capacity:
    """The cluster's threads, as workers come and go."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._threads = self._await_workers(FIRST_WORKER_SECONDS)
        self._counted = time.monotonic()

    def threads(self) -> int:
        if time.monotonic() - self._counted >= POLL_SECONDS:
            self._threads = self._await_workers(NEXT_WORKER_SECONDS)
            self._counted = time.monotonic()
        return self._threads

    def _await_workers(self, seconds: float) -> int:
        deadline = time.monotonic() + seconds
        while not (threads := _count_threads(self._client)):
            if time.monotonic() > deadline:
                raise BatchError(f"the scheduler has had no workers for {seconds} seconds")
            time.sleep(0.1)
        return threads


def _check_workers(client: Any, jobs: list[Job]) -> None:
    """Fail once and early, and not once for every file."""
    source = _absolute(jobs[0].source)
    folder = os.path.dirname(_absolute(jobs[0].dest))
    while not os.path.isdir(folder):
        folder = os.path.dirname(folder)

    # Local, so that it travels by value and runs even where this package is missing.
    def fault(version: str, paths: dict[str, str]) -> str | None:
        try:
            import denoisecli
        except ImportError:
            return "does not have denoisecli installed"
        if denoisecli.__version__ != version:
            return f"has denoisecli {denoisecli.__version__}, not {version}"
        unseen = [name for name, path in paths.items() if not os.path.exists(path)]
        return f"cannot see {unseen[0]}; the files must be on shared storage" if unseen else None

    with ExitStack() as stack:
        paths = {source: source}
        # A worker may have a folder of the same name on a disk of its own.
        marker = stack.enter_context(temporary_name(folder))
        with suppress(OSError):
            with atomic_file(marker):
                pass
            paths[folder] = marker
        ask_workers = functools.partial(client.run, fault, __version__, paths, on_error="ignore")
        faults = _while_answering(client, ask_workers)
    for worker, problem in sorted(faults.items()):
        if problem:
            raise BatchError(f"worker {worker} {problem}")
    ask_scheduler = functools.partial(client.run_on_scheduler, fault, __version__, {})
    if problem := _while_answering(client, ask_scheduler):  # It unpickles the jobs too.
        raise BatchError(f"the scheduler {problem}")


def _results(
    client: Any, capacity: _Capacity, jobs: list[Job], recipe: Recipe, threads: int
) -> Iterator[Result]:
    """If the scheduler is lost, the disk still tells which of the jobs handed out were done."""
    unanswered: dict[Job, tuple[int, int] | None] = {}

    def handed_out() -> Iterator[Job]:
        for job in jobs:
            unanswered[job] = _version_of(job.dest)
            yield job

    try:
        for result in _answers(client, capacity, handed_out(), recipe, threads):
            del unanswered[result.job]
            yield result
    except Exception:
        for job, before in unanswered.items():
            if _version_of(job.dest) not in (before, None):
                yield Result(job, Status.DONE)
        raise


def _version_of(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _answers(
    client: Any, capacity: _Capacity, waiting: Iterator[Job], recipe: Recipe, threads: int
) -> Iterator[Result]:
    running: dict[Any, Job] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    while True:
        room = JOBS_PER_THREAD * capacity.threads() - len(running)
        for job in itertools.islice(waiting, max(room, 0)):
            # In a partial, Dask takes none of our tuples and strings for its own keys.
            task = functools.partial(run_on_worker, _with_absolute_paths(job), recipe, threads)
            future = client.submit(task, key=f"denoise-{os.urandom(16).hex()}")
            running[future] = job
            future.add_done_callback(finished.put)
        if not running:
            return
        with suppress(queue.Empty):
            future = finished.get(timeout=POLL_SECONDS)
            yield _while_answering(
                client, functools.partial(_result_of, future, running.pop(future))
            )


def _result_of(future: Any, job: Job) -> Result:
    from distributed import KilledWorker

    if future.cancelled():
        raise BatchError("lost the scheduler")
    try:
        result: Result = future.result()
    except KilledWorker:
        return Result(job, Status.FAILED, "every worker that tried it crashed or was killed")
    except Exception as error:
        if future.status != "error":
            raise
        return failure(job, error)
    finally:
        future.release()
    return result._replace(job=job)


def _with_absolute_paths(job: Job) -> Job:
    maps = job.maps and _absolute(job.maps)
    return job._replace(source=_absolute(job.source), dest=_absolute(job.dest), maps=maps)


def _absolute(path: str) -> str:
    """Unlike os.path.abspath, this keeps the meaning of `link/..`."""
    return os.path.join(os.getcwd(), path)
