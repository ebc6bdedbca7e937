"""What the noise models are worth, with no options given."""

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage

from benchmarks.cameras import (
    blurred_noise,
    camera_shot,
    eight_bit,
    photon_noise,
    rician_noise,
    through_jpeg,
)
from benchmarks.data import add_noise, folder, mse, psnr
from denoisecli import denoise
from denoisecli.image.tiles import Filter, Filtered, grid
from denoisecli.pipeline.blotches import without_blotches
from denoisecli.pipeline.stabilise import Scaling
from denoisecli.runtime.workers import Workers
from tests.support import drawing, photograph, scene_of

GREY = photograph(192, 192)
COLOUR = photograph(192, 192, colour=True)


def clean_up(image, method="bm3d", **options):
    axis = -1 if image.ndim == 3 else None
    return denoise(image, method, preset="fast", channel_axis=axis, threads=1, **options)


def best_blur(noisy, clean):
    blurs = (ndimage.gaussian_filter(noisy * 1.0, width, axes=(0, 1)) for width in (0.7, 1, 1.5, 2))
    return max(psnr(blurred, clean) for blurred in blurs)


@pytest.mark.parametrize("method", ["auto", "aws", "owf", "nlm", "ici"])
@pytest.mark.parametrize("quality", [None, 85])
def test_correlated_noise_in_flat_areas_is_halved(method, quality):
    noisy = eight_bit(drawing(192, 192) + blurred_noise((192, 192), 10, 1))
    result = denoise(through_jpeg(noisy, quality) if quality else noisy, method, threads=1)
    assert result[130:, :80].std() < 5


@pytest.mark.parametrize("quality", [None, 80])
def test_a_camera_picture(quality):
    noisy, clean = camera_shot(COLOUR, 200)
    noisy = through_jpeg(noisy, quality) if quality else noisy
    score = psnr(clean_up(noisy), clean)
    assert score > best_blur(noisy, clean) + 2
    assert score > psnr(clean_up(noisy, noise="white"), clean) + 2


def test_colour_blotches_under_white_noise():
    blotches = blurred_noise(COLOUR.shape, 5, 4, seed=1)
    noisy = add_noise(COLOUR, 5) + blotches - blotches.mean(-1, keepdims=True)

    def colour_error(result):
        return (result - COLOUR).var(-1).mean()

    assert colour_error(clean_up(noisy)) < 0.6 * colour_error(clean_up(noisy, noise="white"))


def test_correlated_photon_noise_is_removed_from_dark_and_bright_alike():
    clean = np.broadcast_to(np.linspace(1, 30, 384) ** 2, (192, 384))
    noise = ndimage.gaussian_filter(photon_noise(clean, 1) - clean, 0.8)
    left = clean_up(clean + noise) - clean
    for part in (np.s_[:, 10:60], np.s_[:, -60:-10]):
        assert left[part].std() < 0.4 * noise[part].std()


def test_few_photons_keep_their_mean():
    clean = (drawing(192, 192) - 45) / 25
    result = clean_up(photon_noise(clean, 1))
    assert result[130:, :80].mean() == pytest.approx(0.2, abs=0.02)
    assert mse(result, clean) < 0.7 * mse(clean_up(photon_noise(clean, 1), noise="white"), clean)


@pytest.mark.parametrize("kind", ["auto", "rician"])
@pytest.mark.parametrize("dark", [0, 8, 15])
def test_rician_bias_is_halved(kind, dark):
    noisy = rician_noise(drawing(192, 192) - 50 + dark, 15)
    bias, white_bias = (clean_up(noisy, noise=x)[130:, :80].mean() - dark for x in (kind, "white"))
    assert abs(bias) < 0.5 * white_bias


def test_the_coarse_pass_ignores_the_thread_count():
    noisy = np.linspace(0, 200, 700) + blurred_noise((301, 700), 10, 1.5)
    assert np.array_equal(denoise(noisy, "nlm", threads=1), denoise(noisy, "nlm", threads=3))


def test_the_coarse_pass_leaves_no_seams():
    planes = blurred_noise((301, 523), 10, 4)[None]
    unscaled = Scaling(np.ones((1, 1, 1), np.float32), None)
    remove_all = Filter(lambda tile: Filtered(0 * tile.planes), 0, tile_size=32)
    scene = without_blotches(scene_of(planes), unscaled, unscaled, lambda _: remove_all, Workers(1))
    whole = scene.read((slice(0, 301), slice(0, 523)))
    assert whole.std() < planes.std() / 4
    for box in grid(scene.shape, 37):
        assert np.array_equal(scene.read(box), whole[:, *box])


def test_measuring_white_noise_costs_almost_nothing():
    noisy = add_noise(GREY, 20)
    assert psnr(clean_up(noisy), GREY) > psnr(clean_up(noisy, sigma=20), GREY) - 0.1


def gains(paths, noisy_name, clean_name):
    for path in paths:
        noisy = iio.imread(path)
        clean = iio.imread(path.with_name(path.name.replace(noisy_name, clean_name)))
        yield psnr(clean_up(noisy), clean) - psnr(noisy, clean)


def test_real_camera_noise(data):
    each = list(gains(sorted(data.glob("camera/*_real.JPG"))[1::6], "_real", "_mean"))
    assert np.mean(each) > 2.1
    assert min(each) > 0


def test_real_confocal_noise(data):
    assert np.mean(list(gains(sorted(data.glob("confocal/*_noisy.tif")), "_noisy", "_clean"))) > 6.5


def test_white_noise_on_busy_colour_photographs(data):
    for clean in folder("kodak")[::4]:
        noisy = add_noise(clean, 8)
        assert psnr(clean_up(noisy), clean) > psnr(clean_up(noisy, sigma=8), clean) - 0.3


def test_heavy_compression_is_not_made_worse(data):
    for clean in folder("kodak")[:3:2]:
        compressed = through_jpeg(clean[48:432, 48:432], 40)
        assert psnr(clean_up(compressed), clean[48:432, 48:432]) > psnr(
            compressed, clean[48:432, 48:432]
        )


def test_clean_photographs_are_left_nearly_alone(data):
    assert min(psnr(clean_up(eight_bit(clean)), clean) for clean in folder("kodak")) > 40
