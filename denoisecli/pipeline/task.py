"""What every step of one job needs."""

from collections.abc import Callable
from typing import NamedTuple

from denoisecli.pipeline.request import Request
from denoisecli.runtime.workers import Workers


class Task(NamedTuple):
    request: Request
    workers: Workers
    wants_maps: bool = False
    advance: Callable[[int], None] = lambda pixels: None
    """Is told, from any thread, how many more pixels are done."""
