"""Choosing a method and its settings, once for all the pictures that share a noise model."""

import itertools
from collections.abc import Sequence

import numpy as np

from denoisecli.image.scene import Box, Planes, Scene, in_time
from denoisecli.methods.catalogue import load_method
from denoisecli.pipeline.analysis import Choice, Treatment
from denoisecli.pipeline.decide.known import stored_choice
from denoisecli.pipeline.filter.scales import coarser_scene
from denoisecli.pipeline.filter.stabilise import Stabilised
from denoisecli.pipeline.prepare.steps import Prepared
from denoisecli.pipeline.request import Request
from denoisecli.pipeline.task import Task


def is_left_alone(prepared: Prepared, treatment: Treatment) -> bool:
    return not treatment.measured.noise.planes or prepared.request.strength == 0


def choose_for_pages(pages: Sequence[tuple[Prepared, Treatment]], task: Task) -> Choice | None:
    if is_left_alone(*pages[0]):
        return None
    middle = pages[len(pages) // 2][0]
    alike = [own.stabilise(page) for page, own in pages if page.kind == middle.kind]
    scenes = [each.scene() for each in alike]
    scene = _side_by_side(scenes) if len(scenes[0].shape) == 2 else scenes[len(scenes) // 2]
    return _with_coarser_scales(_choose_for(middle, scene, task), scene, alike[0], task)


def choose_for_frames(frames: Sequence[Prepared], shared: Treatment, task: Task) -> Choice | None:
    if is_left_alone(frames[0], shared):
        return None
    stabilised = list(map(shared.stabilise, frames))
    scene = in_time([frame.scene() for frame in stabilised])
    return _with_coarser_scales(_choose_for(frames[0], scene, task), scene, stabilised[0], task)


def choose(scene: Scene, task: Task) -> Choice:
    """The method and settings for this scene, without its coarser scales."""
    request = task.request
    chosen = dict(load_method(request.method).prepare(scene, request.settings, task.workers).chosen)
    return Choice(chosen.pop("method", request.method), chosen)


def _choose_for(page: Prepared, scene: Scene, task: Task) -> Choice:
    """A profile has the default preset's settings. Under another preset, only its method holds."""
    stored, preset = stored_choice(page), task.request.settings["preset"]
    if stored is None or preset == "default":
        return stored or choose(scene, task)
    settings = load_method(stored.method).settings(preset)
    return choose(scene, task._replace(request=Request(stored.method, settings)))


def _with_coarser_scales(
    choice: Choice, scene: Scene, stabilised: Stabilised, task: Task
) -> Choice:
    is_plain = task.request.runs_plain(stabilised.view.picture) or scene.counts
    coarse = []
    for scale in itertools.count(1) if stabilised.noise.needs_scales and not is_plain else ():
        if (found := coarser_scene(scene, stabilised.scaling, scale)) is None:
            break
        scene = found[0]
        stored = choice.coarse[scale - 1] if scale <= len(choice.coarse) else {}
        coarse.append({**stored, **choice.filter_for(scene, task, scale).chosen})
    return choice._replace(coarse=tuple(coarse))


def _side_by_side(pages: list[Scene]) -> Scene:
    """One wide scene, so that the pieces on which a method is tried come from every page."""
    height, width = pages[0].shape

    def read(box: Box) -> Planes:
        rows, columns = box
        pieces = [
            page.read((rows, slice(max(columns.start - left, 0), min(columns.stop - left, width))))
            for page, left in zip(pages, itertools.count(0, width), strict=False)
            if left < columns.stop and columns.start < left + width
        ]
        return np.concatenate(pieces, axis=-1)

    return (
        pages[0]._replace(shape=(height, width * len(pages)), read=read) if pages[1:] else pages[0]
    )
