"""The compiled passes over planes, against SciPy and NumPy."""

import numpy as np
import pytest
from scipy import ndimage

from denoisecli.image.blur import blur, blur_radius
from denoisecli.image.colour import mix
from denoisecli.image.resample import double, halve
from denoisecli.kernels.planes import add_rounded, from_halves, to_halves, widen
from denoisecli.noise.models.curve import Table
from denoisecli.noise.models.field import Field
from denoisecli.runtime.simd import active_instruction_set

pytestmark = pytest.mark.kernel


@pytest.mark.parametrize(
    "shape", [(2, 1), (1, 40), (3, 5, 1), (2, 37, 16), (1, 3, 150), (1, 4, 19, 35)]
)
@pytest.mark.parametrize("width", [0.7, 4])
@pytest.mark.parametrize("mode", ["nearest", "constant"])
def test_blur(instruction_set, shape, width, mode):
    values, axes = np.random.default_rng(0).random(shape, np.float32), range(1, len(shape))
    expected = ndimage.gaussian_filter(
        values, width, mode=mode, radius=blur_radius(width), axes=tuple(axes)
    )
    np.testing.assert_allclose(
        blur(values, width, axes, zeros_beyond=mode == "constant"), expected, rtol=1e-5
    )


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 5, 2), (3, 8, 151)])
def test_halve(instruction_set, shape):
    values = np.random.default_rng(0).random(shape, np.float32)
    even = np.pad(values, [(0, 0), (0, shape[1] % 2), (0, shape[2] % 2)], "edge")
    expected = even.reshape(len(even), even.shape[1] // 2, 2, -1, 2).mean((2, 4))
    np.testing.assert_allclose(halve(values, range(1, 3)), expected, rtol=1e-6)


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 5, 2), (3, 8, 151)])
def test_double(instruction_set, shape):
    values = np.random.default_rng(0).random(shape, np.float32)
    expected = ndimage.zoom(values, (1, 2, 2), order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(double(values, range(1, 3)), expected, rtol=1e-5)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("step", [1, 3, 4, -1])
def test_widen(instruction_set, dtype, step):
    stored = np.random.default_rng(0).integers(0, 65536, (3, 301)).astype(dtype)[:, ::step]
    widen(stored, 0.25, plane := np.empty(stored.shape, np.float32), active_instruction_set())
    np.testing.assert_array_equal(plane, stored / 4)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_change_is_rounded_and_kept_within_limits(instruction_set, dtype):
    random = np.random.default_rng(0)
    stored, target = random.integers(0, 256, (2, 3, 50, 3)).astype(dtype)[..., 1]
    change = random.integers(-400, 400, stored.shape).astype(np.float32)
    change[:, :3] = np.nan, np.inf, -1e30
    add_rounded(stored, change, 0.25, 16, 235, target, active_instruction_set())
    expected = (stored + np.rint(change / 4)).clip(16, 235)
    np.testing.assert_array_equal(target, np.where(np.isnan(change), stored, expected))


def test_halves_are_numpys(instruction_set):
    halves = np.arange(65536, dtype=np.uint16)
    halves = halves[np.isfinite(halves.view(np.float16))]
    exact = from_halves(halves, active_instruction_set())
    np.testing.assert_array_equal(exact, halves.view(np.float16))
    ties = (exact[1:] + exact[:-1]) / 2
    values = np.concatenate([exact, ties, ties * 1.0001, [1e9, -np.inf]], dtype=np.float32)
    expected = values.clip(-65504, 65504).astype(np.float16)
    np.testing.assert_array_equal(to_halves(values, active_instruction_set()), expected)


def test_a_table_goes_on_in_a_line_past_its_ends(instruction_set):
    values = np.array([-1, 1, 2, 4, 5, 9, 1e30, np.nan] * 5, np.float32)
    expected = [8, 10, 11, 16, 20, 36, 4e30, np.nan] * 5
    np.testing.assert_allclose(Table(np.array([10.0, 12, 20]), 1, 2).of(values), expected, 1e-6)


def test_mix(instruction_set):
    random = np.random.default_rng(0)
    planes, matrix = random.random((3, 37), np.float32), random.random((3, 3))
    expected = matrix @ planes
    mix(planes, matrix)
    np.testing.assert_allclose(planes, expected, rtol=1e-5)


def test_a_field_divides_the_distance_from_its_mean(instruction_set):
    random, box = np.random.default_rng(0), np.s_[0:9, 0:41]
    level, mean = 1 + random.random((2, 2, 2), np.float32)
    field = Field((np.array([0.0, 8]), np.array([0.0, 40])), level, mean)
    level, mean = (ndimage.zoom(grid, (4.5, 20.5), order=1) for grid in (level, mean))
    source = random.random((9, 41), np.float32)
    field.forward(plane := source.copy(), box)
    np.testing.assert_allclose(plane, mean + (source - mean) / level, atol=1e-5)
    field.backward(plane, box)
    np.testing.assert_allclose(plane, source, atol=1e-5)
