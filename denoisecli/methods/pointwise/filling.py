"""Section 2 at a point that was not observed. Windows count only the pixels that were."""

import functools

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.kernels.survey import multiply
from denoisecli.methods.declaration import Filler, Settings
from denoisecli.methods.pointwise.family import UNUSED, Family
from denoisecli.methods.pointwise.filtering import family_for
from denoisecli.runtime.simd import active_instruction_set

FEWEST = 2
"""Pixels in a window or a subwindow, as the paper asks."""


def filler(settings: Settings) -> Filler:
    family = family_for(settings)
    estimate = functools.partial(_estimate, family, _members(family), settings["threshold"] ** 2)
    return Filler(settings["max_radius"], estimate)


def _members(family: Family) -> Planes:
    """(split, pixel of the largest square): 1 for each that it holds."""
    largest = int(family.radii[-1])
    points = np.mgrid[-largest : largest + 1, -largest : largest + 1].reshape(2, -1)
    members, start = np.zeros((len(family.counts), points.shape[1]), np.float32), 0
    for radius in family.radii.tolist():
        square = np.abs(points).max(0) <= radius
        for normal in family.normals:
            extent = radius * int(np.abs(normal).sum())
            splits = family.split_at_intercept[start : (start := start + 2 * extent + 1)]
            members[splits] = square & (normal @ points <= np.arange(-extent, extent + 1)[:, None])
    members[UNUSED] = 0
    return members


def _estimate(family: Family, members: Planes, critical: float, around: Planes) -> Planes:
    values = around.reshape(len(around), -1)
    ground = np.nanmedian(values, axis=1)  # Sums of what is near 0 keep their precision.
    both = np.vstack([np.nan_to_num(values - ground[:, None]), np.isfinite(values)])
    sums, counts = np.split(multiply(both, members.T, active_instruction_set()), 2)
    squares = np.repeat(np.arange(len(family.radii)), np.diff(family.square_starts))
    sizes, means = np.full(len(values), FEWEST - 1.0), np.full(len(values), np.nan, np.float32)
    for (split, square, normal, intercept), parts in zip(family.windows, family.parts, strict=True):
        (trying,) = np.nonzero(counts[:, split] > sizes)
        if not len(trying):
            continue
        size = counts[trying, split, None]
        mean = sums[trying, split, None] / size
        reaches = family.reaches[normal, : family.square_starts[square + 1]]
        (inside,) = np.nonzero(reaches <= intercept)
        own, whole = np.ix_(trying, inside), np.ix_(trying, parts[squares[inside]])
        # Each split within the window, and what it leaves of the window's part of its square.
        total, count = (np.hstack([x[own], x[whole] - x[own]]) for x in (sums, counts))
        differs = np.square(total - count * mean) > critical * count * (1 - count / size)
        accepted = ~(differs & (count >= FEWEST) & (count < size)).any(1)
        sizes[trying[accepted]], means[trying[accepted]] = size[accepted, 0], mean[accepted, 0]
    return np.asarray(ground + np.where(np.isnan(means), _nearest(around) - ground, means))


def _nearest(around: Planes) -> Planes:
    """If every window is rejected, the nearest pixel stands for itself."""
    offsets = np.indices(around.shape[1:]) - around.shape[1] // 2
    values = around.reshape(len(around), -1)[:, np.argsort(np.hypot(*offsets), None, "stable")]
    return np.asarray(values[np.arange(len(values)), np.isfinite(values).argmax(1)])
