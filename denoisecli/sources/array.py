"""Pictures that are in memory already."""

from collections.abc import Mapping, Sequence

from denoisecli.pipeline.analyse import analyse
from denoisecli.pipeline.apply import apply
from denoisecli.pipeline.finish.outcome import Outcome
from denoisecli.pipeline.prepare.steps import Input
from denoisecli.pipeline.source import Source
from denoisecli.pipeline.task import Task


class Arrays(Source):
    """A source and its sink. Unless `stacks` says otherwise, the pictures are one stack."""

    def __init__(
        self, inputs: Mapping[int, Input], stacks: Sequence[Sequence[int]] | None = None
    ) -> None:
        super().__init__(stacks or [list(inputs)])
        self._inputs = inputs
        self._outcomes: dict[int, Outcome] = {}

    def read(self, index: int) -> Input:
        return self._inputs[index]

    def write(self, index: int, outcome: Outcome) -> None:
        self._outcomes[index] = outcome

    def commit(self) -> list[Outcome]:
        """The outcomes, in the order of the inputs."""
        return [self._outcomes[index] for index in self._inputs]


def denoise_arrays(stack: Sequence[Input], task: Task) -> list[Outcome]:
    arrays = Arrays(dict(enumerate(stack)))
    apply(analyse(arrays, task), arrays, arrays, task)
    return arrays.commit()
