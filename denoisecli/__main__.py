"""The entry point of the `denoise` command."""

import gc
import os
from typing import NoReturn

LIBRARY_THREAD_LIMITS = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def main() -> NoReturn:
    # --threads is the whole budget, and these libraries start their own pools as NumPy loads.
    os.environ.update(dict.fromkeys(LIBRARY_THREAD_LIMITS, "1"))
    _fill_closed_descriptors()

    from denoisecli.batch.run.interrupts import exit_on_signals
    from denoisecli.runtime.allocator import keep_freed_memory
    from denoisecli.runtime.deprecations import hide_deprecations

    exit_on_signals()
    hide_deprecations()
    keep_freed_memory()

    # Searching the modules for garbage, as they load and at exit, would slow every short run.
    gc.disable()
    from denoisecli.cli.main import run

    gc.freeze()
    gc.enable()
    raise SystemExit(run())


def _fill_closed_descriptors() -> None:
    """Otherwise, after `2>&-`, an image being written could become standard error."""
    while (descriptor := os.open(os.devnull, os.O_RDONLY)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


if __name__ == "__main__":
    main()
