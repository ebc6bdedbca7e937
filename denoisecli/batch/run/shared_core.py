"""Threads that share one core, and change places only while one waits for the disk.

Left to Python's own lock they would change places at every system call, which costs more than the
overlap gains.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_turn = threading.Lock()
_thread = threading.local()


@contextmanager
def holding_turn() -> Iterator[None]:
    with _turn:
        _thread.has_turn = True
        try:
            yield
        finally:
            _thread.has_turn = False


@contextmanager
def lending_turn() -> Iterator[None]:
    """Let another thread work during this block. Does nothing outside `holding_turn`."""
    if not getattr(_thread, "has_turn", False):
        yield
        return
    _turn.release()
    try:
        yield
    finally:
        _turn.acquire()
