"""Repeated measurements of the same points: decorrelated, and then filtered in space."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from denoisecli.image.blur import blur, blur_radius, gaussian_taps
from denoisecli.image.scene import Box, Planes, Scene
from denoisecli.image.tiles import Filter, widened, within
from denoisecli.noise.estimate.exact import EXACT_MODELS
from denoisecli.noise.estimate.measure import Measured
from denoisecli.noise.estimate.series import measure_series
from denoisecli.pipeline.filter.components import Components, boxes_for, find_components
from denoisecli.pipeline.filter.stabilise import Stabilised
from denoisecli.pipeline.filter.tiles import filter_tiles
from denoisecli.pipeline.pages import shared_noise
from denoisecli.pipeline.steps import Outcome, Prepared, Task

TOGETHER = 8
"""Components that are filtered as the channels of one picture, so the strong guide the weak."""
WIDTH = 1.0
"""Of the blur under which a faint patch shows in the components that were dropped."""
SIGNIFICANT = 6
"""In standard deviations of their energy."""


def denoise_series(series: Sequence[Prepared], task: Task) -> list[Outcome]:
    if len({each.picture.shape for each in series}) > 1:
        # Each was cropped or thinned in its own way, so their points no longer match.
        series = [task.prepare(each.source, each.mask, whole=True) for each in series]
    measured = _measure(series, task)
    noisy = {
        at: Stabilised(*own, task.request, task.needs(own.view.picture))
        for at, own in enumerate(measured)
        if not task.leaves_alone(own)
    }
    scenes = {at: own.scene() for at, own in noisy.items()}
    components = find_components(list(scenes.values()), task.workers) if scenes else None
    if components is None:
        return task.workers.map(
            lambda pair: task.denoise(*pair), zip(series, measured, strict=True)
        )
    fit = _Fit(scenes, components, task)

    def finish(at: int) -> Outcome:
        if at not in noisy:
            return task.unchanged(series[at], measured[at])
        return task.finish(series[at], noisy[at], functools.partial(fit.read, at), *fit.strongest)

    return task.workers.map(finish, range(len(series)))


def _measure(series: Sequence[Prepared], task: Task) -> list[Measured]:
    pictures, kind = [each.picture for each in series], task.request.noise
    if task.request.is_plain:
        return task.workers.map(task.measure, pictures)
    models = [model for model in EXACT_MODELS if kind in ("auto", model)]
    if kind == "auto" and pictures[0].scan:
        # A subject's motion grows with brightness too, and would pass for photon noise.
        models.remove("poisson")
    if models and (together := measure_series(pictures, models, task.measure)):
        return together
    shared = shared_noise(pictures, task.measure)
    return [own or task.measure(picture) for own, picture in zip(shared, pictures, strict=True)]


class _Fit:
    """The denoised measurements, held as their few components."""

    def __init__(self, scenes: dict[int, Scene], components: Components, task: Task) -> None:
        self._scenes, self._task, self._first = scenes, task, next(iter(scenes.values()))
        self._owners = np.repeat(list(scenes), [scene.channels for scene in scenes.values()])
        shape = self._first.shape
        self._means, self._axes = components
        self._scores = np.empty((len(self._axes), *shape), np.float32)
        self._kept = np.empty(shape, np.float32)
        task.workers.map(self._project, boxes_for(shape, len(self._owners)))
        runs = [self._filter(start) for start in range(0, len(self._axes), TOGETHER)]
        self.strongest = runs[0]

    def read(self, at: int, box: Box) -> Planes:
        own, kept = self._owners == at, self._kept[box]
        planes: Planes = np.einsum("cp,c...->p...", self._axes[:, own], self._scores[:, *box])
        planes += np.multiply.outer(self._means[own], 1 - kept) + kept * self._scenes[at].read(box)
        return planes

    def _read_all(self, box: Box) -> Planes:
        return np.concatenate([scene.read(box) for scene in self._scenes.values()])

    def _project(self, box: Box) -> None:
        """Also finds the share to keep of the rest: a rare spectrum hardly moves the components."""
        wide = widened(box, blur_radius(WIDTH), self._first.shape)
        rest, axes = self._read_all(wide), range(1, len(box) + 1)
        rest -= self._means.reshape(-1, *[1] * len(box))
        scores = np.einsum("cp,p...->c...", self._axes, rest)
        rest -= np.einsum("cp,c...->p...", self._axes, scores)
        dropped = max(len(rest) - len(scores), 1)
        limit = dropped + SIGNIFICANT * math.sqrt(2 * dropped)
        softened = np.square(blur(rest, WIDTH, axes, zeros_beyond=True)).sum(0)
        softened /= self._variance_after_blur()
        energy = np.maximum(np.square(rest).sum(0), softened)
        self._kept[box] = (energy / limit - 1).clip(0, 1)[within(box, wide)]
        self._scores[:, *box] = scores[:, *within(box, wide)]

    def _variance_after_blur(self) -> float:
        return float(np.square(gaussian_taps(WIDTH)).sum()) ** len(self._first.shape)

    def _filter(self, start: int) -> tuple[Filter, dict[str, Planes]]:
        scores, task = self._scores[start : start + TOGETHER], self._task
        noisy, spectrum = scores.copy(), self._spectrum()
        scene = self._first._replace(
            channels=len(noisy),
            read=lambda box: noisy[:, *box].copy(),
            spectrum=None if spectrum is None else np.array([spectrum] * len(noisy)),
        )

        def keep(box: Box, _: Box, filtered: Planes) -> None:
            scores[:, *box] = filtered - self._kept[box] * noisy[:, *box]

        ready = task.choose_filter(scene)
        return ready, filter_tiles(scene, ready, keep, 0, task.workers, task.wants_maps)

    def _spectrum(self) -> Planes | None:
        spectra = [x.spectrum for x in self._scenes.values() if x.spectrum is not None]
        return np.concatenate(spectra).mean(0) if spectra else None
