"""The model that is chosen for made-up noise, and its levels."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from benchmarks.cameras import (
    blurred_noise,
    camera_shot,
    eight_bit,
    photon_noise,
    rician_noise,
)
from benchmarks.data import add_noise, mse
from denoisecli.image.picture import Picture
from denoisecli.noise.estimate.measure import measure
from denoisecli.noise.models.model import MODELS
from denoisecli.noise.models.rebuild import stabiliser_of
from denoisecli.noise.report import describe
from denoisecli.runtime.workers import Workers
from tests.support import drawing, photograph, quick

SCENE = photograph(256, 256)
COLOUR = photograph(256, 256, colour=True)


def estimate(image, kind="auto", channels=False, **fields):
    pixels = image if channels else image[..., None]
    return describe(
        *measure(Picture(pixels, rgb=pixels.shape[-1] == 3, **fields), Workers(1), kind)
    )


def assert_white(report, *sigmas, within=0.05):
    assert report["model"] == "white"
    assert report["sigma"] == pytest.approx(sigmas, rel=within)


def texture(shape):
    """Patchy, with a spectrum that falls as that of natural scenes does."""
    patchiness = np.exp(blurred_noise(shape, 1, 4, seed=9))
    return patchiness * sum(blurred_noise(shape, 12, 0.8 * 2**n, seed=n) for n in range(4))


@pytest.mark.parametrize("sigma", [1, 5, 25, 80])
def test_white_noise(sigma):
    assert_white(estimate(add_noise(SCENE, sigma)), sigma, within=0.03)


@pytest.mark.parametrize(
    "shape", [(300,), (20000,), (3, 500), (500, 2), (24, 24), (20, 30, 10), (4, 4, 200)]
)
def test_white_noise_in_any_shape(shape):
    step = 40.0 * (np.arange(max(shape)) > max(shape) / 2)
    clean = np.moveaxis(
        np.moveaxis(np.zeros(shape), np.argmax(shape), -1) + step, -1, np.argmax(shape)
    )
    assert_white(estimate(add_noise(clean, 4)), 4, within=0.15)


def test_each_channel_has_its_own_level():
    noise = np.random.default_rng(0).normal(0, [4, 0, 16], COLOUR.shape)
    assert_white(estimate(drawing(256, 256)[..., None] + noise, channels=True), 4, 0, 16)


def test_grey_stored_as_rgb():
    noisy = np.repeat(add_noise(SCENE, 10)[..., None], 3, axis=-1)
    assert_white(estimate(noisy, channels=True), 10, 10, 10)


def test_flat_borders_are_ignored():
    assert_white(estimate(np.pad(add_noise(SCENE, 10), 203, constant_values=16)), 10)


@pytest.mark.parametrize("ground", [0, np.nan])
def test_a_small_object_on_a_large_blank_canvas(ground):
    canvas = np.full((1500, 2000), ground, np.float32)
    canvas[701:765, 333:397] = add_noise(photograph(64, 64), 10)
    assert_white(estimate(canvas), 10, within=0.1)


@pytest.mark.parametrize("shift", [-70, 130])
def test_clipping_is_ignored(shift):
    assert_white(estimate(eight_bit(add_noise(SCENE + shift, 12))), 12)


def test_hidden_pixels_are_ignored():
    noisy, visible = add_noise(SCENE, 5), np.ones(SCENE.shape, bool)
    noisy[:, :170], visible[:, :170] = add_noise(SCENE, 0.5, 1)[:, :170], False
    assert_white(estimate(noisy, visible=visible), 5)


def test_scattered_holes():
    noisy = add_noise(SCENE, 10)
    noisy[np.random.default_rng(1).random(SCENE.shape) < 0.2] = np.nan
    assert_white(estimate(noisy), 10, within=0.1)


def test_texture_is_not_taken_for_correlated_noise():
    assert_white(estimate(add_noise(texture((256, 256)), 5)), 5, within=0.15)


def test_a_textured_object_on_a_dark_ground_is_not_taken_for_photon_noise():
    clean = np.where(drawing(256, 256) > 100, 300 + 4 * texture((256, 256)), 20)
    noisy = add_noise(clean, 2)
    assert estimate(noisy)["model"] != "poisson"
    assert mse(quick(noisy), clean) < 1.05 * mse(quick(noisy, sigma=2), clean)


def page_of_print(size):
    page = Image.new("L", (400, 300), 200)
    for line, top in enumerate(range(0, 300, size + 1)):
        words = "Sphinx of black quartz, judge my vow. " * 4
        ImageDraw.Draw(page).text((-3 * line, top), words, 60, ImageFont.load_default(size))
    return np.array(page, float)


@pytest.mark.parametrize("size", [9, 12, 20])
@pytest.mark.parametrize(("blur", "sigma"), [(0, 0), (0, 4), (0, 20), (0.8, 10)])
def test_print_is_not_taken_for_noise(size, blur, sigma):
    page = ndimage.gaussian_filter(page_of_print(size), blur)
    noisy = eight_bit(add_noise(page, sigma))
    # Small, sharp print leaves no block of paper, so there the noise may be left in doubt.
    share = 0.5 if sigma and (blur or size == 20) else 1
    assert mse(quick(noisy), page) <= (share if sigma > 4 else 1) * mse(noisy, page)
    assert estimate(noisy)["sigma"][0] <= 1.3 * sigma


def test_a_wave_and_dither_are_not_taken_for_noise():
    rows, columns = np.indices((256, 256))
    assert_white(estimate(add_noise(40 * np.sin(0.9 * columns + 0.5 * rows), 5)), 5)
    assert_white(estimate(np.array(Image.fromarray(eight_bit(SCENE)).convert("1"))), 0)


@pytest.mark.parametrize("blur", [0, 0.7])
def test_a_drawing_has_no_noise(blur):
    assert_white(estimate(eight_bit(ndimage.gaussian_filter(drawing(256, 256), blur))), 0)


@pytest.mark.parametrize(("gain", "read_noise"), [(0.5, 0), (3, 0), (3, 12), (60, 0)])
def test_poisson_gaussian_noise(gain, read_noise):
    report = estimate(photon_noise(photograph(512, 512) - 24, gain, read_noise))
    assert report["model"] == "poisson"
    assert report["gain"] == pytest.approx([gain], rel=0.1)
    assert report["read_noise"] == pytest.approx([read_noise], abs=2.5 * gain**0.5)


def test_poisson_noise_above_a_pedestal():
    report = estimate(1e6 + photon_noise(SCENE - 24, 2))
    assert report["offset"] == pytest.approx([1e6], abs=10)


@pytest.mark.parametrize("dark", [0.05, 1])
def test_samples_with_no_photon_are_not_taken_as_clipped(dark):
    report = estimate(photon_noise(np.where(drawing(256, 256) > 100, 20, dark), 1))
    assert report["gain"] == pytest.approx([1], rel=0.1)
    assert report["offset"][0] < dark / 2


@pytest.mark.parametrize("count", [0.2, 50])
def test_flat_photon_counts_when_asked_for(count):
    report = estimate(photon_noise(np.full((128, 128), count), 1), "poisson")
    assert report["gain"] == pytest.approx([1], rel=0.15)


@pytest.mark.parametrize("background", [0, 10])
def test_rician_noise(background):
    report = estimate(rician_noise(drawing(256, 256) - 50 + background, 15))
    assert (report["model"], report["sigma"]) == ("rician", pytest.approx([15], rel=0.05))


def test_noise_clipped_at_zero_is_not_rician():
    assert_white(estimate(eight_bit(add_noise(drawing(256, 256) - 36, 15))), 15)


@pytest.mark.parametrize(("blur", "correlation"), [(0.5, 0.26), (1, 0.78), (2, 0.94)])
def test_correlated_noise(blur, correlation):
    report = estimate(drawing(256, 256) + blurred_noise((256, 256), 10, blur))
    assert report["model"] == "correlated"
    assert report["sigma"] == pytest.approx([10], rel=0.15)
    assert report["correlation"] == pytest.approx(correlation, abs=0.06)


def test_camera_noise_is_stronger_in_the_shadows():
    ramp = np.broadcast_to(np.linspace(0, 255, 384)[:, None], (256, 384, 3))
    report = estimate(camera_shot(ramp, 300)[0], channels=True)
    assert report["model"] == "correlated"
    assert report["by_brightness"][0][1] > 1.2 * report["by_brightness"][-1][1]


def test_noise_shared_between_channels():
    report = estimate(COLOUR + add_noise(np.zeros((256, 256, 1)), 10), channels=True)
    assert report["luma"] == pytest.approx(10, rel=0.1)
    assert report["chroma"] < 2


@pytest.mark.parametrize("kind", ["white", "poisson", "correlated", "rician"])
def test_a_named_model_is_used(kind):
    report = estimate(photon_noise(SCENE, 1), kind)
    assert report["model"] == kind
    assert report["sigma"] == pytest.approx([SCENE.mean() ** 0.5], rel=0.2)


def test_a_level_that_varies_with_position():
    sigma = np.linspace(5, 20, 256)[:, None]
    report = estimate(np.linspace(50, 200, 256) + sigma * add_noise(0 * SCENE, 1))
    low, high = report["by_position"]
    assert high / low == pytest.approx(3.2, rel=0.2)
    assert report["sigma"] == pytest.approx([np.mean(sigma**2) ** 0.5], rel=0.1)
    assert abs(report["correlation"]) < 0.05


def test_a_volume_whose_level_varies_across_its_slices():
    sigma = np.linspace(4, 16, 12)
    report = estimate(photograph()[..., None] + sigma * add_noise(np.zeros((96, 96, 12)), 1))
    assert report["by_position"][1] > 2.5 * report["by_position"][0]


def test_even_grain_has_no_field():
    noisy = drawing(256, 256) + blurred_noise((256, 256), 10, 0.6)
    (plane,) = measure(Picture(noisy[..., None]), Workers(1)).noise.planes
    assert (plane.model, plane.field, plane.trust) == ("correlated", None, None)


@pytest.mark.parametrize("offset", [0, 1e6])
@pytest.mark.parametrize("kind", MODELS)
def test_a_stabiliser_can_be_rebuilt_from_its_numbers(kind, offset):
    noisy = offset + photon_noise(SCENE, 1, 3)
    (plane,) = measure(Picture(noisy[..., None]), Workers(1), kind).noise.planes
    np.testing.assert_equal(stabiliser_of(plane), plane.stabiliser)
