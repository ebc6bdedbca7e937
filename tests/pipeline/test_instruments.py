"""Mosaics, padding, photon counts and a sensor's defects."""

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage

from benchmarks import instrument_cases as cases
from benchmarks.cameras import eight_bit, photon_noise
from benchmarks.data import add_noise, mse
from denoisecli import denoise
from denoisecli.image.picture import Picture
from denoisecli.image.rounding import dither
from denoisecli.pipeline.prepare.mosaic import find_mosaic
from denoisecli.pipeline.prepare.padding import without_padding
from tests.support import drawing, estimate, photograph, quick, sample_in_colour, sample_photograph


@pytest.fixture(params=["camera.pgm", "cat.png"])
def picture(request):
    return sample_photograph(request.param)


@pytest.mark.parametrize(
    ("name", "top", "left"),
    [("cat.png", 0, 0), ("cat.png", 1, 0), ("astronaut.jpg", 0, 1), ("astronaut.jpg", 1, 1)],
)
def test_a_mosaic_is_denoised_and_its_colours_are_not_mixed(name, top, left):
    colour = sample_in_colour(name)[: 255 - top, : 255 - left]
    share, shift = cases.mosaic(denoise, colour, top, left)
    assert share < cases.mosaic_told(colour)
    assert shift < 0.05


@pytest.mark.parametrize("method", ["aws", "owf", "nlm", "ici", "pointwise", "ssh"])
def test_every_method_takes_a_mosaic_of_photons(method):
    clean = cases.bayer(photograph(128, 128, colour=True))
    noisy = photon_noise(clean, 2)
    assert mse(quick(noisy, method), clean) < 0.5 * mse(noisy, clean)


def test_a_mosaic_has_one_level_and_maps_of_its_own_size(call, tmp_path):
    raw = cases.sixteen_bit(add_noise(16 * cases.bayer(sample_in_colour("cat.png")[:201]), 60))
    report = estimate(raw)
    assert (report["mosaic"], report["sigma"]) == (True, pytest.approx([60], rel=0.07))
    iio.imwrite(tmp_path / "raw.png", raw)
    done = call("nlm", "-v", "--save-maps", tmp_path, tmp_path / "raw.png", tmp_path / "out.png")
    assert b"a colour mosaic" in done.stderr
    assert iio.imread(tmp_path / "out.noise_level.png").shape == raw.shape


@pytest.mark.parametrize(
    "pattern", [[[1, 0], [0, 1]], [[1, 1], [0, 0]], [[1, 0], [0, 0]], [[2, 1], [1, 0]]]
)
def test_a_fine_regular_texture_is_not_a_mosaic(picture, pattern):
    weave = np.tile(pattern, (128, 128))[: len(picture), : picture.shape[1]]
    for cloth in (picture + 20 * weave, picture * (1 + 0.3 * weave)):
        for sigma in (0.3, 5):
            assert find_mosaic(Picture(add_noise(cloth, sigma)[..., None])) is None


def test_the_traces_of_a_demosaic_are_not_a_mosaic(data):
    for path in sorted(data.glob("phone/*_real*")):
        assert find_mosaic(Picture(iio.imread(path)[..., 1:2])) is None


def test_counts_keep_their_light_beside_a_dark_border():
    means = np.pad(np.full((126, 126), 0.1), 1)
    assert cases.light_kept(quick, means) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("method", ["auto", "aws", "nlm"])
def test_a_mask_and_padding_do_not_bleed(picture, method):
    head, slab = cases.head(picture), 4 * picture - 500
    for noisy, clean, value, sigma in (
        (cases.sixteen_bit(cases.magnitudes(head, 15)).clip(1), head, 0, 15),
        (np.rint(add_noise(slab, 20)).astype(np.int16), slab, -2000, 20),
    ):
        kept, bias = cases.padded(lambda image: quick(image, method), noisy, clean, value)
        assert kept
        assert abs(bias) < 0.1 * sigma


@pytest.mark.parametrize("fill", [0, 128, 255])
def test_the_corners_of_a_turned_scan_stay(fill):
    scan = eight_bit(add_noise(photograph(200, 200, colour=True), 8)).clip(1, 254)
    inside = ndimage.rotate(np.ones((200, 200)), 7, reshape=False, order=0) > 0
    result = quick(np.where(inside[..., None], scan, np.uint8(fill)))
    assert (result[~inside] == fill).all()
    assert mse(result[inside], photograph(200, 200, colour=True)[inside]) < 12


def test_padding_in_a_volume_and_one_blank_line():
    volume = add_noise(np.full((6, 64, 64), 100), 10)
    volume[:, :, -1], volume[:, 20:40, 20:40] = 0, 70
    blank = np.isin(volume, (0, 70))
    assert np.array_equal(without_padding(Picture(volume[..., None])).visible, ~blank)


def test_clipped_noise_sparse_counts_and_paper_are_not_padding():
    glow = eight_bit(add_noise(np.broadcast_to(np.linspace(150, 330, 256), (256, 256)), 10))
    sparse = np.random.default_rng(0).poisson(0.05, (256, 256))
    strokes = eight_bit(255 - 200 * ndimage.gaussian_filter(1.0 * (np.eye(256) > 0), 0.7))
    for image in (glow, sparse, strokes):
        assert without_padding(Picture(image[..., None])).visible is None
    assert np.abs(np.diff(quick(glow).mean(0))).max() < 2


