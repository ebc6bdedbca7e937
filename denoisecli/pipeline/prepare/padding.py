"""Finding constant regions with no noise: a stripped skull, CT padding, a turned scan's corners.

Clipped noise and sparse photons have constant regions too, but with ragged borders. Those are
measurements, and are filtered with the rest.
"""

import math

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Pixels

Marks = NDArray[np.bool_]
Places = NDArray[np.intp]
"""(axis, point)."""

SPACING = 4
"""Of the probes. Three by three equal ones, which noise never gives, show a constant region."""
FEWEST_PROBES, LEAST_SHARE = 4, 1e-3
"""Of all the probes. With fewer for one value, it is a blown highlight or a flat block of JPEG."""
MOST_VALUES = 3
"""Padding, a label and a scale bar."""
RAGGED = 0.2
"""Of the steps across a border: if more than this step straight back, noise drew the border."""
LEAST_WIDTH = 8
"""Of what is left, on average. Anything narrower is strokes on a ground, which is part of them."""


def without_padding(picture: Picture) -> Picture:
    """With its padding marked as not visible."""
    if len(picture.shape) < 2 or sorted(picture.shape)[-2] <= 2 * SPACING:
        return picture
    axes = sorted(np.argsort(picture.shape, kind="stable")[-2:].tolist())
    regions = []
    for value, seeds in _common_values(picture, _seeds(picture.pixels, axes)):
        region = _connected(_equal(picture.pixels, value), seeds)
        if _is_abrupt(region, picture.pixels, axes):
            regions.append(region)
    if not regions:
        return picture
    visible = ~np.logical_or.reduce(regions)
    if picture.visible is not None:
        visible &= picture.visible
    borders = sum(np.count_nonzero(np.diff(visible, axis=axis)) for axis in axes)
    is_area = 4 * np.count_nonzero(visible) > LEAST_WIDTH * borders
    return picture._replace(visible=visible) if is_area else picture


def _equal(pixels: Pixels, other: Pixels) -> Marks:
    equal: Marks = pixels[..., 0] == other[..., 0]
    for channel in range(1, pixels.shape[-1]):
        equal &= pixels[..., channel] == other[..., channel]
    return equal


def _seeds(pixels: Pixels, axes: list[int]) -> Places:
    """Probes that equal the eight around them or, on the picture's edge, the eight along it."""
    steps = [SPACING if axis in axes else 1 for axis in range(pixels.ndim - 1)]
    inner = [np.arange(0, length, step) for length, step in zip(pixels.shape, steps, strict=False)]
    found = [_solid(pixels[tuple(slice(None, None, step) for step in steps)], inner, axes)]
    for across, along in (axes, axes[::-1]):
        places = [*inner[:across], np.array([0, pixels.shape[across] - 1]), *inner[across + 1 :]]
        found.append(_solid(pixels[np.ix_(*places)], places, [along] * 4))
    return np.concatenate(found, axis=1)


def _solid(probes: Pixels, places: list[Places], axes: list[int]) -> Places:
    """Each of the `axes` asks for one more equal probe on either side."""
    solid = np.ones(probes.shape[:-1], bool)
    for axis in axes:
        values, marks = probes.swapaxes(0, axis), solid.swapaxes(0, axis)
        joined = _equal(values[1:], values[:-1]) & marks[1:] & marks[:-1]
        marks[1:-1] = joined[1:] & joined[:-1]
        marks[[0, -1]] = False
    return np.array([along[at] for along, at in zip(places, np.nonzero(solid), strict=True)])


def _common_values(picture: Picture, seeds: Places) -> list[tuple[Pixels, Places]]:
    """Each with its seeds."""
    if picture.visible is not None:
        seeds = seeds[:, picture.visible[*seeds]]
    least = max(FEWEST_PROBES, int(LEAST_SHARE * math.prod(picture.shape) / SPACING**2))
    if seeds.shape[1] < least:
        return []
    values, step = picture.pixels[*seeds], least // FEWEST_PROBES
    distinct, counts = np.unique(values[::step], axis=0, return_counts=True)
    common = (index for index in np.argsort(-counts)[:MOST_VALUES] if counts[index] * step >= least)
    return [(distinct[index], seeds[:, _equal(values, distinct[index])]) for index in common]


def _connected(equal: Marks, seeds: Places) -> Marks:
    from scipy import ndimage

    labels, count = ndimage.label(equal)
    seeded = np.zeros(count + 1, bool)
    seeded[labels[*seeds]] = True
    for rows, numbers in zip(equal, labels, strict=True):
        rows[:] = seeded[numbers]
    return equal


def _is_abrupt(region: Marks, pixels: Pixels, axes: list[int]) -> bool:
    """Its border is smooth, and mostly more than one step high."""
    steps = returns = faint = 0
    for axis in axes:
        marks, values = region.swapaxes(0, axis), pixels.swapaxes(0, axis)
        border = marks[1:] != marks[:-1]
        steps += int(np.count_nonzero(border))
        returns += 2 * int(np.count_nonzero(border[1:] & border[:-1]))
        if pixels.dtype.kind != "f":
            heights = np.abs(values[1:][border].astype(float) - values[:-1][border])
            faint += int(np.count_nonzero(heights.max(-1) <= 1))
    return returns < RAGGED * steps and 2 * faint < steps
