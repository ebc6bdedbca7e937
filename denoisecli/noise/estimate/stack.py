"""One noise model for the pages of a stack, or for as many of them as it fits."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.blur import blur
from denoisecli.image.picture import Picture
from denoisecli.image.scene import Box, Planes
from denoisecli.image.view import working_type
from denoisecli.noise.estimate.glance import Glance, fine_level, sample_blocks
from denoisecli.noise.estimate.measure import Measured
from denoisecli.noise.estimate.survey import BLOCK

Measure = Callable[[Picture], Measured]

POOLED_PIXELS, FEWEST_POOLED = 2**21, 3
"""A few pages stand for a stack, so that a long one takes no longer to measure. It takes three for
one to be seen to differ."""
TOLERANCE, CHANCE, SCAN_TOLERANCE = 0.04, 0.6, 0.4
"""In log sigma: how far a page may lie from the middle of those that share its model, and three
standard errors of one block's level. The slices of a scan do come from one instrument."""
MOST_DOUBT = 0.1
"""With more, the pages may be a mixture of noisy ones and clean ones."""
HIDING = 1.15
"""Detail hides the noise if it raises the level of even the quiet blocks by this factor."""
STILL = 1.07
"""Noise is no greater between frames that are two apart than between neighbours. Motion is."""
SOFTENING = 3
"""In pixels: a blur that leaves a scene's brightness, and nothing that could pass for noise."""


def pooled_places(pictures: Sequence[Picture]) -> list[int]:
    """They are fewer than any side is long, so that the estimator takes them for slices."""
    shape = pictures[0].shape
    count = max(min(POOLED_PIXELS // math.prod(shape), min(shape) - 1), FEWEST_POOLED)
    return sorted({*np.rint(np.linspace(0, len(pictures) - 1, count)).astype(int).tolist()})


def pool(pictures: Sequence[Picture]) -> Picture:
    """As one picture, with a new first axis."""
    first, visible = pictures[0], None
    if any(picture.visible is not None for picture in pictures):
        everywhere = np.ones(first.shape, bool)
        visible = np.stack([everywhere if x.visible is None else x.visible for x in pictures])
    pixels = np.stack([picture.pixels for picture in pictures])
    return first._replace(pixels=pixels, visible=visible, spacing=None)


def measure_pages(pictures: Sequence[Picture], measure: Measure) -> list[Measured]:
    """One model, as it applies to each. Of volumes, one of middling brightness is measured."""
    if len(pictures[0].shape) == 3 or len(pictures) == 1:
        with np.errstate(all="ignore"):
            order = np.argsort([np.nan_to_num(x.pixels[::2, ::2]).mean() for x in pictures])
        whole = measure(pictures[order[len(order) // 2]])
        return [whole.applied_to(picture) for picture in pictures]
    places = pooled_places(pictures)
    whole = measure(without_still_detail(pool([pictures[place] for place in places])))
    if not pictures[0].scan:
        return [whole.applied_to(picture) for picture in pictures]
    depths = np.interp(range(len(pictures)), places, range(len(places))).tolist()
    return [whole.applied_to(*pair) for pair in zip(pictures, depths, strict=True)]


def share_noise(pictures: Sequence[Picture], measure: Measure) -> list[Measured | None]:
    """For pictures of one shape and type. None for each that is best measured by itself."""
    if len(pictures) < 2 or len(pictures[0].shape) < 2 or sorted(pictures[0].shape)[-2] < BLOCK:
        return [None] * len(pictures)
    measured, scan = measure_pages(pictures, measure), pictures[0].scan
    if not _can_be_shared(measured[0], pictures):
        return [None] * len(pictures)
    levels, counts = zip(*map(_levels_under, measured), strict=True)
    logs = np.log(levels)
    lowest, highest = np.fmin.reduce(logs), np.fmax.reduce(logs)
    ranges = np.nan_to_num(highest - lowest)
    tolerance = SCAN_TOLERANCE if scan else TOLERANCE + CHANCE / math.sqrt(max(min(counts), 1))
    if ranges.max() <= 2 * tolerance:
        known = [scan or np.isfinite(own).any() for own in logs]
        return [own if fits else None for own, fits in zip(measured, known, strict=True)]
    widest = int(ranges.argmax())
    louder = logs[:, widest] > lowest[widest] + ranges[widest] / 2
    shared: dict[int, Measured | None] = {}
    for places in (np.flatnonzero(louder).tolist(), np.flatnonzero(~louder).tolist()):
        shared |= zip(places, share_noise([pictures[at] for at in places], measure), strict=True)
    return [shared[at] for at in range(len(pictures))]


def _can_be_shared(measured: Measured, pictures: Sequence[Picture]) -> bool:
    noise = measured.noise
    if not noise.planes or noise.doubt > MOST_DOUBT:
        return False
    if pictures[0].scan or len(pictures[0].shape) == 3 or not any(x.field for x in noise.planes):
        return True
    # A level that varies with position follows the scene in part.
    glances = (Glance.at(pictures[place]) for place in pooled_places(pictures))
    return not any(itertools.starmap(Glance.is_cut_from, itertools.pairwise(glances)))


def _levels_under(measured: Measured) -> tuple[NDArray[np.float64], int]:
    """Of each evened plane's darker and brighter blocks, and the number of blocks in each half."""
    blocks = sample_blocks(measured.view.picture.shape, measured.read_evened)
    order = np.argsort(blocks[0].mean((1, 2)))
    halves = np.array_split(order, 2)
    levels = [fine_level(plane[half]) for plane in blocks for half in halves]
    return np.array(levels), len(halves[1])


def without_still_detail(frames: Picture) -> Picture:
    """Where still detail hides the noise, frames that show the noise alone on a softened scene."""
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
