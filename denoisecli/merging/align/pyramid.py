"""A frame's detail in grey at several sizes, which is what alignment compares."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Box, Planes
from denoisecli.image.tiles import grid, widened, within
from denoisecli.merging.frame import Frame
from denoisecli.merging.planes import (
    TINY,
    cells,
    dilate,
    enlarge,
    median_of_three,
    shrink,
    shrunk,
    smooth,
    smooth_widely,
    spread,
)
from denoisecli.runtime.workers import Workers

MOST_PIXELS = 2**21
"""A larger frame is halved first. It is still aligned to a small fraction of its own pixels."""
SHORTEST_SIDE = 32
"""Of the smallest level: four cells."""
SMOOTHING = 1.1
"""The blur at each level, in its pixels. With less, halving would alias."""
LOUD = 4
"""Detail over this many times the typical is compressed, so that no one bright thing decides."""
THUMBNAIL_HALVINGS, THUMBNAIL_SIDE = 3, 48
"""A thumbnail has an eighth of the frame's side or less, unless that is shorter than this."""
TILE = 512
BLANK, SPOT = 0.75, 7.5
"""White noise halves from one level to the next. A plane holds nothing else if each level falls to
under this share of the last, and has no spot so many times its typical detail."""
STANDS_OUT, STARRY = 4, 50
"""In a star field, so many standard deviations above the ground lie so many times more samples
than as far below it."""
RING_RADIUS, BRIGHTEST_PEAKS = 5, 40
FEWEST_POINTS, POINT_RING, EMPTY_RING = 3, 0.25, 0.06
"""Of its brightest peaks, so many are points: no part of the ring has the second share of their
height. Most are points or lines: half of the ring has under the third."""
GROUND_STEPS = 6
"""Each takes more of the stars' light out of the ground."""
SHARPNESS_CELL, SHARPNESS_SHARE = 16, 0.05
"""Sharpness is judged in this share of the cells of this side: those with the most contrast."""

Points: TypeAlias = NDArray[np.complex128]
"""Each is row + i * column."""


class Reduced(NamedTuple):
    grey: Planes
    reduction: int
    """How many of the frame's pixels lie along one of `grey`."""
    thumbnail: Planes
    """With every channel."""
    thumbnail_reduction: int
    points: Planes
    """One sample from each pixel of the thumbnail. Unlike their means, these show clipping."""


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
    small = max(small, halvings + 2) if halvings else small
    grey = np.empty([-(-length >> halvings) for length in frame.shape], np.float32)
    thumbnail = np.empty([frame.channels, *(-(-n >> small) for n in frame.shape)], np.float32)
    points = np.empty_like(thumbnail)

    def reduce_box(box: Box) -> None:
        outer = widened(box, 2, frame.shape)
        planes, inner = frame.read_centred(outer), within(box, outer)
        mean = _without_spikes(planes.mean(0)) if despike else planes.mean(0)
        grey[shrunk(box, halvings)] = shrink(mean[inner], halvings)
        thumbnail[:, *shrunk(box, small)] = shrink(planes[:, *inner], small)
        points[:, *shrunk(box, small)] = planes[:, *inner][:, :: 2**small, :: 2**small]

    workers.map(reduce_box, grid(frame.shape, TILE, 2 ** max(halvings, small)))
    return Reduced(grey, 2**halvings, thumbnail, 2**small, points)


def build_pyramid(reduced: Reduced) -> list[Level]:
    """The finest level first."""
    levels: list[Level] = []
    blurred = smooth(reduced.grey, SMOOTHING)
    while not levels or min(blurred.shape) >= SHORTEST_SIDE:
        detail = blurred - smooth_widely(blurred, 2)
        power = smooth(shrink(detail * detail, 2), 1.0)
        # Blank ground, as around a drawing, says nothing of how strong the detail is.
        varied = power[power > 1e-10 * power.mean()]
        typical = float(np.median(varied[:: len(varied) // 9999 + 1])) if varied.size else TINY
        detail /= enlarge(np.sqrt(typical + power / LOUD**2, dtype=np.float32), detail.shape)
        levels.append(Level(detail, reduced.reduction << len(levels), math.sqrt(typical)))
        blurred = smooth(shrink(blurred), SMOOTHING)
    return levels


def differ_by_noise_alone(first: Reduced, second: Reduced) -> bool:
    """As flat fields do, and frames that are too dark to show a motion."""
    levels = build_pyramid(first._replace(grey=first.grey - second.grey))
    # Noise may be alike over a few pixels, so the finest level proves nothing.
    contrasts = np.array([level.contrast for level in levels[1:]])
    # Blurring repeats the outermost pixels, which are therefore noisier.
    spotless = all(np.abs(level.detail[2:-2, 2:-2]).max() < SPOT for level in levels[1:])
    return spotless and bool((contrasts[1:] <= BLANK * contrasts[:-1] + TINY**0.5).all())


def is_star_field(grey: Planes) -> bool:
    """Whether the frame is an even ground, from which only points and thin lines stand out."""
    # Stars are points at one size or another, by how wide they are.
    return any(_holds_points(smooth(shrink(grey, halvings), 0.7)) for halvings in (1, 2))


def _holds_points(blurred: Planes) -> bool:
    ground = smooth_widely(blurred, 3)
    for _ in range(GROUND_STEPS):
        limit = 2 * spread((blurred - ground)[::3, ::3])
        ground = smooth_widely(np.minimum(blurred, ground + limit), 3)
    heights = blurred - ground
    heights -= np.median(heights[::3, ::3])
    limit = STANDS_OUT * spread(heights[::3, ::3])
    if np.count_nonzero(heights > limit) < STARRY * (np.count_nonzero(heights < -limit) + 1):
        return False
    _, tops, rings = find_peaks(heights, limit)
    around = (rings / tops)[:, np.argsort(-tops)[:BRIGHTEST_PEAKS]]
    points = np.count_nonzero(around.max(0) < POINT_RING)
    return bool(points >= FEWEST_POINTS and np.quantile(np.median(around, 0), 0.7) < EMPTY_RING)


def find_peaks(plane: Planes, least: float) -> tuple[Points, Planes, Planes]:
    """The places of the local maxima, their heights, and 16 samples on a ring around each."""
    rows, columns = np.nonzero((plane == dilate(plane, RING_RADIUS)) & (plane > least))
    ring = np.rint(RING_RADIUS * np.exp(2j * np.pi * np.arange(16) / 16))[:, None]
    places = (rows + ring.real.astype(int), columns + ring.imag.astype(int))
    rings = plane.take(np.ravel_multi_index(places, plane.shape, "clip"))
    return rows + 0.5 + 1j * (columns + 0.5), plane[rows, columns], rings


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
