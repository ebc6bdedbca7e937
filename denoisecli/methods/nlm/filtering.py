"""From settings to a filter for tiles."""

import math

import numpy as np

from denoisecli.image.scene import Scene
from denoisecli.image.tiles import Filter, Filtered, Tile
from denoisecli.kernels import nlm as compiled
from denoisecli.methods.common.patches import (
    Comparison,
    channel_groups,
    empty_core,
)
from denoisecli.methods.declaration import Settings
from denoisecli.runtime import simd
from denoisecli.runtime.workers import Workers

# The mean squared difference between two patches that differ only by their noise.
NOISE_DISTANCE = 2.0
# A pixel with no neighbour like it needs some weight of its own, or its mean would be 0 / 0.
LEAST_OWN_WEIGHT = 1e-12


def prepare(scene: Scene, settings: Settings, workers: Workers) -> Filter:
    comparison = Comparison.from_settings(settings)
    groups = [slice(0, scene.channels)] if settings["joint"] else channel_groups(scene.channels)
    # The loops take powers of 2, and leave all scaling to the kernel's taps.
    rate = math.log2(math.e) / settings["bandwidth"] ** 2
    falloff = settings["falloff"] / comparison.reach**2
    instruction_set = simd.active_instruction_set()

    def run(tile: Tile) -> Filtered:
        result = empty_core(tile.planes, comparison.margin)
        support = np.empty_like(result[: len(groups)])
        for group, group_support in zip(groups, support, strict=True):
            compiled.average(
                tile.planes[group],
                result[group],
                group_support,
                comparison.taps(rate / len(result[group])),
                comparison.nested,
                comparison.reach,
                rate * NOISE_DISTANCE,
                falloff,
                max(settings["own_weight"], LEAST_OWN_WEIGHT),
                instruction_set,
            )
        return Filtered(result, {"support": support[0]})

    return Filter(run, comparison.margin, tile_size=comparison.tile_size())
