"""From settings to a filter for tiles."""

import math

import numpy as np

from denoisecli.image.scene import Scene
from denoisecli.image.tiles import Filter, Filtered, Tile
from denoisecli.kernels import pointwise as compiled
from denoisecli.methods.common import chi_square
from denoisecli.methods.declaration import Settings
from denoisecli.methods.pointwise.family import Family, build_family
from denoisecli.runtime import simd
from denoisecli.runtime.workers import Workers

SPARSE_RADII = (1, 2, 4, 8, 12)


def radii_for(settings: Settings) -> tuple[int, ...]:
    largest = settings["max_radius"]
    smaller = range(1, largest) if settings["dense"] else SPARSE_RADII
    return (*(radius for radius in smaller if radius < largest), largest)


def family_for(settings: Settings) -> Family:
    return build_family(
        radii_for(settings), settings["directions"], settings["overlap"], settings["dense"]
    )


def critical_value(threshold: float, channels: int) -> float:
    """The sum of squares over the channels that noise exceeds as seldom as |T| exceeds t*."""
    return chi_square.critical_value(chi_square.tail(threshold**2, 1), channels)


def tile_size_for(family: Family, channels: int) -> int:
    """Smaller for large families, so that no tile holds up Ctrl-C."""
    side = 6000 / math.sqrt(len(family.counts) * channels)
    return min(max(16 * int(side / 16), 16), 128)


def prepare(scene: Scene, settings: Settings, workers: Workers) -> Filter:
    family = family_for(settings)
    critical = critical_value(settings["threshold"], scene.channels)
    instruction_set = simd.active_instruction_set()

    def run(tile: Tile) -> Filtered:
        result = np.empty(tile.planes[:, *tile.core].shape, np.float32)
        sizes = np.empty_like(result[0])
        compiled.estimate(tile.planes, result, sizes, family, critical, instruction_set)
        return Filtered(result, {"size": sizes})

    return Filter(run, settings["max_radius"], tile_size=tile_size_for(family, scene.channels))
