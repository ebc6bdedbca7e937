import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from benchmarks import owf as tables
from benchmarks.data import add_noise, mean_psnr, mse
from denoisecli import denoise
from denoisecli.methods.declaration import PRESETS
from denoisecli.methods.owf import METHOD
from tests.reference import owf as reference
from tests.support import filter_planes, photograph


def noisy_planes(height, width, channels=1):
    return add_noise(np.stack([photograph(height, width) / 20] * channels), 1).astype(np.float32)


def assert_matches_the_paper(planes, **options):
    result, maps = filter_planes("owf", planes, "paper", tile_size=1024, **options)
    expected, bandwidth, variance = reference.owf(planes, **METHOD.settings("paper", options))
    np.testing.assert_allclose(result, expected, atol=1e-3)
    np.testing.assert_allclose(maps["bandwidth"], np.minimum(bandwidth, 10), rtol=1e-3)
    np.testing.assert_allclose(maps["variance"], variance, rtol=1e-3)


@pytest.mark.kernel
def test_the_published_filter_matches_the_reference(instruction_set):
    assert_matches_the_paper(noisy_planes(37, 29))


@pytest.mark.kernel
@pytest.mark.parametrize("kernel", ["rectangular", "gaussian", "k0"])
@pytest.mark.parametrize(("patch", "search"), [(3, 41), (7, 7), (41, 3)])
def test_every_kernel_and_extreme_size_matches_the_reference(
    instruction_set, kernel, patch, search
):
    assert_matches_the_paper(noisy_planes(11, 19), kernel=kernel, patch=patch, search=search)


@pytest.mark.kernel
@pytest.mark.parametrize("preset", ["fast", "default"])
@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (1, 50, 3), (50, 1, 2), (7, 9, 5), (35, 33, 3), (3, 601, 1)]
)
def test_both_passes_match_the_reference(instruction_set, preset, shape):
    planes = noisy_planes(*shape)
    expected = reference.refined(planes, **METHOD.settings(preset))
    result, _ = filter_planes("owf", planes, preset, tile_size=1024)
    np.testing.assert_allclose(result, expected, atol=1e-3)


@pytest.mark.kernel
def test_the_oracle_matches_the_reference(instruction_set):
    clean = photograph(21, 34)
    noisy = add_noise(clean, 20)
    expected = 20 * reference.oracle(noisy[None] / 20, clean[None] / 20, 7)[0]
    np.testing.assert_allclose(tables.oracle(noisy, clean, 20, 7), expected, atol=0.02)


@pytest.mark.kernel
def test_equal_patches_get_equal_weights(instruction_set):
    result, maps = filter_planes("owf", np.full((1, 9, 9), 12345.678), "paper")
    assert np.all(result == np.float32(12345.678))
    np.testing.assert_allclose(maps["variance"], 1 / 13**2, rtol=1e-4)


@pytest.mark.kernel
@pytest.mark.parametrize("huge", [1e6, -3e38])
def test_a_huge_value_neither_leaks_nor_spoils_its_row(instruction_set, huge):
    planes = noisy_planes(30, 70)
    expected, _ = filter_planes("owf", planes)
    planes[0, 12, 5] = huge
    result, _ = filter_planes("owf", planes)
    np.testing.assert_allclose(result[..., 25:], expected[..., 25:], atol=1e-4)
    assert result[0, 12, 5] == pytest.approx(huge, rel=1e-6)
    assert np.sum(abs(result - planes) < 6) >= planes.size - 1


def test_tiles_leave_no_trace():
    planes = noisy_planes(70, 90, 3)
    whole, tiled = (filter_planes("owf", planes, tile_size=size)[0] for size in (256, 32))
    np.testing.assert_allclose(tiled, whole, atol=1e-4)


@pytest.mark.parametrize("preset", PRESETS)
def test_beats_any_blur(preset):
    clean = photograph()
    noisy = add_noise(clean, 15)
    blurred = min(mse(gaussian_filter(noisy, width), clean) for width in (0.6, 0.8, 1, 1.3))
    assert mse(denoise(noisy, "owf", sigma=15, preset=preset), clean) < 0.5 * blurred


def test_an_edge_between_colours_of_equal_luminance_stays_sharp():
    clean = np.where(np.arange(48)[:, None] < 24, [180.0, 100, 60], [60.0, 100, 180])
    clean = np.broadcast_to(clean, (48, 48, 3))
    result = denoise(add_noise(clean, 15), "owf", sigma=15, channel_axis=-1)
    assert abs((result - clean).mean(axis=0)).max() < 5


@pytest.mark.parametrize("sigma", tables.SIGMAS)
def test_the_k0_rows_of_table_2(data, sigma):
    found = tables.scores(sigma, "owf", preset="paper")
    np.testing.assert_allclose(found, tables.TABLE_2["k0"][sigma], atol=0.15)


@pytest.mark.parametrize("sigma", [25, None])
def test_set12(data, sigma):
    assert mean_psnr("set12", 25, lambda noisy: denoise(noisy, "owf", sigma=sigma)) >= 29.3
