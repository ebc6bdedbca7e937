"""Making the smaller levels of a pyramid again."""

from typing import NamedTuple

import numpy as np

from denoisecli.formats.ome_zarr.levels import Level, Pyramid
from denoisecli.image.scene import Box, Pixels

_PROBED = 64


class Reduction(NamedTuple):
    """How a level is made from the one above it."""

    above: str
    path: str
    factors: list[float]
    averages: bool = True

    @classmethod
    def of(cls, store: str, pyramid: Pyramid, index: int) -> "Reduction":
        """Some programs average and some take every second sample. The store shows which."""
        ratios = np.divide(pyramid.scales[index], pyramid.scales[index - 1])
        above, level = (Level(store, path) for path in pyramid.levels[index - 1 : index + 1])
        shapes = np.divide(above.shape, level.shape)
        # Stated scales may be rounded, or left at 1.
        ratios = np.where(np.abs(ratios * level.shape - above.shape) <= ratios, ratios, shapes)
        factors = np.round(ratios, 6).tolist()
        reduction = cls(pyramid.levels[index - 1], pyramid.levels[index], factors)
        sides = [1] * (len(level.shape) - 2) + [_PROBED] * 2
        box = tuple(
            slice(n // 2, min(n // 2 + side, n)) for n, side in zip(level.shape, sides, strict=True)
        )
        picked = reduction._replace(averages=False)
        errors = [
            np.abs(x.reduce(above, box) - 1.0 * level.read(box)).sum() for x in (reduction, picked)
        ]
        return picked if errors[1] < errors[0] else reduction

    def reduce(self, above: Level, box: Box) -> Pixels:
        edges = [
            np.minimum((np.arange(axis.start, axis.stop + 1) * factor).astype(int), length)
            for axis, factor, length in zip(box, self.factors, above.shape, strict=True)
        ]
        starts = [np.minimum(each[:-1], n - 1) for each, n in zip(edges, above.shape, strict=True)]
        wide = tuple(
            slice(int(a[0]), int(max(b[-1], a[-1] + 1))) for a, b in zip(starts, edges, strict=True)
        )
        values = above.read(wide)
        for axis, places in enumerate(each - each[0] for each in starts):
            if not self.averages:
                values = values.take(places, axis)
            elif self.factors[axis] != 1:
                counts = np.maximum(np.diff(places, append=values.shape[axis]), 1)
                sums = np.add.reduceat(values, places, axis, dtype=np.float64)
                values = sums / counts.reshape(-1, *[1] * (values.ndim - axis - 1))
        return (values if above.dtype.kind == "f" else np.rint(values)).astype(above.dtype)

    def write(self, store: str, box: Box) -> None:
        Level(store, self.path, "r+").write(box, self.reduce(Level(store, self.above), box))
