"""The control step, alone and behind the methods."""

import numpy as np
import pytest
from scipy import ndimage

from benchmarks import field_cases
from benchmarks.data import add_noise
from denoisecli import denoise
from denoisecli.image.picture import Picture
from denoisecli.kernels.control import find_peaks, lone_heights, score_squares
from denoisecli.methods.catalogue import METHOD_NAMES
from denoisecli.methods.declaration import Needs
from denoisecli.noise.estimate.measure import given_noise
from denoisecli.pipeline.filter.stabilise import Stabilised
from denoisecli.pipeline.finish.control import Control
from denoisecli.pipeline.request import make_request
from denoisecli.runtime.simd import active_instruction_set
from tests.support import denoise_picture, photograph


def white(dimensions, channels=1):
    pixels = add_noise(np.zeros((*[8] * dimensions, channels)), 1)
    measured = given_noise(Picture(pixels), 1)
    return Control(Stabilised(*measured, make_request("auto"), Needs()))


@pytest.mark.parametrize("shape", [(1, 200000), (3, 300, 300), (1, 50, 50, 50)])
def test_noise_alone_is_not_given_back(shape):
    noise = add_noise(np.zeros(shape), 1).astype(np.float32)
    removed = noise.copy()
    white(len(shape) - 1, shape[0]).give_back(removed, noise, noise)
    inner = (slice(None), *[slice(4, -4)] * (len(shape) - 1))
    assert np.mean(np.abs(removed - noise)[inner] > 1) < 2e-4


def test_a_spot_in_one_channel_is_given_back_in_all():
    removed = add_noise(np.zeros((3, 40, 40)), 1).astype(np.float32)
    removed[1, 19:22, 19:22] += 4
    shares = white(2, 3).give_back(removed, removed.copy())
    assert shares[20, 20] == 1
    assert not removed[:, 20, 20].any()
    assert not shares[:8].any()


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_every_method_keeps_the_stars(method):
    kept, sky = field_cases.stars(lambda x: denoise(x, method, preset="fast", channel_axis=-1))
    assert kept > (0.9 if method in ("auto", "bm3d") else 0.8)
    assert sky < 0.55


@pytest.fixture(scope="module")
def ramp():
    """The level of each row, and the maps of a picture with that noise and one small spot."""
    sigma = np.linspace(5, 20, 224)
    noisy = photograph(224, 224) + sigma[:, None] * add_noise(np.zeros((224, 224)), 1)
    noisy[160:163, 40:43] += 90
    request = make_request("ssh", detail=False, residual=False, lambda_=(50,), alpha=1e-12)
    return sigma, denoise_picture(Picture(noisy[..., None]), request, wants_maps=True).maps


STEEP = pytest.mark.xfail(
    reason="a limit stated in docs/noise.md: a level is known to a cell or two"
)


@pytest.mark.parametrize("row", [pytest.param(20, marks=STEEP), *range(40, 204, 20)])
def test_a_map_shows_the_level(ramp, row):
    sigma, maps = ramp
    assert maps["noise_level"][row].mean() == pytest.approx(sigma[row], rel=0.15)


def test_a_map_shows_what_was_given_back(ramp):
    given_back = ramp[1]["given_back"]
    assert given_back[161, 41] > 0.9
    assert given_back[190:, :80].mean() < 0.01


@pytest.mark.kernel
@pytest.mark.parametrize("length", [1, 37, 2500])
def test_the_scores_of_squares(instruction_set, length):
    values, variances = np.random.default_rng(0).normal(size=(2, length)), np.float32([0.5, 2])
    expected = values**2 / variances[:, None]
    capped, places = score_squares(values.astype("f4"), variances, 3, 2, active_instruction_set())
    np.testing.assert_allclose(capped, expected.clip(0, 2), rtol=1e-5)
    np.testing.assert_array_equal(places, np.flatnonzero(expected > 3))


@pytest.mark.kernel
@pytest.mark.parametrize("shape", [(1, 1, 2500), (1, 30, 41), (9, 8, 7)])
def test_peaks_stand_out_from_their_whole_ring(instruction_set, shape):
    ground, lost = np.random.default_rng(0).normal(size=(2, *shape)).astype("f4")
    ring = np.array([(2, 0, 3), (0, -2, -1), (-1, 1, 2)], np.intp)
    heights = [(ground - ndimage.shift(ground, -step, order=0, mode="nearest")) for step in ring]
    expected = (np.abs(lost) > 0.5) & ((heights * np.sign(lost)).min(0) > 0.2)
    found = find_peaks(ground, lost, ring, 0.5, 0.2, active_instruction_set())
    np.testing.assert_array_equal(found, np.flatnonzero(expected))


@pytest.mark.kernel
@pytest.mark.parametrize("shape", [(1, 3, 3), (2, 7, 45)])
def test_heights_over_all_but_one_neighbour(instruction_set, shape):
    values, ring = np.random.default_rng(0).normal(size=shape).astype("f4"), np.ones((1, 3, 3))
    ring[0, 1, 1] = 0
    low, high = (ndimage.rank_filter(values, rank, footprint=ring) for rank in (1, 6))
    slack = np.maximum(high - low - 1.5, 0)
    expected = (values - values.clip(low - slack, high + slack))[:, 1:-1, 1:-1]
    found = lone_heights(values, 1.5, active_instruction_set())
    np.testing.assert_allclose(found, expected, atol=1e-6)
