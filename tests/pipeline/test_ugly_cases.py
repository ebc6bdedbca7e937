"""Specks, ripples, false spots and impulses, with no options given."""

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage

from benchmarks import sweep, ugly_cases
from benchmarks.cameras import camera_shot, eight_bit, through_jpeg
from benchmarks.data import add_noise, mse, psnr
from benchmarks.real_sets import speckled_files
from benchmarks.sweep_cases import make_case
from denoisecli import denoise
from denoisecli.image.colour import share_nothing
from denoisecli.image.picture import Picture
from denoisecli.noise.estimate.sample import open_sample
from denoisecli.pipeline.prepare.impulses import find_impulses
from tests.support import drawing, sample_in_colour, sample_photograph


def auto(image):
    return denoise(image, channel_axis=-1 if image.ndim == 3 else None, threads=1)


@pytest.fixture(params=["camera.pgm", "astronaut.jpg"])
def picture(request):
    return sample_photograph(request.param)


def test_faint_grain_makes_no_ripples(picture):
    margin, ripples = ugly_cases.faint_grain(auto, picture)
    assert margin > 0
    assert ripples < 0.035


@pytest.mark.parametrize("kind", ugly_cases.LONG_TAILS)
def test_long_tails_leave_no_specks(kind):
    assert ugly_cases.long_tails(auto, kind) <= 20


def test_real_long_tails_leave_no_specks(data):
    for name, noisy, sigma in speckled_files():
        assert ugly_cases.specks_in(auto(noisy), sigma, sign=-1) <= 20, name


def test_long_tails_cost_neither_light_nor_stars():
    points = np.zeros((256, 256))
    points[20::40, 20::40] = 100
    clean = ndimage.gaussian_filter(points, 1.2)
    noisy = clean + np.log(np.random.default_rng(0).exponential(size=clean.shape))
    result = auto(noisy)
    assert result.mean() == pytest.approx(noisy.mean(), abs=0.025)
    assert result[points > 0].mean() - np.median(result) > 0.9 * clean.max()


def test_one_stain_does_not_print_into_another(picture):
    loss, printed = ugly_cases.stains(auto, picture)
    assert loss < 0.2
    assert printed < 0.1


@pytest.mark.parametrize("name", ["cat.png", "astronaut.jpg"])
@pytest.mark.parametrize("sigma", [0, 15, 60])
def test_the_colours_of_a_photograph_stay_together(name, sigma):
    picture = Picture(add_noise(sample_in_colour(name), sigma), rgb=True)
    assert not share_nothing(open_sample(picture, fewest_levels=3)[1])


def test_salt_and_pepper_goes(picture):
    assert ugly_cases.salt_and_pepper(auto, picture) > 0


@pytest.mark.parametrize("share", [0.01, 0.3])
@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 65535), ("f4", 1)])
def test_impulses_among_other_noise(share, dtype, white):
    clean, random = sample_in_colour("astronaut.jpg")[:128], np.random.default_rng(0)
    noisy = eight_bit(add_noise(clean, 8))
    hit = random.random(noisy.shape) < share
    noisy[hit] = random.choice([0, 255], hit.sum())
    assert psnr(auto((noisy * (white / 255)).astype(dtype)) * (255 / white), clean) > 28


def test_impulses_of_any_value(picture):
    random = np.random.default_rng(0)
    noisy = np.where(
        random.random(picture.shape) < 0.05, random.random(picture.shape) * 255, picture
    )
    assert mse(auto(noisy), picture) < 0.2 * mse(noisy, picture)


def test_impulses_are_reported_and_sigma_leaves_them(call, tmp_path):
    noisy = eight_bit(drawing(128, 128))
    noisy[np.random.default_rng(0).random(noisy.shape) < 0.02] = 255
    iio.imwrite(source := tmp_path / "a.png", noisy)
    assert b'"impulses": 3' in call("auto", "--report", "-", source, tmp_path / "b.png").stdout
    assert np.mean(iio.imread(tmp_path / "b.png") != drawing(128, 128)) < 0.002
    np.testing.assert_array_equal(denoise(noisy, sigma=0), noisy)


def test_stars_dither_and_photons_are_not_impulses():
    random, ramp = np.random.default_rng(0), np.linspace(0, 3, 192)[:, None] + np.zeros(192)
    stars = 20 + (random.random(ramp.shape) < 0.01) * random.uniform(30, 300, ramp.shape)
    dither = 85 * np.floor(ramp + random.random(ramp.shape))
    counts = [random.poisson(mean, ramp.shape) for mean in (0.02, 0.3, 1.4)]
    for image in (add_noise(stars, 2), dither, *counts):
        assert find_impulses(Picture(eight_bit(image)[..., None])) is None


def test_no_clean_picture_has_impulses(data):
    for path in sorted(data.glob("clean/*")):
        assert find_impulses(Picture(np.atleast_3d(iio.imread(path)))) is None, path.name


def test_shadows_are_not_brightened_when_a_jpeg_hides_their_clipping():
    noisy, clean = camera_shot(np.zeros((192, 192, 3)) + drawing(192, 192)[..., None] / 8, 80)
    assert abs(np.mean(auto(through_jpeg(noisy, 85)) - clean)) < 2


COARSE_GRAIN = pytest.mark.xfail(reason="a limit stated in docs/noise.md: its level is understated")
SHORT = {(True, 7), (False, 33)}


@pytest.mark.parametrize(
    ("drawn", "seed"),
    [
        pytest.param(drawn, seed, marks=[COARSE_GRAIN] * ((drawn, seed) in SHORT))
        for drawn, count in ((True, 15), (False, 40))
        for seed in range(count)
    ],
)
def test_a_part_of_the_sweep(request, drawn, seed):
    """The first seeds, none left out."""
    if not drawn:
        request.getfixturevalue("data")
    case = make_case(seed, drawn)
    score = sweep.score(case, sweep.denoised(case))
    assert score.over_input > sweep.UNDER_INPUT, case.label
    assert score.over_blur > -1, case.label
    assert abs(score.shift) < 0.2, case.label
