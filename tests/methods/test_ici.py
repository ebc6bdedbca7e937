from functools import cache

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage

from benchmarks.data import add_noise, mean_psnr, mse, psnr, standard
from benchmarks.ici import add_impulses, best_fixed_median
from denoisecli import denoise
from denoisecli.methods.catalogue import load_method
from denoisecli.methods.ici.filtering import paper_sigma
from denoisecli.methods.ici.impulses import sigma_among_impulses
from denoisecli.methods.ici.medians import median_filter
from denoisecli.runtime.simd import active_instruction_set
from denoisecli.runtime.workers import Workers
from tests.reference import ici as reference
from tests.support import drawing, filter_planes, photograph, scene_of

SMALL = add_noise(photograph(10, 19) / 20, 1).astype(np.float32).astype(float)


def filter_plane(plane, preset="default", **options):
    result, maps = filter_planes("ici", plane[None], preset, **options)
    return result[0], maps


@cache
def reference_fit(window, sizes, order):
    series = reference.windows(window, sizes)
    return reference.fuse(SMALL, series, reference.polynomial(order), 1.2, "guarded")[0]


@pytest.mark.kernel
@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize(
    ("window", "sizes"), [("quadrants", (1, 2, 4, 16)), ("symmetric", (1, 3, 7))]
)
def test_polynomial_filter_matches_the_reference(instruction_set, window, sizes, order):
    options = {"window": window, "sizes": sizes, "order": order, "gamma": 1.2}
    result, _ = filter_plane(SMALL, filter="lpa", **options)
    np.testing.assert_allclose(result, reference_fit(window, sizes, order), atol=1e-4)


@cache
def reference_blocks(window, sizes, selector, wiener):
    margin = (max(sizes) + 1) * (1 + wiener)
    image = np.pad(SMALL, margin, "symmetric")
    all_series = reference.windows(window, sizes)
    estimator = reference.dct(2.6) if selector == "dct" else lambda v, *_: (v.mean(), 1 / v.size)
    choices = [reference.choose(image, series, estimator, 1, "median")[0] for series in all_series]
    result = reference.average_blocks(image, all_series, choices, 2.6, 2)
    if wiener:
        result = reference.average_blocks(image, all_series, choices, 2.6, 2, pilot=result)
    return result[margin:-margin, margin:-margin]


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("window", "sizes", "selector", "wiener"),
    [
        ("quadrants", (2, 4), "lpa", True),
        ("quadrants", (1, 6, 8, 12), "lpa", False),
        ("quadrants", (2, 4), "dct", False),
        ("symmetric", (3, 5), "dct", True),
    ],
)
def test_dct_filter_matches_the_reference(instruction_set, window, sizes, selector, wiener):
    options = {"window": window, "sizes": sizes, "selector": selector, "wiener": wiener}
    result, _ = filter_plane(SMALL, gamma=1, size_filter="median", **options)
    np.testing.assert_allclose(result, reference_blocks(window, sizes, selector, wiener), atol=2e-3)


@cache
def reference_medians(sizes):
    padded, series = np.pad(SMALL, 5, "symmetric"), reference.windows("quadrants", sizes)
    return reference.fuse(padded, series, reference.median, 1, "guarded")[0][5:-5, 5:-5]


@pytest.mark.kernel
def test_median_filter_matches_the_reference(instruction_set, monkeypatch):
    monkeypatch.setattr("denoisecli.methods.ici.impulses.repair", lambda plane, *_: plane)
    result, _ = filter_plane(SMALL, filter="median", sizes=(1, 2, 5), gamma=1)
    np.testing.assert_allclose(result, reference_medians((1, 2, 5)), atol=1e-4)


@pytest.mark.kernel
@pytest.mark.parametrize("side", range(1, 16, 2))
def test_sorting_networks_find_the_median(instruction_set, side):
    plane = np.random.default_rng(side).normal(size=(21, 35)).astype(np.float32)
    result = median_filter(plane, side, active_instruction_set())[:, :35]
    np.testing.assert_array_equal(result, ndimage.median_filter(plane, side, mode="nearest"))


def test_cross_validation_picks_the_gamma_of_least_loss():
    method, gammas = load_method("ici"), (0.8, 1.0, 1.2, 1.5, 2.0, 2.5, 3.0, 4.0)
    named = {"filter": "lpa", "sizes": (1, 2, 4), "cross_validate": True}
    ready = method.prepare(scene_of(SMALL[None]), method.settings("default", named), Workers(1))
    series = reference.windows("quadrants", (1, 2, 4))
    losses = [reference.cross_validation_loss(SMALL, series, 0, gamma) for gamma in gammas]
    assert ready.chosen["gamma"] == gammas[np.argmin(losses)]


