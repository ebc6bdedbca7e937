"""A raw mosaic is filtered at its full size, where that does better than four planes."""

import numpy as np
import pytest
from scipy import fft

from denoisecli.image.colour import OPPONENT
from denoisecli.image.picture import Picture
from denoisecli.pipeline.filter import mosaic, still
from denoisecli.pipeline.request import make_request
from tests.support import denoise_picture, drawing, photograph, sample_in_colour


def sampled(colour, top=0, left=0):
    sites = np.tile([[0, 1], [1, 2]], np.array(colour.shape[:2]) // 2)
    return np.take_along_axis(colour, sites[..., None], -1)[top:, left:]


def errors(clean, monkeypatch, method="bm3d", **options):
    """At full size, and as four planes."""
    noisy = Picture(np.random.default_rng(0).normal(clean, 8), raw=True)
    request, found = make_request(method, **options), []
    for _ in range(2):
        found.append(np.sqrt(np.mean((denoise_picture(noisy, request).pixels - clean) ** 2)))
        monkeypatch.setattr(still, "_uses_spectrum", lambda *_: False)
    return found


@pytest.mark.parametrize(("top", "left"), list(np.ndindex(2, 2)))
def test_a_photograph_gains_in_every_phase(top, left, monkeypatch):
    colour = sample_in_colour("astronaut.jpg")[:192, :192] * (0.5, 1, 0.7)
    whole, planes = errors(sampled(colour, top, left), monkeypatch)
    assert whole < 0.97 * planes


def test_strong_colours_do_not_bleed(monkeypatch):
    shapes = drawing(192, 192)
    colour = np.stack([250 - shapes, shapes, 200.0 * (shapes == 125)], -1)
    whole, planes = errors(sampled(colour), monkeypatch)
    assert whole < min(1.1 * planes, 3)


def test_the_spectrum_is_that_of_demosaiced_white_noise():
    noise = np.random.default_rng(0).normal(size=(256, 256)).astype("f4")
    planes = np.tensordot(OPPONENT, mosaic._demosaic(noise, mosaic._GRBG), 1)
    blocks = np.lib.stride_tricks.sliding_window_view(planes, (8, 8), (1, 2))[:, 3:-3:3, 3:-3:3]
    measured = np.square(fft.dctn(blocks, axes=(-2, -1), norm="ortho")).mean((1, 2))
    np.testing.assert_allclose(mosaic._noise_variances(), measured, rtol=0.12)


def test_reading_in_tiles_leaves_no_seam(monkeypatch):
    clean = sampled(sample_in_colour("astronaut.jpg")[:128, :128])
    noisy, request = Picture(clean, raw=True), make_request("bm3d", sigma=8)
    whole = denoise_picture(noisy, request).pixels
    monkeypatch.setattr("denoisecli.methods.bm3d.filtering._tile_size", lambda *_: (48, 48))
    assert np.abs(denoise_picture(noisy, request).pixels - whole).max() < 1


def test_the_level_is_right_when_one_colour_is_much_darker():
    light = sampled(photograph(256, 256, colour=True) * (0.3, 1, 0.2))
    noisy = Picture(10.0 * np.random.default_rng(0).poisson(light), raw=True)
    noise = denoise_picture(noisy, make_request("nlm", preset="fast")).record.noise
    assert noise["sigma"][0] == pytest.approx(10 * light.mean() ** 0.5, rel=0.15)
