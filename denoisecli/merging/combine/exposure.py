"""Bringing a frame to the base's exposure and sky level."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Box, Planes
from denoisecli.merging.align.pyramid import Reduced
from denoisecli.merging.combine.tones import (
    Bend,
    clipped,
    find_ceilings,
    fit_bend,
    near_clipping,
)
from denoisecli.merging.motion import Floats, Motion
from denoisecli.merging.planes import TINY, dilate, robust_fit, smooth, smooth_widely, spread

MOST_SAMPLES = 2**13
STRONG, FEWEST_STRONG = 5, 12
"""A gain comes from samples that stand so many standard deviations high, if there are so many."""
SAMPLES_ALIKE = 30
"""About so many neighbours in a smoothed thumbnail share their noise."""
MISJUDGED = 0.25
"""The share by which a first guess at the gain may be wrong."""
SURE = 3
"""In standard errors. A gain nearer to 1 than this is taken as 1, which keeps the light exact."""
SURE_LEVEL, LEVELS_ALIKE = 16, 13
"""Chi-squared of three degrees passes the first once in 1,000 times. So many neighbours in a
thumbnail share their noise after its first blur."""
EXPOSED_ALIKE = 0.01
"""Of the base's range: frames that are exposed alike differ by less in brightness."""
MOST_HIDDEN = 0.95
"""If more than this share of the picture is clipped, the rest is too little to match it by."""


class Exposure(NamedTuple):
    """The base is about gain * frame + level, in each channel."""

    gains: Floats
    levels: Floats
    """(channel, 3): the level at the origin, and its slope per row and per column."""
    bends: tuple[Bend | None, ...]
    ceilings: Planes | None = None
    """Given if the frame is clipped where the base is not. It shows nothing there."""
    limits: Planes | None = None
    """Given if the base is clipped where the frame is not. The frame is then clipped alike."""

    def apply(self, planes: Planes, box: Box) -> Planes:
        """Brings a frame's planes to the base's exposure, in place."""
        rows, columns = (np.arange(axis.start + 0.5, axis.stop, dtype=np.float64) for axis in box)
        if self.ceilings is not None:
            planes[:, near_clipping(clipped(planes, self.ceilings))] = np.nan
        for plane, gain, level, bend in zip(planes, *self[:3], strict=True):
            if gain != 1:
                plane *= np.float32(gain)
            if bend:
                plane += bend.of(plane)
            plane += (level[0] + level[1] * rows).astype(np.float32)[:, None]
            plane += (level[2] * columns).astype(np.float32)
        return planes if self.limits is None else np.minimum(planes, self.limits, out=planes)


