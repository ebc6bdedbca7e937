"""The survey and the fitted network."""

import numpy as np
import pytest

from benchmarks.cameras import camera_shot
from denoisecli.image.picture import Picture
from denoisecli.image.view import open_view
from denoisecli.noise.estimate import network, reading
from denoisecli.noise.estimate.sample import take_sample
from denoisecli.runtime.workers import Workers
from tests.support import photograph

NOISY, CLEAN = camera_shot(photograph(200, 330, colour=True), 200)


def read(pixels):
    picture = Picture(pixels, rgb=True)
    sample = take_sample(picture)
    view = open_view(picture, sample.pixels, sample.visible)
    found = reading.read_noise(view, view.convert(sample.pixels, sample.visible), Workers(1))
    return found._replace(levels=found.levels + 2 * np.log(view.unit[0]))


def test_the_weights_are_small():
    assert network.WEIGHTS.stat().st_size < 1e6


def test_the_range_of_each_cell_holds_the_true_level():
    luminance = (NOISY - CLEAN).sum(-1)[:196, :308] / 3**0.5
    truth = np.log(luminance.reshape(7, 28, 11, 28).var((1, 3)))
    low, middle, high = np.moveaxis(read(NOISY).levels[0, :7, :11, 0], -1, 0)
    assert np.mean((low - 0.1 < truth) & (truth < high + 0.1)) > 0.8
    assert np.median(np.abs(middle - truth)) < 0.15


def test_the_pieces_in_which_it_is_read_leave_no_trace(monkeypatch):
    whole = read(NOISY)
    monkeypatch.setattr(reading, "SURVEYED_CELLS", 3)
    monkeypatch.setattr(reading, "READ_ROWS", 2)
    np.testing.assert_allclose(read(NOISY).levels, whole.levels, atol=1e-3)


def test_a_tone_curve_is_seen_and_jpeg_is_not_imagined():
    assert read(NOISY).chances == pytest.approx(
        {"noiseless": 0, "independent": 0, "bent": 1, "compressed": 0}, abs=0.2
    )
