"""What the pipeline asks of a container. The containers themselves are in `sources/`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

from denoisecli.pipeline.finish.outcome import Outcome
from denoisecli.pipeline.prepare.steps import Input, Prepared, prepare
from denoisecli.pipeline.task import Task

MOST_CHANNELS = 64
"""With more than this, a file's channels are taken to be alike, as the bands of a spectrum are."""


class Source(ABC):
    """Numbered pictures: pages, frames or volumes."""

    in_memory = True
    """Otherwise each picture is read anew when it is needed, and all have one size and type."""

    def __init__(self, stacks: Sequence[Sequence[int]]) -> None:
        self.stacks = stacks
        """The numbers of the pictures that are denoised together, in their order."""
        self._prepared: dict[int, Prepared] = {}

    @abstractmethod
    def read(self, index: int) -> Input:
        """The picture, or a sample of one that is too large to hold."""

    def preview(self, index: int) -> Input:
        """Enough of a picture that is not in memory to tell its level of noise."""
        return self.read(index)

    def channel(self, index: int) -> tuple[int, int] | None:
        """Which of how many channels a picture is, where a file stores them apart.

        Each has a model of its own in a profile. None for a preview, which no profile describes.
        """
        return 0, 1

    def prepared(self, index: int, task: Task, last_use: bool = False) -> Prepared:
        """`analyse` and `apply` both need this, so it is kept in between if there is room."""
        if not (found := self._prepared.pop(index, None)):
            channel = self.channel(index) if task.request.is_told else (0, 1)
            found = prepare(self.read(index)._replace(channel=channel), task)
        if self.in_memory and not last_use:
            self._prepared[index] = found
        return found

    def forget(self) -> None:
        """Free what was kept, if `apply` is going to read the pictures in another way."""
        self._prepared.clear()


class Sink(Protocol):
    """Has a `commit` of its own too, and until that is called changes nothing of the user's."""

    def write(self, index: int, outcome: Outcome) -> None: ...
