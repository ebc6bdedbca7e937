"""Video, after Dabov, Foi and Egiazarian: "Video denoising by sparse 3D transform-domain
collaborative filtering". The numbers were found on crops of two clips at sigma 20."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from denoisecli.image.motion import REDUCTION, find_shifts, reduced
from denoisecli.image.scene import Planes, Scene
from denoisecli.image.tiles import Filter
from denoisecli.kernels.bm4d import Blocks
from denoisecli.methods.bm3d.blocks import (
    PATCH,
    BlockPass,
    filter_tile,
    reference_places,
)
from denoisecli.methods.bm3d.grain import SIDE, Grain, Table, grains_of, leading_channels
from denoisecli.methods.bm3d.matching import grain_penalty
from denoisecli.methods.bm3d.stacks import plan_stacks
from denoisecli.methods.declaration import Settings
from denoisecli.runtime.simd import active_instruction_set

WIDE, NARROW = 4, 2
"""Radii: in the next frame, and around where the motion so far leads in later ones."""
LEAST_OWN = 5
"""The radius in a patch's own frame, when other frames fill its group."""
PER_FRAME = 2
REPEATED = 0.6
"""Of a pixel's variance. Independent noise differs by 2, and by this only once in a million."""
MARGIN, TILE_SIDE = 24, 320


class Caution(NamedTuple):
    """For one pass, in mean squared differences."""

    straying: float
    """Added off the expected place, so that noise does not lead a still patch about."""
    staying: float
    """Added in the patch's own frame, where a match is only a lookalike."""
    cutoff: float
    """Beyond this the patch is lost."""
    grain: float
    """As the `share` of `grain_penalty`."""


FIRST, SECOND = Caution(0.4, 0.3, 8, 2), Caution(0.02, 0.1, 2.5, 0.3)


class Pursuit(NamedTuple):
    """As the kernel takes it. The first three are penalties for `Window`."""

    own: Table
    wide: Table
    narrow: Table
    frames: int
    per_frame: int
    cutoff: float
    repeated: float


def disc(radius: int, centre: float, elsewhere: Table | float) -> Table:
    down, across = np.ogrid[-radius : radius + 1, -radius : radius + 1]
    squared = down**2 + across**2
    penalties = np.where(squared <= radius * (radius + 1), elsewhere, np.inf)
    return np.where(squared == 0, centre, penalties)[None]


def plan_pursuit(caution: Caution, grains: list[Grain], frames: int, radius: int) -> Pursuit:
    variance = sum(grain.variance for grain in grains)
    distances = np.minimum(np.abs(np.arange(-radius, radius + 1)), SIDE)
    shared = np.pad(grain_penalty(grains, caution.grain), (0, 1))[np.ix_(distances, distances)]
    # Colour adds to the noise in a distance, but what it strays by grows only as the root.
    straying, staying = caution.straying * variance**0.5, caution.staying * variance**0.5
    return Pursuit(
        disc(radius, math.inf, straying + staying + shared),
        disc(WIDE, 0, straying),
        disc(NARROW, 0, straying),
        frames - 1,
        PER_FRAME,
        caution.cutoff * variance,
        REPEATED * grains[0].variance,
    )


def prepare_video(scene: Scene, settings: Settings) -> Filter:
    """The scene is one window of frames."""
    grains, frames = grains_of(scene), scene.shape[0]
    leading = leading_channels(grains)
    # Each frame's groups reach into all the others, so with more frames fewer groups cover each.
    step = min(round(settings["step"] * frames**0.35), SIDE)
    # Ridge shrinkage has no form for video, where closer references are the better use of time.
    step = -(-step // 2) if settings["rounds"] else step
    radius = min(max(settings["radius"] * 2 // frames, LEAST_OWN), settings["radius"])

    def one_pass(caution: Caution, factors: list[float], residue: float, first: bool) -> BlockPass:
        pursuit = plan_pursuit(caution, grains[:leading], frames, radius)

        def match(guide: Planes, noisy: Planes, origin: Sequence[int]) -> Blocks:
            places = reference_places(guide.shape[1:], origin, PATCH, (1, step, step))
            instruction_set = active_instruction_set()
            blocks = Blocks(guide[:leading], False, places, settings["stack"], instruction_set)
            shifts = REDUCTION * find_shifts(reduced(guide[0]))
            blocks.follow_motion(noisy[0], np.ascontiguousarray(shifts, np.int32), pursuit)
            return blocks

        pairs = zip(grains, factors, strict=True)
        return BlockPass(match, [plan_stacks(*pair, residue, first, True) for pair in pairs])

    # Where patches have been followed, the pilot is good, and the signal less understated.
    first = one_pass(FIRST, [(1.05 * settings["threshold"]) ** 2] * len(grains), 0, True)
    second = one_pass(SECOND, [0.7 + 0.4 * grain.coarseness for grain in grains], 0.1, False)
    return Filter(
        lambda tile: filter_tile(tile, PATCH, first, second),
        (0, MARGIN, MARGIN),
        mirror=False,
        tile_size=(frames, TILE_SIDE, TILE_SIDE),
        alignment=1,
    )