@pytest.mark.parametrize("window", ["quadrants", "symmetric"])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_polynomial_comes_back_unchanged_up_to_the_border(order, window):
    y, x = np.mgrid[:45, :350] / 50
    image = 7 + (order > 0) * (3 * x - 5 * y) + (order > 1) * (x * x - 2 * x * y + 3 * y * y)
    options = {"filter": "lpa", "window": window, "sigma": 100, "threads": 1}
    np.testing.assert_allclose(denoise(image, "ici", order=order, **options), image, atol=1e-4)
    if order:
        assert np.abs(denoise(image, "ici", order=order - 1, **options) - image).max() > 1e-3


@pytest.mark.kernel
@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (50, 1), (3, 3), (7, 9), (33, 17)])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sizes": (1,)},
        {"sizes": (3, 16), "selector": "dct", "cross_validate": True},
        {"filter": "lpa", "order": 2, "sizes": (1, 2, 64), "cross_validate": True},
        {"filter": "median", "sizes": (1, 15), "window": "symmetric"},
    ],
)
def test_a_constant_of_any_shape_is_kept(instruction_set, shape, options):
    result, _ = filter_planes("ici", np.full((2, *shape), -300.0), **options)
    np.testing.assert_allclose(result, -300, rtol=1e-5)


@pytest.mark.kernel
@pytest.mark.parametrize("window", ["quadrants", "symmetric"])
def test_the_largest_blocks_flatten_noise(instruction_set, window):
    noise = add_noise(np.zeros((9, 11)), 1)
    result, _ = filter_plane(noise, "fast", sizes=(33, 64), window=window, threshold=100)
    np.testing.assert_allclose(result, noise.mean(), atol=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sizes": (4, 20), "size_filter": "median"},
        {"window": "symmetric", "selector": "dct", "sizes": (3, 7), "size_filter": "median"},
        {"filter": "lpa", "order": 2, "cross_validate": False},
        {"filter": "median"},
    ],
)
def test_tiles_leave_no_trace(options):
    noisy = add_impulses(add_noise(photograph(70, 90), 20), 0.03) / 20
    whole, whole_maps = filter_plane(noisy, **options)
    tiled, tiled_maps = filter_plane(noisy, tile_size=32, **options)
    np.testing.assert_allclose(tiled, whole, atol=1e-4)
    np.testing.assert_array_equal(tiled_maps["window_size"], whole_maps["window_size"])


@pytest.mark.parametrize("preset", ["fast", "default", "best", "paper"])
def test_beats_the_best_blur(preset):
    clean = photograph()
    noisy = add_noise(clean, 20)
    blur = max(psnr(ndimage.gaussian_filter(noisy, width), clean) for width in (0.6, 0.8, 1, 1.5))
    assert psnr(denoise(noisy, "ici", sigma=20, preset=preset, threads=1), clean) > blur + 2


@pytest.mark.parametrize("kind", ["lpa", "median"])
def test_filtering_the_sizes_does_not_blur_a_sharp_drawing(kind):
    clean = drawing()
    result = denoise(add_noise(clean, 2), "ici", filter=kind, sigma=2, threads=1)
    assert np.percentile(np.abs(result - clean), 99.8) < 4


def test_quadrants_are_small_only_towards_an_edge():
    step = add_noise(np.repeat([[0.0, 20.0]], 40, axis=1).repeat(40, axis=0), 1)
    _, maps = filter_plane(step, filter="lpa", gamma=3)
    beside = (slice(12, 28), 38)
    assert np.all(maps["upper_left"][beside] == 12)
    assert np.all(maps["lower_left"][beside] == 12)
    assert np.all(maps["upper_right"][beside] == 2)
    assert maps.keys() == {name for name in load_method("ici").maps if "derivative" not in name}


def test_a_noise_spectrum_is_used():
    smear = np.array([[1, 2, 1]]) / 6**0.5
    noise = ndimage.convolve(add_noise(np.zeros((64, 64)), 1), smear)
    across = (2 + 2 * np.cos(np.pi * np.arange(8) / 8)) ** 2 / 6
    spectrum = np.tile(across + 0.05, (1, 8, 1)).astype(np.float32)
    left = [
        filter_planes("ici", None, scene=scene_of(noise[None], spectrum=given))[0].std()
        for given in (spectrum, spectrum.swapaxes(1, 2), None)
    ]
    assert left[0] < 0.5 * min(left[1:])


