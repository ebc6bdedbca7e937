"""Making the smaller levels of a pyramid again, in the way that the source's were made."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from denoisecli.formats.ome_zarr.levels import Level, Pyramid
from denoisecli.image.scene import Box, Pixels
from denoisecli.image.tiles import within

_PROBED, _PROBES = 64, (0.25, 0.5, 0.75)
"""The side of the squares that are compared, and their places along the diagonal."""
_BLOCK_SIDE = 1024
_WAYS = ((True, 0.5), (False, 0.0), (False, 0.5), (False, 0.999), (False, 0.25), (True, 0.0))
"""Whether to average, and the phase. The last two are for `zoom` and for Gaussian pyramids."""


class Reduction(NamedTuple):
    """How a level is made from the one above it."""

    above: str
    path: str
    factors: tuple[float, ...]
    averages: bool
    phase: float
    """Where a new sample lies among those that it stands for: 0 on the first, 0.5 in the middle."""

    @classmethod
    def of(cls, store: str, pyramid: Pyramid, index: int) -> "Reduction":
        """No metadata says it, so each usual way is tried on a few squares of the source."""
        paths = pyramid.levels[index - 1 : index + 1]
        above, level = (Level(store, path) for path in paths)
        ratios = np.divide(pyramid.scales[index], pyramid.scales[index - 1])
        shapes = np.divide(above.shape, level.shape)
        # Stated scales may be rounded, or left at 1.
        ratios = np.where(np.abs(ratios * level.shape - above.shape) <= ratios, ratios, shapes)
        # SciPy's `zoom` keeps the first and last samples where they were.
        spans = np.divide(*(np.maximum(np.subtract(x.shape, 1), 1) for x in (above, level)))
        factors = dict.fromkeys(tuple(x.tolist()) for x in (np.round(ratios, 6), shapes, spans))
        ways = [cls(paths[0], paths[1], each, *way) for each in factors for way in _WAYS]
        errors = np.sum([_errors(ways, above, level, share) for share in _PROBES], axis=0)
        return ways[int(errors.argmin())]

    def blocks(self, store: str) -> list[Box]:
        level = Level(store, self.path)
        planes = math.prod(level.files[:-2]) * math.prod(self.factors[:-2])
        return level.blocks([*level.files[:-2], *[int(_BLOCK_SIDE / planes**0.5)] * 2])

    def write(self, store: str, box: Box) -> None:
        above = Level(store, self.above)
        values = self.reduce(above.read, above.shape, box)
        values = values if above.dtype.kind == "f" else np.rint(values) if self.averages else values
        Level(store, self.path, "r+").write(box, values.astype(above.dtype))

    def reach(self, shape: tuple[int, ...], box: Box) -> Box:
        """What a box of this level needs of the one above."""
        return tuple(
            slice(
                min(int((axis.start - 0.5) * factor), length - 1) * (axis.start > 0),
                min(math.ceil(axis.stop * factor), length),
            )
            if factor != 1
            else axis
            for axis, factor, length in zip(box, self.factors, shape, strict=True)
        )

    def reduce(self, read: Callable[[Box], Pixels], shape: tuple[int, ...], box: Box) -> Pixels:
        values = read(wide := self.reach(shape, box))
        for axis, factor in enumerate(self.factors):
            if factor == 1:
                continue
            starts = np.arange(box[axis].start, box[axis].stop) * factor - wide[axis].start
            if self.averages:
                values = _means(values, axis, starts + (self.phase - 0.5) * (factor - 1), factor)
            else:
                values = values.take((starts + self.phase * factor).astype(int), axis, mode="clip")
        return values


def _means(values: Pixels, axis: int, starts: Pixels, width: float) -> Pixels:
    """Over intervals along an axis, which may end within a sample or beyond the array."""
    length, shape = values.shape[axis], (-1, *[1] * (values.ndim - axis - 1))
    starts = starts.clip(None, length - 1)
    starts, stops = starts.clip(0), (starts + width).clip(None, length)
    sums: Pixels = np.zeros(())
    for step in range(int((np.ceil(stops) - np.floor(starts)).max())):
        places = starts.astype(int) + step
        shares = (np.minimum(places + 1, stops) - np.maximum(places, starts)).clip(0).reshape(shape)
        taken = values.take(places, axis, mode="clip")
        sums = sums + shares * (taken if shares.all() else np.where(shares > 0, taken, 0))
    return np.asarray(sums / (stops - starts).reshape(shape))


def _errors(ways: list[Reduction], above: Level, level: Level, share: float) -> list[float]:
    sides = [1] * (len(level.shape) - 2) + [_PROBED] * 2
    starts = [int(share * max(n - side, 0)) for n, side in zip(level.shape, sides, strict=True)]
    box = tuple(map(slice, starts, np.minimum(np.add(starts, sides), level.shape).tolist()))
    reaches = zip(*(way.reach(above.shape, box) for way in ways), strict=True)
    wide = tuple(slice(min(x.start for x in each), max(x.stop for x in each)) for each in reaches)
    values, stored = above.read(wide), level.read(box).astype(np.float64)
    with np.errstate(all="ignore"):
        made = (way.reduce(lambda x: values[within(x, wide)], above.shape, box) for way in ways)
        return [float(np.nansum(np.abs(each - stored))) for each in made]
