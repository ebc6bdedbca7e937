"""Stopping at once on a signal, whatever the other threads are doing."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

uninterrupted = threading.RLock()
"""Held for steps that a signal must not cut in two. They must be brief."""

_cleanups: list[Callable[[], object]] = []


def exit_on_signals() -> None:
    """From now on, a stop signal runs the cleanups and exits. A shell sees 128 plus its number.

    Python runs a handler only when the main thread is between two statements, and one call to a
    codec can last many seconds. So the handler does nothing, and a thread of its own acts on the
    byte that the interpreter writes as the signal arrives.
    """
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
            signal.signal(number, lambda *_: None)
    threading.Thread(target=_await_signal, args=(reader,), daemon=True).start()


@contextmanager
def on_interrupt(cleanup: Callable[[], object]) -> Iterator[None]:
    """Call `cleanup`, from another thread, if a signal ends the program inside this block."""
    with uninterrupted:
        _cleanups.append(cleanup)
    try:
        yield
    finally:
        with uninterrupted:
            _cleanups.remove(cleanup)


def _await_signal(reader: int) -> None:
    while (number := os.read(reader, 1)[0]) not in STOP_SIGNALS:
        pass
    # Never released, so that no thread makes a file after the cleanups have run.
    uninterrupted.acquire(timeout=1)
    for cleanup in _cleanups[::-1]:
        with suppress(Exception):
            cleanup()
    if number == signal.SIGINT:
        with suppress(Exception):
            _die_of(number)
    os._exit(128 + number)


def _die_of(number: int) -> None:
    """A shell ends its loop or script at Ctrl-C only if the signal itself killed the command."""
    import ctypes

    # Python's own signal() works only in the main thread. A null handler is the default one.
    ctypes.CDLL(None).signal(number, None)
    signal.raise_signal(number)