@pytest.mark.parametrize("share", [0.01, 0.1, 0.3])
@pytest.mark.parametrize("clean", [drawing(), photograph(), photograph(colour=True)])
def test_median_beats_every_fixed_median_on_salt_and_pepper(clean, share):
    clean = np.rint(clean)
    noisy = add_impulses(clean, share).astype(np.uint8)
    axis = -1 if clean.ndim == 3 else None
    result = denoise(noisy, "ici", filter="median", channel_axis=axis, threads=1)
    assert psnr(result, clean) > best_fixed_median(noisy, clean)


def test_median_removes_impulses_of_any_value_among_gaussian_noise():
    clean, random = photograph(), np.random.default_rng(1)
    hit = random.random(clean.shape) < 0.1
    noisy = np.where(hit, random.uniform(0, 255, clean.shape), add_noise(clean, 5))
    result = denoise(noisy, "ici", filter="median", threads=1)
    assert psnr(result, clean) > best_fixed_median(noisy, clean)


def test_median_keeps_thin_lines_as_black_as_the_pepper():
    clean = np.rint(photograph())
    clean[0], clean[:, 40] = 0, 0
    result = denoise(add_impulses(clean, 0.1), "ici", filter="median", threads=1)
    assert np.mean(result[clean == 0] < 5) > 0.9


def test_median_removes_a_lone_hot_pixel():
    image = np.full((40, 40), 100, np.uint16)
    image[7, 30] = 60000
    assert np.all(denoise(image, "ici", filter="median") == 100)


def test_noise_estimates():
    noisy = add_noise(drawing(200, 200), 8).astype(np.float32)
    assert paper_sigma(noisy) == pytest.approx(8, rel=0.03)
    assert sigma_among_impulses(noisy) == pytest.approx(8, rel=0.05)
    assert sigma_among_impulses(add_impulses(noisy, 0.1)) == pytest.approx(8, rel=0.1)
    assert sigma_among_impulses(np.ones((9, 9), np.float32)) == 0


@pytest.mark.parametrize(
    ("base", "change"),
    [
        ({}, {"window": "symmetric"}),
        ({}, {"sizes": (4, 6)}),
        ({}, {"order": 1}),
        ({}, {"gamma": 3}),
        ({}, {"size_filter": "median"}),
        ({}, {"selector": "dct"}),
        ({}, {"threshold": 2}),
        ({}, {"taper": 0}),
        ({}, {"wiener": False}),
        ({"preset": "paper"}, {"gamma": 0.5}),
        ({"filter": "median"}, {"cross_validate": True}),
    ],
)
def test_each_option_has_an_effect(base, change):
    assert not np.allclose(filter_plane(SMALL, **base)[0], filter_plane(SMALL, **base, **change)[0])


@pytest.mark.parametrize(
    "options",
    [
        {"filter": "lpa", "threshold": 3},
        {"filter": "median", "order": 1},
        {"filter": "median", "sizes": (3, 16)},
        {"selector": "dct", "order": 1},
        {"gamma": 2, "cross_validate": True},
        {"sizes": (8,), "gamma": 2},
        {"sizes": (2, 3), "window": "symmetric", "order": 1},
        {"sizes": (0, 4)},
        {"selector": "dct", "sizes": (8, 32)},
    ],
)
def test_useless_options_are_refused(options):
    with pytest.raises(ValueError, match=r"has no effect|must be"):
        denoise(SMALL, "ici", **options)


def test_the_command_removes_impulses_and_saves_window_sizes(call, tmp_path):
    clean = drawing().astype(np.uint8)
    source, dest = tmp_path / "in.png", tmp_path / "out.png"
    iio.imwrite(source, add_impulses(clean, 0.1))
    done = call("ici", "--filter", "median", "--save-maps", tmp_path / "maps", source, dest)
    assert done.returncode == 0, done.stderr
    assert psnr(iio.imread(dest), clean) > 33
    assert len(list(tmp_path.glob("maps/*window_size.png"))) == 1


@pytest.mark.parametrize(("kind", "published"), [("lpa", 0.1027), ("dct", 0.0706)])
def test_cameraman_is_as_good_as_published(data, kind, published):
    clean = standard("Cameraman") / 255
    result = denoise(add_noise(clean, 0.25), "ici", preset="paper", filter=kind, threads=1)
    assert mse(result, clean) ** 0.5 <= published


def test_set12_with_the_noise_measured(data):
    assert mean_psnr("set12", 25, lambda noisy: denoise(noisy, "ici", threads=1)) >= 29.4


def test_a_black_border_does_not_hide_the_impulses_from_the_estimate():
    clean = np.pad(photograph(128, 128), ((1, 0), (1, 0)))
    result = denoise(add_impulses(clean, 0.1).astype(np.uint8), "ici", filter="median")
    assert psnr(result[2:, 2:], clean[2:, 2:]) > 35
