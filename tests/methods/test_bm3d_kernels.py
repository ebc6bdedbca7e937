"""Each compiled part of BM3D against the plain reference, at every instruction set."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from denoisecli.methods.bm3d.grain import Grain
from denoisecli.methods.bm3d.matching import Search, match, search_offsets
from denoisecli.methods.bm3d.ridge import Channel
from denoisecli.methods.bm3d.stacks import plan_stacks, shrink_stacks
from tests.reference import bm3d as reference
from tests.support import filter_planes, photograph

pytestmark = [pytest.mark.kernel, pytest.mark.usefixtures("instruction_set")]

# Unlike its transpose, so that swapped axes show.
SPECTRUM = 3 * np.outer(0.8 ** np.arange(8), 0.6 ** np.arange(8))


def noisy_planes(height, width, channels=1):
    noise = np.random.default_rng(0).normal(size=(channels, height, width))
    return (photograph(height, width) / 25 + noise).astype(np.float32)


def smoothed(planes):
    return gaussian_filter(planes, (0, 1, 1))


def corners_of(groups, width):
    """The groups in the reference's form."""
    return [
        [divmod(int(place), width) for place in groups.places[row, column, :size]]
        for (row, column), size in np.ndenumerate(groups.sizes)
    ]


def assert_close(result, expected, tolerance=1e-4):
    """Nearly everywhere: rounding can tip the odd coefficient over a threshold."""
    errors = np.abs(result - expected)[np.isfinite(expected)]
    assert np.quantile(errors, 0.8) < tolerance
    assert errors.max() < 0.1


@pytest.mark.parametrize(
    ("shape", "search"),
    [
        ((13, 47, 1), Search(2, 2, 4)),
        ((21, 62, 1), Search(3, 3, 32, square=True)),
        ((22, 27, 3), Search(4, 5, 16)),
        ((25, 19, 2), Search(5, 4, 32, cutoff=2.5)),
        ((15, 21, 1), Search(6, 32, 32)),
        ((8, 9, 1), Search(3, 1, 16)),
    ],
)
def test_groups_hold_the_nearest_patches_in_order(shape, search):
    guide = noisy_planes(*shape)
    offsets = search_offsets(search.radius, search.square)
    groups = match(guide, search)
    for group, farthest in zip(corners_of(groups, shape[1]), groups.distances.flat, strict=True):
        found = reference.distances(guide, group[0], offsets)
        nearest = sorted(found.values())[: search.size]
        expected = [distance for distance in nearest if distance <= search.cutoff]
        assert len(set(group)) == len(group)
        assert [found[corner] for corner in group] == pytest.approx(expected, rel=1e-3)
        assert farthest == pytest.approx(expected[-1], rel=1e-3)


def test_references_keep_to_the_images_grid_and_lead_their_groups_in_a_tie():
    search = Search(3, 4, 16)
    groups = match(np.zeros((1, 17, 13), np.float32), search, origin=(100, 6))
    leaders = [group[0] for group in corners_of(groups, 13)]
    assert leaders == [(y, x) for y in (2, 5, 8) for x in (0, 3)]


def test_a_penalty_keeps_neighbours_out_of_a_group():
    penalty = np.zeros((8, 8))
    penalty[:3, :2] = 100
    search = Search(4, 6, 8, penalty)
    for leader, *others in corners_of(match(noisy_planes(24, 24), search), 24):
        assert not np.any(np.all(np.abs(np.subtract(others, leader)) < (3, 2), axis=1))


@pytest.mark.parametrize("wavelet", [False, True])
@pytest.mark.parametrize("exact", [False, True])
def test_thresholding_matches_the_reference(wavelet, exact):
    noisy, search = noisy_planes(33, 23), Search(5, 4, 16)
    groups = match(noisy, search)
    plan = plan_stacks(Grain(), 2.7**2, wavelet=wavelet, shared_noise=exact)
    result, _ = shrink_stacks(groups, noisy, None, [plan])
    basis = reference.bior15() if wavelet else reference.DCT
    corners = corners_of(groups, noisy.shape[2])
    assert_close(result[0], reference.collaborate(noisy[0], corners, basis, 2.7**2, exact=exact))


