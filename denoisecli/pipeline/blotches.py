"""Noise too coarse for a method's patches: found by running it on a reduced picture first."""

from collections.abc import Callable

import numpy as np

from denoisecli.image.resample import enlarge, shrink
from denoisecli.image.scene import Box, Planes, Scene
from denoisecli.image.tiles import Filter, grid
from denoisecli.noise.model import COARSE_FACTOR
from denoisecli.pipeline.stabilise import Scaling
from denoisecli.runtime.workers import Workers

SMALLEST_SIDE = 8 * COARSE_FACTOR
SPATIAL = range(1, 3)


def without_blotches(
    scene: Scene,
    fine: Scaling,
    coarse: Scaling,
    prepare: Callable[[Scene], Filter],
    workers: Workers,
) -> Scene:
    """The scene, less what the method removes from it at the coarse scale."""
    if len(scene.shape) != 2 or min(scene.shape) < SMALLEST_SIDE:
        return scene
    reduced = _reduce(scene, workers)
    reduced *= fine.sigma / coarse.sigma
    blotches = _removed(reduced, coarse.spectrum, prepare, workers)
    blotches *= coarse.sigma / fine.sigma

    def read(box: Box) -> Planes:
        planes = scene.read(box)
        planes -= _enlarged(blotches, box)
        return planes

    return scene._replace(read=read)


def _reduced_box(box: Box, margin: int = 0) -> Box:
    return tuple(
        slice(max(0, axis.start // COARSE_FACTOR - margin), -(-axis.stop // COARSE_FACTOR) + margin)
        for axis in box
    )


def _reduce(scene: Scene, workers: Workers) -> Planes:
    shape = (-(-length // COARSE_FACTOR) for length in scene.shape)
    reduced = np.empty((scene.channels, *shape), np.float32)

    def reduce_box(box: Box) -> None:
        reduced[:, *_reduced_box(box)] = shrink(scene.read(box), SPATIAL, COARSE_FACTOR)

    workers.map(reduce_box, grid(scene.shape, 256, COARSE_FACTOR))
    return reduced


def _removed(
    planes: Planes, spectrum: Planes | None, prepare: Callable[[Scene], Filter], workers: Workers
) -> Planes:
    scene = Scene(planes.shape[1:], len(planes), lambda box: planes[:, *box].copy(), None, spectrum)
    ready = prepare(scene)
    removed = np.empty_like(planes)

    def filter_box(box: Box) -> None:
        removed[:, *box] = planes[:, *box] - ready.run(ready.read(scene, box)).planes

    workers.map(filter_box, ready.grid(scene.shape))
    return removed


def _enlarged(blotches: Planes, box: Box) -> Planes:
    around = _reduced_box(box, margin=1)
    inside = tuple(
        slice(axis.start - COARSE_FACTOR * wider.start, axis.stop - COARSE_FACTOR * wider.start)
        for axis, wider in zip(box, around, strict=True)
    )
    return enlarge(blotches[:, *around], SPATIAL, COARSE_FACTOR)[:, *inside]
