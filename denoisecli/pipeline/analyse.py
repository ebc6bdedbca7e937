"""Making every decision about a source: the noise models, the method and its settings."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from denoisecli.pipeline.analysis import Analysis, Treatment
from denoisecli.pipeline.decide.choice import choose_for_frames, choose_for_pages
from denoisecli.pipeline.decide.groups import Group, Pages, group_pages
from denoisecli.pipeline.decide.pooling import (
    FEWEST_POOLED,
    measure_frames,
    measure_picture,
    spread_over,
)
from denoisecli.pipeline.finish.outcome import describe_noise
from denoisecli.pipeline.prepare.steps import Prepared, point_for_point, require_one_size
from denoisecli.pipeline.source import Source
from denoisecli.pipeline.task import Task

MOST_TRIED = 8
"""Of a group's pages, on which a method is chosen. The trials look at small pieces of each."""


def analyse(source: Source, task: Task) -> Analysis:
    way = {"video": _analyse_video, "series": _analyse_series}.get(
        task.request.stack or "", _analyse_pages
    )

    def analyse_stack(stack: Sequence[int]) -> dict[int, Treatment]:
        if source.in_memory:
            pictures = task.workers.map(lambda index: source.prepared(index, task), stack)
            if way is not _analyse_pages:
                require_one_size(pictures, str(task.request.stack))
        return way(source, stack, task)

    each = task.workers.map if source.in_memory else map
    return _joined(each(analyse_stack, source.stacks))


def estimate(source: Source, task: Task) -> list[dict[str, Any]]:
    """The noise of each picture, as a run would report it. No method is tried."""
    task = task._replace(request=task.request._replace(strength=0.0))
    analysis = analyse(source, task)

    def describe(index: int) -> dict[str, Any]:
        prepared = source.prepared(index, task, last_use=True)
        return describe_noise(prepared, analysis[index].measured_on(prepared))

    return list((task.workers.map if source.in_memory else map)(describe, sorted(analysis)))


def analyse_frames(frames: Iterable[Prepared], task: Task) -> Iterator[tuple[Prepared, Treatment]]:
    """A video, shot by shot, reading no more than one window of frames ahead."""
    from denoisecli.pipeline.decide.shots import mark_last_frames

    waiting: list[Prepared] = []
    shared, number = None, 0
    for frame, is_last in mark_last_frames(frames):
        waiting.append(frame)
        if shared is None and is_last and len(waiting) == 1:
            alone = Treatment.of(measure_picture(frame.picture, task), frame)
            choice = choose_for_pages([(frame, alone)], task)
            yield waiting.pop(), alone._replace(choice=choice)
        elif shared or is_last or len(waiting) == task.request.frames:
            if shared is None:
                shared, number = Treatment.of(measure_frames(waiting, task), waiting[0]), 0
                shared = shared._replace(choice=choose_for_frames(waiting, shared, task))
            for each in waiting:
                yield each, shared._replace(frame=number, ends_shot=is_last and each is frame)
                number += 1
            waiting.clear()
            # Where no noise was found, the next window is measured afresh.
            if is_last or not shared.measured.noise.planes:
                shared = None


def _analyse_video(source: Source, stack: Sequence[int], task: Task) -> dict[int, Treatment]:
    analysed = analyse_frames((source.prepared(index, task) for index in stack), task)
    return {index: treatment for index, (_, treatment) in zip(stack, analysed, strict=True)}


def _analyse_pages(source: Source, stack: Sequence[int], task: Task) -> dict[int, Treatment]:
    pages = Pages(
        functools.partial(source.prepared, task=task), None if source.in_memory else source.preview
    )
    return _with_choices(pages, group_pages(pages, stack, task), task)


def _analyse_series(source: Source, stack: Sequence[int], task: Task) -> dict[int, Treatment]:
    from denoisecli.pipeline.decide.series import decorrelate, measure_repeats

    prepared = point_for_point([source.prepared(index, task) for index in stack], task)
    series = dict(zip(stack, prepared, strict=True))
    pages = Pages(series.__getitem__)
    groups = measure_repeats(series, task) or group_pages(pages, stack, task)
    return decorrelate(series, _joined(groups), task) or _with_choices(pages, groups, task)


def _with_choices(pages: Pages, groups: list[Group], task: Task) -> dict[int, Treatment]:
    """Each group gets one method, with one set of settings."""

    def choose(group: Group) -> Group:
        tried = spread_over(list(group), MOST_TRIED if pages.in_memory else FEWEST_POOLED)
        choice = choose_for_pages([(pages.read(index), group[index]) for index in tried], task)
        return {index: treatment._replace(choice=choice) for index, treatment in group.items()}

    return _joined((task.workers.map if pages.in_memory else map)(choose, groups))


def _joined(groups: Iterable[Group]) -> dict[int, Treatment]:
    return {index: treatment for group in groups for index, treatment in group.items()}
