"""The passes over a tile: thresholding, Wiener gains, then any rounds of ridge shrinkage."""

from collections.abc import Sequence

import numpy as np

from denoisecli.image.scene import Planes, Scene
from denoisecli.image.tiles import Filter, Filtered, Tile
from denoisecli.methods.bm3d.grain import SIDE, grains_of
from denoisecli.methods.bm3d.matching import spread_over
from denoisecli.methods.bm3d.passes import grainy_passes, improved_passes, published_passes
from denoisecli.methods.bm3d.ridge import refine
from denoisecli.methods.bm3d.stacks import shrink_stacks
from denoisecli.methods.bm3d.video import prepare_video
from denoisecli.methods.bm3d.volume import prepare_volume
from denoisecli.methods.declaration import Settings
from denoisecli.runtime.workers import Workers

FAINT_GRAIN = 0.02
"""In `Grain.coarseness`. Noise that is nearer to white does better under the passes for white."""


def _pad_to_grid(planes: Planes, origin: Sequence[int], step: int) -> Planes:
    """Mirror just enough for a last patch at the far sides: mirrored noise looks like texture."""
    padding = [
        (0, max((SIDE - start - length) % step, SIDE - length))
        for start, length in zip(origin, planes.shape[1:], strict=True)
    ]
    return np.pad(planes, [(0, 0), *padding], mode="symmetric") if np.any(padding) else planes


def _tile_size(channels: int, rounds: int) -> tuple[int, int]:
    """As large as can be done within a second, to spend little on the margins."""
    work = channels * (3 + rounds)
    if work <= 9:
        return (512, 256) if rounds else (512, 512)
    return (256, 256) if work <= 18 else (192, 192) if work <= 27 else (128, 128)


def _has_grain(scene: Scene) -> bool:
    if scene.spectrum is None:
        return False
    coarseness = [grain.coarseness for grain in grains_of(scene)]
    return (min if scene.apart else max)(coarseness) > FAINT_GRAIN


def prepare(scene: Scene, settings: Settings, workers: Workers) -> Filter:
    flat = len(scene.shape) == 2
    grainy = flat and not (settings["published"] or settings["rounds"]) and _has_grain(scene)
    usual = settings["grainy" if grainy else "thorough"]
    chosen = {name: value for name, value in usual.items() if settings[name] is None}
    settings = {**settings, **chosen}
    if flat and scene.apart:
        ready = _prepare_apart(scene, settings, grainy, workers)
    elif flat:
        ready = _prepare_flat(scene, settings, grainy, workers)
    else:
        ready = (prepare_video if scene.video else prepare_volume)(scene, settings)
    return ready._replace(chosen={**chosen, **ready.chosen})


def _prepare_apart(scene: Scene, settings: Settings, grainy: bool, workers: Workers) -> Filter:
    """Each channel is matched by itself. The maps are the mean of theirs."""
    spectra = [None] * scene.channels if scene.spectrum is None else scene.spectrum[:, None]
    filters = [
        _prepare_flat(scene._replace(channels=1, spectrum=spectrum), settings, grainy, workers)
        for spectrum in spectra
    ]

    def run(tile: Tile) -> Filtered:
        pairs = zip(filters, tile.planes, strict=True)
        each = [own.run(tile._replace(planes=plane[None])) for own, plane in pairs]
        maps = {name: np.mean([x.maps[name] for x in each], 0) for name in each[0].maps}
        return Filtered(np.concatenate([x.planes for x in each]), maps)

    return filters[0]._replace(run=run, tile_size=_tile_size(scene.channels, settings["rounds"]))


def _prepare_flat(scene: Scene, settings: Settings, grainy: bool, workers: Workers) -> Filter:
    grains = grains_of(scene)
    plan = (
        grainy_passes if grainy else published_passes if settings["published"] else improved_passes
    )
    first, second = plan(grains, settings)
    radius, rounds = settings["radius"], settings["rounds"]

    def run(tile: Tile) -> Filtered:
        origin = [place.start - axis.start for place, axis in zip(tile.box, tile.core, strict=True)]
        noisy = _pad_to_grid(tile.planes, origin, settings["step"])
        groups = first.match(noisy, origin)
        pilot, _ = shrink_stacks(groups, noisy, None, first.plans, workers)
        groups = second.match(pilot, origin) if second.search else groups
        result, variance = shrink_stacks(groups, noisy, pilot, second.plans, workers)
        if rounds:
            result = refine(noisy, result, grains, origin, radius * 3 // 2, rounds)
        maps = {"variance": variance, "mismatch": np.sqrt(groups.distances)}
        return Filtered(
            result[:, *tile.core],
            {name: spread_over(tile.core, groups, maps[name]) for name in maps if tile.wants_maps},
        )

    # A pixel draws on groups up to a radius away, and they on patches a radius further. What
    # lies beyond that moves it by under a hundredth of the noise.
    margin = max(2 * radius, (3 if grainy else 2) * SIDE)
    return Filter(run, margin, mirror=False, tile_size=_tile_size(scene.channels, rounds))
