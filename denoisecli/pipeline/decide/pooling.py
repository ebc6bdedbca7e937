"""Measuring the noise of one picture, or of a few pages of a stack together."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from denoisecli.image.blur import blur
from denoisecli.image.picture import Picture
from denoisecli.image.scene import Box, Planes
from denoisecli.image.view import working_type
from denoisecli.noise.estimate.measure import Measured, given_noise, measure, measure_with
from denoisecli.noise.estimate.survey import BLOCK
from denoisecli.noise.models.model import MODELS
from denoisecli.noise.stored import as_if_stored
from denoisecli.pipeline.decide.likeness import fine_level, sample_blocks
from denoisecli.pipeline.prepare.steps import Prepared
from denoisecli.pipeline.task import Task

Item = TypeVar("Item")

POOLED_PIXELS, FEWEST_POOLED = 2**21, 3
"""A few pages stand for a stack, so that a long one takes no longer to measure. It takes three for
one to be seen to differ."""
HIDING = 1.15
"""Detail hides the noise if it raises the level of even the quiet blocks by this factor."""
STILL = 1.07
"""Noise is no greater between frames that are two apart than between neighbours. Motion is."""
SOFTENING = 3
"""In pixels: a blur that leaves a scene's brightness, and nothing that could pass for noise."""


def spread_over(items: Sequence[Item], count: int) -> list[Item]:
    """At most so many, evenly spaced, with the first and the last among them."""
    places = np.rint(np.linspace(0, len(items) - 1, count)).astype(int)
    return [items[place] for place in sorted({*places.tolist()})]


def pooled_count(shape: tuple[int, ...]) -> int:
    """They are fewer than any side is long, so that the estimator takes them for slices."""
    return max(min(POOLED_PIXELS // math.prod(shape), min(shape) - 1), FEWEST_POOLED)


def pool(pictures: Sequence[Picture]) -> Picture:
    """Stacks the pictures into one, along a new first axis."""
    first, visible = pictures[0], None
    if any(picture.visible is not None for picture in pictures):
        everywhere = np.ones(first.shape, bool)
        visible = np.stack([everywhere if x.visible is None else x.visible for x in pictures])
    pixels = np.stack([picture.pixels for picture in pictures])
    return first._replace(pixels=pixels, visible=visible, spacing=None)


def measure_picture(picture: Picture, task: Task) -> Measured:
    """The picture's noise, found in the way that the request and its method call for."""
    request = task.request
    needs = request.needs(picture)
    if request.sigma is not None:
        return given_noise(picture, request.sigma)
    if request.noise == "auto" and needs.sigma_estimator:
        return measure_with(picture, needs.sigma_estimator)
    published = ("white", "poisson") if needs.counts else ("white",)
    models = published if request.settings["published"] else MODELS
    view, noise = measure(picture, task.workers, request.noise, models, needs.opponent)
    return Measured(view, noise if request.is_plain else as_if_stored(view, noise))


def measure_pooled(pictures: Sequence[Picture], task: Task) -> Measured:
    """A few flat pictures together, as the slices of one."""
    pooled = pool(pictures)
    return measure_picture(pooled if task.request.is_plain else without_still_detail(pooled), task)


def measure_frames(frames: Sequence[Prepared], task: Task) -> Measured:
    pictures = [frame.picture for frame in frames]
    some = spread_over(pictures, pooled_count(pictures[0].shape))
    return measure_pooled(some, task).applied_to(pictures[0])


def without_still_detail(frames: Picture) -> Picture:
    """Frames in which detail that stands still cannot be taken for noise.

    If there is such detail, each frame becomes a blurred copy of the scene plus the difference
    between two frames, which holds only noise. Otherwise they are returned as they are.
    """
    if frames.shape[0] < FEWEST_POOLED or min(frames.shape[1:]) < BLOCK:
        return frames
    working = working_type(frames.pixels.dtype)

    def level(lag: int) -> float:
        def read(box: Box) -> Planes:
            values = np.moveaxis(frames.pixels[:, *box], -1, 0).astype(working)
            return (values[:, lag:] - values[:, :-lag]) / math.sqrt(2) if lag else values

        return fine_level(sample_blocks(frames.shape[1:], read))

    with np.errstate(all="ignore"):
        within, next_frame, further = map(level, range(3))
        if not (within > HIDING * next_frame and 1 / STILL < further / next_frame < STILL):
            return frames
        values = frames.pixels.astype(working)
        soft = blur((values[1:] + values[:-1]) / 2, SOFTENING, range(1, 3))
        pixels = soft + np.diff(values, axis=0) / math.sqrt(2)
    visible = None if frames.visible is None else frames.visible[1:] & frames.visible[:-1]
    return frames._replace(pixels=pixels, visible=visible)
