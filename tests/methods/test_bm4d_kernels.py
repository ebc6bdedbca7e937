"""The kernel for volumes and video against the plain reference, at every instruction set."""

import numpy as np
import pytest
from scipy.fft import dct
from scipy.ndimage import gaussian_filter

from denoisecli.kernels.bm4d import Blocks, Window
from denoisecli.methods.bm3d import blocks as planning
from denoisecli.methods.bm3d.blocks import CUBE, PATCH, reference_places
from denoisecli.methods.bm3d.grain import Grain
from denoisecli.methods.bm3d.stacks import plan_stacks, shrink_stacks
from denoisecli.methods.bm3d.video import FIRST, plan_pursuit
from denoisecli.methods.bm3d.volume import ball
from denoisecli.runtime.simd import active_instruction_set
from tests.methods.test_bm3d_kernels import assert_close
from tests.reference import bm3d, bm4d
from tests.support import filter_planes, photograph, scene_of

pytestmark = [pytest.mark.kernel, pytest.mark.usefixtures("instruction_set")]


def drifting(depth, height, width, channels=1):
    """A scene that moves by two columns from each plane to the next."""
    scene = photograph(height, width + 2 * depth) / 12
    planes = [scene[:, 2 * at : 2 * at + width] for at in range(depth)]
    noise = np.random.default_rng(0).normal(size=(channels, depth, height, width))
    return (planes + noise).astype(np.float32)


def unmatched(guide, size, count):
    places = reference_places(guide.shape[1:], (0, 0, 0), size, (3, 5, 7))
    return Blocks(guide, size == CUBE, places, count, active_instruction_set())


def groups_of(blocks, shape):
    return [
        [tuple(map(int, np.unravel_index(place, shape))) for place in places[:count]]
        for places, count in zip(blocks.places, blocks.sizes, strict=True)
    ]


@pytest.mark.parametrize(
    ("shape", "size", "spacing", "count", "cutoff"),
    [
        ((6, 9, 21, 1), CUBE, (1, 1, 1), 16, np.inf),
        ((4, 4, 4, 1), CUBE, (1, 1, 1), 8, np.inf),
        ((5, 6, 30, 2), CUBE, (2, 2, 0.3), 32, 3),
        ((3, 11, 19, 3), PATCH, (2, 0.7, 0.7), 2, np.inf),
    ],
)
def test_groups_hold_the_nearest_blocks_in_order(shape, size, spacing, count, cutoff):
    guide, penalties = drifting(*shape), ball(3, np.array(spacing), np.eye(8))
    blocks = unmatched(guide, size, count)
    blocks.search_around(Window(penalties), cutoff)
    for leader, *others in groups_of(blocks, shape[:3]):
        found = bm4d.distances(guide, leader, leader, penalties, size)
        expected = bm4d.nearest(found, count - 1, cutoff).values()
        assert [found[corner] for corner in others] == pytest.approx(list(expected), rel=1e-3)


@pytest.mark.parametrize("channels", [1, 2])
def test_patches_are_followed_from_frame_to_frame(channels):
    guide = drifting(6, 14, 27, channels)
    pursuit = plan_pursuit(FIRST, [Grain()] * channels, 5, 3)
    blocks = unmatched(guide, PATCH, 8)
    blocks.follow_motion(guide[0], np.zeros((5, 2), np.int32), pursuit)
    for leader, *others in groups_of(blocks, guide.shape[1:]):
        assert others == list(bm4d.nearest(bm4d.follow(guide, leader, pursuit, PATCH), 7))


def test_a_fast_pan_is_followed_and_a_repeated_frame_is_not_grouped():
    scene = 5 * np.random.default_rng(1).normal(size=(8, 60))
    guide = drifting(3, 8, 40) * 0.5 + [scene[:, 12:52], scene[:, :40], scene[:, :40]]
    guide[:, 2] = guide[:, 1]
    guide = guide.astype(np.float32)
    blocks = Blocks(guide, False, np.array([4]), 2, active_instruction_set())
    pursuit = plan_pursuit(FIRST, [Grain()], 3, 1)._replace(per_frame=1, repeated=0.1)
    blocks.follow_motion(guide[0], np.array([[0, 12], [0, 0]], np.int32), pursuit)
    assert groups_of(blocks, guide.shape[1:]) == [[(0, 0, 4), (1, 0, 16)]]
    blocks = Blocks(guide, False, np.array([8 * 40 + 16]), 4, active_instruction_set())
    blocks.follow_motion(guide[0], np.array([[0, 12], [0, 0]], np.int32), pursuit)
    assert (2, 0, 16) not in groups_of(blocks, guide.shape[1:])[0]


@pytest.mark.parametrize("size", [CUBE, PATCH], ids=["cubes", "patches"])
@pytest.mark.parametrize(
    ("count", "wiener", "exact"),
    [(16, False, False), (8, False, True), (32, True, False), (2, True, True), (16, True, True)],
)
def test_shrinkage_matches_the_reference(size, count, wiener, exact):
    noisy = drifting(5, 9, 13)
    pilot = gaussian_filter(noisy, (0, 0, 1, 1)) if wiener else None
    blocks = unmatched(noisy, size, count)
    blocks.search_around(Window(ball(3, np.ones(3), np.zeros((8, 8)))), np.inf)
    factor, residue = (0.5, 0.1) if wiener else (2.7**2, 0)
    if size == CUBE:
        plan = planning.plan_cubes
        bases = [dct(np.eye(4), axis=0, norm="ortho") if wiener else bm3d.haar(4)] * 3
        window = np.einsum("i,j,k", *[np.kaiser(4, 1.5)] * 3)
    else:
        plan = plan_stacks
        bases = [np.eye(1), *[bm3d.DCT if wiener else bm3d.bior15()] * 2]
        window = np.outer(np.kaiser(8, 2), np.kaiser(8, 2))[None]
    plans = [plan(Grain(), factor, residue, not wiener, exact)]
    result, _ = shrink_stacks(blocks, noisy, pilot, plans)
    groups, first = groups_of(blocks, noisy.shape[1:]), pilot[0] if wiener else None
    expected = bm4d.collaborate(noisy[0], groups, bases, window, factor, first, residue, exact)
    assert_close(result[0], expected)


@pytest.mark.parametrize("video", [False, True])
@pytest.mark.parametrize("shape", [(2, 1, 1), (2, 3, 17), (5, 4, 4), (3, 9, 2), (9, 13, 11)])
def test_any_shape_is_covered(shape, video):
    noisy = 50 + np.random.default_rng(0).normal(size=(1, *shape))
    result, maps = filter_planes("bm3d", noisy, scene=scene_of(noisy, video=video))
    assert np.abs(result - 50).max() <= np.abs(noisy - 50).max() + 0.1
    assert all(np.isfinite(values).all() for values in maps.values())
