"""What BM3D does to pictures."""

import imageio.v3 as iio
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from benchmarks.data import add_noise, mean_psnr, mse, psnr, standard
from denoisecli import denoise
from denoisecli.methods.bm3d.grain import DCT, Grain
from tests.support import drawing, filter_planes, photograph, scene_of


def bm3d(noisy, sigma=25, **options):
    axis = -1 if noisy.ndim == 3 else None
    return denoise(noisy, "bm3d", sigma=sigma, channel_axis=axis, threads=1, **options)


def blurred_noise(shape, widths):
    noise = gaussian_filter(np.random.default_rng(0).normal(size=shape), widths, mode="wrap")
    return noise / noise.std()


def block_coefficients(plane):
    return DCT @ np.lib.stride_tricks.sliding_window_view(plane, (8, 8)) @ DCT.T


def spectrum_of(noise):
    return np.mean(block_coefficients(noise) ** 2, axis=(0, 1)).astype(np.float32)


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("sigma", [5, 25, 75])
def test_each_preset_beats_the_one_below_and_any_blur(colour, sigma):
    clean = photograph(colour=colour)
    noisy = add_noise(clean, sigma)
    blur = min(mse(gaussian_filter(noisy, width, axes=(0, 1)), clean) for width in (0.5, 1, 2, 3))
    fast, default, best = (
        mse(bm3d(noisy, sigma, preset=preset), clean) for preset in ("fast", "default", "best")
    )
    assert best < default < fast < 0.8 * blur


@pytest.mark.parametrize(
    ("folder", "preset", "floor"),
    [
        ("set12", "fast", 29.57),
        ("set12", "default", 29.9),
        ("set12", "paper", 29.9),
        ("set12", "best", 30.2),
        ("kodak", "default", 31.35),
    ],
)
def test_quality_on_the_public_sets(data, folder, preset, floor):
    assert mean_psnr(folder, 25, lambda noisy: bm3d(noisy, preset=preset)) >= floor


@pytest.mark.parametrize("sigma", [5, 75])
def test_default_is_no_worse_than_the_paper_far_from_sigma_25(data, sigma):
    clean = standard("House")
    noisy = add_noise(clean, sigma)
    assert psnr(bm3d(noisy, sigma), clean) > psnr(bm3d(noisy, sigma, preset="paper"), clean)


def test_best_is_no_worse_than_default_on_a_plain_slope():
    clean = 50 + np.add(*np.mgrid[:128, :128]) / 3
    noisy = add_noise(clean, 40)
    assert mse(bm3d(noisy, 40, preset="best"), clean) < mse(bm3d(noisy, 40), clean)


def test_a_spectrum_removes_correlated_noise_that_would_pass_for_texture():
    clean, noise = photograph() / 15, blurred_noise((96, 96), (1.2, 0.6))
    noisy, spectrum = (clean + noise)[None], spectrum_of(noise)[None]

    def error(preset, spectrum):
        scene = scene_of(noisy, spectrum=spectrum)
        return mse(filter_planes("bm3d", noisy, preset, scene=scene)[0][0], clean)

    default = error("default", spectrum)
    assert default < 0.4 * error("default", None)
    assert default < 0.8 * error("default", spectrum.transpose(0, 2, 1))
    assert error("best", spectrum) < default < error("paper", spectrum)


def test_a_spectrum_with_empty_frequencies_or_none_at_all_is_harmless():
    noisy = add_noise(photograph(32, 32, colour=True), 1).transpose(2, 0, 1)
    spectrum = np.zeros((3, 8, 8), np.float32)
    spectrum[0, 0, 0], spectrum[1, :2] = 64, 4
    result, _ = filter_planes("bm3d", noisy, "best", scene=scene_of(noisy, spectrum=spectrum))
    assert np.abs(result - noisy).max() < 5
    np.testing.assert_allclose(result[2], noisy[2], atol=1e-3)


@pytest.mark.parametrize("lag", [(0, 0), (0, 1), (2, 0), (3, 5)])
def test_the_covariances_from_a_spectrum_are_those_of_the_noise(lag):
    noise = blurred_noise((300, 300), (1, 0.5))
    grain, values = Grain(spectrum_of(noise)), block_coefficients(noise)
    measured = np.mean(values * np.roll(values, lag, axis=(0, 1)), axis=(0, 1))
    strong = grain.spectrum > 0.5
    errors = (grain.covariances(DCT)[lag] - measured) / grain.spectrum
    assert np.abs(errors[strong]).max() < 0.15
    between_pixels = np.mean(noise * np.roll(noise, lag, axis=(0, 1)))
    assert grain.autocovariance[lag] == pytest.approx(between_pixels, abs=0.05)


