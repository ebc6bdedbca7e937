from functools import partial

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile

from benchmarks import aws as cases
from benchmarks.data import add_noise, mean_psnr, mse, phantom, standard
from benchmarks.paper_images import aws_signal
from denoisecli import denoise
from denoisecli.methods.aws import METHOD
from denoisecli.methods.aws.bootstrap import variance_terms
from denoisecli.methods.aws.filtering import pseudo_residual_sigma
from denoisecli.methods.aws.neighbourhoods import ball, radii_up_to
from denoisecli.methods.aws.procedure import Procedure
from denoisecli.runtime.workers import Workers
from tests.reference import aws as reference
from tests.support import drawing, filter_planes, photograph, scene_of

aws = partial(denoise, method="aws")
PIXEL = {"variant": "pixel", "lambda_": 3, "max_radius": 3}
PATCH = {"variant": "patch", "lambda_": 1.7, "max_radius": 3.5}
PIXEL_REFERENCE = {"radii": (1, 1.5, 2, 2.5, 3)}
PATCH_REFERENCE = {"radii": (1, 1.5, 2.3, 3.5), "lambda_": 1.7, "eta": 0, "patch": 5}
AFTER_CROSS = {"radii": (1.5, 2.3, 3.5), "start": 1}


def noisy_blocks(shape):
    index = np.indices(shape)
    return add_noise(3.0 * ((index[0] + index[-1] // 9 + index[1] // 7) % 3), 1)


def chosen(clean, sigma):
    scene = scene_of(add_noise(clean, sigma)[None] / sigma)
    return METHOD.prepare(scene, METHOD.settings(), Workers(1)).chosen


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("shape", "options", "expected"),
    [
        ((1, 37, 75), PIXEL, PIXEL_REFERENCE),
        ((3, 20, 33), PIXEL, PIXEL_REFERENCE),
        ((2, 20, 33), {**PIXEL, "eta": 1}, {**PIXEL_REFERENCE, "eta": 1}),
        ((1, 20, 33), {**PIXEL, "eta": 0}, {**PIXEL_REFERENCE, "eta": 0}),
        ((1, 20, 33), {**PIXEL, "kernel": "uniform"}, {**PIXEL_REFERENCE, "kernel": "uniform"}),
        ((1, 20, 33), {**PIXEL, "start": "cross"}, {"radii": (1.5, 2, 2.5, 3), "start": 1}),
        ((1, 20, 33), {**PIXEL, "start": "square"}, {"radii": (2, 2.5, 3), "start": 1.5}),
        ((1, 150), {**PIXEL, "max_radius": 10}, {"radii": (*range(1, 9), 10)}),
        ((1, 8, 9, 18), PIXEL, PIXEL_REFERENCE),
        ((1, 8, 9, 18), {**PIXEL, "spacing": (6, 3, 3)}, {**PIXEL_REFERENCE, "spacing": (2, 1, 1)}),
        ((1, 1, 1), PIXEL, PIXEL_REFERENCE),
        ((1, 37, 75), PATCH, PATCH_REFERENCE),
        ((2, 20, 33), PATCH, PATCH_REFERENCE),
        ((2, 9, 33), {**PATCH, "patch": 17}, {**PATCH_REFERENCE, "patch": 17}),
        ((1, 20, 33), {**PATCH, "eta": 2}, {**PATCH_REFERENCE, "eta": 2}),
        ((1, 20, 33), {**PATCH, "kernel": "uniform"}, {**PATCH_REFERENCE, "kernel": "uniform"}),
        ((1, 20, 33), {**PATCH, "start": "cross"}, {**PATCH_REFERENCE, **AFTER_CROSS}),
        ((1, 150), PATCH, PATCH_REFERENCE),
        ((1, 8, 9, 18), PATCH, {**PATCH_REFERENCE, "patch": 3}),
        ((1, 2, 1), PATCH, PATCH_REFERENCE),
    ],
)
def test_agrees_with_the_reference(instruction_set, shape, options, expected):
    noisy = noisy_blocks(shape)
    result, maps = filter_planes("aws", noisy, **options)
    estimate, variance = reference.aws(noisy, **expected)
    # Rounding may tip a control step at the odd pixel, so the bound is on all but a few.
    assert np.quantile(np.abs(result - estimate), 0.99) < 0.005
    assert np.quantile(np.abs(maps["variance"] / variance - 1), 0.99) < 0.01
    assert np.abs(result - estimate).mean() < 0.001


@pytest.mark.kernel
@pytest.mark.parametrize("options", [PIXEL, PATCH, {**PIXEL, "start": "square"}])
@pytest.mark.parametrize("shape", [(2, 70, 90), (1, 400), (1, 40, 20, 36)])
def test_tiles_give_exactly_the_whole_result(options, shape):
    noisy = noisy_blocks(shape)
    whole, _ = filter_planes("aws", noisy, **options)
    tiled, _ = filter_planes("aws", noisy, tile_size=32, **options)
    np.testing.assert_array_equal(tiled, whole)


@pytest.mark.kernel
@pytest.mark.parametrize("options", [PIXEL, PATCH])
def test_threads_that_share_a_tile_give_exactly_the_same(options, monkeypatch):
    noisy = noisy_blocks((1, 70, 90))[0]
    whole = aws(noisy, sigma=1, threads=1, **options)
    monkeypatch.setattr("denoisecli.methods.aws.procedure.BAND_WEIGHTS", 1)
    np.testing.assert_array_equal(aws(noisy, sigma=1, threads=3, **options), whole)


def test_patches_smooth_colour_apart_from_luminance():
    noisy = noisy_blocks((3, 20, 33))
    result, _ = filter_planes("aws", noisy, **PATCH)
    luminance, _ = reference.aws(noisy[:1], **PATCH_REFERENCE)
    colour, _ = reference.aws(noisy[1:], **{**PATCH_REFERENCE, "lambda_": 1.7 * 1.35})
    np.testing.assert_allclose(result, np.concatenate([luminance, colour]), atol=0.005)


def test_the_paper_preset_has_the_published_lambda_and_eta():
    noisy = add_noise(photograph(30, 30) / 10, 1)[None]
    result, _ = filter_planes("aws", noisy, "paper", max_radius=6)
    radii = (1, 1.5, 2, 2.5, 3, 3.5, 4, 4.4, 5, 6)
    assert np.abs(result - reference.aws(noisy, radii, lambda_=3, eta=4)[0]).mean() < 1e-4


def test_the_neighbourhoods_are_the_published_ones():
    assert len(radii_up_to(20, "pixel", 2)) == 19
    assert len(ball(20, (1, 1)).offsets) == 1257
    assert len(radii_up_to(256, "pixel", 1)) == 35
    assert len(ball(256, (1,)).offsets) == 513


@pytest.mark.parametrize("shape", [(20000,), (150, 150), (30, 30, 30), (1, 20000)])
def test_pseudo_residuals_measure_sigma(shape):
    noisy = add_noise(np.indices(shape).sum(axis=0) * 0.5, 7)
    assert pseudo_residual_sigma(noisy) == pytest.approx(7, rel=0.03)


def test_the_bootstrap_recovers_a_wrongly_measured_variance():
    noisy = add_noise(drawing() / 10, 0.8)[None].astype(np.float32)
    pilot = Procedure("pixel", 3, 4, 5, "point", "gaussian", 5, (1, 1)).run(noisy)
    assert variance_terms(noisy, pilot).mean() == pytest.approx(0.64, rel=0.05)


def test_a_drawing_comes_out_flat():
    assert chosen(drawing(), 20)["variant"] == "pixel"
    assert mse(aws(add_noise(drawing(), 20)), drawing()) < 0.1 * cases.best_blur(drawing(), 20)


def test_a_photograph_gets_patches():
    assert chosen(photograph(), 20)["variant"] == "patch"


@pytest.mark.parametrize("slope", [0.008, 0.03, 0.2])
def test_a_slope_is_not_cut_into_terraces(slope):
    assert chosen(np.tile(np.arange(384) * slope, (128, 1)), 1)["variant"] == "patch"


@pytest.mark.parametrize("preset", ["paper", "default"])
@pytest.mark.parametrize("sigma", [0.25, 0.5])
def test_steps_beat_the_best_gaussian_filter(preset, sigma):
    error = cases.error(aws_signal(), sigma, partial(aws, preset=preset), runs=40)
    assert error < cases.best_blur(aws_signal(), sigma, runs=40)


def test_a_volume_beats_its_slices(call, tmp_path):
    clean = cases.ball(36)
    noisy = add_noise(clean, 0.5).astype(np.float32)
    tifffile.imwrite(tmp_path / "in.tif", noisy, photometric="minisblack")
    errors = []
    for flags in (["--volume"], []):
        assert call("aws", *flags, tmp_path / "in.tif", tmp_path / "out.tif").returncode == 0
        errors.append(mse(tifffile.imread(tmp_path / "out.tif"), clean))
    assert errors[0] <= 0.8 * errors[1]


@pytest.mark.parametrize(
    ("loss", "share"), [("squared", 0.8), ("absolute", 0.98), ("quantile", 0.8)]
)
def test_tuning_beats_the_published_settings_on_shading(loss, share):
    clean = photograph()
    noisy = add_noise(clean, 6)
    tuned = aws(noisy, preset="paper", tune=True, loss=loss)
    assert mse(tuned, clean) < share * mse(aws(noisy, preset="paper"), clean)


def test_the_options_that_tune_prints_repeat_its_result(call, tmp_path):
    source, tuned, again = (tmp_path / f"{name}.png" for name in ("in", "tuned", "again"))
    iio.imwrite(source, add_noise(photograph(), 6).clip(0, 255).astype(np.uint8))
    said = call("aws", "-v", "--preset", "paper", "--tune", source, tuned).stderr.decode()
    words = said[said.index("--lambda") :].split()[:4]
    assert words[::2] == ["--lambda", "--max-radius"]
    assert words[1::2] != ["3", "20"]
    assert call("aws", "--preset", "paper", *words, source, again).returncode == 0
    assert again.read_bytes() == tuned.read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variant": "pixel", "patch": 5}, "no effect"),
        ({"preset": "paper", "patch": 5}, "no effect"),
        ({"loss": "absolute"}, "without --tune"),
        ({"spacing": (1, 1, 1)}, "needs 2 values"),
        ({"max_radius": 900}, "too large"),
        ({"patch": 4}, "odd"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        aws(add_noise(drawing(), 5), **options)


@pytest.mark.parametrize(
    ("sigma", "expected"), [(0.1, 0.00005), (0.25, 0.0014), (0.5, 0.0058), (1, 0.020)]
)
def test_the_published_settings_on_the_phantom(data, sigma, expected):
    """The errors are those of a separate NumPy version, written from the paper."""
    error = cases.error(phantom(), sigma, partial(aws, preset="paper"))
    assert error == pytest.approx(expected, rel=0.1)


def test_no_options_on_the_phantom(data):
    assert cases.error(phantom(), 0.1, aws) <= 0.0001


def test_no_options_on_set12(data):
    assert mean_psnr("set12", 25, aws) >= 29.0


def test_tuning_keeps_a_drawing_as_good_and_makes_a_photograph_better(data):
    for clean, sigma, share in ((phantom(), 0.25, 1), (standard("Cameraman"), 10, 0.93)):
        published = cases.error(clean, sigma, partial(aws, preset="paper"))
        tuned = cases.error(clean, sigma, partial(aws, preset="paper", tune=True))
        assert tuned <= share * published
