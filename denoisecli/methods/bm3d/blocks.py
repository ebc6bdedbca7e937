"""Collaborative filtering in a stack of planes, of cubes or of patches."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Box, Planes
from denoisecli.image.tiles import Filtered, Tile
from denoisecli.kernels.bm4d import Blocks
from denoisecli.methods.bm3d.grain import SIDE, Grain, Table, cube_covariances
from denoisecli.methods.bm3d.stacks import StackShrinkage, shrink_stacks

CUBE, PATCH = (4, 4, 4), (1, SIDE, SIDE)
CUBE_DCT: Table = np.cos(np.pi * np.outer(range(4), np.arange(4) + 0.5) / 4) / np.sqrt(2)
CUBE_DCT[0] /= np.sqrt(2)
CUBE_HAAR: Table = np.array([[1] * 4, [1, 1, -1, -1], *np.kron(np.eye(2), [1, -1]) * 2**0.5]) / 2
STAGGER = (0.7549, 0.5698)
"""In steps, from one plane to the next. These irrational shares spread the shifts most evenly."""
CUBE_WINDOW = np.kaiser(4, 1.5)
PILLAR = 32
"""References are taken through all the planes in pillars of this side, which fit the cache."""


def plan_cubes(
    grain: Grain, factor: float, residue: float, wavelet: bool, shared_noise: bool
) -> StackShrinkage:
    """Without a spectrum in three dimensions, the planes' noise is taken as independent."""
    basis = CUBE_HAAR if wavelet else CUBE_DCT
    side = len(basis)
    if grain.cube is None:
        deep = np.array([np.sum(basis[:, lag:] * basis[:, : side - lag], 1) for lag in range(side)])
        covariances = np.kron(deep, grain.covariances(basis).reshape(side**2, -1))
    else:
        covariances = grain.variance * cube_covariances(grain.cube, basis).reshape(side**3, -1)
    matrices = basis.T, np.linalg.inv(basis).T * CUBE_WINDOW
    return StackShrinkage(
        factor,
        residue,
        wavelet,
        shared_noise,
        covariances.astype(np.float32),
        scale=np.ones(side**3, np.float32),
        window=CUBE_WINDOW.astype(np.float32),
        cube_transforms=np.array([np.append(np.kron(x, x), x) for x in matrices], np.float32),
    )


def reference_places(
    shape: Sequence[int], origin: Sequence[int], block: Sequence[int], steps: Sequence[int]
) -> NDArray[np.intp]:
    """For a tile at `origin`. Blocks against each side are among them, so all is covered.

    The grid shifts from plane to plane, and is fixed to the scene so that tiles agree.
    """

    def along(axis: int, shift: int) -> NDArray[np.intp]:
        last = shape[axis] - block[axis]
        inside = np.arange((shift - origin[axis] - 1) % steps[axis] + 1, last, steps[axis])
        return np.concatenate([[0], inside, [last][:last]]).astype(np.intp)

    places = []
    for z in along(0, 0).tolist():
        turn = (z + origin[0]) // steps[0]
        rows, columns = (along(at, int(turn * STAGGER[at - 1] % 1 * steps[at])) for at in (1, 2))
        places.append(((z * shape[1] + rows[:, None]) * shape[2] + columns).ravel())
    flat = np.concatenate(places)
    y, x = np.divmod(flat % (shape[1] * shape[2]), shape[2])
    return flat[np.lexsort(np.array([x // PILLAR, y // PILLAR], np.uint16))]


class BlockPass(NamedTuple):
    match: Callable[[Planes, Planes, Sequence[int]], Blocks]
    """From the guide, the noisy tile and its origin."""
    plans: list[StackShrinkage]


def filter_tile(tile: Tile, block: Sequence[int], first: BlockPass, second: BlockPass) -> Filtered:
    origin = [place.start - axis.start for place, axis in zip(tile.box, tile.core, strict=True)]
    lacking = np.maximum(np.subtract(block, tile.planes.shape[1:]), 0)
    noisy = np.pad(tile.planes, [(0, 0), *((0, count) for count in lacking)], mode="symmetric")
    pilot, _ = shrink_stacks(first.match(noisy, noisy, origin), noisy, None, first.plans)
    blocks = second.match(pilot, noisy, origin)
    result, variance = shrink_stacks(blocks, noisy, pilot, second.plans)
    maps = {"variance": variance, "mismatch": np.sqrt(blocks.distances)} if tile.wants_maps else {}
    return Filtered(
        result[:, *tile.core],
        {name: _spread(noisy.shape[1:], tile.core, block, blocks, maps[name]) for name in maps},
    )


def _spread(
    shape: Sequence[int], core: Box, block: Sequence[int], blocks: Blocks, values: Planes
) -> Planes:
    """Give each sample the mean value of the reference blocks that cover it."""
    sums = np.zeros((2, *shape), np.float32)
    sums.reshape(2, -1)[:, blocks.places[:, 0]] = values, np.ones_like(values)
    for axis, side in enumerate(block, 1):
        # No block starts near enough to the far side to wrap around.
        sums = np.sum([np.roll(sums, shift, axis) for shift in range(side)], axis=0)
    means: Planes = (sums[0] / np.maximum(sums[1], 1))[core]
    return means
