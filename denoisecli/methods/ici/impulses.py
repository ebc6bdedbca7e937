"""Finding and replacing impulses, so that the rule can start from a one-pixel window."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.methods.ici.medians import median_filter
from denoisecli.runtime.simd import active_instruction_set

_ROUNDS = 4
_LINE_REACH = 4
REACH = _ROUNDS + _LINE_REACH
"""How far from a pixel its repair looks."""

# Of unit Gaussian noise: the median distance from a pixel to the median of its 3x3 window.
_MEDIAN_RESIDUAL = 0.585


def sigma_among_impulses(channel: Planes) -> float:
    """The Gaussian part of the noise, but 0 only if there is nothing for a median to remove."""
    plane = np.ascontiguousarray(channel)
    residuals = np.abs(plane - _medians(plane, 3, active_instruction_set()))
    typical = np.median(residuals[residuals <= 6 * np.median(residuals)])
    return float(typical) / _MEDIAN_RESIDUAL or float(np.ptp(plane)) / 1000


def stuck_values(samples: list[Planes], instruction_set: int) -> Planes:
    """The few values that most impulses take, as in salt and pepper; none if they take any."""
    before = np.concatenate([plane.ravel() for plane in samples])
    after = np.concatenate([_repair_outliers(plane, instruction_set).ravel() for plane in samples])
    changed = before != after
    values, groups, counts = np.unique(before[changed], return_inverse=True, return_counts=True)
    # Weighted by size, a few true impulses outvote the many small outliers in texture.
    energies = np.bincount(groups, np.square((before - after)[changed], dtype=np.float64))
    common = (counts >= 8) & (energies >= energies.sum() / 20)
    return values[common] if energies[common].sum() >= energies.sum() / 2 else values[:0]


def repair(plane: Planes, stuck: Planes, instruction_set: int) -> Planes:
    """Replace the pixels at a stuck value or, if none is known, those unlike their neighbours."""
    if len(stuck) == 0:
        return _repair_outliers(plane, instruction_set)
    rough = _medians(plane, 5, instruction_set)
    # An area or a line of that value is the picture's own black or white.
    impulses = np.isin(plane, stuck) & (plane != rough) & ~_on_line(plane)
    repaired = np.where(impulses, rough, plane)
    for _ in range(_ROUNDS):
        repaired = np.where(impulses, _interpolate(_neighbours(repaired)), plane)
    return repaired


def _repair_outliers(plane: Planes, instruction_set: int) -> Planes:
    """Start from a picture with no impulses, even clustered, and let back what fits it."""
    repaired = _medians(_medians(plane, 3, instruction_set), 3, instruction_set)
    for _ in range(_ROUNDS):
        neighbours = _neighbours(repaired)
        lowest, highest = neighbours.min(axis=0), neighbours.max(axis=0)
        impulses = np.maximum(lowest - plane, plane - highest) > 2 + (highest - lowest) / 4
        repaired = np.where(impulses, _interpolate(neighbours), plane)
    return repaired


def _on_line(plane: Planes) -> NDArray[np.bool_]:
    """Whether six of the eight nearest pixels along some straight line have the same value."""
    padded = np.pad(plane, _LINE_REACH, mode="reflect")
    shifted = sliding_window_view(padded, plane.shape)
    steps = np.arange(-_LINE_REACH, _LINE_REACH + 1)
    found = np.zeros(plane.shape, np.bool_)
    for down, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
        line = shifted[_LINE_REACH + down * steps, _LINE_REACH + across * steps]
        found |= np.sum(line == plane, axis=0, dtype=np.uint8) > 6
    return found


def _medians(plane: Planes, side: int, instruction_set: int) -> Planes:
    return median_filter(plane, side, instruction_set)[:, : plane.shape[1]]


def _neighbours(plane: Planes) -> NDArray[np.float32]:
    """(8, y, x): the four nearest first."""
    padded = np.pad(plane, 1, mode="reflect")
    height, width = plane.shape
    corners = ((0, 1), (1, 0), (1, 2), (2, 1), (0, 0), (0, 2), (2, 0), (2, 2))
    return np.stack([padded[y : y + height, x : x + width] for y, x in corners])


def _interpolate(neighbours: NDArray[np.float32]) -> Planes:
    """The median of the four nearest."""
    vertical, horizontal = neighbours[[0, 3]], neighbours[1:3]
    lower = np.maximum(vertical.min(axis=0), horizontal.min(axis=0))
    upper = np.minimum(vertical.max(axis=0), horizontal.max(axis=0))
    middle: Planes = (lower + upper) / 2
    return middle
