"""Asking the C library to keep freed memory. That affects the whole process, so only the command
does it."""

import contextlib
import ctypes
import sys

TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3
"""The numbers of two of `mallopt`'s parameters, in glibc."""
KEPT_BYTES, LARGEST_REUSED_BYTES = 64 << 20, 16 << 20
"""Enough for all the arrays of a tile, and for the largest of them."""


def keep_freed_memory() -> None:
    """Otherwise each tile's arrays go back to the system, which clears them for the next tile."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError, OSError):
            configure = ctypes.CDLL(None).mallopt
            configure(TRIM_THRESHOLD, KEPT_BYTES)
            configure(MMAP_THRESHOLD, LARGEST_REUSED_BYTES)
