"""Frames that are filtered with their neighbours, and of which only a few are held at a time.

A shot is a run of frames with no cut and no change in the noise. It has one noise model, and is
filtered in windows that overlap by half and fade into each other.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from denoisecli.image.scene import Box, Planes, Scene
from denoisecli.image.tiles import within
from denoisecli.methods.catalogue import load_method
from denoisecli.noise.estimate.glance import Glance
from denoisecli.noise.estimate.measure import Measured
from denoisecli.noise.estimate.stack import pool, pooled_places, without_still_detail
from denoisecli.pipeline.filter import scales
from denoisecli.pipeline.filter.stabilise import Stabilised
from denoisecli.pipeline.filter.tiles import filter_tiles
from denoisecli.pipeline.pages import kind_of
from denoisecli.pipeline.steps import Outcome, Prepared, Task

JUMP, DRIFT, REMEMBERED = 1.5, 1.15, 8
"""A shot ends when the level of one frame changes by the first factor, as a codec's key frames do
not; or when the median of so many frames has moved by the second since the shot began."""


class _Frame(NamedTuple):
    prepared: Prepared
    removed: scales.Removed | None = None
    """By the window before, if the frame was in it."""


class Clip:
    """Frames go in one at a time, and come out in order."""

    def __init__(self, task: Task) -> None:
        self._task, request = task, task.request
        self._window = load_method(request.method).frames(request.settings)
        self._frames: list[_Frame] = []
        self._measured: Measured | None = None
        self._watch: _Watch | None = None

    def add(self, frame: Prepared) -> list[Outcome]:
        """The frames that are now ready."""
        done, glance = [], Glance.at(frame.picture)
        if not (self._watch and self._watch.goes_on(frame, glance)):
            done = self.finish()
            self._watch = _Watch(frame, glance)
        # A full window waits for the next frame, which tells that it is not the last.
        if len(self._frames) == self._window:
            done += self._filter(ready=self._window // 2)
        self._frames.append(_Frame(frame))
        return done

    def finish(self) -> list[Outcome]:
        """All the rest."""
        if len(self._frames) == 1 and self._measured is None:
            done = [self._task.denoise(self._frames.pop().prepared)]
        else:
            done = self._filter(ready=len(self._frames)) if self._frames else []
        self._measured = self._watch = None
        return done

    def _measure(self) -> Measured:
        pictures = [frame.prepared.picture for frame in self._frames]
        pooled = pool([pictures[place] for place in pooled_places(pictures)])
        plain = self._task.request.is_plain
        measured = self._task.measure(pooled if plain else without_still_detail(pooled))
        return measured.applied_to(pictures[0])

    def _filter(self, ready: int) -> list[Outcome]:
        task, frames = self._task, self._frames
        shared = self._measured = self._measured or self._measure()
        measured = [shared.applied_to(frame.prepared.picture) for frame in frames]
        if task.leaves_alone(shared):
            self._frames, self._measured = [], None
            return [
                task.unchanged(x.prepared, own) for x, own in zip(frames, measured, strict=True)
            ]
        needs = task.needs(frames[0].prepared.picture)
        stabilised = [Stabilised(*own, task.request, needs) for own in measured]
        scene = _in_time([own.scene() for own in stabilised])
        chosen = task.choose_filter(scene)
        coarse = task.coarse_noise(scene, stabilised[0], chosen)
        removed = [np.empty((scene.channels, *scene.shape[1:]), np.float16) for _ in frames]

        def keep(box: Box, wide: Box, filtered: Planes) -> None:
            taken = scales.recompose(scene.read(wide) - filtered, wide, coarse)
            planes = taken[:, *within(box, wide)].swapaxes(0, 1)
            for at, values in enumerate(planes, box[0].start):
                if (earlier := frames[at].removed) is not None:
                    values += (1 - (2 * at + 1) / self._window) * (earlier[:, *box[1:]] - values)
                removed[at][:, *box[1:]] = scales.as_removed(values)

        margin = scales.MARGIN * (coarse is not None)
        maps = filter_tiles(scene, chosen, keep, margin, task.workers, task.wants_maps)

        def finish(at: int) -> Outcome:
            own, own_maps = stabilised[at].scene(), {name: maps[name][at] for name in maps}

            def read(box: Box) -> Planes:
                return np.asarray(own.read(box) - removed[at][:, *box])

            return task.finish(frames[at].prepared, stabilised[at], read, chosen, own_maps)

        self._frames = [
            _Frame(frames[at].prepared, removed[at]) for at in range(ready, len(frames))
        ]
        return task.workers.map(finish, range(ready))


def _in_time(frames: list[Scene]) -> Scene:
    def read(box: Box) -> Planes:
        return np.stack([frame.read(box[1:]) for frame in frames[box[0]]], axis=1)

    shape = (len(frames), *frames[0].shape)
    return frames[0]._replace(shape=shape, read=read, spacing=None, video=True)


class _Watch:
    """Tells where a shot ends."""

    def __init__(self, frame: Prepared, glance: Glance) -> None:
        self._kind, self._last = kind_of(frame.picture), glance
        self._first_levels = [glance.level]
        self._last_levels = deque(self._first_levels, REMEMBERED)

    def goes_on(self, frame: Prepared, glance: Glance) -> bool:
        if kind_of(frame.picture) != self._kind or glance.is_cut_from(self._last):
            return False
        jumped = _differ(glance.level, float(np.median(self._last_levels)), JUMP)
        self._last = glance
        self._last_levels.append(glance.level)
        self._first_levels = [*self._first_levels, glance.level][:REMEMBERED]
        then, now = (float(np.median(x)) for x in (self._first_levels, self._last_levels))
        return not (jumped or _differ(then, now, DRIFT))


def _differ(first: float, second: float, factor: float) -> bool:
    """A blank frame has no level."""
    return math.isnan(first) != math.isnan(second) or max(first / second, second / first) > factor
