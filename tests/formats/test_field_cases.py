"""Faults that users of other tools have met with pixels and files, ruled out for every method."""

import numpy as np
import pytest
from PIL import ImageOps
from scipy.ndimage import gaussian_filter

from denoisecli.errors import ImageError, UsageError
from denoisecli.methods.catalogue import METHOD_NAMES
from tests.formats.helpers import (
    add_noise,
    colour_profile,
    noisy_photograph,
    opened,
    pixels,
    process,
    random_samples,
    read_npy,
    read_png,
    read_tiff,
    rms,
    save,
    with_metadata,
    write_npy,
    write_png,
    write_tiff,
)
from tests.support import drawing, photograph, run

pytestmark = pytest.mark.parametrize("method", METHOD_NAMES)


@pytest.mark.parametrize("sigma", [None, 10])
def test_type_and_scale_are_kept(method, sigma):
    scene, results = noisy_photograph(64, 64, colour=False), []
    for kind, scale in (("uint8", 1), ("uint16", 257), ("float32", 1 / 255)):
        source = write_tiff((scene * float(scale)).astype(kind))
        result = read_tiff(process(source, method, sigma=sigma and sigma * scale).data)
        assert result.dtype == kind
        results.append(result / scale)
    assert rms(results[0], scene) > 3
    assert max(rms(results[0], results[1]), rms(results[1], results[2])) < 0.5


def test_deep_data_is_not_squeezed(method):
    ramp = np.tile(np.linspace(8000, 8200, 192), (96, 1))
    source = add_noise(ramp, 20, "uint16")
    result = pixels(process(save(source, "PNG"), method).data)
    assert result.dtype == np.uint16
    assert len(np.unique(result)) > 100
    assert rms(result, ramp) < rms(source, ramp) / 2


@pytest.mark.parametrize("count", [3, 4])
def test_the_low_byte_survives(method, count):
    samples = 0x8000 + random_samples((9, 11, count), "uint16", 255)
    assert np.array_equal(read_png(process(write_png(samples), method, sigma=0).data), samples)


def test_no_range_of_255_is_assumed(method):
    patches = np.repeat([1000, 30000, 64000], 64) * np.ones((64, 1))
    source = add_noise(patches, 300, "uint16")
    result = pixels(process(save(source, "PNG"), method).data)
    for start in (0, 64, 128):
        patch = np.s_[:, start + 8 : start + 56]
        assert abs(result[patch].mean() - source[patch].mean()) < 30
        assert result[patch].std() < 150


@pytest.mark.parametrize("sigma", [None, 10])
def test_overshoot_does_not_wrap(method, sigma):
    board = (np.indices((64, 64)) // 8).sum(axis=0) % 2 * 255
    result = pixels(process(save(add_noise(board, 10), "PNG"), method, sigma=sigma).data)
    assert np.array_equal(result > 127, board > 127)


def test_a_narrow_range_is_not_exceeded(method):
    board = (np.indices((32, 32)) // 8).sum(axis=0) % 2 * 1023
    source = (
        b"P5 32 32 1023\n" + add_noise(board, 40, "int16").clip(0, 1023).astype(">u2").tobytes()
    )
    header, raster = process(source, method, sigma=40).data.split(b"1023\n", 1)
    assert header == b"P5\n32 32\n"
    assert np.frombuffer(raster, ">u2").max() <= 1023


def test_byte_order_and_layout_change_nothing(method):
    samples = noisy_photograph(32, 40).astype(np.uint16) * 257
    expected = read_tiff(process(write_tiff(samples), method).data)
    assert not np.array_equal(expected, samples)
    assert np.array_equal(
        read_tiff(process(write_tiff(samples, byteorder=">"), method).data), expected
    )
    planar = write_tiff(np.moveaxis(samples, -1, 0), photometric="rgb", planarconfig="separate")
    assert np.array_equal(np.moveaxis(read_tiff(process(planar, method).data), 0, -1), expected)
    fortran = write_npy(np.asfortranarray(samples.astype(">u2")))
    assert np.array_equal(read_npy(process(fortran, method).data), expected)


def test_missing_values_do_not_spread(method):
    samples = add_noise(photograph(48, 48), 10, "float32")
    samples[3, 4], samples[40, 9], samples[20:28, 20:28] = np.nan, np.inf, np.nan
    result = read_tiff(process(write_tiff(samples), method).data)
    known = np.isfinite(samples)
    assert np.array_equal(result[~known], samples[~known], equal_nan=True)
    assert rms(result[known], photograph(48, 48)[known]) < 10


def test_no_data_pixels_stay_and_affect_no_others(method):
    results = []
    for missing in (-9999, 30000):
        samples = add_noise(photograph(48, 48), 10, "int16")
        samples[10:20, 10:30] = missing
        source = write_tiff(samples, extratags=[(42113, "s", 0, str(missing), True)])
        result = read_tiff(process(source, method).data)
        assert np.array_equal(result == missing, samples == missing)
        results.append(result[samples != missing])
    assert np.array_equal(*results)
    assert not np.array_equal(results[1], samples[samples != missing])


@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (50, 1), (3, 3), (7, 9), (67, 31)])
@pytest.mark.parametrize("channels", [(), (3,)])
def test_images_smaller_than_a_patch(method, shape, channels):
    source = save(add_noise(np.full(shape + channels, 120), 10), "PNG")
    for sigma in (None, 10):
        assert pixels(process(source, method, sigma=sigma).data).shape == shape + channels


