"""How much two aligned frames differ where nothing has changed.

Their difference holds the noise and none of the scene, so it measures the noise more surely than
any one frame can, whatever its kind.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.kernels.merge import pool
from denoisecli.merging.combine.sample import Sample
from denoisecli.merging.motion import Floats
from denoisecli.merging.planes import TINY, cells, robust_fit, shrink
from denoisecli.noise.models.curve import Table, tabulate
from denoisecli.runtime.simd import active_instruction_set

SCALES = 4
"""Differences are judged by the pixel, and in means of 2x2, 4x4 and 8x8."""
CELL = 8
BINS, FEWEST_CELLS = 12, 24
"""The noise is measured at up to so many brightnesses, in at least so many cells each."""
CHANGED = 12
"""A cell whose mean is this many times more than is usual for its variance holds a change."""
QUIETEST = 0.05
"""Of the typical variance. Clipped highlights have no noise, but their edges are not exact."""
BY_POSITION = (0.6, 4.0)
"""The range of the factor by which position changes the variance, as after a lens's correction."""
POSITION_UNIT = 1000
"""In pixels. It keeps the terms of that factor alike in size."""
GAUSSIAN_PEAK, GAUSSIAN_UNEVENNESS = 6.5, 0.059
"""For a cell of white Gaussian noise: the median of its largest square, and the standard deviation
of the cube root of its mean square, which is nearly Gaussian itself (Wilson and Hilferty)."""
SPIKE = 6
"""Times its median. Noise takes the mean square of 2x2 samples so high once in 2,000 times."""
BRIGHT_STAR = 5
"""In standard deviations of the sky. Such a star shows how much stars differ between frames."""


class Scale(NamedTuple):
    """The differences at one scale. Each array has the shape (plane, 1, 1)."""

    variance: Planes
    """Over that of a pixel."""
    tail: Planes
    """How many times larger the extreme squares are than those of Gaussian noise."""
    unevenness: Planes
    """How much the mean square varies from cell to cell: more, if neighbours are alike."""
    twinkling: tuple[float, float] = (0, 0)
    """The variance that a star adds, per unit of its height and of the square of that. The first
    is photon noise, and the second a change in the seeing."""


class Scatter(NamedTuple):
    by_brightness: list[Table]
    """For each plane, the variance of a pixel's difference."""
    by_position: Floats
    """The logarithm of a factor on that: a constant, and parts in row, column and their squares."""
    scales: tuple[Scale, ...] = ()

    def widened(self, factor: float) -> "Scatter":
        """For a difference with this many times the variance."""
        scales = (x._replace(variance=x.variance * np.float32(factor)) for x in self.scales)
        return self._replace(scales=tuple(scales))

    def pixel_variance(self, sample: Sample) -> Planes:
        """The variance of one pixel's noise, in each square of 2x2 pixels."""
        brightness = sample.guide.brightness
        brightness = np.broadcast_to(brightness, (len(self.by_brightness), *brightness.shape[1:]))
        variance = np.array([*map(Table.of, self.by_brightness, brightness)])
        constant, down, across, curve = self.by_position
        y, x = (np.arange(axis.start, axis.stop, 2) / POSITION_UNIT for axis in sample.box)
        rows, columns = np.exp(constant + (down + curve * y) * y), np.exp((across + curve * x) * x)
        variance *= np.outer(np.float32(rows), np.float32(columns)).clip(*BY_POSITION)
        return variance

    def variances(self, sample: Sample) -> Iterator[Planes]:
        """At each scale, for each square of 2x2 of its samples."""
        pixel = self.pixel_variance(sample)
        heights = sample.guide.stars
        for scale in self.scales:
            variance, pixel = pixel * scale.variance, shrink(pixel)
            if heights is not None:
                variance += heights * (scale.twinkling[0] + scale.twinkling[1] * heights)
                heights = shrink(heights)
            yield variance


