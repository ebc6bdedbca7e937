"""The compiled steps against plain NumPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dctn

from denoisecli.kernels import noise as kernel
from denoisecli.kernels.survey import describe_blocks, multiply
from denoisecli.noise.estimate import survey
from denoisecli.noise.estimate.blocks import block_corners
from denoisecli.runtime.simd import active_instruction_set

pytestmark = pytest.mark.kernel


def blocks_of(patches):
    corners = block_corners(patches, 3)
    return corners, sliding_window_view(patches, (8, 8), (1, 2))[:, *corners.T].reshape(-1, 8, 8)


@pytest.mark.parametrize("shape", [(1, 8, 8), (3, 11, 23), (0, 8, 8)])
def test_transform(shape):
    patches = np.random.default_rng(0).normal(50, 1, shape).astype(np.float32)
    corners, blocks = blocks_of(patches)
    expected = dctn(blocks.astype(float), axes=(1, 2), norm="ortho").reshape(-1, 64)
    np.testing.assert_allclose(kernel.transform_blocks(patches, corners), expected, atol=1e-4)


def test_repeats():
    patches = np.random.default_rng(0).choice(3, (4, 17, 14), p=[0.1, 0.8, 0.1]).astype(np.float32)
    corners, blocks = blocks_of(patches)
    cells = sliding_window_view(blocks, (2, 2), (1, 2))
    around = sliding_window_view(blocks, (3, 3), (1, 2))
    like_corner = around == around[..., :1, :1]
    specks = (like_corner.sum((3, 4)) == 8) & ~like_corner[..., 1, 1]
    marks = (blocks == 0, blocks == 2, np.ptp(cells, (3, 4)) == 0, specks)
    expected = [marked.sum((1, 2)) for marked in marks]
    assert np.array_equal(kernel.count_repeats(patches, corners, 0, 2), expected)


def test_a_block_outside_its_patch_is_refused():
    with pytest.raises(ValueError, match="outside"):
        kernel.transform_blocks(np.zeros((1, 8, 8), np.float32), np.array([[0, 1]], np.intp))


@pytest.mark.parametrize("shape", [(1, 8, 8), (3, 23, 127), (1, 15, 120)])
def test_the_statistics_of_blocks(instruction_set, shape):
    planes = np.random.default_rng(0).poisson(3, shape).astype(np.float32) + 100
    blocks = sliding_window_view(planes.astype(float), (8, 8), (1, 2))[:, ::7, ::7]
    mean = blocks.mean((3, 4))
    centred, flat = blocks - mean[..., None, None], (*mean.shape, -1)
    steps = np.concatenate([np.diff(blocks, axis=axis).reshape(flat) for axis in (3, 4)], -1)
    energies = dctn(centred, axes=(3, 4), norm="ortho").reshape(flat) ** 2
    terms = (
        centred**2,
        centred**3,
        steps**2,
        steps**4,
        steps == 0,
        centred * np.roll(centred, -1, 0),
    )
    expected = [
        mean,
        *(term.reshape(flat).sum(-1) for term in terms),
        energies**2 @ survey.BANDS[3],
    ]
    expected += [energies @ band for band in survey.BANDS]
    found = describe_blocks(
        planes, 7, survey.COSINES, survey.BANDS, survey.BANDS[3], active_instruction_set()
    )
    np.testing.assert_allclose(found, np.stack(expected, 1), rtol=1e-4, atol=5e-3)


@pytest.mark.parametrize("sizes", [(1, 1, 1), (4, 7, 16), (9, 33, 50)])
def test_the_product_of_matrices(instruction_set, sizes):
    random = np.random.default_rng(0)
    left, right = random.random(sizes[:2], np.float32), random.random(sizes[1:], np.float32)
    np.testing.assert_allclose(
        multiply(left, right, active_instruction_set()), left @ right, rtol=1e-5
    )
