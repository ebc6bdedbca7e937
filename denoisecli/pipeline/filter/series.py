"""Repeated measurements of the same points: decorrelated, and then filtered in space."""

import functools
import math

import numpy as np

from denoisecli.image.blur import blur, blur_radius, gaussian_taps
from denoisecli.image.scene import Box, Planes, Scene
from denoisecli.image.tiles import widened, within
from denoisecli.pipeline.analysis import Choice
from denoisecli.pipeline.filter.components import Components, boxes_for
from denoisecli.pipeline.filter.still import Maps, Work
from denoisecli.pipeline.filter.tiles import filter_tiles
from denoisecli.pipeline.task import Task

WIDTH = 1.0
"""Of the blur under which a faint patch shows in the components that were dropped."""
SIGNIFICANT = 6
"""In standard deviations of their energy."""


def filter_series(series: list[Work], task: Task) -> list[Work]:
    """Those that were given no components are left to be filtered one by one."""
    scenes = {at: work.stabilised.scene() for at, work in enumerate(series) if work.stabilised}
    shared = series[min(scenes, default=0)].treatment
    if shared.components is None:
        return series
    fit = _Fit(scenes, shared.components, task)
    batches = zip(shared.components.batches(), shared.choices, strict=True)
    maps = [fit.filter(*batch) for batch in batches]
    return [
        work.filtered(functools.partial(fit.read, at), maps[0], task) if at in scenes else work
        for at, work in enumerate(series)
    ]


class _Fit:
    """The denoised measurements, held as their few components."""

    def __init__(self, scenes: dict[int, Scene], components: Components, task: Task) -> None:
        self._scenes, self._components, self._task = scenes, components, task
        self._owners = np.repeat(list(scenes), [scene.channels for scene in scenes.values()])
        self._shape = next(iter(scenes.values())).shape
        self._means, self._axes = components
        self._scores = np.empty((len(self._axes), *self._shape), np.float32)
        self._kept = np.empty(self._shape, np.float32)
        task.workers.map(self._project, boxes_for(self._shape, len(self._owners)))

    def filter(self, batch: slice, choice: Choice) -> Maps:
        scores, task = self._scores[batch], self._task
        noisy, scene = scores.copy(), self._components.scene(list(self._scenes.values()), batch)
        scene = scene._replace(read=lambda box: noisy[:, *box].copy())

        def keep(box: Box, _: Box, filtered: Planes) -> None:
            scores[:, *box] = filtered - self._kept[box] * noisy[:, *box]

        ready = choice.filter_for(scene, task)
        return filter_tiles(scene, ready, keep, 0, task.workers, task.wants_maps)

    def read(self, at: int, box: Box) -> Planes:
        own, kept = self._owners == at, self._kept[box]
        planes: Planes = np.einsum("cp,c...->p...", self._axes[:, own], self._scores[:, *box])
        planes += np.multiply.outer(self._means[own], 1 - kept) + kept * self._scenes[at].read(box)
        return planes

    def _project(self, box: Box) -> None:
        """Also finds the share to keep of the rest: a rare spectrum hardly moves the components."""
        wide = widened(box, blur_radius(WIDTH), self._shape)
        rest = self._components.centred(list(self._scenes.values()), wide)
        scores = np.einsum("cp,p...->c...", self._axes, rest)
        rest -= np.einsum("cp,c...->p...", self._axes, scores)
        dropped = max(len(rest) - len(scores), 1)
        limit = dropped + SIGNIFICANT * math.sqrt(2 * dropped)
        softened = np.square(blur(rest, WIDTH, range(1, rest.ndim), zeros_beyond=True)).sum(0)
        softened /= self._variance_after_blur()
        energy = np.maximum(np.square(rest).sum(0), softened)
        self._kept[box] = (energy / limit - 1).clip(0, 1)[within(box, wide)]
        self._scores[:, *box] = scores[:, *within(box, wide)]

    def _variance_after_blur(self) -> float:
        return float(np.square(gaussian_taps(WIDTH)).sum()) ** len(self._shape)
