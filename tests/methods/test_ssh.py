import subprocess
import sys
from functools import cache

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage, stats

from benchmarks.data import add_noise, mse, psnr
from benchmarks.ssh import lena_counts
from denoisecli import denoise
from denoisecli.methods.catalogue import load_method
from denoisecli.methods.ssh import holm, partition, spline
from denoisecli.methods.ssh.templates import Scanner, support_function
from denoisecli.runtime.workers import Workers
from tests.reference import ssh as reference
from tests.support import drawing, filter_planes, photograph, sample_photograph, scene_of

METHOD = load_method("ssh")


def restore(plane, preset="default", counts=False, **options):
    scene = scene_of(plane[None], counts=counts)
    result, maps = filter_planes("ssh", None, preset, scene=scene, **options)
    return result[0], maps


def with_noise(clean, counts):
    """`clean` is in photons; the Gaussian version has a like contrast, and both signs."""
    if counts:
        return np.random.default_rng(0).poisson(clean).astype(float)
    return add_noise(clean / 8 - 12, 1)


def island(counts):
    """A bright disc, far enough from the border for the paper's windows to cover its edge."""
    y, x = np.mgrid[:38, :41]
    return with_noise(np.where(np.hypot(y - 18, x - 21) < 8, 160, 40), counts)


@cache
def reference_edges(counts):
    return reference.edge_layer(island(counts), counts)


def test_the_support_function_is_the_papers():
    for tau in (3, 5):
        expected = reference.support_function(tau)
        np.testing.assert_allclose(np.pad(support_function(tau), 1), expected, atol=1e-12)


@pytest.mark.kernel
@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("solver", ["programme", "relaxation"])
def test_matches_the_reference(instruction_set, counts, solver):
    image, (layer, cover) = island(counts), reference_edges(counts)
    result, maps = restore(image, "paper", counts, solver=solver, lambda_=(2,))
    assert 0.15 < cover.mean() < 0.6
    np.testing.assert_allclose(maps["edge_layer"], layer, atol=1e-3 * np.ptp(image))
    expected = reference.restore(image, layer, cover, 2)
    np.testing.assert_allclose(result, expected, atol=3e-3 * np.ptp(image))
    result, _ = restore(image, "paper", counts, lambda_=(2,), residual=True, residual_lambda=(0.5,))
    expected = reference.restore(image, layer, cover, 2, 0.5)
    np.testing.assert_allclose(result, expected, atol=3e-3 * np.ptp(image))


@cache
def reference_steps(counts):
    return reference.edge_layer(island(counts), counts, steps=True)[0]


@pytest.mark.kernel
@pytest.mark.parametrize("counts", [False, True])
def test_steps_match_the_reference(instruction_set, counts):
    layer = restore(island(counts), counts=counts, directions=4)[1]["edge_layer"]
    np.testing.assert_allclose(layer, reference_steps(counts), atol=1e-3 * np.ptp(layer))


def test_the_edge_stage_earns_its_place():
    clean = sample_photograph("camera.pgm")
    noisy = add_noise(clean, 20)
    with_steps, without = (denoise(noisy, "ssh", sigma=20, alpha=alpha) for alpha in (0.01, 0))
    assert psnr(with_steps, clean) > psnr(without, clean) + 0.15


@pytest.mark.kernel
@pytest.mark.parametrize("mean", [1, 30, 1e6])
def test_statistics_match_the_reference_from_dim_to_bright(instruction_set, mean):
    x = np.arange(20)
    image = with_noise(np.tile(mean + np.sqrt(mean) * np.abs(x - 9), (17, 1)), counts=True)
    scanner = Scanner(scene_of(image[None], counts=True), METHOD.settings("paper"))
    windows = scanner.scan(image[None].astype(np.float32), (0, 0), np.s_[5:12, 5:15])
    expected = [
        reference.ratio_test(image[y - 1 : y + 10, x - 1 : x + 10].ravel(), counts=True)[0]
        for y, x in windows.corners
    ]
    np.testing.assert_allclose(windows.statistics, expected, rtol=2e-3, atol=0.05)