@pytest.mark.parametrize("preset", ["fast", "default", "best"])
def test_brightness_makes_no_difference(preset):
    noisy = add_noise(photograph(48, 48) / 25 - 5, 1)[None]
    dark, bright = (filter_planes("bm3d", noisy + offset, preset)[0] for offset in (0, 100))
    assert mse(bright - 100, dark) < 1e-4


@pytest.mark.parametrize(("preset", "step"), [("fast", 5), ("default", 3), ("best", 4)])
def test_neither_patches_nor_tiles_leave_a_grid(preset, step):
    noisy = add_noise(np.mgrid[:256, :192][1] / 100, 1)[None]
    whole, tiled = (filter_planes("bm3d", noisy, preset, size)[0][0] for size in (256, (256, 96)))
    steps = np.abs(np.diff(whole, axis=1)).mean(axis=0)
    phases = [steps[phase::step].mean() for phase in range(step)]
    assert max(phases) < 1.15 * np.mean(phases)
    # At sigma 50, this is half a grey level.
    assert np.abs(np.diff(tiled - whole, axis=1)).mean(axis=0).max() < 0.01


@pytest.mark.parametrize("preset", ["fast", "default"])
def test_the_sparse_search_for_grain_leaves_no_grid_or_seam(preset):
    noise = np.array([blurred_noise((256, 192), width) for width in (0.6, 1, 1.1)])
    noisy = noise + np.mgrid[:256, :192][1] / 100
    scene = scene_of(noisy, spectrum=np.array(list(map(spectrum_of, noise))))
    whole, tiled = (filter_planes("bm3d", noisy, preset, x, scene)[0] for x in (256, (256, 96)))
    steps = np.abs(np.diff(whole, axis=2)).mean(axis=1)
    phases = np.array([steps[:, phase::6].mean(1) for phase in range(6)])
    assert (phases.max(0) < 1.15 * phases.mean(0)).all()
    assert np.abs(np.diff(tiled - whole, axis=2)).mean(axis=1).max() < 0.01


@pytest.mark.parametrize("preset", ["fast", "default", "best"])
def test_the_border_is_nearly_as_clean_as_the_middle(preset):
    result = filter_planes("bm3d", add_noise(np.zeros((1, 131, 129)), 1), preset)[0][0]
    for depth in range(4):
        frame = np.concatenate([*result[[depth, -1 - depth]], *result.T[[depth, -1 - depth]]])
        assert frame.std() < 0.15


def test_other_channels_guide_the_search_when_the_first_is_blank():
    clean = np.stack([np.zeros((64, 64)), photograph(64, 64) / 25])
    noisy = add_noise(clean, 1)
    together, alone = (filter_planes("bm3d", planes)[0][-1] for planes in (noisy, noisy[1:]))
    assert mse(together, clean[1]) < 1.15 * mse(alone, clean[1])


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize(
    "option", [{"step": 4}, {"radius": 5}, {"stack": 4}, {"threshold": 2}, {"rounds": 1}]
)
def test_every_option_has_an_effect(preset, option):
    noisy = add_noise(photograph(40, 40), 25)
    assert mse(bm3d(noisy, preset=preset, **option), bm3d(noisy, preset=preset)) > 0.1


def test_the_maps_mark_edges():
    clean = drawing() / 10
    _, maps = filter_planes("bm3d", add_noise(clean, 1)[None], tile_size=48)
    edges = np.hypot(*np.gradient(clean)) > 0
    flat = gaussian_filter(1.0 * edges, 2) == 0
    assert maps.keys() == {"variance", "mismatch"}
    assert 0 < maps["variance"].min() < maps["variance"].max() < 1.5
    for values in maps.values():
        assert np.median(values[edges]) > 4 * np.median(values[flat])


def test_the_command_cleans_a_file_and_saves_its_maps(call, tmp_path):
    clean = photograph(colour=True)
    iio.imwrite(tmp_path / "in.png", add_noise(clean, 15).clip(0, 255).round().astype(np.uint8))
    done = call("bm3d", "--save-maps", tmp_path / "maps", tmp_path / "in.png", tmp_path / "out.png")
    assert (done.returncode, done.stderr) == (0, b"")
    assert psnr(iio.imread(tmp_path / "out.png"), clean) > 37
    assert all(list((tmp_path / "maps").glob(f"*{name}*")) for name in ("variance", "mismatch"))