@pytest.mark.parametrize("size", [1, 2, 4, 8, 16, 32])
def test_wiener_gains_with_exact_variances_match_the_reference(size):
    noisy, search = noisy_planes(26, 20), Search(6, 9, size)
    pilot = smoothed(noisy)
    groups = match(pilot, search)
    plan = plan_stacks(Grain(), 0.5, residue=0.1, shared_noise=True)
    result, _ = shrink_stacks(groups, noisy, pilot, [plan])
    expected = reference.collaborate(
        noisy[0], corners_of(groups, noisy.shape[2]), reference.DCT, 0.5, pilot[0], 0.1, exact=True
    )
    assert_close(result[0], expected)


def test_wiener_gains_with_a_spectrum_match_the_reference():
    noisy, search = noisy_planes(29, 71), Search(3, 1, 8)
    pilot = smoothed(noisy)
    groups = match(pilot, search)
    result, _ = shrink_stacks(groups, noisy, pilot, [plan_stacks(Grain(SPECTRUM), 1)])
    expected = reference.collaborate(
        noisy[0], corners_of(groups, noisy.shape[2]), reference.DCT, 1, pilot[0], spectrum=SPECTRUM
    )
    assert_close(result[0], expected)


@pytest.mark.parametrize("spectrum", [1, SPECTRUM / SPECTRUM.mean()], ids=["white", "correlated"])
def test_ridge_rounds_match_the_reference(spectrum):
    noisy, search = noisy_planes(24, 33), Search(4, 6, 32)
    groups = match(smoothed(noisy), search)
    channel = Channel(noisy[0], smoothed(noisy)[0], Grain(spectrum))
    pilot, current = channel.estimate.astype(float), noisy[0].astype(float)
    for target in (0.6, 0.3, 0):
        channel.shrink(groups, target)
        pilot, current = reference.ridge_round(
            noisy[0], pilot, current, corners_of(groups, noisy.shape[2]), channel.shrinkage, target
        )
    np.testing.assert_allclose(channel.estimate, pilot, atol=5e-3)
    np.testing.assert_allclose(channel.current, current, atol=5e-3)


def test_the_paper_preset_is_the_published_method():
    noisy = noisy_planes(29, 32, channels=3)
    result, _ = filter_planes("bm3d", noisy, "paper", radius=4)
    expected = reference.bm3d(noisy.astype(float), step=3, radius=4, stack=32)
    # Near-ties between matches may fall either way, which reorders a few stacks.
    assert np.sqrt(np.mean((result - expected) ** 2)) < 0.01


@pytest.mark.parametrize("preset", ["fast", "default", "best", "paper"])
@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 1, 50), (1, 50, 1), (2, 7, 9), (1, 31, 67)])
def test_a_constant_of_any_size_stays_constant(preset, shape):
    result, _ = filter_planes("bm3d", np.full(shape, -0.3), preset)
    np.testing.assert_allclose(result, -0.3, atol=1e-5)


@pytest.mark.parametrize("step", [2, 3, 4, 5, 6])
@pytest.mark.parametrize(("radius", "stack"), [(1, 2), (1, 32), (32, 32)])
def test_extreme_options_filter_every_pixel(step, radius, stack):
    noise = np.random.default_rng(step).normal(size=(1, 23, 37))
    options = {"step": step, "radius": radius, "stack": stack, "rounds": step % 2}
    result, _ = filter_planes("bm3d", noise, tile_size=16, **options)
    assert result.std() < 0.5
    assert np.all(result != noise.astype(np.float32))


@pytest.mark.parametrize("preset", ["fast", "default", "best", "paper"])
def test_a_huge_edge_does_not_spoil_its_surroundings(preset):
    clean = np.where(np.add(*np.mgrid[:40, :40]) > 40, 1e5, -1e3)[None]
    noisy = clean + np.random.default_rng(0).normal(size=clean.shape)
    errors = filter_planes("bm3d", noisy, preset)[0] - clean
    assert errors.std() < 0.7
    assert np.abs(errors).max() < 5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e12, 1e19, 1e30])
def test_samples_whose_squares_overflow_come_back_unchanged(scale):
    planes = noisy_planes(20, 20) * np.float32(scale)
    result, maps = filter_planes("bm3d", planes, "best")
    np.testing.assert_allclose(result, planes, atol=1e-4 * scale)
    assert all(np.isfinite(values).all() for values in maps.values())