@pytest.mark.parametrize("freedom", [1, 2, 3, 40])
def test_holms_rule(freedom):
    expected = stats.chi2.isf(1e-9, freedom)
    assert holm.critical_value(1e-9, freedom) == pytest.approx(expected, abs=1e-4)
    statistics = np.random.default_rng(0).noncentral_chisquare(freedom, 50, 3000)
    threshold = holm.holm_threshold(statistics, 3000, freedom, 0.01)
    assert threshold < holm.critical_value(0.01 / 3000, freedom)
    np.testing.assert_array_equal(statistics > threshold, reference.holm(statistics, 0.01, freedom))


@pytest.mark.kernel
def test_the_programme_in_pieces_agrees_with_relaxation():
    corners = 3 * np.argwhere(np.random.default_rng(0).random((24, 45)) < 0.5).astype(np.int32)
    solved, relaxed = (
        partition.window_scales(corners, support_function(5), 3, solver)
        for solver in ("programme", "relaxation")
    )
    np.testing.assert_allclose(solved, relaxed, atol=0.01)


@pytest.mark.parametrize("lambda_", [0, 1 / 256, 1, 512])
def test_the_cut_off_spline_is_the_cosine_transforms(lambda_):
    image, margin = add_noise(photograph(40, 50), 20), spline.reach(lambda_) + 1
    smooth = spline.Spectrum(np.pad(image, margin, "symmetric")).smoothed(lambda_)
    expected = reference.spline(image, lambda_)
    np.testing.assert_allclose(smooth[margin:-margin, margin:-margin], expected, atol=0.7)


@pytest.mark.parametrize("counts", [False, True])
def test_lambdas_from_the_data_are_nearly_the_best(counts):
    clean = photograph(128, 128) / 2
    noisy, truth = with_noise(clean, counts), clean if counts else clean / 8 - 12

    def error(**options):
        return mse(restore(noisy, counts=counts, detail=False, **options)[0], truth)

    pairs = [(first, second) for first in (0.25, 1, 4) for second in (1 / 64, 1 / 8, 1)]
    best = min(error(lambda_=(first,), residual_lambda=(second,)) for first, second in pairs)
    assert error() < 1.05 * best


@pytest.mark.parametrize("mean", [0.2, 10, 60000, None])
def test_a_flat_image_has_no_edges(mean):
    noisy = with_noise(np.full((200, 210), mean or 0), counts=bool(mean))
    result, maps = restore(noisy, counts=bool(mean))
    assert not maps["edge_lines"].any()
    assert not maps["edge_layer"].any()
    assert result.std() < 0.12 * noisy.std()


@pytest.mark.kernel
@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (50, 1), (3, 3), (7, 9), (33, 17)])
@pytest.mark.parametrize(("value", "counts"), [(0, True), (700, True), (-700, False)])
def test_a_constant_of_any_shape_is_kept(instruction_set, shape, value, counts):
    options = {"border_edges": True, "lambda_": (1,), "directions": 3, "orientations": 1}
    result, _ = restore(np.full(shape, value), counts=counts, **options)
    np.testing.assert_allclose(result, value, rtol=1e-5)


@pytest.mark.kernel
@pytest.mark.parametrize(
    "options",
    [
        {"stride": 1, "directions": 2, "tau": 3, "alpha": 1},
        {"stride": 4, "tau": 100, "lambda_": (0,), "residual_lambda": (0,), "orientations": 12},
    ],
)
def test_lone_bright_points_stay_finite(instruction_set, options):
    image = np.zeros((20, 23))
    image[3, 4], image[12, 15], image[19, 0], image[8, 8] = 1e9, 1, 500, -3
    result, _ = restore(image, counts=True, **options)
    assert result.min() >= 0
    assert result[3, 4] == pytest.approx(1e9, rel=1e-3)
    assert np.isfinite(result).all()