def test_a_constant_image_stays_constant(method):
    for sigma in (None, 10):
        source = save(np.full((20, 30, 3), 77, np.uint8), "PNG")
        assert (pixels(process(source, method, sigma=sigma).data) == 77).all()


def test_edge_values_of_sigma(method):
    source = save(noisy_photograph(), "PNG")
    assert np.array_equal(pixels(process(source, method, sigma=0).data), pixels(source))
    for sigma in (-1, "nan"):
        with pytest.raises(UsageError, match="--sigma"):
            process(source, method, sigma=sigma)
    clean = drawing().astype(np.uint8)
    assert rms(pixels(process(save(clean, "PNG"), method).data), clean) < 255 / 10**2.5


@pytest.mark.parametrize("colour", [False, True])
def test_a_larger_sigma_removes_more(method, colour):
    samples = noisy_photograph(colour=colour, sigma=20)
    removed = [
        rms(pixels(process(save(samples, "PNG"), method, sigma=sigma).data), samples)
        for sigma in (5, 15, 40)
    ]
    assert removed[0] < removed[1] < removed[2]


def transparent_files():
    colour, alpha = noisy_photograph(32, 32), random_samples((32, 32), seed=1)
    alpha[:8] = 0
    keyed = colour.copy()
    keyed[:8] = key = tuple(int(value) for value in np.median(colour, axis=(0, 1)))
    palette = [(level, 255 - level, level // 2, level % 3 * 127) for level in range(256)]
    return {
        "palette": write_png(colour[..., 0], palette=palette),
        "grey and alpha": write_png(np.dstack([colour[..., 0], alpha])),
        "grey with a key": write_png(keyed[..., 0], transparent=key[0]),
        "RGB with a key": write_png(keyed, transparent=key),
        "RGBA": write_png(np.dstack([colour, alpha])),
    }


def test_alpha_is_identical(method):
    for name, source in transparent_files().items():
        before, after = read_png(source), read_png(process(source, method, sigma=10).data)
        assert np.array_equal(after[..., -1], before[..., -1]), name
        assert not np.array_equal(after, before), name


@pytest.mark.parametrize("format", ["PNG", "TIFF", "WEBP"])
def test_hidden_colour_affects_nothing(method, format):
    samples, results = np.dstack([noisy_photograph(), np.full((48, 64), 255, np.uint8)]), []
    samples[:, :24, 3] = 0
    for hidden in (0, random_samples((48, 24, 3))):
        samples[:, :24, :3] = hidden
        result = process(save(samples, format, lossless=True, exact=True), method)
        assert np.array_equal(pixels(result.data)[:, :24], samples[:, :24])
        results.append((pixels(result.data)[:, 24:].tolist(), result.records))
    assert results[0] == results[1]
    assert results[0][0] != samples[:, 24:].tolist()


@pytest.mark.parametrize("format", ["PNG", "JPEG", "TIFF"])
def test_metadata_is_kept_or_mentioned(method, format):
    result = process(with_metadata(format), method, sigma=10)
    image = opened(result.data)
    assert image.info["icc_profile"] == colour_profile()
    assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)
    assert image.getexif().get_ifd(0x8769)[34855] == 3200
    assert not result.warnings
    (warning,) = process(with_metadata(format), method, "ppm", sigma=10).warnings
    assert warning == "not kept in PPM: ICC profile, EXIF, XMP, resolution"


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_picture_is_the_same_way_up(method, orientation):
    source = with_metadata("JPEG", noisy_photograph(16, 24, sigma=2), orientation)
    expected = np.asarray(ImageOps.exif_transpose(opened(source)))
    for format in ("jpg", "png", "ppm"):
        result = opened(process(source, method, format, sigma=1).data)
        assert rms(np.asarray(ImageOps.exif_transpose(result)), expected) < 5


def damaged_files():
    whole = {
        "cut.png": save(noisy_photograph(), "PNG"),
        "cut.jpg": save(noisy_photograph(), "JPEG", quality=95),
        "cut.tif": write_tiff(random_samples((6, 32, 32)), photometric="minisblack"),
    }
    return {name: file[: len(file) * 6 // 10] for name, file in whole.items()}


def test_damaged_input_is_refused(method):
    for file in damaged_files().values():
        with pytest.raises(ImageError, match="cut short"):
            process(file, method)


def test_the_command_names_damaged_files_and_writes_only_the_sound_one(method, tmp_path):
    (tmp_path / "in").mkdir()
    sound = save(noisy_photograph(), "PNG")
    for name, file in {**damaged_files(), "sound.png": sound}.items():
        (tmp_path / "in" / name).write_bytes(file)
    finished = run(method, "--threads", 1, "--sigma", 10, tmp_path / "in", tmp_path / "out")
    lines = finished.stderr.decode().splitlines()
    assert finished.returncode == 1
    assert len(lines) == 3
    assert all(any(name in line for line in lines) for name in damaged_files())
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["sound.png"]
    assert (tmp_path / "out" / "sound.png").read_bytes() == process(sound, method, sigma=10).data


def test_correlated_noise_is_seen_in_a_jpeg(method):
    grain = gaussian_filter(np.random.default_rng(0).normal(size=(160, 160)), 1)
    source = save(
        np.rint(drawing(160, 160) + 10 * grain / grain.std()).astype(np.uint8), "JPEG", quality=85
    )
    flat = np.s_[110:150, 10:60]
    assert pixels(process(source, method).data)[flat].std() < pixels(source)[flat].std() / 2
