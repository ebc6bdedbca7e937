"""Running the method on smaller copies of the scene, for what is wider than its patches.

Each size is denoised by itself. The finer result then takes its lowest frequencies from the coarser
one, but not those near the coarser one's limit, where that rings. See Facciolo, Pierazzo and Morel,
"Conservative scale recomposition for multiscale denoising".
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.blur import blur, blur_radius
from denoisecli.image.resample import double_to, halve
from denoisecli.image.scene import Box, Planes, Scene, box_shape
from denoisecli.image.tiles import Filter, grid, within
from denoisecli.kernels.planes import from_halves, to_halves
from denoisecli.pipeline.filter import ripples
from denoisecli.pipeline.filter.stabilise import Scaling
from denoisecli.pipeline.filter.tiles import filter_tiles
from denoisecli.runtime.simd import active_instruction_set
from denoisecli.runtime.workers import Workers

COARSEST = 3
"""Halvings. A fourth gained nothing on real noise."""
SHORTEST_SIDE = 24
"""Three patches. A smaller copy gives a method too little to compare."""
HANDOVER = 0.9
"""The width of the blur, in coarse pixels, that picks the frequencies to take. Between 0.5 and 0.8
it hardly matters: photographs like less, and micrographs more."""
MARGIN = 2 * (blur_radius(HANDOVER) + 1)
"""How far, in fine pixels, the recomposition looks."""
REDUCED_SIDE = 256
"""Of the boxes that are halved at a time, afterwards."""

Removed = NDArray[Any]
"""What was taken from a whole scene. It is of the size of the noise, so float16 holds it."""


def coarser_scene(
    scene: Scene, scaling_at: Callable[[int], Scaling], scale: int
) -> tuple[Scene, Planes] | None:
    """The scene at this scale, from the one before, and the gain that keeps its noise at 1."""
    flat = len(scene.shape) == 2 or scene.video
    if scale > COARSEST or not flat or min(scene.shape[-2:]) < 2 * SHORTEST_SIDE:
        return None
    scaling = scaling_at(scale)
    gain = (scaling_at(scale - 1).sigma / scaling.sigma).reshape(-1, *[1] * len(scene.shape))

    def read(box: Box) -> Planes:
        pairs = zip(box[-2:], scene.shape[-2:], strict=True)
        finer = (slice(2 * axis.start, min(2 * axis.stop, length)) for axis, length in pairs)
        planes = halve(scene.read((*box[:-2], *finer)), _spatial(box))
        planes *= gain
        return planes

    shape = box_shape(_halved_box(tuple(slice(0, length) for length in scene.shape)))
    return scene._replace(shape=shape, read=read, spectrum=scaling.spectrum), gain


def remove_coarse_noise(
    scene: Scene,
    scaling_at: Callable[[int], Scaling],
    filter_for: Callable[[Scene, int], Filter],
    workers: Workers,
    scale: int = 1,
) -> Removed | None:
    """What this scale and all coarser ones remove, at half the scene's size and in its units."""
    if (found := coarser_scene(scene, scaling_at, scale)) is None:
        return None
    planes, gain = _read_whole(found[0], workers), found[1]
    reduced = found[0]._replace(read=lambda box: planes[:, *box].copy())
    coarser = remove_coarse_noise(reduced, scaling_at, filter_for, workers, scale + 1)
    result, scaling = np.empty(planes.shape, np.float16), scaling_at(scale)

    def finish(box: Box, wide: Box, filtered: Planes) -> None:
        removed = recompose(planes[:, *wide] - filtered, wide, coarser)
        if not scene.video:
            ripples.remove_ripples(planes[:, *wide], removed, scaling.variances, scaling.exactness)
        result[:, *box] = as_removed(removed[:, *within(box, wide)] / gain)

    filter_tiles(reduced, filter_for(reduced, scale), finish, MARGIN + ripples.MARGIN, workers)
    return result


def as_removed(planes: Planes) -> Removed:
    return to_halves(planes.ravel(), active_instruction_set()).reshape(planes.shape)


def as_planes(removed: Removed) -> Planes:
    bits = removed.ravel().view(np.uint16)
    return from_halves(bits, active_instruction_set()).reshape(removed.shape)


def recompose(removed: Planes, box: Box, coarser: Removed | None) -> Planes:
    """In place: what was removed from a box, with its lowest frequencies from the coarser scale."""
    if coarser is not None:
        axes = _spatial(box)
        difference = as_planes(coarser[:, *_halved_box(box)]) - halve(removed, axes)
        removed += double_to(blur(difference, HANDOVER, axes), removed.shape, axes)
    return removed


def _spatial(box: Box) -> range:
    """The axes of its planes that are halved. Time is not."""
    return range(len(box) - 1, len(box) + 1)


def _halved_box(box: Box) -> Box:
    return (*box[:-2], *(slice(axis.start // 2, -(-axis.stop // 2)) for axis in box[-2:]))


def _read_whole(scene: Scene, workers: Workers) -> Planes:
    planes = np.empty((scene.channels, *scene.shape), np.float32)

    def read_box(box: Box) -> None:
        planes[:, *box] = scene.read(box)

    workers.map(read_box, grid(scene.shape, REDUCED_SIDE))
    return planes
