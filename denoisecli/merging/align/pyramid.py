"""A frame's detail in grey at several sizes, which is what alignment compares."""

import math
from typing import NamedTuple

import numpy as np

from denoisecli.image.scene import Box, Planes
from denoisecli.image.tiles import grid, widened, within
from denoisecli.merging.frame import Frame
from denoisecli.merging.planes import (
    TINY,
    cells,
    enlarge,
    median_of_three,
    shrink,
    smooth,
    smooth_widely,
    spread,
)
from denoisecli.runtime.workers import Workers

MOST_PIXELS = 2**22
"""A larger frame is halved first. It is still aligned to a small fraction of its own pixels."""
SHORTEST_SIDE = 32
"""Of the smallest level: four cells."""
SMOOTHING = 1.1
"""The blur at each level, in its pixels. With less, halving would alias."""
LOUD = 4
"""Detail over this many times the typical is compressed, so that no one bright thing decides."""
THUMBNAIL_HALVINGS, THUMBNAIL_SIDE = 3, 48
"""A thumbnail has an eighth of the frame's side, unless that would be shorter than this."""
TILE = 512
STARRY = 0.75
"""The share of strong detail that must be bright rather than dark. Photographs have about half."""
SHARPNESS_CELL, SHARPNESS_SHARE = 16, 0.05
"""Sharpness is judged in this share of the cells of this side: those with the most contrast."""


class Reduced(NamedTuple):
    grey: Planes
    reduction: int
    """How many of the frame's pixels lie along one of `grey`."""
    thumbnail: Planes
    """With every channel."""
    thumbnail_reduction: int


class Level(NamedTuple):
    detail: Planes
    """A band of the frame's frequencies, with a typical size of 1 whatever the exposure."""
    reduction: int
    contrast: float
    """What that typical size was."""


def reduce_frame(frame: Frame, workers: Workers, despike: bool) -> Reduced:
    """`despike` keeps hot pixels and cosmic rays out of the grey: they would pass for stars."""
    halvings = max(math.ceil(math.log(math.prod(frame.shape) / MOST_PIXELS, 4)), 0)
    small = int(np.clip(math.log2(min(frame.shape) / THUMBNAIL_SIDE), 0, THUMBNAIL_HALVINGS))
    grey = np.empty([-(-length >> halvings) for length in frame.shape], np.float32)
    thumbnail = np.empty([frame.channels, *(-(-n >> small) for n in frame.shape)], np.float32)

    def reduce_box(box: Box) -> None:
        outer = widened(box, 1, frame.shape) if despike else box
        planes, inner = frame.view.read(outer), within(box, outer)
        mean = _without_spikes(planes.mean(0)) if despike else planes.mean(0)
        grey[_shrunk(box, halvings)] = shrink(mean[inner], halvings)
        thumbnail[:, *_shrunk(box, small)] = shrink(planes[:, *inner], small)

    workers.map(reduce_box, grid(frame.shape, TILE, 2 ** max(halvings, small)))
    return Reduced(grey, 2**halvings, thumbnail, 2**small)


def build_pyramid(reduced: Reduced) -> list[Level]:
    """The finest level first."""
    levels, blurred = [], smooth(reduced.grey, SMOOTHING)
    while not levels or min(blurred.shape) >= SHORTEST_SIDE:
        detail = blurred - smooth_widely(blurred, 2)
        power = smooth(shrink(detail * detail, 2), 1.0)
        # Blank ground, as around a drawing, says nothing of how strong the detail is.
        varied = power[power > 1e-10 * power.mean()]
        typical = float(np.median(varied[:: len(varied) // 9999 + 1])) if varied.size else TINY
        detail *= enlarge(1 / np.sqrt(typical + power / LOUD**2), detail.shape)
        levels.append(Level(detail, reduced.reduction << len(levels), math.sqrt(typical)))
        blurred = smooth(shrink(blurred), SMOOTHING)
    return levels


def is_star_field(finest: Level) -> bool:
    """Whether what stands out of the frame is points of light."""
    detail = finest.detail
    strong = detail[np.abs(detail) > LOUD * spread(detail[::4, ::4])]
    return bool((strong[strong > 0] ** 2).sum() > STARRY * (strong**2).sum())


def sharpness(grey: Planes) -> float:
    """Fine detail over coarser detail, less the noise's part in each. Exposure cancels."""
    blurred = [smooth(grey, SMOOTHING)]
    for _ in range(2):
        blurred.append(smooth(shrink(blurred[-1]), SMOOTHING))
    powers = []
    for halvings in (0, 2):
        band = blurred[halvings] - smooth(blurred[halvings], 1.5)
        squares = shrink(band * band, 2 - halvings)
        power = cells(squares, SHARPNESS_CELL // 4).mean(-1)
        powers.append(power - np.quantile(power, 0.25))
    fine, coarse = powers
    strongest = coarse >= np.quantile(coarse, 1 - SHARPNESS_SHARE)
    return float(np.median(fine[strongest] / (coarse[strongest] + TINY)))


def _without_spikes(plane: Planes) -> Planes:
    """In place: the median of three down the columns, and then along the rows."""
    plane[1:-1] = median_of_three(plane[:-2], plane[1:-1], plane[2:])
    plane[:, 1:-1] = median_of_three(plane[:, :-2], plane[:, 1:-1], plane[:, 2:])
    return plane


def _shrunk(box: Box, halvings: int) -> Box:
    return tuple(slice(axis.start >> halvings, -(-axis.stop >> halvings)) for axis in box)
