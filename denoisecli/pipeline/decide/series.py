"""The decisions about repeated measurements of the same points."""

import functools
from collections.abc import Mapping

from denoisecli.noise.estimate.series import LAWS, measure_series
from denoisecli.pipeline.analysis import Treatment
from denoisecli.pipeline.decide.choice import choose, is_left_alone
from denoisecli.pipeline.decide.groups import Group
from denoisecli.pipeline.decide.pooling import measure_picture
from denoisecli.pipeline.filter.components import find_components
from denoisecli.pipeline.prepare.steps import Prepared
from denoisecli.pipeline.task import Task


def measure_repeats(series: Mapping[int, Prepared], task: Task) -> list[Group] | None:
    """From what the measurements do not have in common. None if that cannot be done."""
    pictures, kind = [each.picture for each in series.values()], task.request.noise
    models = [model for model in LAWS if kind in ("auto", model)]
    if kind == "auto" and pictures[0].is_mri:
        # A subject's motion grows with brightness too, and would pass for photon noise.
        models.remove("poisson")
    if task.request.is_plain or not models:
        return None
    found = measure_series(pictures, models, functools.partial(measure_picture, task=task))
    groups: dict[tuple[int, ...], Group] = {}
    for (index, prepared), own in zip(series.items(), found or (), strict=False):
        groups.setdefault(own.view.channels, {})[index] = Treatment.of(own, prepared)
    return list(groups.values())


def decorrelate(series: Mapping[int, Prepared], measured: Group, task: Task) -> Group | None:
    """Treatments by principal components. None if the measurements have too little in common."""
    noisy = [index for index in series if not is_left_alone(series[index], measured[index])]
    scenes = [measured[index].stabilise(series[index]).scene() for index in noisy]
    if not (components := find_components(scenes, task.workers) if scenes else None):
        return None
    choices = tuple(choose(components.scene(scenes, batch), task) for batch in components.batches())
    return measured | {
        index: measured[index]._replace(choice=choices[0], components=components, choices=choices)
        for index in noisy
    }
