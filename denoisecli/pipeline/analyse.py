"""Making every decision about a source: the noise models, the method and its settings."""

import functools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

from denoisecli.noise.estimate.measure import Measured
from denoisecli.pipeline.analysis import Analysis, Treatment
from denoisecli.pipeline.decide.choice import choose_for_frames, choose_for_pages
from denoisecli.pipeline.decide.groups import Group, Pages, group_pages
from denoisecli.pipeline.decide.known import treat_as_known
from denoisecli.pipeline.decide.likeness import are_faint_repeats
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
    shared: Treatment | None = None
    number = 0

    def present_model() -> Measured | None:
        return shared.measured if shared else None

    for frame, is_last in mark_last_frames(frames, present_model):
        waiting.append(frame)
        if shared is None and is_last and len(waiting) == 1:
            alone = treat_as_known(frame, task) or Treatment.of(
                measure_picture(frame.picture, task), frame
            )
            choice = choose_for_pages([(frame, alone)], task)
            yield waiting.pop(), alone._replace(choice=choice)
        elif shared or is_last or len(waiting) == task.request.frames:
            if shared is None:
                first, number = waiting[0], 0
                shared = treat_as_known(first, task) or Treatment.of(
                    measure_frames(waiting, task), first
                )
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
    groups, others = _known_groups(source, pages, stack, task)
    groups += group_pages(pages, others, task) if others else []
    analysis = _with_choices(pages, groups, task)
    if len(stack) > 2 and not (task.request.stack or task.request.is_plain):
        alike = max((list(group) for group in groups), key=len)
        pair = alike[len(alike) // 2 :][:2]
        if len(alike) > 2 and are_faint_repeats([pages.read(x).picture for x in pair]):
            return {index: own._replace(is_faint_repeat=True) for index, own in analysis.items()}
    return analysis


def _analyse_series(source: Source, stack: Sequence[int], task: Task) -> dict[int, Treatment]:
    from denoisecli.pipeline.decide.series import decorrelate, measure_repeats

    prepared = point_for_point([source.prepared(index, task) for index in stack], task)
    series = dict(zip(stack, prepared, strict=True))
    pages = Pages(series.__getitem__)
    groups, others = _known_groups(source, pages, stack, task)
    if others:
        groups = measure_repeats(series, task) or group_pages(pages, stack, task)
    return decorrelate(series, _joined(groups), task) or _with_choices(pages, groups, task)


def _known_groups(
    source: Source, pages: Pages, stack: Sequence[int], task: Task
) -> tuple[list[Group], Sequence[int]]:
    """The pictures whose noise a profile or --gain gives, and the numbers of the others."""
    if not task.request.is_told:
        return [], stack
    groups: dict[Hashable, Group] = {}
    if pages.in_memory:
        known = task.workers.map(lambda index: treat_as_known(pages.read(index), task), stack)
        for index, own in zip(stack, known, strict=True):
            if own:
                key = source.channel(index), pages.read(index).kind, own.measured.view.channels
                groups.setdefault(key, {})[index] = own
    else:
        for channel in dict.fromkeys(map(source.channel, stack)):
            # The first picture that is not blank stands for its channel.
            indices = [index for index in stack if source.channel(index) == channel]
            for index in indices[len(indices) // 2 :] + indices[: len(indices) // 2]:
                if (
                    not (own := treat_as_known(pages.read(index), task))
                    or own.measured.noise.planes
                ):
                    break
            if own:
                groups[channel] = dict.fromkeys(indices, own)
    found = _joined(groups.values())
    return list(groups.values()), [index for index in stack if index not in found]


def _with_choices(pages: Pages, groups: list[Group], task: Task) -> dict[int, Treatment]:
    """Each group gets one method, with one set of settings."""

    def choose(group: Group) -> Group:
        tried = spread_over(list(group), MOST_TRIED if pages.in_memory else FEWEST_POOLED)
        choice = choose_for_pages([(pages.read(index), group[index]) for index in tried], task)
        return {index: treatment._replace(choice=choice) for index, treatment in group.items()}

    return _joined((task.workers.map if pages.in_memory else map)(choose, groups))


def _joined(groups: Iterable[Group]) -> dict[int, Treatment]:
    return {index: treatment for group in groups for index, treatment in group.items()}
