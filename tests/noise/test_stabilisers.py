"""Each model's way to even noise, and back to an unbiased value."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from benchmarks.cameras import photon_noise, rician_noise
from denoisecli.image.tiles import grid
from denoisecli.noise.models.clipping import End
from denoisecli.noise.models.curve import stabilising_curve
from denoisecli.noise.models.field import Field
from denoisecli.noise.models.model import Line
from denoisecli.noise.models.poisson import Anscombe
from denoisecli.noise.models.rician import rician_noise as rician_model
from denoisecli.noise.models.tone import Tone


def stabilised_statistics(stabiliser, samples):
    """The spread after stabilising, and what the mean goes back to."""
    plane = samples.astype(np.float32)
    stabiliser.forward(plane)
    mean = np.array([plane.mean(dtype=np.float64)], np.float32)
    stabiliser.backward(mean)
    return plane.std(), mean[0]


@pytest.mark.parametrize("count", [0, 0.1, 1, 4, 1000])
def test_the_inverse_for_photon_noise_is_unbiased(count):
    samples = 7 + photon_noise(np.full(200000, 3.0 * count), 3)
    spread, value = stabilised_statistics(Anscombe(Line(3, -21)), samples)
    assert (value - 7) / 3 == pytest.approx(count, abs=0.02, rel=1e-3)
    assert count < 4 or spread == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("count", [0, 1, 8])
@pytest.mark.parametrize("read_noise", [1, 2, 10])
def test_read_noise_under_the_offset_gets_no_dark_tail(count, read_noise):
    samples = photon_noise(np.full(200000, 1.0 * count), 1, read_noise)
    stabiliser = Anscombe(Line(1, read_noise**2), knee=0.8 * read_noise**2)
    spread, value = stabilised_statistics(stabiliser, samples)
    assert value == pytest.approx(samples.mean(), abs=0.02)
    assert 0.8 < spread < 1.03
    plane = samples.astype(np.float32)
    stabiliser.forward(plane)
    assert plane.mean() - np.quantile(plane, 1e-4) < 5  # A Gaussian has 3.7.


@pytest.mark.parametrize("signal", [0.7, 1, 2, 5, 19, 25, 3000])
def test_the_inverse_for_rician_noise_is_unbiased(signal):
    samples = rician_noise(np.full(200000, 2.0 * signal), 2)
    spread, value = stabilised_statistics(rician_model(2).stabiliser, samples)
    assert value / 2 == pytest.approx(signal, abs=0.03)
    assert spread == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("count", [6, 20, 80])
def test_the_inverse_of_a_measured_curve_is_unbiased(count):
    brightness = np.geomspace(0.5, 150, 10)
    curve = stabilising_curve(brightness, np.sqrt(brightness))
    spread, value = stabilised_statistics(curve, photon_noise(np.full(400000, count), 1))
    # The algebraic inverse would be a quarter of a photon too low.
    assert value == pytest.approx(count, abs=0.06)
    assert spread == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("value", [0, 4, 20, 100])
@pytest.mark.parametrize("side", [1, -1])
def test_the_inverse_for_clipped_noise_is_unbiased(value, side):
    clipped = np.random.default_rng(0).normal(value, 10, 400000).clip(0)
    mean = np.array([7 + side * clipped.mean()], np.float32)
    End(7, side * 10).restore(mean)
    assert mean[0] == pytest.approx(7 + side * value, abs=0.1)


@pytest.mark.parametrize("light", [0.02, 0.2])
def test_light_is_averaged_and_not_stored_values(light):
    def coded(light):
        return np.where(light < 0.0031, 12.92 * light, 1.055 * np.abs(light) ** (1 / 2.4) - 0.055)

    noisy = 255 * coded(light * np.random.default_rng(0).gamma(6, 1 / 6, (200, 200)))
    result = np.full(noisy.shape, noisy.mean(), np.float32)
    truth = 255 * coded(light)
    assert result.mean() < truth - 0.8
    Tone(255).restore(result, noisy.astype(np.float32))
    assert result.mean() == pytest.approx(truth, abs=0.25)


@pytest.mark.kernel
@pytest.mark.parametrize("shape", [(40, 53), (9, 20, 31)])
def test_a_field_is_interpolated_alike_in_any_box_and_undone(shape):
    random = np.random.default_rng(0)
    places = tuple(np.linspace(2, length - 3, 4) for length in shape)
    level, mean = random.uniform(0.5, 2, (2, *[4] * len(shape))).astype(np.float32)
    field, plane = Field(places, level, mean), random.normal(size=shape).astype(np.float32)
    points = np.moveaxis(np.indices(shape), 0, -1).clip(2, np.array(shape) - 3)
    levels, means = (
        RegularGridInterpolator(places, 1.0 * x.astype(float))(points) for x in (level, mean)
    )
    for box in grid(shape, 17):
        part = plane[box].copy()
        field.forward(part, box)
        np.testing.assert_allclose(part, (means + (plane - means) / levels)[box], atol=1e-5)
        field.backward(part, box)
        np.testing.assert_allclose(part, plane[box], atol=1e-5)
