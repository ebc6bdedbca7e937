"""Filtering one picture by itself, and what the three ways of filtering have in common."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from denoisecli.image.scene import Box, Planes, Scene
from denoisecli.methods.catalogue import load_method
from denoisecli.pipeline.analysis import Choice, Treatment
from denoisecli.pipeline.filter.mosaic import filter_mosaic
from denoisecli.pipeline.filter.scales import Removed, remove_coarse_noise
from denoisecli.pipeline.filter.stabilise import Stabilised
from denoisecli.pipeline.filter.tiles import Finish, filter_tiles, finish_boxes
from denoisecli.pipeline.prepare.steps import Prepared
from denoisecli.pipeline.task import Task

Maps: TypeAlias = dict[str, Planes]


class Filtering(NamedTuple):
    """A picture's filtered scene, which may be computed only as it is handed over."""

    hand_over: Callable[[Finish, int], Maps]
    """Gives each box, with this margin, to the function. Returns the method's maps."""
    coarse: Removed | None = None
    """What coarser scales removed, if that has yet to be taken into account."""


class Work(NamedTuple):
    """A picture on its way through `apply`."""

    prepared: Prepared
    treatment: Treatment
    stabilised: Stabilised | None
    """None if it is left as it is."""
    filtering: Filtering | None = None
    """Set once it has been filtered together with others."""

    def filtered(self, read: Callable[[Box], Planes], maps: Maps, task: Task) -> "Work":
        """With a scene that is filtered already."""
        shape = self.prepared.picture.shape

        def hand_over(finish: Finish, margin: int) -> Maps:
            finish_boxes(shape, read, finish, margin, task.workers, task.advance)
            return maps

        return self._replace(filtering=Filtering(hand_over))


def filter_still(stabilised: Stabilised, choice: Choice, task: Task) -> Filtering:
    scene = stabilised.scene()

    def hand_over(finish: Finish, margin: int) -> Maps:
        if (to_sites := stabilised.to_sites()) is not None and _uses_spectrum(choice, task):
            filter_for = functools.partial(choice.filter_for, task=task)
            return filter_mosaic(scene, to_sites, filter_for, finish, margin, task)
        ready = choice.filter_for(scene, task)
        return filter_tiles(
            scene, ready, finish, margin, task.workers, task.wants_maps, task.advance
        )

    return Filtering(hand_over, coarse_noise(scene, stabilised, choice, task))


def _uses_spectrum(choice: Choice, task: Task) -> bool:
    settings = choice.settings(task.request)
    return load_method(choice.method).needs(settings).spectrum and not settings.get("published")


def coarse_noise(
    scene: Scene, stabilised: Stabilised, choice: Choice, task: Task
) -> Removed | None:
    if not choice.coarse:
        return None
    return remove_coarse_noise(
        scene,
        stabilised.scaling,
        lambda smaller, scale: choice.filter_for(smaller, task, scale),
        task.workers,
    )
