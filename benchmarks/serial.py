"""Runs the command on one thread, and prints the share of its time that threads cannot share."""

import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from denoisecli.__main__ import main
from denoisecli.runtime.workers import Workers


def serial_share() -> float:
    plain_map, depth, shared = Workers.map, 0, 0.0

    def timed_map(workers: Workers, function: Callable[[Any], Any], items: Iterable[Any]) -> Any:
        nonlocal depth, shared
        if len(items := list(items)) < 2:
            return plain_map(workers, function, items)
        start, depth = time.process_time(), depth + 1
        results = plain_map(workers, function, items)
        depth -= 1
        shared += 0 if depth else time.process_time() - start
        return results

    Workers.map = timed_map
    sys.argv += ["--threads", "1"]
    with suppress(SystemExit):
        main()
    return 1 - shared / time.process_time()


if __name__ == "__main__":
    print(serial_share())
