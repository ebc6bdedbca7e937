"""Volumes, after Maggioni, Katkovnik, Egiazarian and Foi: "Nonlocal transform-domain filter for
volumetric data denoising and reconstruction"."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from denoisecli.image.scene import Planes, Scene
from denoisecli.image.tiles import Filter, Filtered, Tile
from denoisecli.kernels.bm4d import Blocks, Window
from denoisecli.methods.bm3d.blocks import (
    CUBE,
    PATCH,
    BlockPass,
    filter_tile,
    plan_cubes,
    reference_places,
)
from denoisecli.methods.bm3d.grain import SIDE, Grain, Table, grains_of, leading_channels
from denoisecli.methods.bm3d.matching import grain_penalty
from denoisecli.methods.bm3d.stacks import plan_stacks
from denoisecli.methods.declaration import Settings
from denoisecli.runtime.simd import active_instruction_set

THICK = 2.5
"""Slices this many times further apart than their pixels share too little for cubes."""
FIRST_STACK, TALLEST_STACK = 16, 32
FIRST_REACH = 0.8
"""Of the search's radius: the first pass gains next to nothing from the rest."""
TILE_SIDE = 80


class Slicing(NamedTuple):
    """How a volume is turned, and cut into blocks."""

    order: tuple[int, ...]
    """The volume's axes, with that across the slices first."""
    block: tuple[int, int, int]
    spacing: Table
    """In that order, with a product of 1."""


def choose_slicing(scene: Scene) -> Slicing:
    spacing, shape = np.array(scene.spacing or (1.0, 1.0, 1.0)), scene.shape
    thick = spacing.max() > THICK * np.median(spacing)
    thin = min(shape) < CUBE[0]
    across = int(np.argmax(spacing) if thick and not thin else np.argmin(shape))
    order = (across, *(axis for axis in range(3) if axis != across))
    # A search is not worth stretching further than this, whatever a header says.
    spacing = np.clip(spacing / np.median(spacing), 1 / THICK, THICK)[list(order)]
    return Slicing(order, PATCH if thick or thin else CUBE, spacing / spacing.prod() ** (1 / 3))


def ball(radius: float, spacing: Table, within_slice: Table) -> Table:
    """Penalties for `Window`. `within_slice` has them by distance down and across."""
    offsets = np.ogrid[tuple(slice(-reach, reach + 1) for reach in (radius / spacing).astype(int))]
    squared = sum((offset * size) ** 2 for offset, size in zip(offsets, spacing, strict=True))
    deep, down, across = (np.minimum(np.abs(offset), SIDE) for offset in offsets)
    penalties = (deep == 0) * np.pad(within_slice, (0, 1))[down, across]
    return np.where((squared > 0) & (squared <= radius**2), penalties, np.inf)


def plan_passes(grains: list[Grain], slicing: Slicing, settings: Settings) -> list[BlockPass]:
    leading, published, cubes = (
        leading_channels(grains),
        settings["published"],
        slicing.block == CUBE,
    )
    # Ridge shrinkage has no form for volumes, where closer references are the better use of time.
    step = min(max(settings["step"] - bool(settings["rounds"]), 2), slicing.block[1])
    steps = (step,) * 3 if cubes else (1, step + 1, step + 1)
    # The ball holds as many places as the disc of a flat picture would.
    radius = (0.75 * settings["radius"] ** 2) ** (1 / 3)
    plan = plan_cubes if cubes else plan_stacks

    def one_pass(first: bool) -> BlockPass:
        shared = grain_penalty(grains[:leading], 2 if first else 0.3)
        window = Window(ball(max(radius * FIRST_REACH**first, 2), slicing.spacing, shared))
        size = min(settings["stack"], FIRST_STACK) if first else 2 * settings["stack"]

        def match(guide: Planes, noisy: Planes, origin: Sequence[int]) -> Blocks:
            places = reference_places(guide.shape[1:], origin, slicing.block, steps)
            blocks = Blocks(
                guide[:leading], cubes, places, min(size, TALLEST_STACK), active_instruction_set()
            )
            blocks.search_around(window, math.inf)
            return blocks

        if first:
            rules = [(settings["threshold"] ** 2, 0.0, published or not cubes)] * len(grains)
        elif published:
            rules = [(1, 0.0, False)] * len(grains)
        else:
            rules = [(0.5 + 0.6 * grain.coarseness, 0.15, False) for grain in grains]
        pairs = zip(grains, rules, strict=True)
        return BlockPass(match, [plan(grain, *rule, not published) for grain, rule in pairs])

    return [one_pass(first=True), one_pass(first=False)]


def prepare_volume(scene: Scene, settings: Settings) -> Filter:
    slicing = choose_slicing(scene)
    order, back = slicing.order, np.argsort(slicing.order)
    grains = grains_of(scene)
    for grain, cube in zip(grains, scene.cubes, strict=False):
        grain.cube = None if cube is None or scene.spectrum is None else cube.transpose(order)
    passes = plan_passes(grains, slicing, settings)

    def run(tile: Tile) -> Filtered:
        core, box = (tuple(axes[at] for at in order) for axes in (tile.core, tile.box))
        planes = np.ascontiguousarray(tile.planes.transpose(0, *np.add(order, 1)))
        result, maps = filter_tile(Tile(planes, core, box, tile.wants_maps), slicing.block, *passes)
        turned = {name: values.transpose(back) for name, values in maps.items()}
        return Filtered(result.transpose(0, *(back + 1)), turned)

    margins = tuple(slicing.block[at] + 3 for at in back)
    return Filter(run, margins, mirror=False, tile_size=TILE_SIDE, alignment=1)
