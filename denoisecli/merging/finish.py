"""From frames to the finished picture: prepare each, merge them, and denoise what is left."""

import math
from collections.abc import Callable

import numpy as np

from denoisecli.image.picture import Picture
from denoisecli.image.rounding import dither
from denoisecli.image.scene import Box, Pixels
from denoisecli.image.tiles import bounded_boxes
from denoisecli.image.view import clipped, type_range
from denoisecli.merging.burst import Merged, merge_frames
from denoisecli.merging.clipping import undo_clipping
from denoisecli.merging.evening import Evening
from denoisecli.merging.frame import has_sites
from denoisecli.merging.total import Share
from denoisecli.pipeline.finish.outcome import Outcome
from denoisecli.pipeline.prepare.mosaic import find_mosaic
from denoisecli.pipeline.prepare.steps import Input, Prepared, prepare
from denoisecli.pipeline.task import Task
from denoisecli.sources.array import denoise_arrays
from denoisecli.sources.maps import FRAMES

FEW_STEPS = 32
"""A picture that spans fewer whole numbers is dithered, since rounding would change its light."""


def merge_pictures(
    read: Callable[[int], Input],
    count: int,
    task: Task,
    base: int | None = None,
    as_float: bool = False,
    advance: Callable[[int], None] = lambda pixels: None,
) -> tuple[Outcome, int, list[Share | None]]:
    """The denoised merge, the number of its base, and the share that each frame had in it.

    The pixels have the frames' type, unless `as_float`. `advance` is told of each frame.
    """
    is_mosaic = has_sites(read(base or 0).picture)

    def prepared(index: int) -> Prepared:
        given = read(index)
        given = given._replace(picture=given.picture._replace(wraps=False), mosaic=is_mosaic)
        return prepare(given, task, may_arrange=False)

    merged = merge_frames(lambda at: prepared(at).picture, count, task.workers, base, advance)
    frame = prepared(merged.base)
    outcome = _denoise(merged, frame, task)
    pixels = outcome.pixels
    if (limits := _limits(frame.picture)) and task.request.strength and not task.request.is_plain:
        undo_clipping(pixels, frame.picture.pixels, limits, min(task.request.strength, 1))
    if frame.picture.visible is not None:
        np.copyto(pixels, frame.picture.pixels, where=~frame.picture.visible[..., None])
    pixels = frame.arranged.restore(_as_stored(pixels, frame.picture, as_float))
    if task.wants_maps:
        outcome.maps[FRAMES] = frame.arranged.restore(merged.frames)
    return outcome._replace(pixels=pixels), merged.base, merged.shares


def _denoise(merged: Merged, base: Prepared, task: Task) -> Outcome:
    """The merge's pixels are overwritten. A mosaic's sites stay apart in the outcome."""
    request = task.request._replace(hot_pixels=False, stripes=None)
    evening = Evening(base.picture._replace(pixels=merged.pixels), merged.variance)
    if request.sigma:
        frames = float(np.median(merged.frames[::4, ::4]))
        request = request._replace(sigma=request.sigma / math.sqrt(frames))
    if filters := request.strength and request.sigma != 0:
        evening.lower(merged.pixels)
    picture = base.input.picture._replace(
        pixels=base.arranged.restore(merged.pixels), limits=_limits(base.picture), noise_line=None
    )
    given = Input(picture, mosaic=base.picture.mosaic)
    ((pixels, record, maps, _),) = denoise_arrays([given], task._replace(request=request))
    if base.picture.mosaic and (sites := find_mosaic(picture._replace(pixels=pixels, raw=True))):
        pixels = sites.picture.pixels
    if filters:
        evening.restore(pixels)
    return Outcome(pixels, record._replace(noise=record.noise | base.defects), maps)


def _limits(picture: Picture) -> tuple[float, float] | None:
    if picture.limits or picture.pixels.dtype.kind == "f":
        return picture.limits
    lowest, highest = type_range(picture.pixels.dtype)
    return float(lowest), float(highest)


def _as_stored(pixels: Pixels, base: Picture, as_float: bool) -> Pixels:
    dtype = base.pixels.dtype
    if dtype.kind == "f":
        return pixels.astype(dtype, copy=False)
    if as_float:
        return clipped(pixels, base)
    is_faint = np.quantile(pixels[::7, ::7], 0.9) - base.pixels[::7, ::7].min() < FEW_STEPS

    def rounded(box: Box) -> Pixels:
        return clipped(
            np.rint(pixels[box] + dither(box)[..., None] if is_faint else pixels[box]), base
        )

    stored = np.empty(pixels.shape, dtype)
    for box in bounded_boxes(base.shape):
        stored[box] = rounded(box)
    return stored
