"""Noise that a tone curve has bent, so that the mean of the stored values is too dark.

The curve is taken to be sRGB's. Averaging light instead of stored values undoes the bend.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.blur import blur, blur_radius
from denoisecli.image.scene import Planes
from denoisecli.noise.models.clipping import CLIPPED_MEANS, DISTANCES, SHARES_INSIDE
from denoisecli.noise.models.curve import ENTRIES, Table, tabulate

GAMMA, OFFSET, TOE = 2.4, 0.055, 0.04045
"""Of sRGB, which is a straight line below the toe."""
TOE_LIGHT = ((TOE + OFFSET) / (1 + OFFSET)) ** GAMMA
TINY = np.finfo(np.float32).tiny
WIDTH = 8
"""Of the blur that averages the light: a narrower one leaves blotches in deep shadows."""
MARGIN = blur_radius(WIDTH)
ALL_DARK, MOST_EARLY = 0.03, 0.3
"""Where that share of samples is black even in the brightest channel, this much of the clipping is
left alone: it was done in the sensor, where a long exposure has it too. Phones differ in this; it
is the least share that costs nothing on average."""

Average = Callable[[Planes], Planes]


class _Tables(NamedTuple):
    light: Table
    slope: Table
    coded: Table
    kept: Table
    """The share of the mean light that is true, by the share of samples that are black."""


@functools.cache
def _tables() -> _Tables:
    coded = np.linspace(0, 1, ENTRIES)
    light = np.where(
        coded < TOE, coded * TOE_LIGHT / TOE, ((coded + OFFSET) / (1 + OFFSET)) ** GAMMA
    )
    kept = DISTANCES.clip(0) / CLIPPED_MEANS
    return _Tables(
        tabulate(coded, light),
        tabulate(coded, np.gradient(light, coded)),
        tabulate(light, coded),
        tabulate(np.append(0, 1 - SHARES_INSIDE[::-1]), np.append(1, kept[::-1])),
    )


class Tone(NamedTuple):
    white: float
    """In the planes' units. Black is 0."""
    share: float = 1.0
    """Of any brightening, the share that the picture bears out."""

    def bias(self, value: float, sigma: float) -> float:
        """Roughly, in standard deviations, for noise of that level at that value."""
        return (GAMMA - 1) / 2 * sigma / (value + OFFSET * self.white)

    def restore(self, result: Planes, noisy: Planes) -> None:
        """In place: from the mean of the stored values to the value of the mean light."""
        change = self.change(result, noisy, lambda x: blur(x, WIDTH, range(1, result.ndim)))
        result += np.minimum(change, self.share * change)

    def change(self, result: Planes, noisy: Planes, average: Average) -> Planes:
        """What `restore` would add if the whole of it applied."""
        tables = _tables()
        coded, seen = result / np.float32(self.white), noisy / np.float32(self.white)
        light = tables.light.of(coded)
        # Only the curve's bend is averaged. Its slope would bring back the noise's blotches.
        bend = tables.light.of(seen) - light - tables.slope.of(coded) * (seen - coded)
        mean = light + average(bend)
        if (black := seen <= 0).any():
            mean *= 1 - _added_by_clipping(mean, black, average)
        # As a difference, the tables' errors cancel.
        return np.float32(self.white) * (tables.coded.of(mean) - tables.coded.of(light))


def _added_by_clipping(light: Planes, black: NDArray[np.bool_], average: Average) -> Planes:
    """The share of the mean light that is there only because no sample can be under black."""
    shares = average(black.astype(np.float32))
    early = MOST_EARLY * np.minimum(shares.min(0) / ALL_DARK, 1)
    # What is brighter than the places where the black samples lie was not clipped with them.
    where_black = np.maximum(average(black * light), 0)
    alike = where_black / np.maximum(np.maximum(light * shares, where_black), TINY)
    added: Planes = (1 - _tables().kept.of(shares)) * (1 - early) * alike**2
    return added