@pytest.mark.parametrize("mean", [0.1, 0.3, 1.4])
def test_counts_keep_their_light(picture, mean):
    for means in (np.full(picture.shape, mean), picture * mean / picture.mean()):
        assert cases.light_kept(quick, means) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("photons", [100, 300])
@pytest.mark.parametrize("seed", [3, 4])
def test_spots_keep_their_light(photons, seed):
    assert cases.spot_light(denoise, photons, seed) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("box", [np.s_[5:205,], np.s_[3:19, 70:86], np.s_[1:7, 8:14, 90:96]])
def test_rounding_keeps_local_sums(box):
    for value in (0, 0.1, 0.37, 2.5):
        assert np.rint(value + dither(box)).mean() == pytest.approx(value, abs=0.02)


def test_ordinary_pictures_are_rounded_plainly():
    noisy = eight_bit(add_noise(drawing(), 6))
    assert np.abs(quick(noisy) - quick(noisy.astype(np.float32))).max() <= 0.501


def test_few_counts_come_with_advice(call, tmp_path):
    iio.imwrite(tmp_path / "a.png", np.random.default_rng(0).poisson(0.5, (96, 96)).astype("u2"))
    arguments = ("nlm", "-v", tmp_path / "a.png", tmp_path / "b.tif")
    assert b"--depth float" in call(*arguments).stderr
    assert b"--depth float" not in call(*arguments, "--depth", "float").stderr


@pytest.mark.parametrize(("width", "seed"), [(0.6, 2), (1.2, 3), (2, 4)])
def test_hot_pixels_are_mended_and_stars_are_spared(width, seed):
    error, peak = cases.hot_pixels(quick, width, seed)
    assert error < 4
    assert peak > 0.9


@pytest.mark.parametrize(("width", "seed"), [(0.6, 2), (1.2, 3), (2, 4)])
def test_pepper_among_stars_is_mended(width, seed):
    gone, peak = cases.pepper(quick, width, seed)
    assert gone > 0.95
    assert peak > 0.9


def test_only_the_defects_change_with_sigma_zero(picture):
    noisy = cases.sixteen_bit(add_noise(4000 + 4 * picture, 10))
    faulty, places = noisy.copy(), ([0, 50, 50, 90, 130], [0, 60, 61, 200, 17])
    faulty[places] = [9000, 65535, 20000, 0, 0]
    mended = denoise(faulty, sigma=0, hot_pixels=True)
    assert np.abs(mended - 1.0 * noisy)[places].max() < 100
    # The photograph has two lone pixels of its own, over 15 sigma deep.
    assert np.count_nonzero(mended != faulty) - len(places[0]) <= 2


def test_hot_pixels_are_pointed_out_but_not_touched():
    noisy, clean, hot = cases.hot_sky(1.2)
    assert estimate(noisy)["hot_pixels"] == pytest.approx(100, rel=0.3)
    assert estimate(add_noise(clean, 10))["hot_pixels"] == 0
    assert (quick(noisy) - clean)[hot].min() > 200


@pytest.mark.parametrize("direction", ["rows", "columns"])
def test_stripes_are_removed(picture, direction):
    share, steps = cases.stripes(denoise, picture, direction)
    bound = {"rows": 1.3, "columns": 1.17}[direction]
    assert share < bound * cases.stripes_told(picture, direction)
    assert steps < 0.3


@pytest.mark.parametrize("direction", ["rows", "columns"])
def test_a_horizon_and_a_fence_survive(direction):
    scene = np.full((256, 256), 60.0)
    scene[:100] = 160
    scene[140::12] = scene[141::12] = 110
    scene = scene if direction == "rows" else scene.T
    assert cases.stripes(quick, scene, direction)[0] < 0.3


def test_a_picture_without_stripes_is_not_given_any(picture):
    noisy = add_noise(picture, 5)
    assert mse(denoise(noisy, sigma=0, stripes="rows"), noisy) < 0.5


def test_stripes_run_as_the_picture_is_displayed(call, tmp_path):
    from PIL import Image

    noisy = eight_bit(128 + add_noise(np.zeros((64, 1)), 10) + add_noise(np.zeros((64, 80)), 2, 1))
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(noisy).save(tmp_path / "a.png", exif=exif)
    call("nlm", "--sigma", 0, "--stripes", "columns", tmp_path / "a.png", tmp_path / "b.png")
    assert np.array(Image.open(tmp_path / "b.png")).mean(1).std() < 3


@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (50, 1), (3, 3), (7, 9, 3), (4, 20, 20)])
def test_defects_in_small_blank_and_holed_pictures(shape):
    noisy = add_noise(np.full(shape, 100), 5)
    noisy.flat[0] = np.nan
    axis = -1 if shape == (7, 9, 3) else None
    for image in (noisy, np.full(shape, 7, np.uint8)):
        result = denoise(image, channel_axis=axis, hot_pixels=True, stripes="columns")
        assert np.array_equal(np.isfinite(result), np.isfinite(image))
        assert np.nanmax(np.abs(result - 1.0 * image), initial=0) < 25


def test_a_signal_has_no_such_defects():
    with pytest.raises(ValueError, match="need an image"):
        denoise(np.arange(50.0), stripes="rows")
