"""The papers' optional procedures, each against a reference written from its paper."""

from functools import partial

import numpy as np
import pytest
import tifffile

from benchmarks import aws as aws_cases
from benchmarks.data import add_noise, mse, phantom
from benchmarks.paper_images import aws_image, aws_signal
from denoisecli import denoise
from denoisecli.methods.aws import bootstrap
from denoisecli.methods.catalogue import load_method
from denoisecli.runtime.workers import Workers
from tests.reference import aws, ici, owf, pointwise
from tests.support import drawing, filter_planes, photograph, scene_of

SMALL = add_noise(photograph(14, 19) / 20, 1).astype(np.float32).astype(float)
INNER = [(y, x) for y in (2, 6, 11) for x in (2, 7, 12, 16)]


def with_holes(image, share=0.25):
    return np.where(np.random.default_rng(3).random(image.shape) < share, np.nan, image)


@pytest.mark.parametrize(("resamplings", "iterations"), [(1, 1), (3, 1), (2, 3)])
def test_the_bootstrap_of_aws(monkeypatch, resamplings, iterations):
    factors = (0.6, 1.0, 1.5)
    monkeypatch.setattr(bootstrap, "LEAST_GAIN", 0)
    monkeypatch.setattr(bootstrap, "LAMBDA_FACTORS", factors)
    noisy = add_noise(photograph(24, 24) / 10, 1)[None].astype(np.float32)
    method, named = load_method("aws"), {"resamplings": resamplings, "iterations": iterations}
    settings = method.settings("paper", {"tune": True, "max_radius": 3, **named})
    chosen = method.prepare(scene_of(noisy), settings, Workers(1)).chosen
    lambda_, radii = aws.bootstrap(
        noisy.astype(float),
        (1, 1.5, 2, 2.5, 3),
        lambda sigma: [3 * factor * sigma for factor in factors],
        generator_for=partial(np.random.default_rng, bootstrap.SEED),
        **named,
    )
    assert (chosen["lambda_"], chosen["max_radius"]) == pytest.approx((lambda_, radii[-1]), rel=0.1)


@pytest.mark.parametrize("told", [False, True])
@pytest.mark.parametrize("sigma", [0.5, 1, 2])
def test_the_default_of_aws_is_never_clearly_worse_than_a_blur_or_the_paper(sigma, told):
    for clean in (aws_image(), drawing(160, 160) / 150, aws_cases.ball(32)):
        default = partial(aws_cases.aws, sigma=sigma if told else None)
        paper = aws_cases.error(clean, sigma, partial(aws_cases.aws, preset="paper"))
        best = min(paper, aws_cases.best_blur(clean, sigma))
        assert aws_cases.error(clean, sigma, default) < 1.15 * best


def test_nor_is_it_on_the_phantom(data):
    assert aws_cases.error(phantom(), 1, partial(aws_cases.aws, sigma=1)) < 0.0199


def test_aws_meets_its_first_table():
    found = aws_cases.criteria(aws_signal(), 0.5, partial(aws_cases.aws, preset="paper"), 200)
    assert found == pytest.approx([0.023, 0.026], rel=0.4)


@pytest.mark.kernel
@pytest.mark.parametrize("kernel", ["rectangular", "gaussian", "k0"])
def test_the_split_filter_of_owf(instruction_set, kernel):
    options = {"patch": 7, "search": 5, "kernel": kernel}
    result, _ = filter_planes("owf", SMALL[None], "paper", split=True, **options)
    np.testing.assert_allclose(result[0], owf.split(SMALL, **options), atol=2e-4)


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("window", "terms", "weights"),
    [
        ("quadrants", ("x",), "triangular"),
        ("quadrants", ("x", "y", "xy"), "rectangular"),
        ("symmetric", ("y", "yy"), "quadratic"),
        ("symmetric", ("x", "y", "xy", "xx", "yy"), "epanechnikov"),
    ],
)
def test_the_bases_windows_and_derivatives_of_ici(instruction_set, window, terms, weights):
    options = {"window": window, "terms": terms, "weights": weights, "sizes": (3, 5, 9)}
    result, maps = filter_planes(
        "ici", SMALL[None], filter="lpa", gamma=1.5, size_filter="none", **options
    )
    found = {"1": result[0]} | {term: maps[f"derivative_{term}"] for term in terms}
    assert sum(name.startswith("derivative") for name in maps) == len(terms)
    series = ici.windows(window, options["sizes"])
    for term, values in found.items():
        expected = [
            ici.general_estimate(SMALL, *at, series, terms, weights, 1.5, term) for at in INNER
        ]
        assert [values[at] for at in INNER] == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("weights", ["rectangular", "triangular"])
