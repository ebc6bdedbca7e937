import numpy as np
import pytest
from scipy import ndimage

from benchmarks.burst_cases import SKY, burst, night, sky_errors, star_errors
from tests.merging.helpers import error, merged, noisy, scene


@pytest.mark.parametrize("options", [{}, {"seeing": 0.2, "turns": (0, 180)}])
def test_a_star_field_loses_its_flaws_and_keeps_its_stars(options):
    truth = night(320, stars=40, seed=5, **options)
    result = merged(truth.frames).pixels
    light, width = star_errors(result, truth)
    noise, mean, largest = sky_errors(result, truth)
    assert np.abs(light).max() < 0.01
    # Under changing seeing, the mean of the frames is itself wider or narrower than the first.
    assert np.abs(width).max() < (0.08 if options else 0.02)
    assert 0.9 < noise < 1.1
    assert abs(mean) < 0.1
    assert largest < 5.5


def test_exposure_and_a_sloping_sky_are_allowed_for():
    truth = night(320, 6, 40, seed=5)
    slope = np.linspace(0, 1, 320, dtype=np.float32)
    gains = np.float32([1, 0.5, 2, 0.9, 1.05, 3])
    frames = [
        x * gain + index * 40 * slope
        for index, (x, gain) in enumerate(zip(truth.frames, gains, strict=True))
    ]
    result = merged(frames)
    np.testing.assert_allclose([1 / share.gain for share in result.shares], gains, rtol=0.012)
    assert np.abs(star_errors(result.pixels, truth)[0]).max() < 0.01
    assert np.median(result.pixels) == pytest.approx(SKY, abs=1)


@pytest.mark.parametrize("gains", [(1, 0.5, 2, 1.5), (2, 0.5, 1, 1.5)])
@pytest.mark.parametrize("curve", [lambda x: x, lambda x: 270 * np.tanh(x / 170)])
def test_a_bracket_keeps_the_tones_of_its_base(gains, curve):
    clean = np.array([curve(scene() * gain) for gain in gains])
    result = merged(np.rint(noisy(clean, 6)).clip(0, 255).astype(np.uint8)).pixels
    left = result - clean[0].clip(0, 255)
    assert np.abs(ndimage.gaussian_filter(left, 4)).max() < 3.5
    assert left.std() < 0.9 * 6


@pytest.mark.parametrize("gain", [1, 0.3])
def test_a_quiet_picture_of_two_tones_is_taken_for_neither_clipped_nor_bent(gain):
    clean = np.where(ndimage.gaussian_filter(scene(), 9) > np.median(scene()), 220.0, 20.0)
    clean += 0.5 * np.sin(np.arange(len(clean)))
    result = merged(noisy([clean, *[gain * clean] * 3], np.reshape([2, 1, 1, 1], (4, 1, 1))))
    assert min(share.used for share in result.shares) > 0.9
    stripes = (result.pixels - clean) * np.sin(np.arange(len(clean)))
    assert abs(stripes.mean()) < 0.03


def test_many_hot_pixels_do_not_hide_a_trail():
    truth = night(320, stars=40, seed=5)
    truth.frames[:, *np.random.default_rng(0).integers(0, 320, (2, 300))] += 2000
    noise, mean, _ = sky_errors(merged(truth.frames).pixels, truth)
    assert noise < 1.1
    assert abs(mean) < 0.25


def test_saturated_stars_get_no_dark_rings():
    truth = night(320, 6, 40, seed=5)
    frames = np.minimum(truth.frames + 20 * (truth.frames - SKY - 100).clip(0), 20000)
    assert merged(frames).pixels[24:-24, 24:-24].min() > SKY / 2


def test_frames_are_weighed_by_their_noise():
    sigmas = np.array([10, 10, 40, 20])
    frames = noisy([scene()] * 4, sigmas[:, None, None])
    assert error(merged(frames).pixels, scene()) < 1.03 * (sigmas**-2.0).sum() ** -0.5


@pytest.mark.parametrize("speed", [3, 20])
def test_what_moves_is_shown_once_and_leaves_no_ghost(speed):
    truth = burst(scene(), sigma=8, count=6, speed=speed)
    left = ndimage.gaussian_filter(merged(truth.frames).pixels - truth.clean, 1.5)
    one_frame = ndimage.gaussian_filter(truth.frames[0] - truth.clean, 1.5)
    assert np.abs(left[truth.path]).max() < 1.2 * np.abs(one_frame).max()
    assert left[truth.path].std() < one_frame[truth.path].std()


def test_a_small_bright_thing_that_moves_is_not_taken_for_a_flaw():
    frames = np.array([scene()] * 5)
    for index, frame in enumerate(frames):
        frame[150:157, 30 + 9 * index : 37 + 9 * index] = 255
    assert merged(noisy(frames, 8)).pixels[150:157, 30:37].min() > 225


@pytest.mark.parametrize("count", [2, 3, 5])
def test_a_hot_pixel_in_the_base_of_a_photograph_goes(count):
    frames = noisy([scene()] * count, 5)
    frames[0, 30, 200] += 400
    assert merged(frames).pixels[30, 200] == pytest.approx(scene()[30, 200], abs=16)


def test_a_shaken_frame_does_not_soften_the_rest():
    soft = ndimage.uniform_filter1d(scene(), 7)
    assert error(merged(noisy([scene(), soft, soft, soft], 5)).pixels, scene()) < 5


@pytest.mark.parametrize("mean", [0.02, 0.5, 20])
def test_few_photons_keep_their_light(mean):
    light = scene() * mean / scene().mean()
    frames = 50 * np.random.default_rng(0).poisson(light, (6, *light.shape)).astype(np.uint16)
    result = merged(frames)
    assert all(result.shares)
    assert result.pixels.mean() == pytest.approx(frames.mean(), rel=0.01)
    assert error(result.pixels, 50 * light) < 1.1 * error(frames.mean(0), 50 * light)


def test_missing_samples_are_passed_over():
    frames = noisy([scene()] * 4, 10)
    frames[0, 50:60, 50:60] = frames[1, 100:140, 100:140] = frames[2, ::9, ::11] = np.nan
    result = merged(frames)
    np.testing.assert_array_equal(np.isnan(result.pixels), np.isnan(frames[0]))
    assert np.nanstd(result.pixels - scene()) < 5.3
    assert result.frames[120, 120] == pytest.approx(3, abs=0.4)


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (7, 9), (17, 33), (65, 47), (16, 300)])
@pytest.mark.parametrize("sigma", [0, 5])
def test_small_and_identical_frames(shape, sigma):
    clean = np.resize(scene()[100:, : shape[1]], shape)
    frames = noisy([clean] * 3, sigma)
    assert (merged(frames, None).pixels - clean).std() <= 0.9 * sigma + 1e-3


def test_threads_do_not_change_the_result():
    frames = noisy([np.tile(scene(), (1, 3))] * 3, 10)
    np.testing.assert_array_equal(merged(frames).pixels, merged(frames, threads=3).pixels)
