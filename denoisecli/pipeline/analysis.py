"""What `analyse` decides. All of it is plain data, which can be stored or sent to a worker."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Scene
from denoisecli.image.tiles import Filter
from denoisecli.methods.catalogue import load_method
from denoisecli.methods.declaration import Settings
from denoisecli.noise.estimate.measure import Measured
from denoisecli.pipeline.filter.components import Components
from denoisecli.pipeline.filter.stabilise import Stabilised
from denoisecli.pipeline.prepare.impulses import Impulses
from denoisecli.pipeline.prepare.steps import Prepared
from denoisecli.pipeline.request import Request
from denoisecli.pipeline.task import Task

Positions: TypeAlias = NDArray[Any]


class Choice(NamedTuple):
    """A method, with the settings that the request left open."""

    method: str
    """Never "auto", unless nothing is filtered."""
    chosen: Mapping[str, Any] = {}
    coarse: tuple[Mapping[str, Any], ...] = ()
    """The same for each coarser scale that is filtered."""

    def settings(self, request: Request, scale: int = 0) -> Settings:
        """Coarser scales use the fast preset, which does as well there."""
        method, asked = load_method(self.method), request.settings
        if not scale:
            own = asked if self.method == request.method else method.settings(asked["preset"])
            return {**own, **self.chosen}
        named = {name: asked[name] for name in request.named}
        chosen = self.coarse[scale - 1] if scale <= len(self.coarse) else {}
        exceptions = method.settings(asked["preset"]).get("coarse", {})
        return {**method.settings("fast"), **exceptions, **named, **chosen}

    def filter_for(self, scene: Scene, task: Task, scale: int = 0) -> Filter:
        settings = self.settings(task.request, scale)
        return load_method(self.method).prepare(scene, settings, task.workers)


class Treatment(NamedTuple):
    """What is done to one picture."""

    measured: Measured
    """Its picture has no pixels. A level that varies is placed as in the whole picture."""
    choice: Choice | None = None
    """None leaves the picture as it is."""
    frame: int | None = None
    """Its number within its shot, if it is filtered with the frames around it."""
    ends_shot: bool = False
    components: Components | None = None
    """If it is filtered through those of its series. `choices` is then for each batch of them."""
    choices: tuple[Choice, ...] = ()
    impulses: Impulses | None = None
    """Those that were mended before the noise was measured."""
    is_faint_repeat: bool = False
    """It is filtered alone, though the pages beside it show the same faint scene."""
    warnings: tuple[str, ...] = ()
    """How the picture differs from what a profile or --gain says."""

    @classmethod
    def of(cls, measured: Measured, prepared: Prepared) -> Self:
        """From a model that was measured on this picture, which may be a sample."""
        picture = measured.view.picture
        nothing = picture.pixels[(slice(0),) * len(picture.shape)].copy()
        empty = measured.applied_to(picture._replace(pixels=nothing, visible=None))
        return cls(_moved(empty, prepared, _into_whole), impulses=prepared.impulses)

    def measured_on(self, prepared: Prepared) -> Measured:
        """The model as it applies to this picture, which may be a block or a sample."""
        return _moved(self.measured, prepared, _out_of_whole).applied_to(prepared.picture)

    def stabilise(self, prepared: Prepared) -> Stabilised:
        request = prepared.request
        return Stabilised(*self.measured_on(prepared), request, request.needs(prepared.picture))


Analysis: TypeAlias = Mapping[int, Treatment]
"""By the numbers of a source's pictures."""


def _into_whole(points: Positions, places: Positions) -> Positions:
    return np.interp(points, np.arange(len(places)), places)


def _out_of_whole(points: Positions, places: Positions) -> Positions:
    beyond = points - points.clip(places[0], places[-1])
    return np.asarray(np.interp(points, places, np.arange(len(places))) + beyond)


def _moved(
    measured: Measured, prepared: Prepared, move: Callable[[Positions, Positions], Positions]
) -> Measured:
    """With the points of its fields moved along each axis."""
    if prepared.input.places is None:
        return measured
    # Arranging may have kept only every second pixel, as it would in the whole picture.
    places = [
        along[np.arange(length) * len(along) // length] * (length / len(along))
        for along, length in zip(prepared.input.places, prepared.picture.shape, strict=True)
    ]
    noise = measured.noise.with_fields(
        lambda field: field._replace(places=tuple(map(move, field.places, places)))
    )
    return measured._replace(noise=noise)
