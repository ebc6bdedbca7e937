"""Which pages of a stack share a noise model: all of them, unless they plainly differ."""

import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from denoisecli.noise.estimate.measure import Measured, given_noise
from denoisecli.noise.estimate.survey import BLOCK
from denoisecli.pipeline.analysis import Treatment
from denoisecli.pipeline.decide.likeness import Summary, fine_level, sample_blocks
from denoisecli.pipeline.decide.pooling import (
    measure_picture,
    measure_pooled,
    pooled_count,
    spread_over,
)
from denoisecli.pipeline.prepare.steps import Input, Prepared, prepare
from denoisecli.pipeline.task import Task

TOLERANCE, CHANCE, MRI_TOLERANCE = 0.04, 0.6, 0.4
"""In log sigma: how far a page may lie from the middle of those that share its model, and three
standard errors of one block's level. The slices of a scan do come from one instrument."""

Group: TypeAlias = dict[int, Treatment]


class Pages(NamedTuple):
    """How to get at the pictures of a stack, by their numbers."""

    read: Callable[[int], Prepared]
    preview: Callable[[int], Input] | None = None
    """Given if reading them all would take long."""

    @property
    def in_memory(self) -> bool:
        return self.preview is None


def group_pages(pages: Pages, stack: Sequence[int], task: Task) -> list[Group]:
    """Each group is to get one method. Its pages share a model too, unless the run is plain."""
    if not pages.in_memory:
        return _split(pages, stack, task)
    kinds: dict[Hashable, list[int]] = {}
    for index in stack:
        kinds.setdefault(pages.read(index).kind, []).append(index)
    if not task.request.is_plain:
        return [group for alike in kinds.values() for group in _split(pages, alike, task)]
    groups: dict[Hashable, Group] = {}
    for alone in _each_alone(pages, stack, task):
        for index, own in alone.items():
            groups.setdefault((pages.read(index).kind, own.measured.view.channels), {})[index] = own
    return list(groups.values())


def _each_alone(pages: Pages, stack: Sequence[int], task: Task) -> list[Group]:
    def measure(index: int) -> Group:
        page = pages.read(index)
        return {index: Treatment.of(measure_picture(page.picture, task), page)}

    return list((task.workers.map if pages.in_memory else map)(measure, stack))


def _split(pages: Pages, stack: Sequence[int], task: Task) -> list[Group]:
    """One model for all. Where their levels under it differ, the loud and the quiet try again."""
    first = pages.read(stack[0]).picture if len(stack) > 1 else None
    if first is None or len(first.shape) < 2 or sorted(first.shape)[-2] < BLOCK:
        return _each_alone(pages, stack, task)
    group, pooled = _measure_together(pages, stack, task)
    if task.request.is_plain:
        return [group]
    # With no model to go by, the plain levels can still tell noisy pages from clean ones.
    noisy = group[stack[0]].measured.noise.planes
    yardstick = None if noisy else Treatment.of(given_noise(pooled[0].picture, 1.0), pooled[0])
    levels, counts = zip(
        *(_levels_under(yardstick or group[at], pages, at, task) for at in stack), strict=True
    )
    logs = np.log(levels)
    lowest, highest = np.fmin.reduce(logs), np.fmax.reduce(logs)
    ranges = np.nan_to_num(highest - lowest)
    chance = CHANCE / math.sqrt(max(min(counts), 1))
    if ranges.max() > 2 * (MRI_TOLERANCE if first.is_mri else TOLERANCE + chance):
        widest = int(ranges.argmax())
        louder = logs[:, widest] > lowest[widest] + ranges[widest] / 2
        halves = (list(itertools.compress(stack, marks)) for marks in (louder, ~louder))
        return [found for half in halves for found in _split(pages, half, task)]
    if _shows_several_scenes(pooled, group[stack[0]].measured):
        return _each_alone(pages, stack, task)
    # A page with no level at all is blank or a drawing. A preview may just have missed the rest.
    blank = np.asarray(~np.isfinite(logs).any(1)) & (pages.in_memory and not first.is_mri)
    others = list(itertools.compress(stack, blank))
    shared = {index: group[index] for index in itertools.compress(stack, ~blank)}
    return [shared] * bool(shared) + _each_alone(pages, others, task)


def _measure_together(
    pages: Pages, stack: Sequence[int], task: Task
) -> tuple[Group, list[Prepared]]:
    """One model, as it applies to each page, and the pages that were looked at for it."""
    first = pages.read(stack[0])
    if len(first.picture.shape) == 3:
        # Volumes are large enough alone. One of middling brightness has some of every level.
        tried = stack if pages.in_memory else spread_over(stack, pooled_count(first.picture.shape))
        middling = pages.read(sorted(tried, key=lambda at: _mean(pages.read(at)))[len(tried) // 2])
        shared = Treatment.of(measure_picture(middling.picture, task), middling)
        return dict.fromkeys(stack, shared), [middling]
    places = spread_over(range(len(stack)), pooled_count(first.picture.shape))
    found = {at: page for at in places if (page := pages.read(stack[at])).kind == first.kind}
    whole = measure_pooled([page.picture for page in found.values()], task)
    if first.picture.is_mri:
        depths = np.interp(range(len(stack)), list(found), range(len(found))).tolist()
        each = [Treatment.of(whole.applied_to(first.picture, depth), first) for depth in depths]
    else:
        each = [Treatment.of(whole.applied_to(first.picture), first)] * len(stack)
    return dict(zip(stack, each, strict=True)), list(found.values())


def _mean(page: Prepared) -> float:
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(page.picture.pixels[::2, ::2]).mean())


def _shows_several_scenes(pooled: list[Prepared], measured: Measured) -> bool:
    """Asked only under doubt, or a level that varies with position: both follow the scene."""
    noise = measured.noise
    if pooled[0].picture.is_mri or not (noise.doubt or any(plane.field for plane in noise.planes)):
        return False
    summaries = (Summary.of(page.picture) for page in pooled if len(pooled) > 1)
    return any(itertools.starmap(Summary.is_cut_from, itertools.pairwise(summaries)))


def _levels_under(
    treatment: Treatment, pages: Pages, index: int, task: Task
) -> tuple[NDArray[np.float64], int]:
    """The noise left in a page's darker and brighter blocks once the model has evened it out.

    Also returns the number of blocks in each half.
    """
    if pages.preview is None:
        page = pages.read(index)
    else:
        mosaic = treatment.measured.view.picture.mosaic
        page = prepare(pages.preview(index)._replace(mosaic=mosaic), task)
    measured = treatment.measured_on(page)
    if not measured.view.channels:
        return np.array([np.nan]), 0
    blocks = sample_blocks(page.picture.shape, measured.read_evened)
    halves = np.array_split(np.argsort(blocks[0].mean((1, 2))), 2)
    levels = [fine_level(plane[half]) for plane in blocks for half in halves]
    return np.array(levels), len(halves[1])
