import functools

import numpy as np
import pytest
from scipy import stats

from benchmarks.data import add_noise, mse
from benchmarks.pointwise import best_blur, disc
from denoisecli import denoise
from denoisecli.methods.declaration import PRESETS
from denoisecli.methods.pointwise import METHOD
from denoisecli.methods.pointwise.family import build_family
from denoisecli.methods.pointwise.filtering import critical_value
from tests.reference.pointwise import Family
from tests.support import drawing, filter_planes


def noisy_planes(height, width, channels=1):
    return add_noise(np.stack([drawing(height, width) / 50] * channels), 1).astype(np.float32)


@functools.cache
def brute_force(shape, pixel_count, preset, **options):
    """For pixels spread over the image. Cached, as each instruction set asks for the same."""
    settings, planes = METHOD.settings(preset, options), noisy_planes(*shape)
    family = Family(**settings)
    pixels = np.random.default_rng(0).permutation(list(np.ndindex(shape[:2])))[:pixel_count]
    return {(y, x): family.estimate(planes, y, x, settings["threshold"]) for y, x in pixels}


def assert_matches_brute_force(shape, pixel_count, preset, **options):
    result, maps = filter_planes("pointwise", noisy_planes(*shape), preset, **options)
    for (y, x), (size, means) in brute_force(shape, pixel_count, preset, **options).items():
        assert maps["size"][y, x] == size
        # The paper lets any of the largest accepted windows be taken.
        assert abs(means - result[:, y, x]).max(axis=1).min() < 1e-4


# Brute force on the larger families is too slow under the sanitizers, so this stands in for it.
@pytest.mark.kernel
@pytest.mark.parametrize("preset", PRESETS)
def test_instruction_sets_agree(instruction_set, preset, monkeypatch):
    planes = noisy_planes(10, 19)
    result, _ = filter_planes("pointwise", planes, preset)
    monkeypatch.setenv("DENOISE_SIMD", "baseline")
    np.testing.assert_allclose(result, filter_planes("pointwise", planes, preset)[0], atol=1e-5)


def test_the_published_family_matches_brute_force(instruction_set):
    assert_matches_brute_force((24, 24, 1), 3, "paper")


def test_the_published_directions_match_brute_force_in_small_squares(instruction_set):
    assert_matches_brute_force((9, 11, 1), 40, "paper", max_radius=3)


@pytest.mark.parametrize(("preset", "pixel_count"), [("fast", 150), ("default", 50), ("best", 4)])
def test_the_smaller_families_match_brute_force(instruction_set, preset, pixel_count):
    assert_matches_brute_force((33, 37, 1), pixel_count, preset)


@pytest.mark.kernel
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 50, 3), (50, 1, 2), (7, 9, 5), (19, 17, 3)])
def test_any_shape_matches_brute_force(instruction_set, shape):
    assert_matches_brute_force(shape, 15, "default", max_radius=4)


@pytest.mark.kernel
@pytest.mark.parametrize(
    "options",
    [
        {"max_radius": 1, "directions": 6},
        {"max_radius": 16, "directions": 1, "threshold": 10},
        {"max_radius": 3, "overlap": 28},
        {"max_radius": 4, "threshold": 0.5},
    ],
)
def test_extreme_options_match_brute_force(instruction_set, options):
    assert_matches_brute_force((12, 18, 1), 4, "default", **options)


@pytest.mark.kernel
@pytest.mark.parametrize("huge", [1e6, -3e38])
def test_a_huge_value_is_kept_out_of_every_window(instruction_set, huge):
    planes = add_noise(np.zeros((1, 21, 21)), 1).astype(np.float32)
    planes[0, 10, 10] = huge
    result, maps = filter_planes("pointwise", planes)
    assert (result[0, 10, 10], maps["size"][10, 10]) == (planes[0, 10, 10], 1)
    assert np.sum(abs(result) < 4) == planes.size - 1
    assert maps["size"][8:13, 8:13].mean() > 100


def test_the_published_family_is_whole():
    expected = Family(**METHOD.settings("paper"))
    family = build_family(tuple(range(1, 9)), 5, 5, True)
    sizes = [window.sum() for _, window in expected.windows]
    assert family.counts[family.windows[:, 0]].tolist() == sizes
    assert np.isfinite(family.reaches[0]).sum() == sum(map(len, expected.splits))


@pytest.mark.parametrize("channels", [1, 2, 3, 4, 200])
@pytest.mark.parametrize("threshold", [0.5, 3, 10])
def test_noise_is_rejected_equally_seldom_with_any_number_of_channels(channels, threshold):
    expected = stats.chi2.isf(2 * stats.norm.sf(threshold), channels)
    assert critical_value(threshold, channels) == pytest.approx(expected)


def test_tiles_leave_no_trace():
    planes = noisy_planes(70, 90)
    whole, tiled = (filter_planes("pointwise", planes, tile_size=size)[0] for size in (256, 32))
    np.testing.assert_array_equal(tiled, whole)


@pytest.mark.parametrize(
    ("preset", "sigma", "expected"),
    [
        ("paper", 0.25, 0.0030),
        ("paper", 0.5, 0.0106),
        ("default", 0.25, 0.0032),
        ("default", 0.5, 0.0106),
    ],
)
def test_the_papers_disc(preset, sigma, expected):
    """The errors are those of a separate NumPy version, written from the paper."""
    result = denoise(add_noise(disc(), sigma), "pointwise", sigma=sigma, preset=preset)
    assert mse(result, disc()) == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize("preset", PRESETS)
def test_beats_any_blur(preset):
    noisy = add_noise(disc(), 0.125)
    result = denoise(noisy, "pointwise", sigma=0.125, preset=preset)
    assert mse(result, disc()) < 0.15 * best_blur(noisy, disc())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_radius": 3, "dense": True}, "--dense has no effect with --max-radius 3"),
        ({"max_radius": 3, "overlap": 29}, "--overlap can be at most 28 with --max-radius 3"),
    ],
)
def test_useless_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        denoise(np.zeros((4, 4)), "pointwise", **options)
