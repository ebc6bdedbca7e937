import io

import imageio.v3 as iio
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks import data as scoring
from denoisecli import denoise
from denoisecli.comparison.scores import ssim
from denoisecli.comparison.sheet import draw_sheet
from denoisecli.comparison.trials import box_around, busiest_crop, compare
from denoisecli.image.picture import Picture
from denoisecli.pipeline.request import make_request
from denoisecli.runtime.workers import Workers
from tests.support import photograph, run

CLEAN = photograph(100, 120, colour=True).round().astype(np.uint8)
NOISY = scoring.add_noise(CLEAN, 15).round().clip(0, 255).astype(np.uint8)


@pytest.fixture
def folder(tmp_path, in_empty_folder):
    iio.imwrite(tmp_path / "clean.png", CLEAN)
    iio.imwrite(tmp_path / "noisy.png", NOISY)
    iio.imwrite(tmp_path / "small.png", CLEAN[:50])
    return tmp_path


def test_ssim_follows_its_definition():
    first, second = (image[:30, :30, :1] * 1.0 for image in (NOISY, CLEAN))
    bell = np.exp(-(np.arange(-5, 6) ** 2) / 4.5)
    weights = np.outer(bell, bell).ravel()
    windows = (sliding_window_view(image[..., 0], (11, 11)) for image in (first, second))
    indices = []
    for one, other in zip(*(each.reshape(-1, 121) for each in windows), strict=True):
        means = np.average([one, other], axis=1, weights=weights)
        spread = np.cov(one, other, aweights=weights, bias=True)
        luminance = (2 * means.prod() + 2.55**2) / (np.square(means).sum() + 2.55**2)
        indices.append(luminance * (2 * spread[0, 1] + 7.65**2) / (spread.trace() + 7.65**2))
    assert ssim(first, second, 255) == pytest.approx(np.mean(indices))


def test_the_crop_goes_to_the_detail():
    image = np.zeros((200, 300, 1))
    image[110:190, 210:290, 0] = photograph(80, 80)
    crop = busiest_crop(Picture(scoring.add_noise(image, 20)), 100)
    assert crop == (slice(100, 200), slice(200, 300))


@pytest.mark.parametrize("reference", [CLEAN, CLEAN.astype(np.uint16) * 257])
def test_a_trial_holds_the_method_s_result_and_its_score(reference):
    crop = box_around((50, 60), 32, (100, 120))
    pictures = Picture(NOISY, rgb=True), Picture(reference, rgb=True)
    (trial,) = compare([pictures[0]], pictures[1], crop, [make_request("nlm")], Workers(1)).results
    expected = denoise(NOISY, "nlm", channel_axis=-1)
    np.testing.assert_array_equal(trial.crop, expected[crop])
    assert trial.scores[0] == pytest.approx(scoring.psnr(expected, CLEAN))


@pytest.mark.parametrize("pixels", [np.full((1, 1, 1), np.nan), np.zeros((9, 200, 4), np.uint16)])
def test_odd_pictures_still_make_a_sheet(pixels):
    picture = Picture(pixels)
    crop = busiest_crop(picture, 96)
    sheet = draw_sheet(compare([picture], picture, crop, [make_request("auto")], Workers(1)))
    assert sheet.ndim == 3
    assert sheet.std() > 0


def test_the_sheet_shows_every_method(folder):
    done = run("compare", "noisy.png", "sheet.png", "--reference", "clean.png", cwd=folder)
    assert (done.returncode, done.stderr) == (0, b"")
    assert iio.imread(folder / "sheet.png").shape == (1320, 1488, 3)


def test_the_crop_is_enlarged_without_smoothing(folder):
    options = ["--methods", "owf", "--at", "30,40", "--size", "32"]
    sheet = iio.imread(io.BytesIO(run("compare", *options, "noisy.png", "-", cwd=folder).stdout))
    np.testing.assert_array_equal(sheet[96:384:9, 8:296:9], NOISY[24:56, 14:46])


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("noisy.png noisy.png", 2, "would replace"),
        ("missing.png sheet.png", 1, "missing.png"),
        ("noisy.png sheet.xyz", 2, "xyz"),
        ("noisy.png sheet.png --reference small.png", 1, "small.png"),
        ("noisy.png sheet.png --at 500,1", 2, "outside"),
        ("noisy.png sheet.png --at 5", 2, "two numbers"),
    ],
)
def test_bad_input_is_one_line(call, folder, arguments, status, message):
    done = call("compare", *arguments.split())
    (line,) = done.stderr.decode().splitlines()
    assert done.returncode == status
    assert message in line
    assert not list(folder.glob("sheet.*"))
