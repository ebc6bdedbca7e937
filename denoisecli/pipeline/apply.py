"""Carrying out an analysis. This is the only loop that filters, and it decides nothing."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

from denoisecli.noise.report import level_map
from denoisecli.pipeline.analysis import Analysis, Treatment
from denoisecli.pipeline.filter.still import Work, filter_still
from denoisecli.pipeline.finish.finisher import NOISE_LEVEL, Finisher
from denoisecli.pipeline.finish.outcome import Outcome, make_outcome
from denoisecli.pipeline.prepare.steps import Prepared, point_for_point
from denoisecli.pipeline.source import Sink, Source
from denoisecli.pipeline.task import Task


def apply(analysis: Analysis, source: Source, sink: Sink, task: Task) -> None:
    def apply_to(stack: Sequence[int]) -> None:
        prepared = task.workers.map(lambda at: source.prepared(at, task, last_use=True), stack)
        if task.request.stack == "series":
            prepared = point_for_point(prepared, task)
        pairs = zip(prepared, (analysis[index] for index in stack), strict=True)
        outcomes = itertools.chain.from_iterable(apply_in_order(pairs, task))
        for index, outcome in zip(stack, outcomes, strict=True):
            sink.write(index, outcome)

    task.workers.map(apply_to, source.stacks)


def apply_in_order(
    stack: Iterable[tuple[Prepared, Treatment]], task: Task
) -> Iterator[list[Outcome]]:
    """The outcomes of one stack. A video's come a few at a time, while it is still being read."""
    works = (Work(x, own, own.choice and own.stabilise(x)) for x, own in stack)
    batches: Iterable[list[Work]]
    # Imported late, since most runs need neither.
    if task.request.stack == "video":
        from denoisecli.pipeline.filter.frames import filter_frames

        batches = filter_frames(works, task)
    elif task.request.stack == "series":
        from denoisecli.pipeline.filter.series import filter_series

        batches = [filter_series(list(works), task)]
    else:
        batches = [list(works)]
    for batch in batches:
        yield task.workers.map(lambda work: _finish(work, task), batch)


def _finish(work: Work, task: Task) -> Outcome:
    prepared, treatment, stabilised, filtering = work
    picture, request = prepared.picture, prepared.request
    task.advance(math.prod(prepared.input.picture.shape) - math.prod(picture.shape))
    if stabilised is None or treatment.choice is None:
        task.advance(math.prod(picture.shape))
        return make_outcome(prepared, treatment, picture.pixels.copy(), {}, task)
    hand_over, coarse = filtering or filter_still(stabilised, treatment.choice, task)
    finisher = Finisher(stabilised, request, coarse, request.runs_plain(picture), task.wants_maps)
    maps = hand_over(finisher, finisher.margin)
    if finisher.maps:
        level = level_map(stabilised.view, stabilised.noise, finisher.pixels)
        maps = {**maps, **finisher.maps, NOISE_LEVEL: level}
    outcome = make_outcome(prepared, treatment, finisher.pixels, maps, task)
    return outcome._replace(given_back=sum(finisher.given_back) / math.prod(picture.shape))