def measure_scatter(samples: list[Sample], step: float) -> Scatter | None:
    """None if the frame covers none of the samples. `step` lies between the values of a pixel."""
    differences = [sample.difference for sample in samples]
    if not (scatter := _of_pixels(samples, step**2 / 4 + 1e-12)):
        return None
    expected = [scatter.pixel_variance(sample) for sample in samples]
    heights = [sample.guide.stars for sample in samples if sample.guide.stars is not None]
    sky = float(np.median([variance[0, 0, 0] for variance in expected]))
    scales: list[Scale] = []
    for halvings in range(SCALES):
        pooled = [pool(difference, active_instruction_set()) for difference in differences]
        differences, squares = [x[0] for x in pooled], [x[1:] for x in pooled]
        scale = _at_scale([*map(np.divide, squares, expected)], halvings, scales, bool(heights))
        if heights:
            side, noise = max(CELL // 2 >> halvings, 1), sky * float(scale.variance[0, 0, 0])
            peaks, tops = _gather(squares, side).max((0, 1, 3)), _gather(heights, side).max(-1)
            scale = scale._replace(twinkling=_twinkling(peaks, tops, sky, noise))
        scales.append(scale)
        expected, heights = [*map(shrink, expected)], [*map(shrink, heights)]
    return scatter._replace(scales=tuple(scales))


def fine_variance(boxes: list[Planes]) -> float:
    """Of one frame's finest detail where that is weak. Frames' noise compares as this does."""
    corners = [np.diff(np.diff(planes, axis=1), axis=2) for planes in boxes]
    if not corners[0].size:
        return TINY
    powers = (_gather(corners, 2 * CELL) ** 2).mean((0, 2))
    powers = powers[powers > 0]
    return float(np.quantile(powers, 0.4)) if powers.size else TINY


def _gather(boxes: list[Planes], side: int) -> Planes:
    return np.concatenate([cells(planes, side) for planes in boxes], axis=-2)


def _of_pixels(samples: list[Sample], least: float) -> Scatter | None:
    """How the variance of a pixel goes with brightness and position."""
    pooled = [pool(sample.difference, active_instruction_set()) for sample in samples]
    means, squares, _ = _gather(pooled, CELL // 2).mean(-1)
    variances = np.maximum(squares - means**2, 0) + least
    shifts = (means**2 / variances).max(0)
    if np.isnan(shifts).all():
        return None
    still = shifts <= CHANGED * np.nanmedian(shifts)
    variances = variances[:, still]
    brightness = _gather([sample.guide.brightness for sample in samples], CELL // 2).mean(-1)
    brightness = np.broadcast_to(brightness[:, still], variances.shape)
    tables, by_position = [*map(_by_brightness, brightness, variances)], np.zeros(4)
    if still.sum() >= BINS * FEWEST_CELLS:
        places = [shrink(np.mgrid[sample.box].astype(np.float32)) for sample in samples]
        y, x = _gather(places, CELL // 2).mean(-1)[:, still] / POSITION_UNIT
        left = np.log(variances / [*map(Table.of, tables, brightness)]).mean(0)
        by_position = robust_fit(left, np.array([np.ones(len(y)), y, x, y * y + x * x]))
    return Scatter(tables, by_position)


def _by_brightness(brightness: Planes, variances: Planes) -> Table:
    order = np.argsort(brightness, kind="stable")
    bins = np.array_split(order, int(np.clip(len(order) // FEWEST_CELLS, 1, BINS)))
    places = [float(np.median(brightness[own])) for own in bins]
    levels = np.array([np.median(variances[own]) for own in bins], np.float64)
    levels = np.maximum(levels, QUIETEST * levels.mean())
    # A table goes on in a straight line beyond its ends, so these must be level.
    reach = (places[-1] - places[0]) / 8 + 1e-3
    ends = np.array([places[0] - reach, *places, places[-1] + reach])
    return tabulate(ends, np.pad(levels, 1, "edge"))


def _at_scale(squares: list[Planes], halvings: int, finer: list[Scale], stars: bool) -> Scale:
    """From the mean and the largest squares of each 2x2, over the variance of a pixel.

    A cell's mean allows for any shape of noise, and the median of the cells for what has changed.
    """
    values = _gather(squares, min(CELL // 2, CELL >> halvings))
    values, peaks = values[:, :, np.isfinite(values).all((0, 1, 3))]
    if finer and not values.size:
        return finer[-1]
    if stars and finer:
        # Most of the larger cells may hold a hot pixel, which must not pass for noise.
        most = SPIKE * np.maximum(np.median(values, (1, 2), keepdims=True), 4.0**-halvings)
        values, peaks = np.minimum(values, most), np.minimum(peaks, 2 * most)
    means = values.mean(-1)
    low, middle = np.quantile(means, (0.16, 0.5), axis=1)[..., None, None] + TINY
    unevenness = (1 - np.cbrt(low / middle)).clip(GAUSSIAN_UNEVENNESS, 1 / 3)
    # No noise falls faster with scale than white noise does.
    variance = np.maximum(middle / (1 - unevenness**2) ** 3, 4.0**-halvings).astype(np.float32)
    if finer and halvings > 1:
        return finer[-1]._replace(variance=variance)
    tail = np.median(peaks.max(-1), axis=1)[:, None, None] / (GAUSSIAN_PEAK * variance)
    return Scale(variance, np.maximum(tail, 1), unevenness.astype(np.float32))


def _twinkling(peaks: Planes, heights: Planes, sky: float, noise: float) -> tuple[float, float]:
    bright = np.flatnonzero((heights**2 > BRIGHT_STAR**2 * sky / 2) & np.isfinite(peaks))
    if len(bright) < 4:
        return 0.0, 0.0
    fainter, brighter = np.array_split(bright[np.argsort(heights[bright], kind="stable")], 2)
    excess = np.maximum(peaks - GAUSSIAN_PEAK * noise, 0)
    # Most cells hold only a star's rim, so the median would be too low.
    linear = np.quantile(excess[fainter] / heights[fainter], 0.7)
    return float(linear), float(np.quantile(excess[brighter] / heights[brighter] ** 2, 0.7))
