"""The coarser scales, and the boxes in which results are finished."""

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.cameras import blurred_noise, camera_shot
from benchmarks.data import add_noise, mse
from denoisecli import denoise
from denoisecli.image.tiles import Filter, Filtered
from denoisecli.pipeline.filter import still
from denoisecli.pipeline.filter import tiles as filtering
from denoisecli.runtime.workers import Workers
from tests.support import photograph, scene_of

NOISY, _ = camera_shot(0.4 * photograph(151, 333, colour=True), 100)


def smooth(threads=1):
    return denoise(NOISY.astype(np.float32), "nlm", channel_axis=-1, threads=threads)


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setitem(filtering.FINISHED_SIDES, 2, 64)
    assert np.array_equal(smooth(1), smooth(3))


def test_the_boxes_that_are_finished_leave_no_trace(monkeypatch):
    whole = smooth()
    monkeypatch.setitem(filtering.FINISHED_SIDES, 2, 50)
    np.testing.assert_allclose(smooth(), whole, atol=2e-3)


@pytest.mark.parametrize("shape", [(70,), (45, 61), (9, 20, 17)])
def test_each_box_is_handed_over_once_with_its_margin(shape, monkeypatch):
    monkeypatch.setitem(filtering.FINISHED_SIDES, len(shape), 16)
    planes, counts = add_noise(np.zeros((2, *shape)), 1).astype(np.float32), np.zeros(shape)
    negate = Filter(lambda tile: Filtered(-tile.planes[:, *tile.core]), 2, tile_size=7, alignment=1)

    def finish(box, wide, filtered):
        counts[box] += 1
        assert [axis.start for axis in wide] == [max(axis.start - 5, 0) for axis in box]
        assert np.array_equal(filtered, -planes[:, *wide])

    filtering.filter_tiles(scene_of(planes), negate, finish, 5, Workers(1))
    assert (counts == 1).all()


@pytest.mark.parametrize("grain", [0, 2])
def test_scales_help_where_detail_or_noise_is_wide(grain, monkeypatch):
    clean = ndimage.gaussian_filter(photograph(256, 256), 6)
    noisy = clean + blurred_noise(clean.shape, 20, grain)
    error = mse(denoise(noisy, "nlm"), clean)
    monkeypatch.setattr(still, "remove_coarse_noise", lambda *_: None)
    assert error < 0.85 * mse(denoise(noisy, "nlm"), clean)
