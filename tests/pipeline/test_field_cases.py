"""Content that other tools take for noise, and noise that they take for content. No options."""

from functools import partial

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image

from benchmarks import field_cases
from benchmarks.cameras import eight_bit
from benchmarks.data import add_noise
from denoisecli import denoise
from denoisecli.image.picture import Picture
from denoisecli.pipeline.prepare.repeats import find_repeats
from tests.support import drawing, photograph, sample_photograph


def auto(image):
    return denoise(image, channel_axis=-1 if image.ndim == 3 else None, threads=1)


@pytest.fixture(params=["camera.pgm", "cat.png"])
def clean(request):
    return sample_photograph(request.param)


@pytest.mark.parametrize("seed", [1, 2])
def test_stars_are_kept_and_the_sky_is_smoothed(seed):
    kept, sky = field_cases.stars(auto, seed=seed)
    assert kept > 0.9
    assert sky < 0.4


def test_small_things_keep_their_colour():
    assert field_cases.coloured_dots(auto, seed=1) > 0.9


def test_dither_and_scattered_dots_are_unchanged():
    dither = np.array(Image.fromarray(eight_bit(photograph(200, 200))).convert("1"))
    dots = np.random.default_rng(0).random((200, 200)) < 0.03
    for marks in (dither, dots):
        for image in (
            marks,
            eight_bit(30 + 200 * marks),
            np.where(marks[..., None], 0.9, [0, 0.1, 0.5]),
        ):
            assert np.array_equal(auto(image), image)


def test_a_page_of_halftones_is_unchanged(data):
    page = iio.imread(data / "clean/rabi.png")
    assert np.array_equal(auto(page), page)


def test_a_noisy_inset_on_a_two_level_page_is_still_denoised():
    page = np.where(drawing(600, 900) > 100, 255.0, 0)
    page[500:590, 20:110] = add_noise(np.full((90, 90), 128), 10)
    assert auto(page)[510:580, 30:100].std() < 4


def test_the_level_varies_with_position(clean):
    assert field_cases.varying_level(auto, clean) < 1.12


@pytest.mark.parametrize("framed", [False, True])
def test_a_quiet_area_does_not_set_the_level(request, clean, framed):
    if "cat.png" in request.node.name:
        reason = "a limit stated in docs/noise.md: an uneven level is overstated in soft texture"
        request.applymarker(pytest.mark.xfail(reason=reason))
    assert field_cases.quiet_area(auto, clean, framed) < 1.05


@pytest.mark.parametrize("order", [0, 1, 3])
def test_an_enlarged_picture(clean, order):
    assert field_cases.enlarged(auto, clean[:160, :160], order) < 1.15


def test_coarse_grain(clean):
    assert field_cases.coarse_grain(auto, clean) < 1.15


@pytest.mark.parametrize("channels", [(), (3,)])
def test_clipping_does_not_shift_the_mean(channels):
    assert field_cases.clipped_means(auto, channels) < 2


@pytest.mark.parametrize("factors", [(2, 2), (3, 1), (1.5, 4)])
def test_repeated_pixels_stay_repeated(factors):
    noisy = eight_bit(add_noise(photograph(), 10))
    places = np.ix_(*((np.arange(1, 96 * factor) / factor).astype(int) for factor in factors))
    kept = np.ix_(*map(np.unique, places))
    expected = noisy.copy()
    expected[kept] = auto(noisy[kept])
    assert np.array_equal(auto(noisy[places]), expected[places])


def test_flat_margins_are_not_repeats():
    framed = np.pad(add_noise(photograph(), 10), 50)
    assert not find_repeats(Picture(framed[..., None])).sources


SHARP_TEXTURE = pytest.mark.xfail(
    strict=True, reason="a limit stated in docs/noise.md: texture as sharp as a pixel is smoothed"
)


@pytest.mark.parametrize(
    ("name", "lens", "photons", "least"),
    [
        pytest.param("kodak/kodim01.png", 0, 2000, -0.2, marks=SHARP_TEXTURE),
        ("kodak/kodim01.png", 0.7, 250, 2),
        pytest.param("clean/bsd_196073.png", 0, 2000, -0.2, marks=SHARP_TEXTURE),
        ("kodak_more/kodim13.png", 0, 2000, -0.2),
        ("kodak_more/kodim13.png", 0.7, 250, 2),
    ],
)
def test_dense_texture_is_not_taken_for_a_cameras_noise(data, name, lens, photons, least):
    scene = field_cases.busiest_part(iio.imread(data / name))
    in_colour = partial(denoise, channel_axis=-1)
    assert field_cases.gain_on_texture(in_colour, scene, lens, photons) > least
