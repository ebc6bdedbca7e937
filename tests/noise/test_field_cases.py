"""Pictures that were left alone, darkened or given the wrong law."""

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

from benchmarks.cameras import eight_bit, through_jpeg
from benchmarks.data import add_noise, folder, mse
from denoisecli import denoise
from tests.formats.science import y4m_file
from tests.support import estimate, quick, sample_photograph


def soft_picture():
    return 64 + ndimage.gaussian_filter(sample_photograph("camera.pgm")[:256, :256], 1.5) / 2


def test_no_correlation_is_too_faint_to_be_followed():
    """From white to plain grain, the error never jumps as it would between two models."""
    clean, white = soft_picture(), add_noise(np.zeros((256, 256)), 1)
    for width in (0, 0.33, 0.37, 0.41, 0.45, 0.5):
        noise = ndimage.gaussian_filter(white, (width, 0.3))
        noisy = clean + 40 * noise / noise.std()
        assert estimate(noisy)["sigma"] == pytest.approx([40], rel=0.04)
        blurs = (ndimage.gaussian_filter(noisy, blur) for blur in (2, 2.5, 3, 3.5))
        assert mse(quick(noisy), clean) < min(mse(blurred, clean) for blurred in blurs)


def dark(picture, sigma, seed):
    return eight_bit(add_noise(30 + 225 * (picture / 255) ** 2.3, sigma, seed))


@pytest.mark.parametrize("order", [None, 0, 1])
def test_dark_photographs_are_not_taken_for_mri(data, order):
    pictures = [*folder("set12"), *(picture.mean(-1) for picture in folder("kodak"))]
    for seed, picture in enumerate(pictures):
        noisy = dark(picture[:256, :256], 10 + seed % 6, seed)
        if order is not None:
            noisy = ndimage.zoom(noisy[:160, :160], 2, order=order, grid_mode=True, mode="reflect")
        assert estimate(noisy)["model"] != "rician"


@pytest.mark.parametrize("name", ["camera.pgm", "cat.png"])
def test_a_dark_photograph_keeps_its_mean_as_a_still_and_as_video(name, call, tmp_path):
    frames = [dark(sample_photograph(name)[:128, :128], 12, seed) for seed in range(4)]
    assert quick(frames[0]).mean() == pytest.approx(frames[0].mean(), abs=1)
    source, dest = tmp_path / "in.y4m", tmp_path / "out.y4m"
    source.write_bytes(y4m_file([[frame] for frame in frames], b"Cmono"))
    assert call("auto", "--video", "--preset", "fast", source, dest).returncode == 0
    last = np.frombuffer(dest.read_bytes()[-(128**2) :], np.uint8)
    assert last.mean() == pytest.approx(frames[-1].mean(), abs=1)
    assert mse(last, frames[-1].ravel()) > 50


@pytest.mark.parametrize("kind", ["rician", "speckle"])
def test_a_law_that_cannot_hold_is_not_used(kind):
    clean = soft_picture() - 110
    noisy = add_noise(clean, 10)
    with pytest.warns(UserWarning, match=f"--noise {kind} was not used"):
        result = quick(noisy, noise=kind)
    assert np.array_equal(result, quick(noisy))
    assert estimate(noisy, kind)["misnamed"] == kind


def tomogram(shape, sigma, ramp, cut_off):
    """Noisy and clean: shells of depth 1, tilted by up to 60 degrees about the middle axis."""
    random, places, shells = np.random.default_rng(0), np.indices(shape), np.zeros(shape)
    for _ in range(8):
        distance = np.linalg.norm(places - random.uniform(0, shape)[:, None, None, None], axis=0)
        shells -= np.exp(-(((distance - random.uniform(8, 18)) / 1.5) ** 2) / 2)
    deep, _, across = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")
    seen, radius = np.abs(deep) <= 3**0.5 * np.abs(across), np.hypot(deep, across)
    gain = seen * radius**ramp * np.exp(-((radius / cut_off) ** 2) / 2)
    noise = np.fft.ifftn(np.fft.fftn(random.normal(size=shape)) * gain).real
    clean = np.fft.ifftn(np.fft.fftn(shells) * seen).real
    return clean + sigma * noise / noise.std(), clean


@pytest.mark.parametrize(
    ("kind", "settings"),
    [("auto", ((48, 64, 64), 2, 1, 0.3)), ("correlated", ((64, 48, 64), 1, 0.5, 9))],
)
def test_a_tomogram_is_as_good_as_a_blur(kind, settings):
    noisy, clean = tomogram(*settings)
    best = min(mse(ndimage.gaussian_filter(noisy, x), clean) for x in (1, 1.3, 1.6, 2, 2.5))
    assert mse(denoise(noisy, noise=kind, threads=1), clean) < best


@pytest.mark.parametrize("name", ["building", "dog", "frog", "movie", "old_tom_morris", "stars"])
def test_the_plain_parts_of_grainy_photographs_are_smoothed(data, name):
    noisy = iio.imread(data / f"unpaired/rni_{name}.png")
    before, after = (np.atleast_3d(x).mean(-1) for x in (noisy, quick(noisy)))
    slopes = ndimage.gaussian_gradient_magnitude(before, 3)
    plain = ndimage.maximum_filter(slopes, 9) < np.quantile(ndimage.maximum_filter(slopes, 9), 0.25)
    grain = [np.median(np.abs(x - ndimage.gaussian_filter(x, 2))[plain]) for x in (before, after)]
    assert grain[1] < grain[0] / 2


LARGE_PRINT = pytest.mark.xfail(reason="a limit stated in docs/noise.md: it falls by only a tenth")


@pytest.mark.parametrize(
    ("size", "ground"), [(14, 255), pytest.param(40, 220, marks=LARGE_PRINT), (18, (240, 235, 220))]
)
def test_the_ringing_of_a_jpeg_goes_from_bare_paper(size, ground):
    page = Image.new("L" if isinstance(ground, int) else "RGB", (300, 300), ground)
    pen = ImageDraw.Draw(page)
    for top in range(10, 200, 2 * size):
        pen.text((10, top), "Sphinx of black quartz, judge my vow.", "#141414", font_size=size)
    pen.line((10, 230, 290, 290), "#141414", 2)
    pen.ellipse((150, 220, 250, 290), None, "#141414", 2)
    clean = np.array(page, float)
    stored, paper = through_jpeg(clean, 50), (np.atleast_3d(clean) == ground).all(-1)
    result = quick(stored)
    assert mse(result[paper], clean[paper]) < 0.8**2 * mse(stored[paper], clean[paper])
    assert mse(result, clean) < mse(stored, clean)