def match_exposure(base: Reduced, frame: Reduced, motion: Motion, stars: bool) -> Exposure:
    """A star field gets only a gain and a level, which keep the light of its stars."""
    reduction = base.thumbnail_reduction
    ours, theirs = smooth(base.thumbnail, 1.0), motion.warp(smooth(frame.thumbnail, 1.0), reduction)
    outside, ceilings, limits = np.isnan(theirs[0]), None, None
    if not stars:
        outside, ceilings, limits = _compare_clipping(base, frame, motion, (theirs - ours).mean(0))
    chosen = np.flatnonzero(~outside)
    chosen = chosen[:: len(chosen) // MOST_SAMPLES + 1]
    if not len(chosen):
        return Exposure(np.ones(len(ours)), np.zeros((len(ours), 3)), (None,) * len(ours))
    places = (np.array(np.unravel_index(chosen, outside.shape)) + 0.5) * reduction
    terms = np.array([np.ones(len(chosen)), *places])
    axes = [(np.arange(length) + 0.5) * reduction for length in outside.shape]
    gains, fits = [], []
    for own, other in zip(ours, theirs, strict=True):
        flat = [
            plane - _plane(robust_fit(plane.take(chosen), terms), *axes) for plane in (own, other)
        ]
        details = _details(flat, outside)
        gain = _gain(*details[:, ~outside])
        # What has moved shifts the ground around it, so the gain is found again without it.
        left, common = details[0] - gain * details[1], np.minimum(*np.abs(details))
        changed = np.abs(left) > STRONG * spread(left.take(chosen)) + MISJUDGED * gain * common
        if not (hidden := outside | dilate(changed, 2)).all():
            gain = _gain(*_details(flat, hidden)[:, ~hidden])
        gains.append(gain)
        left, values = (own - gain * other).take(chosen), gain * other.take(chosen)
        if gain != 1 and not stars:
            fits.append(fit_bend(left, values, terms))
        else:
            fits.append((_level(left, terms, int((~outside).sum())), None))
    levels, bends = zip(*fits, strict=True)
    return Exposure(np.array(gains), np.array(levels), bends, ceilings, limits)


def _compare_clipping(
    base: Reduced, frame: Reduced, motion: Motion, differences: Planes
) -> tuple[NDArray[np.bool_], Planes | None, Planes | None]:
    """Where the thumbnails cannot be compared, and the `ceilings` and `limits` of an exposure.

    `differences` are the frame's brightness less the base's. Frames exposed alike clip alike.
    """
    ours, theirs, outside = *map(find_ceilings, (base.points, frame.points)), np.isnan(differences)
    moved = motion.warp(clipped(frame.points, theirs)[None], frame.thumbnail_reduction)[0]
    hidden = outside | near_clipping(np.fmax(clipped(base.points, ours), moved))
    if hidden.mean() < MOST_HIDDEN:
        brighter, least = np.median(differences[~hidden]), EXPOSED_ALIKE * np.ptp(base.thumbnail)
        if brighter > least and np.isfinite(theirs).any():
            return hidden, theirs, None
        if brighter < -least and np.isfinite(ours).any():
            tops = base.points.max((1, 2), keepdims=True)
            return hidden, None, np.maximum(ours, tops)
    return outside, None, None


def _level(left: Planes, terms: Floats, area: int) -> Floats:
    """Zero unless it is sure. Matching the base's noise would throw away the frame's own light."""
    level = robust_fit(left, terms)
    plane, samples = level @ terms, min(len(left), area / LEVELS_ALIKE)
    is_sure = np.mean(plane**2) * samples > SURE_LEVEL * spread(left - plane) ** 2
    return level if is_sure else np.zeros_like(level)


def _plane(level: Floats, rows: Floats, columns: Floats) -> Planes:
    down, across = level[0] + level[1] * rows, level[2] * columns
    return np.asarray(np.add.outer(down.astype(np.float32), across.astype(np.float32)))


def _details(both: list[Planes], hidden: NDArray[np.bool_]) -> Planes:
    """Each plane less its ground, since the sky's own slopes differ from frame to frame."""
    pair, shown = np.where(hidden, np.float32(0), both), (~hidden).astype(np.float32)
    ground = smooth_widely(pair, 3) / (smooth_widely(shown, 3) + TINY)
    return smooth((pair - ground) * shown, 1.5)


def _gain(ours: Planes, theirs: Planes) -> float:
    """The median ratio of bright detail, which is biased neither by noise nor by outliers."""
    gain, error = 1.0, math.inf
    common = np.minimum(ours / spread(ours), theirs / spread(theirs))
    strong = common > max(np.quantile(common, 0.98), 0)
    for _ in range(3):
        if strong.sum() < FEWEST_STRONG:
            break
        ratios, weights = np.log(ours[strong] / theirs[strong]), common[strong]
        gain = math.exp(np.quantile(ratios, 0.5, weights=weights**0.5, method="inverted_cdf"))
        error = spread(ratios - math.log(gain)) * math.sqrt(SAMPLES_ALIKE / len(ratios))
        common = np.minimum(ours, gain * theirs)
        strong = common > STRONG * spread(ours - gain * theirs)
    return gain if abs(math.log(gain)) > SURE * error else 1.0
