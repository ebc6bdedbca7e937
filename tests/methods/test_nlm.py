import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from benchmarks.data import add_noise, mean_psnr, mse
from denoisecli import denoise
from denoisecli.kernels import nlm as compiled
from denoisecli.methods.declaration import PRESETS
from denoisecli.methods.nlm import METHOD
from tests.reference.nlm import nlm as reference
from tests.support import filter_planes, photograph


def noisy_planes(height, width, channels=1):
    return add_noise(np.stack([photograph(height, width) / 20] * channels), 1).astype(np.float32)


def assert_matches_reference(planes, preset="default", tolerance=1e-3, **options):
    result, maps = filter_planes("nlm", planes, preset, tile_size=1024, **options)
    expected, support = reference(planes, **METHOD.settings(preset, options))
    np.testing.assert_allclose(result, expected, atol=tolerance)
    np.testing.assert_allclose(maps["support"], support, rtol=1e-3)


@pytest.mark.kernel
@pytest.mark.parametrize("preset", PRESETS)
def test_presets_match_the_reference(instruction_set, preset):
    assert_matches_reference(noisy_planes(37, 29), preset)


@pytest.mark.kernel
@pytest.mark.parametrize("kernel", ["rectangular", "gaussian", "k0"])
@pytest.mark.parametrize("patch", [3, 5, 7, 9, 21, 41])
def test_every_kernel_and_patch_matches_the_reference(instruction_set, kernel, patch):
    assert_matches_reference(noisy_planes(11, 19), kernel=kernel, patch=patch, search=5)


@pytest.mark.kernel
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 50, 2), (50, 1, 3), (7, 9, 5), (3, 601, 1)])
def test_any_shape_matches_the_reference(instruction_set, shape):
    assert_matches_reference(noisy_planes(*shape), joint=True)


@pytest.mark.kernel
@pytest.mark.parametrize(
    "options",
    [
        {"search": 41, "patch": 3, "falloff": 5},
        {"bandwidth": 10, "own_weight": 1},
        {"kernel": "gaussian", "kernel_width": 0.3, "own_weight": 0},
    ],
)
def test_extreme_options_match_the_reference(instruction_set, options):
    assert_matches_reference(noisy_planes(9, 18), **options)


@pytest.mark.kernel
def test_a_huge_value_neither_leaks_nor_spoils_its_row(instruction_set):
    planes = noisy_planes(30, 60)
    planes[0, 12, 5], planes[0, 20, 9] = 1e6, -3e38
    assert_matches_reference(planes, "paper")


@pytest.mark.kernel
def test_the_kernel_refuses_a_margin_that_it_would_read_beyond():
    result = np.empty((1, 4, 4), np.float32)
    options = (result, result[0].copy(), [1, 1], False, 2, 0, 0, 1, 0)
    compiled.average(np.ones((1, 10, 10), np.float32), *options)
    np.testing.assert_array_equal(result, 1)
    with pytest.raises(ValueError, match="do not surround"):
        compiled.average(np.ones((1, 8, 8), np.float32), *options)


def test_luminance_and_colour_are_weighted_apart():
    planes = noisy_planes(20, 24, 3)
    settings = METHOD.settings()
    expected = [reference(part, **settings)[0] for part in (planes[:1], planes[1:])]
    np.testing.assert_allclose(filter_planes("nlm", planes)[0], np.vstack(expected), atol=1e-3)


def test_tiles_leave_no_trace():
    planes = noisy_planes(70, 90)
    whole, tiled = (filter_planes("nlm", planes, tile_size=size)[0] for size in (256, 32))
    np.testing.assert_array_equal(tiled, whole)


@pytest.mark.parametrize("preset", PRESETS)
def test_beats_any_blur(preset):
    clean = photograph()
    noisy = add_noise(clean, 15)
    blurred = min(mse(gaussian_filter(noisy, width), clean) for width in (0.6, 0.8, 1, 1.3))
    assert mse(denoise(noisy, "nlm", sigma=15, preset=preset), clean) < 0.6 * blurred


@pytest.mark.parametrize("sigma", [25, None])
def test_set12(data, sigma):
    assert mean_psnr("set12", 25, lambda noisy: denoise(noisy, "nlm", sigma=sigma)) >= 28.7


def test_a_width_without_the_gaussian_kernel_is_refused():
    with pytest.raises(ValueError, match="--kernel-width has no effect with --kernel k0"):
        denoise(np.zeros((4, 4)), "nlm", kernel_width=2)
