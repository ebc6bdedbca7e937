"""Threads that share one core, and change places only while one waits for the disk.

Left to Python's own lock they would change places at every system call, which costs more than the
overlap gains.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_core = threading.Lock()
_thread = threading.local()


@contextmanager
def holding_core() -> Iterator[None]:
    with _core:
        _thread.has_core = True
        try:
            yield
        finally:
            _thread.has_core = False


@contextmanager
def lending_core() -> Iterator[None]:
    """Let another thread work during this block. Does nothing outside `holding_core`."""
    if not getattr(_thread, "has_core", False):
        yield
        return
    _core.release()
    try:
        yield
    finally:
        _core.acquire()
