"""The passes over a tile: thresholding, Wiener gains, then any rounds of ridge shrinkage."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from denoisecli.image.scene import Planes, Scene
from denoisecli.image.tiles import Filter, Filtered, Tile
from denoisecli.kernels.bm3d import Groups
from denoisecli.methods.bm3d.grain import SIDE, Grain, grains_of, leading_channels
from denoisecli.methods.bm3d.matching import Search, grain_penalty, match, spread_over
from denoisecli.methods.bm3d.ridge import refine
from denoisecli.methods.bm3d.stacks import StackShrinkage, plan_stacks, shrink_stacks
from denoisecli.methods.bm3d.video import prepare_video
from denoisecli.methods.bm3d.volume import prepare_volume
from denoisecli.methods.declaration import Settings
from denoisecli.runtime.workers import Workers

# The first pass gains next to nothing from a taller stack or a wider search.
FIRST_STACK = 16
FIRST_RADIUS = 12

# The published cut-offs, 2500 and 400 squared grey levels, at a sigma of 25.
FIRST_CUTOFF = 4.0
SECOND_CUTOFF = 0.64


class Pass(NamedTuple):
    search: Search
    matched: int
    """How many channels, from the first, the patches are compared on."""
    plans: list[StackShrinkage]

    def match(self, guide: Planes, origin: Sequence[int]) -> Groups:
        return match(guide[: self.matched], self.search, origin)


def published_passes(grains: list[Grain], settings: Settings) -> tuple[Pass, Pass]:
    search = Search(settings["step"], settings["radius"], settings["stack"], square=True)
    leading = leading_channels(grains)
    first = Pass(
        search._replace(size=min(search.size, FIRST_STACK), cutoff=FIRST_CUTOFF),
        leading,
        [plan_stacks(grain, settings["threshold"] ** 2, wavelet=True) for grain in grains],
    )
    plans = [plan_stacks(grain, 1) for grain in grains]
    return first, Pass(search._replace(cutoff=SECOND_CUTOFF), leading, plans)


def improved_passes(grains: list[Grain], settings: Settings) -> tuple[Pass, Pass]:
    """With exact variances, and no cut-offs, so that they suit any level and grain of noise."""
    search = Search(settings["step"], settings["radius"], settings["stack"])
    leading = leading_channels(grains)
    factor = settings["threshold"] ** 2
    first = Pass(
        search._replace(
            radius=min(search.radius, FIRST_RADIUS),
            size=min(search.size, FIRST_STACK),
            penalty=grain_penalty(grains[:leading], 2),
        ),
        leading,
        [plan_stacks(grain, factor, wavelet=True, shared_noise=True) for grain in grains],
    )
    matched = len(grains) if settings["matches_colour"] else leading
    # The pilot understates the signal, which a lighter noise term makes up for. Of coarse noise
    # it keeps enough to cancel that.
    plans = [
        plan_stacks(grain, 0.5 + 0.6 * grain.coarseness, residue=0.1, shared_noise=True)
        for grain in grains
    ]
    second = Pass(search._replace(penalty=grain_penalty(grains[:matched], 0.3)), matched, plans)
    return first, second


def _pad_to_grid(planes: Planes, origin: Sequence[int], step: int) -> Planes:
    """Mirror just enough for a last patch at the far sides: mirrored noise looks like texture."""
    padding = [
        (0, max((SIDE - start - length) % step, SIDE - length))
        for start, length in zip(origin, planes.shape[1:], strict=True)
    ]
    return np.pad(planes, [(0, 0), *padding], mode="symmetric")


def _tile_size(channels: int, rounds: int) -> tuple[int, int]:
    """As large as can be done within a second, to spend little on the margins."""
    work = channels * (3 + rounds)
    if work <= 9:
        return (512, 256) if rounds else (512, 512)
    return (256, 256) if work <= 18 else (192, 192) if work <= 27 else (128, 128)


def prepare(scene: Scene, settings: Settings, workers: Workers) -> Filter:
    if len(scene.shape) == 3:
        return (prepare_video if scene.video else prepare_volume)(scene, settings)
    grains = grains_of(scene)
    plan = published_passes if settings["published"] else improved_passes
    first, second = plan(grains, settings)
    radius, rounds = settings["radius"], settings["rounds"]

    def run(tile: Tile) -> Filtered:
        origin = [place.start - axis.start for place, axis in zip(tile.box, tile.core, strict=True)]
        noisy = _pad_to_grid(tile.planes, origin, settings["step"])
        pilot, _ = shrink_stacks(first.match(noisy, origin), noisy, None, first.plans)
        groups = second.match(pilot, origin)
        result, variance = shrink_stacks(groups, noisy, pilot, second.plans)
        if rounds:
            result = refine(noisy, result, grains, origin, radius * 3 // 2, rounds)
        maps = {"variance": variance, "mismatch": np.sqrt(groups.distances)}
        return Filtered(
            result[:, *tile.core],
            {name: spread_over(tile.core, groups, maps[name]) for name in maps if tile.wants_maps},
        )

    # A pixel draws on groups up to a radius away, and they on patches a radius further. What
    # lies beyond that moves it by under a hundredth of the noise.
    margin = max(2 * radius, 2 * SIDE)
    return Filter(run, margin, mirror=False, tile_size=_tile_size(scene.channels, rounds))
