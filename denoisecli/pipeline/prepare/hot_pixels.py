"""Single pixels that are far too bright or too dark.

Optics spread every point of light over its neighbours, and a defect is not spread. See van Dokkum,
"Cosmic-ray rejection by Laplacian edge detection".
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Box, Planes
from denoisecli.image.tiles import bounded_boxes, widened, within
from denoisecli.noise.estimate.blocks import quantum_of
from denoisecli.noise.estimate.sample import open_sample
from denoisecli.runtime.workers import Workers

REACH = 3
"""Of the window in which the noise around a pixel is measured."""
SUSPECT, COMPARED = 7, 4096
"""Only pixels that differ from a neighbour by this many times the median, of so many such
differences, are looked at closely."""
SIGNIFICANT = 8
"""In local standard deviations, which so few samples give only roughly."""
UNMISTAKABLE = 20
"""The same, to be pointed out unasked. Glints in sharp photographs seldom reach it."""
SHARPER = 7
"""A pixel's excess over its neighbours, against theirs over the ground. A star has less, down to
1.2 pixels across at half its height."""
CHANCE = 0.5
"""In standard deviations: how far noise may hide the neighbours' excess."""
ALIKE = 1 / 3
"""Of a pixel's excess: a neighbour within this of it is part of the same thing."""
SPARED, KEPT_VARIANCE = 12, 0.28
"""The largest of a window's 36 differences are left out, since defects and stars make them. The
rest have this share of the variance."""
SKY_RANKS = (3, 12)
"""Among a window's pixels, darkest first and past any other defects. On a plain sky the two lie
under one sigma apart, and in texture much further."""
_PAIRS = np.array([(0, 1), (1, 0), (1, 1), (1, -1)])
_RING = np.hypot(*np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1]).round() == 2


def mend_hot_pixels(picture: Picture, workers: Workers) -> tuple[Picture, int]:
    """A copy, and how many samples were replaced. A volume is mended slice by slice."""
    view, patches, _ = open_sample(picture, fewest_levels=3)
    pixels, quanta = picture.pixels.copy(), [quantum_of(plane) for plane in patches]

    def mend(box: Box) -> int:
        wide = widened(box, 2 * REACH, picture.shape)
        change = np.array(list(map(_both_of_a_pair, view.read_with_holes(wide), quanta)))
        change = change[:, *within(box, wide)]
        view.write(pixels, box, change)
        return int(np.isfinite(change).sum())

    count = sum(workers.map(mend, bounded_boxes(picture.shape))) if view.channels else 0
    return picture._replace(pixels=pixels), count


def count_hot_pixels(picture: Picture) -> int:
    """In the whole picture, judging by a sample."""
    _, patches, region = open_sample(picture, fewest_levels=3)
    if not len(patches) or min(patches.shape[2:]) <= 2 * REACH:
        return 0
    inner = np.s_[:, REACH:-REACH, REACH:-REACH]
    changes = (_changes(plane, quantum_of(plane), UNMISTAKABLE) for plane in patches)
    found = sum(int(np.isfinite(change[inner]).sum()) for change in changes)
    return round(found * math.prod(region.shape) / int(patches[0][inner].size))


def _both_of_a_pair(plane: Planes, quantum: float) -> Planes:
    """The lesser of two neighbouring defects shows only once the greater is mended."""
    first = _changes(plane, quantum)
    second = _changes(plane + np.nan_to_num(first), quantum)
    return np.where(np.isnan(first), second, first)


def _changes(plane: Planes, quantum: float, least: float = SIGNIFICANT) -> Planes:
    """What mends each defect, and NaN elsewhere. Rows and columns are the last two axes."""
    padded = np.pad(plane, [(0, 0)] * (plane.ndim - 2) + [(REACH, REACH)] * 2, "reflect")
    windows = sliding_window_view(padded, (2 * REACH + 1,) * 2, axis=(-2, -1))
    across, down = (np.abs(plane - windows[..., *(REACH + step)]) for step in _PAIRS[:2])
    apart = np.fmax(across, down)
    some = across.ravel()[:: across.size // COMPARED | 1]
    some = np.sort(some[some > 0])
    usual = some[len(some) // 2] if len(some) else np.inf
    places = np.nonzero(apart > SUSPECT * usual)
    change = np.full(plane.shape, np.nan, np.float32)
    change[places] = _judge(windows[places], quantum, least, max(float(usual), quantum))
    return change


def _judge(windows: Planes, quantum: float, least: float, usual: float) -> Planes:
    """For the middle of each. The `usual` step between pixels is about the noise of a plain sky."""
    sides, beyond = (
        np.array([windows[:, *(REACH + step * _PAIRS).T] for step in (far, -far)]) for far in (1, 2)
    )
    middle, near = windows[:, REACH, REACH], _median(np.concatenate(sides[..., :2], 1))
    sign = np.sign(middle - near)
    # Along a line or an edge, one pair of neighbours is as high as the pixel.
    excess = np.min(sign[:, None] * (middle[:, None] - sides.mean(0)), axis=1)
    spread = np.maximum(sign * (near - _median(windows[:, _RING])), 0)
    sigma = np.maximum(_local_sigma(windows), quantum)
    is_defect = excess > np.maximum(least * sigma, SHARPER * (spread + CHANCE * sigma))
    # A corner of an area has neighbours like itself. A defect has at most one, another defect.
    alike = np.abs(sides - middle[:, None]) < ALIKE * excess[:, None]
    is_defect &= alike.sum((0, 2)) <= 1
    # Stars raise the local sigma, but they make nothing darker than the sky between them.
    sky, higher = np.sort(windows.reshape(len(windows), (2 * REACH + 1) ** 2))[:, SKY_RANKS].T
    is_defect |= sky - middle > least * np.maximum(usual, higher - sky)
    # The end of a thin line has only one neighbour like it too, but the line goes on beyond that.
    apart = np.abs(np.array([sides, beyond]) - middle[:, None])
    is_defect &= ~(apart < np.abs(middle - near)[:, None] / 2).all(0).any((0, 2))
    return np.where(is_defect, near - middle, np.float32("nan"))


def _median(values: Planes) -> Planes:
    """Of each row, of even length. Missing samples count as high."""
    half = values.shape[1] // 2
    return np.asarray(np.sort(values, axis=1)[:, half - 1 : half + 1].mean(1))


def _local_sigma(windows: Planes) -> Planes:
    """From the differences across 2x2 squares, to which a star's slopes add little."""
    corners = np.diff(np.diff(windows, axis=1), axis=2).reshape(len(windows), (2 * REACH) ** 2) / 2
    kept = np.sort(np.square(corners), axis=1)[:, :-SPARED]
    return np.asarray(np.sqrt(kept.mean(1) / KEPT_VARIANCE))
