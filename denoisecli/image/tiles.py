"""Cutting a scene into a grid that depends on its shape alone, never on the thread count."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from denoisecli.image.scene import Box, Planes, Scene

SCANNED_AT_ONCE = 2**20
"""Pixels. It bounds the memory of a scan."""


class Tile(NamedTuple):
    planes: Planes
    """The samples with their margin. A filter may overwrite them."""
    core: Box
    """The part of `planes` to produce."""
    box: Box
    """Where the core lies in the image."""
    wants_maps: bool = False


class Filtered(NamedTuple):
    planes: Planes
    """(channel, *core); may be a view."""
    maps: Mapping[str, Planes] = {}
    """By name, each of the core's shape. Needed only if the tile wants them."""


class Filter(NamedTuple):
    """A method with every choice made, ready to run on tiles from any thread."""

    run: Callable[[Tile], Filtered]
    margin: int | tuple[int, ...]
    mirror: bool = True
    """Fill the margin beyond the image by mirroring (d c b a | a b c d), or else cut it off."""
    tile_size: int | tuple[int, ...] = 256
    """The longest side of a core. A tile should take well under a second, for prompt Ctrl-C."""
    alignment: int = 16
    """Cores start at multiples of this."""
    chosen: Mapping[str, Any] = {}
    """The settings decided from the image, by name. Given these, `prepare` tries nothing again."""

    def margins(self, dimensions: int) -> tuple[int, ...]:
        return _per_axis(self.margin, dimensions)

    def grid(self, shape: tuple[int, ...]) -> list[Box]:
        return grid(shape, self.tile_size, self.alignment)

    def read(self, scene: Scene, box: Box, wants_maps: bool = False) -> Tile:
        return read_tile(scene, box, self.margin, self.mirror)._replace(wants_maps=wants_maps)


def _per_axis(value: int | tuple[int, ...], dimensions: int) -> tuple[int, ...]:
    return (value,) * dimensions if isinstance(value, int) else value


def grid(shape: tuple[int, ...], tile_size: int | tuple[int, ...], alignment: int = 1) -> list[Box]:
    """Boxes of nearly equal size that cover the shape."""
    axes = []
    for length, longest in zip(shape, _per_axis(tile_size, len(shape)), strict=True):
        step = math.ceil(length / math.ceil(length / longest) / alignment) * alignment
        axes.append([slice(start, min(start + step, length)) for start in range(0, length, step)])
    return list(itertools.product(*axes))


def bounded_boxes(shape: tuple[int, ...]) -> list[Box]:
    """For a pass over a whole picture that must not copy it whole."""
    return grid(shape, round(SCANNED_AT_ONCE ** (1 / len(shape))))


def widened(box: Box, margin: int, shape: tuple[int, ...]) -> Box:
    """The box with a margin around it, as far as the shape allows."""
    pairs = zip(box, shape, strict=True)
    return tuple(slice(max(a.start - margin, 0), min(a.stop + margin, size)) for a, size in pairs)


def within(box: Box, outer: Box) -> Box:
    """Where a box lies in an array that holds `outer`."""
    pairs = zip(box, outer, strict=True)
    return tuple(slice(axis.start - wider.start, axis.stop - wider.start) for axis, wider in pairs)


def sample_boxes(shape: tuple[int, ...], size: int, count: int) -> list[Box]:
    """At most `count` separate boxes, of side at most `size`, spread over the image."""
    cells = [max(1, length // size) for length in shape]
    total = math.prod(cells)
    # A stride near the golden section visits every cell once and never lines up with the rows.
    stride = next(n for n in itertools.count(round(total * 0.618)) if math.gcd(n, total) == 1)
    boxes = []
    for number in range(min(count, total)):
        position = np.unravel_index((total // 2 + number * stride) % total, cells)
        box = []
        for length, across, index in zip(shape, cells, position, strict=True):
            start = max(0, (length - across * size) // 2) + int(index) * size
            box.append(slice(start, min(start + size, length)))
        boxes.append(tuple(box))
    return boxes


def read_tile(scene: Scene, box: Box, margin: int | tuple[int, ...], mirror: bool) -> Tile:
    inside, padding, core = [], [(0, 0)], []
    for axis, length, reach in zip(box, scene.shape, _per_axis(margin, len(box)), strict=True):
        start, stop = max(axis.start - reach, 0), min(axis.stop + reach, length)
        inside.append(slice(start, stop))
        padding.append((start - (axis.start - reach), axis.stop + reach - stop))
        offset = reach if mirror else axis.start - start
        core.append(slice(offset, offset + axis.stop - axis.start))
    planes = scene.read(tuple(inside))
    if mirror and any(before or after for before, after in padding):
        planes = np.pad(planes, padding, mode="symmetric")
    return Tile(np.ascontiguousarray(planes), tuple(core), box)
