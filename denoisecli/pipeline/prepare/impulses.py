"""Impulses: samples that were replaced at random, by black and white or by any value.

No noise model covers them, so they are mended before the rest of the noise is measured. Unlike
stars, print or a sensor's few defects, they are strewn over every part of the picture alike.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Box, Planes
from denoisecli.image.tiles import bounded_boxes, widened, within
from denoisecli.noise.estimate.sample import open_sample
from denoisecli.noise.models.tails import heights
from denoisecli.runtime.simd import active_instruction_set
from denoisecli.runtime.workers import Workers

PATCHES, FEWEST_PATCHES, LEAST_SIDE = 48, 4, 24
"""The most patches that are looked at, and the fewest and smallest that can show anything."""
STANDING, LEAST_HEIGHT = 5, 0.1
"""How far an impulse stands from its neighbours: in typical steps between the pixels of its patch,
which for noise are about sigma, and as a share of the range of values."""
EVERYWHERE = 0.5
"""Of the patches. So many hold an impulse once about one sample in 500 is hit."""
CHANCE, UNEVEN = 2, 0.9
"""The variance of the patches' counts may be this many times Poisson's, and their spread this share
of their mean besides, since texture and a dark or bright ground hide some impulses."""
MOSTLY_STUCK = 0.8
"""With this share of them at an end of the range, the others are taken for content."""
TWO_LEVELS = 0.9
"""With this share of all samples there, the picture is a halftone or a few photons."""
MANY_VALUES = 24
"""Impulses of any value take at least so many. A dither takes few."""
ORDINARY = 2.5
"""In standard deviations. A sample that is so near its estimate may just be clipped noise."""
STIFFNESS = 32
"""The divisor of the step that refines the estimates: the least at which it cannot overshoot."""


class Impulses(NamedTuple):
    """A picture's impulses, in the file's own units."""

    stuck: tuple[float, ...]
    """The values that they take; none if they take any."""
    sigma: float
    """Roughly, of the noise in the other samples."""


def find_impulses(picture: Picture) -> Impulses | None:
    view, patches, _ = open_sample(picture, fewest_levels=3)
    patches = patches[:, np.isfinite(patches).all((0, 2, 3))]
    patches = patches[:, :: patches.shape[1] // PATCHES + 1]
    if not len(patches) or patches.shape[1] < FEWEST_PATCHES or min(patches.shape[2:]) < LEAST_SIDE:
        return None
    values = patches * view.unit[:, None, None, None] + view.offset[:, None, None, None]
    ends = values.min(), values.max()
    # From 0 to 1, with the patches of every channel in one row.
    shares = ((values / 2 - ends[0] / 2) / (ends[1] / 2 - ends[0] / 2 or 1)).astype(np.float32)
    shares = shares.reshape(-1, *shares.shape[2:])
    at_ends = (shares == 0) | (shares == 1)
    found = _lone_heights(shares, at_ends)
    if not _is_everywhere(found != 0) or at_ends.mean() > TWO_LEVELS:
        return None
    is_stuck = at_ends[found != 0].mean() > MOSTLY_STUCK and _is_even(found != 0)
    # Stars are only ever bright, and the tail of speckle only dark.
    both_ways = _is_everywhere(found < 0) and _is_everywhere(found > 0)
    if not (is_stuck or (both_ways and len(np.unique(shares[found != 0])) > MANY_VALUES)):
        return None
    # Few pictures get this far, and loading the method would slow every start.
    from denoisecli.methods.ici.impulses import sigma_among_impulses

    sigma = sigma_among_impulses(np.hstack(list(shares))) * float(ends[1] - ends[0])
    return Impulses(tuple(map(float, ends)) if is_stuck else (), sigma)


def _is_everywhere(hits: NDArray[np.bool_]) -> bool:
    return bool(hits.any((1, 2)).mean() > EVERYWHERE)


def _is_even(hits: NDArray[np.bool_]) -> bool:
    """Unlike the dotted lines and shadings of a drawing."""
    counts = hits.sum((1, 2))
    return bool(counts.var() < CHANCE * counts.mean() + (UNEVEN * counts.mean()) ** 2)


def _lone_heights(patches: Planes, at_ends: NDArray[np.bool_]) -> Planes:
    """0 for all that is not an impulse."""
    rows = np.where(at_ends, np.float32("nan"), patches)[:, ::4]
    steps = np.sort(np.abs(np.diff(rows)).reshape(len(patches), -1))
    typical = steps[np.arange(len(steps)), np.isfinite(steps).sum(1) // 2, None, None]
    found = heights(patches, 0)
    return np.where(np.abs(found) > np.fmax(STANDING * typical, LEAST_HEIGHT), found, 0)


def mend_impulses(picture: Picture, impulses: Impulses, workers: Workers) -> tuple[Picture, int]:
    """A copy, and how many samples were replaced. A volume is mended slice by slice."""
    from denoisecli.methods.ici.impulses import REACH

    view, pixels = open_sample(picture, fewest_levels=3)[0], picture.pixels.copy()

    def mend(box: Box) -> int:
        wide = widened(box, REACH + 2, picture.shape)
        change = np.empty_like(planes := view.read(wide))
        for index, plane in enumerate(planes):
            offset, unit = view.offset[index], view.unit[index]
            stuck = (np.array(impulses.stuck) - offset) / unit
            for at in np.ndindex(plane.shape[:-2]):
                change[index][at] = _changes(plane[at], stuck, float(impulses.sigma / unit))
        change[np.isnan(view.read_with_holes(wide))] = np.nan
        view.write(pixels, box, change := change[:, *within(box, wide)])
        return int(np.isfinite(change).sum())

    count = sum(workers.map(mend, bounded_boxes(picture.shape)))
    return picture._replace(pixels=pixels), count


def _changes(plane: Planes, stuck: Planes, sigma: float) -> Planes:
    """What mends each impulse, and NaN elsewhere."""
    from denoisecli.methods.ici.impulses import repair

    plane = plane / np.float32(sigma)
    # The plane's own values, since converting them has rounded them.
    own = np.unique(plane[np.isclose(plane[..., None], stuck / sigma, 1e-5, 1e-3).any(-1)])
    if len(stuck) and not len(own):
        return np.full_like(plane, np.nan)
    mended = repair(plane, own, active_instruction_set())
    hit = np.abs(mended - plane) > ORDINARY
    mended = np.where(hit, mended, plane)
    # Medians flatten every line and ridge, so take one step towards the surface that bends least.
    # Where it is flat already, that would only carry in an edge from further off.
    bends = _laplacian(mended)
    mended -= np.where(bends == 0, 0, _laplacian(bends)) / STIFFNESS
    return np.where(hit, (mended - plane) * np.float32(sigma), np.float32("nan"))


def _laplacian(plane: Planes) -> Planes:
    padded = np.pad(plane, 1, "edge")
    around = padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]
    return np.asarray(around - 4 * plane)