def test_the_derivatives_of_a_polynomial_are_exact_up_to_the_border(weights):
    y, x = np.mgrid[:20, :30] / 10
    image = (2 * x - y + x * x + 3 * x * y - 2 * y * y)[None]
    _, maps = filter_planes("ici", image, filter="lpa", order=2, weights=weights)
    expected = {"x": 20 + 20 * x + 30 * y, "y": 30 * x - 10 - 40 * y, "xx": 2, "xy": 3, "yy": -4}
    for term, values in expected.items():
        inner = np.broadcast_to(values, x.shape)[2:-2, 2:-2]
        np.testing.assert_allclose(100 * maps[f"derivative_{term}"][2:-2, 2:-2], inner, atol=0.02)


def test_cross_validation_works_under_weights():
    clean = photograph()
    run = partial(
        denoise, add_noise(clean, 15), "ici", sigma=15, filter="lpa", weights="triangular"
    )
    errors = [mse(run(gamma=gamma), clean) for gamma in (0.8, 1, 1.5, 2.5, 4)]
    assert mse(run(), clean) < 1.1 * min(errors)


@pytest.mark.parametrize("terms", [(), ("x", "y")])
def test_ici_estimates_where_nothing_was_observed(terms):
    holed, sizes = with_holes(SMALL), (4, 6, 9)
    options = {"sizes": sizes, "order": len(terms) // 2, "weights": "triangular", "gamma": 2}
    result = denoise(holed, "ici", sigma=1, filter="lpa", window="symmetric", fill=True, **options)
    series, holes = ici.windows("symmetric", (5, 7, 9)), np.argwhere(np.isnan(holed))
    expected = [ici.general_estimate(holed, *at, series, terms, "triangular", 2) for at in holes]
    assert result[*holes.T] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "options", [{"max_radius": 4, "directions": 2}, {"max_radius": 2, "overlap": 5}]
)
def test_pointwise_estimates_where_nothing_was_observed(options):
    holed = with_holes(SMALL, 0.15)
    result = denoise(holed, "pointwise", sigma=1, fill=True, **options)
    family = pointwise.Family(**load_method("pointwise").settings("default", options))
    padded = np.pad(holed, options["max_radius"], constant_values=np.nan)
    for y, x in np.argwhere(np.isnan(holed)):
        means = family.fill(padded[y : y + family.side, x : x + family.side], 3)
        assert not means or np.abs(np.subtract(means, result[y, x])).min() < 1e-3
    assert np.isfinite(result).all()


@pytest.mark.parametrize("method", ["ici", "pointwise"])
@pytest.mark.parametrize("sigma", [0, 8])
def test_filling_keeps_edges_and_changes_nothing_else(method, sigma):
    clean = drawing()
    holed = with_holes(add_noise(clean, sigma), 0.1)
    holed[60:95, 2:37] = np.nan
    lost, filled = np.isnan(holed), denoise(holed, method, fill=True)
    np.testing.assert_array_equal(filled[~lost], denoise(holed, method)[~lost])
    assert np.isnan(filled[77, 19])
    assert np.quantile(np.abs(filled - clean)[:55][lost[:55]], 0.9) < 6


def test_the_command_fills_no_data_in_integers(call, tmp_path):
    noisy = add_noise(drawing(), 5).astype(np.uint8)
    noisy[20:23, 30:33] = 0
    tifffile.imwrite(tmp_path / "in.tif", noisy, extratags=[(42113, "s", 0, "0")])
    assert call("ici", "--fill", tmp_path / "in.tif", tmp_path / "out.tif").returncode == 0
    assert tifffile.imread(tmp_path / "out.tif")[20:23, 30:33] == pytest.approx(200, abs=5)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("ici", {"terms": "xy,x"}, "needs y too"),
        ("ici", {"terms": "x", "order": 1}, "no effect"),
        ("ici", {"weights": "triangular", "filter": "median"}, "no effect"),
        ("aws", {"resamplings": 2}, "without --tune"),
        ("nlm", {"fill": True}, "no option"),
    ],
)
def test_wrong_options(method, options, message):
    with pytest.raises(ValueError, match=message):
        denoise(SMALL, method, **options)
