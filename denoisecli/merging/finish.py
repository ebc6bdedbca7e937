"""Denoising a merge, whose pixels have had different numbers of frames.

Where few frames agreed, the picture's contrast is lowered until its noise is that of the rest.
What the filter then removes there is raised again by as much.
"""

import math
from collections.abc import Callable

import numpy as np

from denoisecli.image.picture import Picture
from denoisecli.image.rounding import dither
from denoisecli.image.scene import Box, Pixels, Planes
from denoisecli.image.tiles import bounded_boxes
from denoisecli.image.view import clipped, type_range
from denoisecli.merging.burst import Merged, merge_frames
from denoisecli.merging.clipping import undo_clipping
from denoisecli.merging.frame import has_sites
from denoisecli.merging.planes import TINY, enlarge, smooth, smooth_widely
from denoisecli.merging.total import Share
from denoisecli.pipeline.finish.outcome import Outcome
from denoisecli.pipeline.prepare.mosaic import find_mosaic
from denoisecli.pipeline.prepare.steps import Input, Prepared, prepare
from denoisecli.pipeline.task import Task
from denoisecli.sources.array import denoise_arrays
from denoisecli.sources.maps import FRAMES

GROUND_HALVINGS = 4
"""Contrast is lowered about a blur so wide that next to no noise is left in it."""
CONTRAST_WIDTH = 2.0
"""In squares of 2x2. A sharper change of contrast would put edges of its own into the picture."""
HIDDEN_NOISE = 0.25
"""Interpolation weakens the finest noise, from which the level is measured. The level is raised by
this power of what was lost there: half way to that of the coarser noise."""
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
    pixels, outcome = merged.pixels, _denoise(merged, frame, task)
    if (limits := _limits(frame.picture)) and task.request.strength and not task.request.is_plain:
        undo_clipping(pixels, frame.picture.pixels, limits, min(task.request.strength, 1))
    pixels = frame.arranged.restore(_as_stored(pixels, frame.picture, as_float))
    if task.wants_maps:
        outcome.maps[FRAMES] = frame.arranged.restore(merged.frames)
    return outcome._replace(pixels=pixels), merged.base, merged.shares


def _denoise(merged: Merged, base: Prepared, task: Task) -> Outcome:
    """In place. The outcome has the record and the maps, but no pixels."""
    pixels, typical = merged.pixels, float(np.median(merged.variance[::4, ::4]))
    contrast = np.sqrt(typical / np.maximum(smooth(merged.variance, CONTRAST_WIDTH), typical))
    contrast = enlarge(contrast, merged.frames.shape)
    evened = np.empty_like(pixels)
    for channel in range(pixels.shape[-1]):
        evened[..., channel] = _with_contrast(pixels[..., channel], contrast, base.picture)
    request = task.request._replace(hot_pixels=False, stripes=None)
    frames = float(np.median(merged.frames[::4, ::4]))
    if request.sigma:
        request = request._replace(sigma=request.sigma / math.sqrt(frames))
    elif request.strength >= 1:
        hidden = max(1 / (typical * frames), 1) ** HIDDEN_NOISE
        request = request._replace(strength=request.strength * hidden)
    picture = base.input.picture._replace(
        pixels=base.arranged.restore(evened), limits=_limits(base.picture), noise_line=None
    )
    given = Input(picture, mosaic=base.picture.mosaic)
    (outcome,) = denoise_arrays([given], task._replace(request=request))
    result = picture._replace(pixels=outcome.pixels, raw=base.picture.mosaic)
    sites = find_mosaic(result) if result.raw else None
    denoised = (sites.picture if sites else result).pixels
    for box in bounded_boxes(contrast.shape):
        with np.errstate(invalid="ignore"):
            removed = np.nan_to_num(evened[box] - denoised[box])
        pixels[box] -= removed / contrast[box][..., None]
    noise = outcome.record.noise | base.defects
    return Outcome(np.empty(0), outcome.record._replace(noise=noise), outcome.maps)


def _with_contrast(plane: Pixels, contrast: Planes, base: Picture) -> Pixels:
    known = np.isfinite(plane) if base.visible is None else np.isfinite(plane) & base.visible
    if known.all():
        return np.asarray(plane + (smooth_widely(plane, GROUND_HALVINGS) - plane) * (1 - contrast))
    values = np.where(known, plane, 0)
    ground = smooth_widely(values, GROUND_HALVINGS)
    ground = ground / (smooth_widely(known.astype(np.float32), GROUND_HALVINGS) + TINY)
    return np.asarray(plane + (ground - values) * (1 - contrast) * known)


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
    is_faint = np.quantile(pixels[::4, ::4], 0.9) - base.pixels[::4, ::4].min() < FEW_STEPS

    def rounded(box: Box) -> Pixels:
        return clipped(np.rint(pixels[box] + is_faint * dither(box)[..., None]), base)

    stored = np.empty(pixels.shape, dtype)
    for box in bounded_boxes(base.shape):
        stored[box] = rounded(box)
    return stored
