"""What the noise models are worth, with no options given."""

import functools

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
from benchmarks.real_sets import pairs
from denoisecli import denoise
from tests.support import drawing, photograph, sample_in_colour

GREY = photograph(192, 192)
COLOUR = photograph(192, 192, colour=True)


def clean_up(image, method="bm3d", preset="fast", **options):
    axis = -1 if image.ndim == 3 else None
    return denoise(image, method, preset=preset, channel_axis=axis, threads=1, **options)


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


def test_aws_does_not_take_grain_for_detail_and_stop_early():
    """Only under the fast preset is the largest radius the same at every scale."""
    noisy, clean = camera_shot(COLOUR, 30)
    chosen, widest = (
        psnr(denoise(noisy, "aws", preset="fast", channel_axis=-1, **options), clean)
        for options in ({}, {"variant": "patch", "max_radius": 5})
    )
    assert chosen > widest - 0.05


@pytest.mark.parametrize("quality", [90, 95])
def test_white_noise_in_a_jpeg_does_not_cost_the_colours(quality):
    """Its luminance is still white, while its colour has lost the fine half."""
    clean = sample_in_colour("astronaut.jpg")
    noisy = through_jpeg(add_noise(clean, 14), quality)
    errors = [(x - clean).var(-1).mean() for x in (clean_up(noisy), noisy)]
    assert errors[0] < 0.6 * errors[1]
    assert psnr(clean_up(noisy), clean) > psnr(clean_up(noisy, sigma=14), clean) - 0.1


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


FEW_PHOTONS = (drawing(192, 192) - 45) / 25


def test_few_photons_keep_their_mean():
    result = clean_up(photon_noise(FEW_PHOTONS, 1))
    assert result[130:, :80].mean() == pytest.approx(0.2, abs=0.02)


FAINT_EDGES = pytest.mark.xfail(
    reason="0.72: taking out ripples softens the faintest edges a little"
)


@pytest.mark.parametrize("method", ["auto", pytest.param("bm3d", marks=FAINT_EDGES)])
def test_few_photons_gain_from_their_law(method):
    noisy = photon_noise(FEW_PHOTONS, 1)
    law, white = (mse(clean_up(noisy, method, noise=x), FEW_PHOTONS) for x in ("auto", "white"))
    assert law < 0.7 * white


@pytest.mark.parametrize("kind", ["auto", "rician"])
@pytest.mark.parametrize("dark", [0, 8, 15])
def test_rician_bias_is_halved(kind, dark):
    noisy = rician_noise(drawing(192, 192) - 50 + dark, 15)
    bias, white_bias = (clean_up(noisy, noise=x)[130:, :80].mean() - dark for x in (kind, "white"))
    assert abs(bias) < 0.5 * white_bias


def test_measuring_white_noise_costs_almost_nothing():
    noisy = add_noise(GREY, 20)
    assert psnr(clean_up(noisy), GREY) > psnr(clean_up(noisy, sigma=20), GREY) - 0.1


@functools.cache
def margins_of(name):
    """In dB over the best blur, for every pair of a set."""
    return {
        pair.name: psnr(clean_up(pair.noisy, "auto", "default"), pair.clean) - pair.best_blur()
        for pair in pairs(name)
    }


MEANS = {
    "phone": 2.95, "camera_jpeg": 4.1, "camera": 1.03, "confocal": 0.33, "microscopy": 0.82,
    "oct": -0.1,
}  # fmt: skip
WORST = dict.fromkeys(MEANS, -0.3) | {"oct": -0.5}
UNLIKE_THEIR_TRUTH = [
    ("camera", "Canon80D_8_8_3200_ball_7"),
    ("microscopy", "widefield_BPAE_G"),
    ("oct", "eye12"),
    ("oct", "eye16"),
]


@pytest.mark.parametrize("name", MEANS)
def test_every_pair_of_real_noise_against_the_best_blur(data, name):
    margins = margins_of(name)
    assert np.mean(list(margins.values())) > MEANS[name]
    short = {(name, pair) for pair, margin in margins.items() if margin < WORST[name]}
    assert short <= set(UNLIKE_THEIR_TRUTH)
    assert min(margins.values()) > WORST[name] - 0.75


@pytest.mark.xfail(reason="a limit stated in docs/noise.md: a blur scores better on these")
@pytest.mark.parametrize(("name", "pair"), UNLIKE_THEIR_TRUTH)
def test_the_pairs_that_fall_short(data, name, pair):
    assert margins_of(name)[pair] > WORST[name]


def test_cloth_is_not_taken_for_a_raw_converters_noise(data):
    margins = [
        psnr(clean_up(pair.noisy), pair.clean) - pair.best_blur()
        for pair in pairs("phone")
        if pair.name.startswith("37_")
    ]
    assert min(margins) > 1.5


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


@pytest.mark.parametrize(
    "name",
    [
        "clean/bsd_196073.png",
        "clean/ihc.png",
        "clean/hubble_deep_field.jpg",
        "clean/grass.png",
        *(f"kodak/kodim0{n}.png" for n in range(1, 7)),
    ],
)
def test_clean_pictures_are_left_nearly_alone(data, name):
    clean = iio.imread(data / name)
    assert psnr(clean_up(clean), clean) > 40
