"""The progress display: files, pixels and time left, on one line of a terminal."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

from denoisecli.batch.plan.job import Job, Result
from denoisecli.batch.run.interrupts import on_interrupt

REFRESH_SECONDS = 0.25
_WITH_END = "{percentage:3.0f}%|{bar}| {desc}, {remaining} left"
_ENDLESS = "{desc}, {elapsed}"


class Progress:
    """Drawn by a thread of its own after a short wait, so that a quick run never loads tqdm.

    A file's pixels are unknown until it is opened, so its bytes stand for its share of the work.
    """

    def __init__(self, jobs: list[Job]) -> None:
        self._files = len(jobs)
        self._bytes = sum(job.size for job in jobs)
        self._files_done = self._bytes_done = self._pixels_done = 0
        self._running: dict[Job, tuple[int, int]] = {}
        self._frames = ""
        self._lock = threading.RLock()
        self._ended = threading.Event()
        self._bar: Any = None
        self._exit = ExitStack()

    def __enter__(self) -> Self:
        self._exit.enter_context(on_interrupt(self._erase))
        drawer = threading.Thread(target=self._keep_drawing, daemon=True)
        drawer.start()
        for step in (drawer.join, self._erase):
            self._exit.callback(step)
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()

    def advance(self, job: Job, pixels: int, total: int) -> None:
        with self._lock:
            self._running[job] = (self._running.get(job, (0, 0))[0] + pixels, total)

    def count_frames(self, done: int, total: int) -> None:
        self._frames = f"{done}/{total} frames"

    def finish(self, result: Result) -> None:
        with self._lock:
            self._frames = ""
            self._running.pop(result.job, None)
            self._files_done += 1
            self._bytes_done += result.job.size
            self._pixels_done += result.pixels

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Clear the line for a message. The next refresh draws it again."""
        with self._lock:
            if self._bar is not None:
                self._bar.clear()
            yield

    def _keep_drawing(self) -> None:
        while not self._ended.wait(REFRESH_SECONDS):
            from tqdm import tqdm

            with self._lock:
                if self._ended.is_set():
                    return
                if self._bar is None:
                    tqdm.set_lock(threading.RLock())  # Its own leaves a semaphore after a signal.
                    self._bar = tqdm(
                        desc=self._description(),
                        total=self._bytes or None,
                        initial=self._share_done(),
                        bar_format=_WITH_END if self._bytes else _ENDLESS,
                        file=sys.stderr,
                        leave=False,
                        dynamic_ncols=True,
                    )
                self._bar.n = self._share_done()
                self._bar.set_description_str(self._description())

    def _share_done(self) -> int:
        parts = (
            job.size * min(done, total) // max(total, 1)
            for job, (done, total) in self._running.items()
        )
        return self._bytes_done + sum(parts)

    def _description(self) -> str:
        pixels = self._pixels_done + sum(done for done, _ in self._running.values())
        if self._frames and self._files == 1:
            return self._frames
        done = self._frames or f"{pixels / 1e6:.1f} megapixels"
        return f"{self._files_done}/{self._files} files, {done}"

    def _erase(self) -> None:
        self._ended.set()
        # A terminal that has been paused could hold the lock for ever.
        if self._lock.acquire(timeout=0.5):
            if self._bar is not None:
                self._bar.close()
            self._lock.release()
