"""First guesses at a frame's shift and turn, however large, good to a pixel or two of a level."""

import math

import numpy as np

from denoisecli.merging.align.pyramid import Level, Points, find_peaks
from denoisecli.merging.motion import Floats, Motion, rigid
from denoisecli.merging.planes import spread

SEARCHED_SIDE = 160
"""Shifts are searched at the finest level whose sides are, on average, no longer than this."""
ANGLES = np.radians(np.arange(0, 360, 3))
"""Half a step moves the corner of such a level by about the width of its detail."""
MOST_STARS, FAINTEST_STAR = 40, 4.5
"""So many of the brightest stars are matched, if they stand so many standard deviations high."""
STAR_TOLERANCE = 2.0
"""In pixels of the level: how far a star may lie from where a guess puts it."""
MOST_GUESSES = 3000
FEWEST_STARS, MOST_CHANCE = 3, 1e-3
"""Two stars make a guess. More must bear it out than chance would once in a thousand times."""


def searched_level(levels: list[Level]) -> int:
    small = (level.detail.size <= SEARCHED_SIDE**2 for level in levels)
    return next((index for index, fits in enumerate(small) if fits), len(levels) - 1)


def correlate(base: Level, frame: Level, angles: Floats) -> Floats:
    """The matrix of the shift, at one of these angles, under which the levels are most alike."""
    shape = np.array(base.detail.shape)
    # With this padding, a shift of up to half the frame is not mistaken for its opposite.
    padded = tuple(-(-shape * 3 // 32) * 16)
    spectrum = np.fft.rfft2(base.detail, padded).conj()
    middle, best = shape * base.reduction / 2, (-math.inf, np.eye(3))
    for angle in angles:
        turn = rigid(angle, middle, middle)
        turned = np.nan_to_num(Motion(turn).warp(frame.detail[None], frame.reduction)[0])
        likeness = np.fft.irfft2(np.fft.rfft2(turned, padded) * spectrum, padded)
        if likeness.max() > best[0]:
            peak, half = np.unravel_index(likeness.argmax(), padded), np.array(padded) // 2
            shift = ((peak + half) % padded - half) * base.reduction
            best = likeness.max(), turn @ rigid(0, middle, middle + shift)
    return best[1]


def find_stars(level: Level) -> Points:
    """The brightest first, in the frame's pixels."""
    faintest = FAINTEST_STAR * spread(level.detail[::4, ::4])
    places, tops, rings = find_peaks(level.detail, faintest)
    # A trail is a row of peaks, but none of them stands above the trail on both its sides.
    heights = tops - rings.max(0).clip(0)
    order = np.argsort(-heights, kind="stable")[:MOST_STARS]
    return np.asarray(places[order[heights[order] > faintest / 2]] * level.reduction)


def match_stars(base: Level, frame: Level) -> Floats | None:
    """The matrix that lays most stars on stars. Each two pairs of equal length suggest one."""
    ours, theirs = find_stars(base), find_stars(frame)
    if min(len(ours), len(theirs)) < FEWEST_STARS:
        return None
    tolerance = STAR_TOLERANCE * base.reduction
    # The pairs come in the order of their fainter star, so the brightest are tried first.
    first, second = np.tril_indices(len(ours), -1)
    start, end = np.nonzero(~np.eye(len(theirs), dtype=bool))
    our_sides, their_sides = ours[second] - ours[first], theirs[end] - theirs[start]
    alike = np.abs(np.abs(our_sides)[:, None] - np.abs(their_sides)) < tolerance
    our_pair, their_pair = (index[:MOST_GUESSES] for index in np.nonzero(alike))
    if not len(our_pair):
        return None
    turns = np.exp(1j * np.angle(their_sides[their_pair] / our_sides[our_pair]))
    moved = (ours - ours[first[our_pair], None]) * turns[:, None] + theirs[start[their_pair], None]
    matches = sum(np.abs(moved - star) < tolerance for star in theirs)
    best = moved[np.count_nonzero(matches, axis=1).argmax()]
    here, there = np.nonzero(np.abs(best[:, None] - theirs) < tolerance)
    extra, gaps = len({*here}) - 2, np.sort(np.abs(theirs[:, None] - theirs))[:, 1]
    expected = (len(ours) - 2) * math.log(2) * (tolerance / np.median(gaps)) ** 2
    if extra < 1 or len(moved) * expected**extra / math.factorial(extra) > MOST_CHANCE:
        return None
    ours, theirs = ours[here], theirs[there]
    angle = np.angle(np.vdot(ours - ours.mean(), theirs - theirs.mean()))
    middles = (np.array([stars.mean().real, stars.mean().imag]) for stars in (ours, theirs))
    return rigid(float(angle), *middles)
