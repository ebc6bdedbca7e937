"""What holds for every method, through the Python function."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from benchmarks.data import add_noise, mse
from denoisecli import denoise
from denoisecli.image.tiles import Filter, grid
from denoisecli.methods.catalogue import METHOD_NAMES, load_method
from denoisecli.methods.declaration import PRESETS
from tests.support import drawing, photograph

pytestmark = pytest.mark.parametrize("method", METHOD_NAMES)


def ramp(height, width, low, high):
    return np.tile(np.linspace(low, high, width), (height, 1))


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("preset", ["fast", "default", "best"])
def test_beats_the_best_blur(method, preset, colour):
    clean = photograph(64, 64, colour)
    if method == "pointwise":  # It assumes flat regions.
        clean = np.stack([drawing(64, 64)] * 3, axis=-1) if colour else drawing(64, 64)
    noisy = add_noise(clean, 15)
    blurs = (gaussian_filter(noisy, width, axes=(0, 1)) for width in (0.5, 0.6, 0.7, 0.85, 1, 1.3))
    result = denoise(noisy, method, preset=preset, channel_axis=-1 if colour else None)
    assert mse(result, clean) < 0.9 * min(mse(blur, clean) for blur in blurs)


def test_threads_never_change_the_result(method):
    noisy = add_noise(photograph(40, 1100), 15)
    one, two, seven = (denoise(noisy, method, threads=count) for count in (1, 2, 7))
    np.testing.assert_array_equal(one, two)
    np.testing.assert_array_equal(one, seven)


def test_memory_layout_does_not_matter(method):
    plain = add_noise(photograph(40, 44, colour=True), 15).astype(np.float32)
    expected = denoise(plain, method, channel_axis=-1)
    read_only = plain.copy()
    read_only.flags.writeable = False
    strided = np.repeat(plain, 2, axis=1)[:, ::2]
    for array in (read_only, strided, np.asfortranarray(plain), plain.astype(">f4")):
        result = denoise(array, method, channel_axis=-1)
        assert result.dtype == array.dtype
        np.testing.assert_array_equal(result, expected)
        np.testing.assert_array_equal(array, plain)
    first = denoise(np.moveaxis(plain, -1, 0), method, channel_axis=0)
    np.testing.assert_array_equal(np.moveaxis(first, 0, -1), expected)


@pytest.mark.kernel
@pytest.mark.parametrize("preset", PRESETS)
def test_images_smaller_than_a_patch(method, preset, instruction_set):
    # The most noise that may be left. Mirroring a thin image makes its noise look like texture.
    for shape, share in {
        (1, 1): 1,
        (1, 50): 0.96,
        (50, 1): 0.96,
        (3, 3): 0.96,
        (7, 9): 0.8,
    }.items():
        for channels in (1, 3):
            noisy = add_noise(np.full((*shape, channels), 100.0), 10)
            result = denoise(noisy, method, sigma=10, preset=preset, channel_axis=-1)
            assert result.shape == noisy.shape
            assert np.abs(result - 100).max() < 60
            assert result.std(axis=(0, 1)).mean() <= share * noisy.std(axis=(0, 1)).mean()
            np.testing.assert_allclose(result.mean(axis=(0, 1)), noisy.mean(axis=(0, 1)), atol=3)


@pytest.mark.kernel
def test_a_constant_image_stays_constant(method, instruction_set):
    for sigma in (None, 10):
        result = denoise(np.full((31, 67), 77, np.uint8), method, sigma=sigma)
        np.testing.assert_array_equal(result, 77)


@pytest.mark.kernel
def test_extreme_contrast_overflows_nothing(method, instruction_set):
    """At this contrast there is nothing to remove, whatever the sums of squares come to."""
    image = np.random.default_rng(0).choice(np.array([0, 65535], np.uint16), (40, 40))
    patch = [option for option in load_method(method).options if option.name == "patch"]
    options = {option.name: int(option.maximum) for option in patch}
    result = denoise(image, method, sigma=0.25, **options)
    assert np.abs(result.astype(int) - image).max() <= 1


@pytest.mark.parametrize("span", [4000, 40000])
def test_a_ramp_shows_no_bands(method, span):
    if method == "pointwise":
        pytest.skip("it assumes flat regions")
    clean = ramp(192, 320, 10000, 10000 + span)
    result = denoise(add_noise(clean, 500).round().astype(np.uint16), method)
    error = (result - clean).mean(axis=0)[12:-12]
    # The noisy image's column means scatter by 36.
    assert np.abs(np.diff(error)).max() < 50 + span / 320 / 2
    assert np.abs(error).max() < 110


def test_fast_shows_no_blocks(method):
    noisy = add_noise(ramp(192, 192, 60, 200), 40)
    result = denoise(noisy, method, preset="fast")
    for axis in (0, 1):
        gradients = np.abs(np.diff(result, axis=axis)).mean(axis=1 - axis)
        for period in (3, 4, 5, 6, 7, 8, 16):
            phases = [gradients[phase::period].mean() for phase in range(period)]
            assert max(phases) < 1.25 * np.median(phases)


def test_tiles_leave_no_seams(method, monkeypatch):
    noisy = add_noise(ramp(96, 1100, 20, 900), 15)
    tiled = denoise(noisy, method)
    monkeypatch.setattr(Filter, "grid", lambda self, shape: grid(shape, max(shape)))
    difference = tiled - denoise(noisy, method)
    # What is left of the noise steps by 0.5 or more from column to column.
    assert np.abs(np.diff(difference, axis=1)).mean(axis=0).max() < 0.15
