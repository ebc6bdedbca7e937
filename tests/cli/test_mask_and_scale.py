"""--mask and --keep-scale, as a user runs them."""

from pathlib import Path

import imageio.v3 as iio
import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

from benchmarks.cameras import eight_bit
from benchmarks.data import add_noise
from denoisecli import denoise
from tests.support import photograph, run

pytestmark = pytest.mark.usefixtures("in_empty_folder")
NOISY = eight_bit(add_noise(photograph(48, 60), 15))
THIRDS = np.tile(np.repeat(np.uint8([0, 51, 255]), 20), (48, 1))
LEFT = THIRDS == 0


@pytest.mark.parametrize("method", ["auto", "aws", "owf", "nlm", "ici", "pointwise", "ssh", "bm3d"])
def test_black_stays_white_is_denoised_and_grey_is_between(call, method):
    iio.imwrite("a.png", NOISY)
    iio.imwrite("mask.png", THIRDS)
    assert call(method, "--mask", "mask.png", "a.png", "b.png").returncode == 0
    expected = NOISY + THIRDS / 255 * (denoise(NOISY, method) - 1.0 * NOISY)
    assert np.abs(iio.imread("b.png") - expected).max() <= 0.5
    assert np.array_equal(denoise(NOISY, method, mask=THIRDS / 255), iio.imread("b.png"))


@pytest.mark.parametrize(
    "mask",
    [
        ~LEFT,
        (~LEFT).astype(np.uint8),
        ~LEFT * np.uint16(65535),
        np.dstack([~LEFT * np.uint8(255)] * 3),
        np.dstack([np.full_like(THIRDS, 255), ~LEFT * np.uint8(255)]),
    ],
)
def test_kinds_of_mask(call, mask):
    iio.imwrite("a.png", NOISY)
    iio.imwrite("mask.png", mask)
    call("nlm", "--mask", "mask.png", "a.png", "b.png")
    assert np.array_equal(iio.imread("b.png"), np.where(LEFT, NOISY, denoise(NOISY, "nlm")))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_mask_lies_on_the_picture_as_it_is_displayed(call, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(NOISY).save("a.png", exif=exif)
    shown = iio.imread("a.png", rotate=True)
    mask = np.zeros(shown.shape, bool)
    mask[:20, :30] = True
    iio.imwrite("mask.png", mask)
    call("nlm", "--mask", "mask.png", "a.png", "b.png")
    changed = iio.imread("b.png", rotate=True) != shown
    assert changed[mask].mean() > 0.8
    assert not changed[~mask].any()


def test_one_mask_serves_a_batch_and_a_wrong_size_is_that_files_error():
    Path("in").mkdir()
    for number in range(12):
        iio.imwrite(f"in/{number}.png", NOISY[: 40 if number == 3 else None])
    iio.imwrite("mask.png", THIRDS)
    done = run("nlm", "--mask", "mask.png", "in", "out")
    assert done.returncode == 1
    assert done.stderr == b"denoise: in/3.png: the mask is 60x48, and this image 60x40\n"
    results = [iio.imread(path) for path in Path("out").iterdir()]
    assert len(results) == 11
    assert all(np.array_equal(x, denoise(NOISY, "nlm", mask=THIRDS)) for x in results)


@pytest.mark.parametrize("method", ["aws", "nlm"])
def test_a_volume_masks_each_volume_of_a_series(call, method):
    series = add_noise(np.full((24, 20, 6, 2), 100), 10).astype(np.float32)
    mask = np.random.default_rng(0).random((24, 20, 6)) < 0.5
    for name, array in {
        "a": series,
        "mask": mask.astype("i2"),
        "short": 1.0 * mask[..., :4],
    }.items():
        nibabel.save(nibabel.Nifti1Image(array, np.eye(4)), f"{name}.nii")
    call(method, "--mask", "mask.nii", "a.nii", "b.nii")
    assert np.array_equal((nibabel.load("b.nii").get_fdata() != series).any(-1), mask)
    assert b"the mask has 4 pages" in call(method, "--mask", "short.nii", "a.nii", "c.nii").stderr


@pytest.mark.parametrize(
    "arguments",
    [
        ("--mask", "missing.png", "a.png", "b.png"),
        ("--mask", "notes.txt", "a.png", "b.png"),
        ("--mask", "-", "a.png", "b.png"),
        ("--mask", "mask.png", "a.png", "mask.png"),
        ("--mask", "mask.png", "--in-place", "."),
        ("--keep-scale", "a.png", "b.png"),
    ],
)
def test_refusals_change_nothing(call, arguments):
    iio.imwrite("a.png", NOISY)
    iio.imwrite("mask.png", NOISY.T.copy().T[::-1])
    Path("notes.txt").write_text("not an image")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = call("nlm", *arguments)
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize("mask", [THIRDS.T, -1.0 * THIRDS, np.full(NOISY.shape, np.nan), "a.png"])
def test_the_function_refuses_a_bad_mask(mask):
    with pytest.raises(ValueError, match="mask"):
        denoise(NOISY, mask=mask)


def test_a_mask_keeps_missing_samples():
    holed = np.where(np.eye(48, 60), np.inf, NOISY)
    assert np.array_equal(np.isinf(denoise(holed, mask=THIRDS)), np.isinf(holed))


@pytest.mark.parametrize("depth", ["float", "16", "8"])
@pytest.mark.parametrize("kind", ["uint8", "uint16", "int16", "float32"])
def test_keep_scale_keeps_the_numbers(call, kind, depth):
    tifffile.imwrite("a.tif", NOISY.astype(kind))
    done = call("nlm", "--sigma", 15, "--depth", depth, "--keep-scale", "a.tif", "b.tif")
    assert (done.returncode, done.stderr) == (0, b"")
    expected = denoise(NOISY.astype(np.float32), "nlm", sigma=15, keep_scale=True)
    assert np.abs(tifffile.imread("b.tif") - expected).max() < (1e-3 if depth == "float" else 0.501)


def test_keep_scale_warns_of_clipping_and_fills_alpha(call):
    tifffile.imwrite(
        "a.tif", np.dstack([NOISY * np.uint16(2), np.full(NOISY.shape, 65535, "u2")]),
        photometric="minisblack", extrasamples=["unassalpha"],
    )  # fmt: skip
    done = call("nlm", "--sigma", 0, "--depth", 8, "--keep-scale", "a.tif", "b.png")
    assert b"were clipped" in done.stderr
    assert np.array_equal(
        iio.imread("b.png"), np.dstack([2.0 * NOISY, 0 * NOISY + 255]).clip(0, 255)
    )
