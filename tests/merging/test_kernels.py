import numpy as np
import pytest

from denoisecli.kernels.merge import add_weighted, pool
from denoisecli.kernels.warp import cell_moments, resample
from denoisecli.merging.motion import Motion, rigid
from denoisecli.runtime.simd import active_instruction_set
from tests.reference import warp as reference

pytestmark = [pytest.mark.kernel, pytest.mark.usefixtures("instruction_set")]


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 5, 3), (2, 14, 61)])
@pytest.mark.parametrize("angle", [0.02, 1.0, np.pi])
def test_resampling_matches_the_reference(shape, angle):
    planes = np.random.default_rng(0).random(shape, np.float32)
    middle = np.divide(shape[1:], 2)
    motion = Motion(rigid(angle, middle, middle + np.array([0.3, -0.2])))
    places = motion.locate(*(np.arange(length) + 0.5 for length in shape[1:])) - 0.5
    np.testing.assert_allclose(motion.warp(planes), reference.resample(planes, *places), atol=0.006)


def test_a_whole_shift_copies_the_samples():
    planes = np.random.default_rng(0).random((2, 20, 30), np.float32)
    moved = Motion(rigid(0, np.zeros(2), np.array([2, 3]))).warp(planes)
    np.testing.assert_array_equal(moved[:, :-2, :-3], planes[:, 2:, 3:])
    assert np.isnan(moved[:, -2:]).all()


@pytest.mark.parametrize("position", [np.nan, np.inf, -1e30, 1e30])
def test_a_wild_position_reads_nothing(position):
    nodes = np.full((2, 3, 3), position, np.float32)
    result = resample(np.ones((1, 9, 9), np.float32), nodes, 16, 16, active_instruction_set())
    assert np.isnan(result).all()


@pytest.mark.parametrize("shape", [(8, 8), (7, 30), (16, 9), (43, 61)])
def test_moments_match_the_reference(shape):
    first, second = np.random.default_rng(0).normal(size=(2, *shape)).astype(np.float32)
    sums = cell_moments(first, second, active_instruction_set())
    np.testing.assert_allclose(sums, reference.cell_moments(first, second), atol=1e-3)


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 5, 37), (3, 6, 40)])
def test_pooling_and_weighted_sums_match_numpy(shape):
    planes, sums = np.random.default_rng(0).normal(size=(2, *shape)).astype(np.float32)
    planes[:, -1, -1] = np.nan
    even = np.pad(planes, [(0, 0), (0, shape[1] % 2), (0, shape[2] % 2)], "edge")
    squares = even.reshape(shape[0], even.shape[1] // 2, 2, -1, 2)
    expected = squares.mean((2, 4)), (squares**2).mean((2, 4)), (squares**2).max((2, 4))
    np.testing.assert_allclose(pool(planes, active_instruction_set()), expected, atol=1e-5)
    weights = np.nan_to_num(expected[1][0])
    spread = weights.repeat(2, 0).repeat(2, 1)[: shape[1], : shape[2]]
    total = sums + np.nan_to_num(planes) * spread
    add_weighted(sums, planes, weights, active_instruction_set())
    np.testing.assert_allclose(sums, total, atol=1e-5)