def test_edge_lines_follow_a_ridge():
    y, x = np.mgrid[:60, :60]
    distance = np.abs(x - y) / 2**0.5
    noisy = with_noise(30 + 100 * np.exp(-distance / 2), counts=True)
    result, maps = restore(noisy, counts=True)
    assert maps["edge_lines"].diagonal()[5:-5].min() > 0.8
    assert not maps["edge_lines"][distance > 10].any()
    np.testing.assert_allclose(maps["edge_layer"] + maps["smooth_layer"], result, atol=1e-3)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_tiles_leave_no_trace(preset):
    noisy = add_noise(photograph(70, 90) / 10, 1)
    whole, _ = restore(noisy, preset)
    np.testing.assert_allclose(restore(noisy, preset, tile_size=48)[0], whole, atol=0.01)


def test_choices_read_a_bounded_sample():
    pixels = []

    def read(box):
        shape = [axis.stop - axis.start for axis in box]
        pixels.append(np.prod(shape))
        return add_noise(np.zeros((1, *shape)), 1, len(pixels)).astype(np.float32)

    scene = scene_of(np.zeros((1, 1, 1)))._replace(shape=(20000, 12000), read=read)
    assert METHOD.prepare(scene, METHOD.settings(), Workers(1)).chosen["lambda_"] == (512,)
    assert sum(pixels) < 1e6


@pytest.mark.parametrize("preset", ["fast", "default", "best"])
@pytest.mark.parametrize("colour", [False, True])
def test_beats_the_best_blur_on_negative_values(preset, colour):
    clean = photograph(colour=colour)
    noisy = add_noise(clean, 20)
    blurs = (ndimage.gaussian_filter(noisy, width, axes=(0, 1)) for width in (0.6, 0.8, 1, 1.5))
    options = {"preset": preset, "channel_axis": -1 if colour else None, "threads": 1}
    result = denoise(noisy - 500, "ssh", sigma=20, **options) + 500
    assert psnr(result, clean) > max(psnr(blur, clean) for blur in blurs) + 1


def test_edges_far_above_the_noise_are_not_harmed():
    clean = drawing() * 500
    assert mse(restore(add_noise(clean, 1))[0], clean) < 0.9


@pytest.mark.parametrize(
    "change",
    [
        {"alpha": 1e-9},
        {"stride": 2},
        {"directions": 4},
        {"tau": 3},
        {"border_edges": True},
        {"lambda_": (0.5,)},
        {"residual": True},
        {"template": "crease"},
        {"alpha": 0},
        {"residual_lambda": (0.1,)},
        {"detail": False},
        {"orientations": 2},
    ],
)
def test_each_option_has_an_effect(change):
    assert np.abs(restore(island(False), **change)[0] - restore(island(False))[0]).max() > 0.01


@pytest.mark.parametrize(
    "options",
    [
        {"residual": False, "residual_lambda": "1"},
        {"preset": "paper", "orientations": 2},
        {"preset": "paper", "stride": 2},
    ],
)
def test_useless_options_are_refused(options):
    with pytest.raises(ValueError, match=r"has no effect|needs"):
        denoise(island(False), "ssh", **options)


def test_the_default_does_not_import_scipy():
    script = (
        "import sys, numpy, denoisecli;"
        "denoisecli.denoise(numpy.eye(30) * 99, 'ssh', sigma=1);"
        "sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_command_restores_counts_and_saves_its_layers(call, tmp_path):
    clean = photograph(128, 128) / 4
    noisy = with_noise(clean, counts=True).astype(np.uint16)
    source, dest = tmp_path / "in.png", tmp_path / "out.png"
    iio.imwrite(source, noisy)
    done = call("ssh", "--noise", "poisson", "--save-maps", tmp_path / "maps", source, dest)
    assert done.returncode == 0, done.stderr
    assert mse(iio.imread(dest), clean) < mse(noisy, clean) / 4
    for name in METHOD.maps:
        assert len(list(tmp_path.glob(f"maps/*{name}.png"))) == 1


@pytest.mark.parametrize("options", [{}, {"detail": False}])
@pytest.mark.parametrize(("mean", "spline_error"), [(10, 0.0077), (50, 0.0036), (100, 0.0025)])
def test_lena_beats_the_best_plain_spline(data, mean, spline_error, options):
    """The spline's lambda was chosen with the true image in view."""
    clean, counts = lena_counts(mean)
    result = denoise(counts, "ssh", noise="poisson", threads=1, **options)
    assert mse(result, clean) / mean**2 <= spline_error
