"""Each method against what its paper proves, or what another implementation gives.

The references share constants and shortcuts with the product. Nothing here does.
"""

import numpy as np
import pytest
from scipy import ndimage, optimize, signal

from benchmarks.data import add_noise, psnr
from denoisecli import denoise
from denoisecli.methods.common.patches import Comparison
from denoisecli.methods.ici.medians import median_variance
from denoisecli.methods.ici.windows import Window
from denoisecli.methods.owf.filtering import optimal_average
from tests.support import filter_planes, photograph

Y, X = np.mgrid[:40, :40]


def within_own_region(values, region, footprint):
    """The sum over the part of each pixel's footprint that lies on its side of the boundary."""
    inside, outside = (
        ndimage.correlate(1.0 * values * side, footprint, mode="constant")
        for side in (region, ~region)
    )
    return np.where(region, inside, outside)


def test_aws_averages_just_the_pixels_own_region():
    """Propositions 3.1 and 3.2: weights are 1 within a region and 0 across a strong edge."""
    region = np.hypot(Y - 18, X - 21) < 11
    noisy = add_noise(100.0 * region, 1)
    options = {"kernel": "uniform", "lambda_": 12, "eta": 8, "max_radius": 6}
    result, maps = filter_planes("aws", noisy[None], "paper", **options)
    disc = np.hypot(*np.mgrid[-6:7, -6:7]) <= 6
    counts = within_own_region(1, region, disc)
    np.testing.assert_allclose(
        result[0], within_own_region(noisy, region, disc) / counts, atol=1e-3
    )
    np.testing.assert_allclose(maps["variance"], 1 / counts, rtol=1e-3)


@pytest.mark.parametrize("region", [X < 20, X + Y < 40, 2 * X + 5 * Y < 140])
def test_pointwise_takes_all_of_the_square_on_its_side_of_a_straight_edge(region):
    """Propositions 5.1 and 5.2, with the largest square and the slopes of section 5."""
    noisy = add_noise(1000.0 * region, 1)
    result, maps = filter_planes("pointwise", noisy[None], "paper", threshold=7, overlap=1)
    square, middle = np.ones((17, 17)), np.s_[8:-8, 8:-8]
    counts = within_own_region(1, region, square)
    np.testing.assert_array_equal(maps["size"][middle], counts[middle])
    expected = within_own_region(noisy, region, square) / counts
    np.testing.assert_allclose(result[0][middle], expected[middle], atol=0.01)


@pytest.mark.kernel
@pytest.mark.parametrize("spread", [0.1, 0.5, 3])
def test_owf_weights_minimise_the_risk_bound(instruction_set, spread):
    """Theorem 1, against a general solver. An impulse in each channel reads out one weight."""
    guide = np.random.default_rng(0).normal(0, spread, (1, 5, 5)).astype(np.float32)
    impulses = np.eye(25, dtype=np.float32).reshape(25, 5, 5)
    weights = np.empty((25, 1, 1), np.float32)
    optimal_average(guide, impulses, weights, Comparison(1, 5), noise_floor=0)
    variations = np.abs(guide - guide[0, 2, 2]).ravel().astype(float)
    best = optimize.minimize(
        lambda shares: (shares @ variations) ** 2 + shares @ shares,
        np.full(25, 1 / 25),
        method="SLSQP",
        bounds=optimize.Bounds(0, 1),
        constraints=optimize.LinearConstraint(np.ones(25), 1, 1),
        tol=1e-12,
    )
    np.testing.assert_allclose(weights.ravel(), best.x, atol=1e-4)


def test_nlm_agrees_with_opencv():
    """OpenCV does not allow for the noise in a distance, which matters little at a small sigma."""
    # From fastNlMeansDenoising(image, None, 35, 5, 9) in OpenCV 5.1, which rounds.
    expected = [
        [187, 188, 188, 189, 189, 190, 187, 186, 170, 108, 91, 92],
        [120, 149, 159, 161, 157, 132, 122, 110, 107, 116, 114, 115],
    ]
    image = np.rint(add_noise(photograph(24, 24), 15)).clip(0, 255)
    options = {"sigma": 3.5, "bandwidth": 10, "own_weight": 1, "search": 9}
    result = denoise(image, "nlm", preset="paper", **options)
    np.testing.assert_allclose(result[[8, 14], 6:18], expected, atol=0.75)


@pytest.mark.parametrize("squared_distance", [1.9, 2.1, 2.5])
def test_nlm_weighs_two_kinds_of_patch_by_the_published_formula(squared_distance):
    """exp(-max(d^2 - 2 sigma^2, 0) / h^2) with h = 0.4 sigma, over 21 columns of stripes."""
    contrast = np.sqrt(squared_distance)
    result, _ = filter_planes("nlm", contrast * (X % 2)[None], "paper")
    weight = np.exp(-max(squared_distance - 2, 0) / 0.4**2)
    assert result[0, 20, 20] == pytest.approx(contrast * 10 * weight / (11 + 10 * weight), rel=1e-3)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_ici_with_one_window_is_a_savitzky_golay_filter(order):
    row = add_noise(np.zeros(40), 1)
    options = {"filter": "lpa", "window": "symmetric", "sizes": (7,), "order": order}
    result, _ = filter_planes("ici", np.tile(row, (1, 15, 1)), **options)
    expected = signal.savgol_filter(row, 7, order)
    np.testing.assert_allclose(result[0, 7, 3:-3], expected[3:-3], atol=1e-4)


@pytest.mark.parametrize(("curvature", "size"), [(0.79, 5), (0.81, 3), (3.9, 3), (4.1, 1)])
def test_ici_stops_where_the_intervals_part(curvature, size):
    """At the foot of c x^2 they are 0 +- 2, 2c/3 +- 2/3 and 2c +- 2/5, by (29) to (31)."""
    options = {"window": "symmetric", "sizes": (1, 3, 5), "gamma": 2, "size_filter": "none"}
    _, maps = filter_planes("ici", curvature * (X[None] - 20) ** 2, filter="lpa", **options)
    assert maps["window_size"][20, 20] == size


@pytest.mark.parametrize("side", [1, 3, 5])
def test_ici_knows_the_variance_of_a_median(side):
    medians = np.median(np.random.default_rng(0).normal(size=(40_000, side**2)), axis=1)
    assert median_variance(Window(side, 0, 0)) == pytest.approx(medians.var(), rel=0.03)


@pytest.mark.parametrize(("down", "across"), [(0, 8), (5, 12), (20, 3)])
def test_ssh_damps_a_smooth_wave_as_a_thin_plate_spline_does(down, across):
    """Theorem 3.1. The wave is too faint to hold an edge."""
    down, across = np.pi * down / 40, np.pi * across / 40
    wave = 0.1 * np.cos(down * (Y + 0.5)) * np.cos(across * (X + 0.5))
    result, _ = filter_planes("ssh", wave[None], "paper", lambda_=(2,))
    np.testing.assert_allclose(result[0], wave / (1 + 2 * (down**2 + across**2) ** 2), atol=3e-4)


@pytest.mark.parametrize(("sigma", "expected"), [(10, 40.31), (25, 33.39), (40, 30.27)])
def test_bm3d_scores_what_its_authors_package_does(sigma, expected):
    """The figures are those of `bm3d` 4.0.3 on the same noisy image."""
    result = denoise(add_noise(photograph(), sigma), "bm3d", sigma=sigma, preset="paper")
    assert psnr(result, photograph()) == pytest.approx(expected, abs=0.2)
