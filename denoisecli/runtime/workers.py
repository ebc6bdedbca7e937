"""One thread budget, shared by nested loops over files, pages and tiles."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Self, TypeVar

from denoisecli.runtime.quotas import allowed_threads

Item = TypeVar("Item")
Value = TypeVar("Value")


class _Loop:
    def __init__(self, function: Callable[[Any], Any], items: list[Any]) -> None:
        self.function = function
        self.items = items
        self.results: list[Any] = [None] * len(items)
        self.started = 0
        self.running = 0
        self.error: BaseException | None = None

    def has_work(self) -> bool:
        return self.started < len(self.items) and self.error is None

    def is_over(self) -> bool:
        return not (self.has_work() or self.running)


class Workers:
    """A pool in which the caller works too, so `map` may be called from inside `map`."""

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or allowed_threads()
        self._changed = threading.Condition()
        self._loops: list[_Loop] = []
        self._helpers = 0
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        self.wake()

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """The results in order. The first exception stops the loop and is raised here."""
        loop = _Loop(function, list(items))
        if self.threads == 1 or len(loop.items) < 2:
            return [function(item) for item in loop.items]
        with self._changed:
            self._loops.append(loop)
            self._start_helpers(len(loop.items) - 1)
            self._changed.notify_all()
        try:
            self._work(loop.is_over, lambda: self._next_for(loop))
        finally:
            with self._changed:
                self._loops.remove(loop)
        if loop.error is not None:
            raise loop.error
        return loop.results

    def help_until(self, ready: Callable[[], bool]) -> None:
        """Wait, within an item of the outermost loop, by working on the loops inside the others.

        `ready` is asked again after each item and each `wake`, and never once it has said yes.
        """
        self._work(ready, lambda: self._newest(1))

    def wake(self) -> None:
        with self._changed:
            self._changed.notify_all()

    def _start_helpers(self, wanted: int) -> None:
        for _ in range(min(wanted, self.threads - 1 - self._helpers)):
            self._helpers += 1
            threading.Thread(target=self._help, daemon=True).start()

    def _help(self) -> None:
        self._work(lambda: self._closed, lambda: self._newest(0))

    def _next_for(self, own: _Loop) -> _Loop | None:
        # A waiting caller takes only newer loops: an older one's item could be a whole file.
        return own if own.has_work() else self._newest(self._loops.index(own))

    def _newest(self, first: int) -> _Loop | None:
        return next((loop for loop in reversed(self._loops[first:]) if loop.has_work()), None)

    def _work(self, is_over: Callable[[], bool], pick: Callable[[], _Loop | None]) -> None:
        while self._work_once(is_over, pick):
            pass

    def _work_once(self, is_over: Callable[[], bool], pick: Callable[[], _Loop | None]) -> bool:
        """Run one item, waiting for one if need be; False if the work is over."""
        with self._changed:
            while True:
                if is_over():
                    return False
                if (loop := pick()) is not None:
                    break
                self._changed.wait()
            index = loop.started
            loop.started += 1
            loop.running += 1
        try:
            loop.results[index] = loop.function(loop.items[index])
        except BaseException as error:
            loop.error = loop.error or error
            if isinstance(error, KeyboardInterrupt):
                raise
        finally:
            with self._changed:
                loop.running -= 1
                if not loop.running:
                    self._changed.notify_all()
        return True


class Allowance:
    """A stock, such as memory, that the items of a pool's outermost loop share."""

    def __init__(self, limit: int, workers: Workers) -> None:
        self._limit = limit
        self._workers = workers
        self._lock = threading.Lock()
        self._held = 0

    @contextmanager
    def holding(self, amount: int) -> Iterator[None]:
        """Help the other items until `amount` fits. More than the limit is held alone."""
        self._workers.help_until(lambda: self._take(amount))
        try:
            yield
        finally:
            with self._lock:
                self._held -= amount
            self._workers.wake()

    def _take(self, amount: int) -> bool:
        with self._lock:
            fits = self._held == 0 or self._held + amount <= self._limit
            self._held += amount if fits else 0
            return fits
