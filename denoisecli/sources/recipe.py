"""What is asked of every file of a batch."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from denoisecli.formats import DEFAULT_MAX_PIXELS, Encoding
from denoisecli.pipeline.finish.mask import Mask
from denoisecli.pipeline.request import Request
from denoisecli.pipeline.task import Task
from denoisecli.runtime.workers import Workers

Progress: TypeAlias = Callable[[int, int], None]
"""Is told, from any thread, how many more pixels are done and how many the file has."""


class Recipe(NamedTuple):
    request: Request
    encoding: Encoding
    max_pixels: int = DEFAULT_MAX_PIXELS
    wants_maps: bool = False
    replace: bool = True
    """An existing destination may be replaced."""
    mask: Mask | None = None
    note: str = ""
    """What the result is to say of where it came from."""
    excerpt_side: int = 0
    """Of the crops for the review page, if there is one."""

    def task(self, workers: Workers) -> Task:
        return Task(self.request, workers, self.wants_maps)

    def as_history(self) -> str:
        """It differs for any two recipes that give different pixels."""
        asked = self.request.as_history() + (f", mask {self.mask.digest}" if self.mask else "")
        return f"{self.note}. {asked}" if self.note else asked
