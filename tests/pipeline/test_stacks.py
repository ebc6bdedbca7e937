"""What video, volumes and series gain from their neighbours, and what must not leak from them."""

import imageio.v3 as iio
import nibabel
import numpy as np
import pytest
from scipy import ndimage

from benchmarks import stack_cases as cases
from benchmarks.cameras import blurred_noise, camera_shot, eight_bit, photon_noise, rician_noise
from benchmarks.data import add_noise, psnr
from denoisecli import denoise
from tests.support import (
    drawing,
    estimate_pages,
    filter_planes,
    sample_in_colour,
    sample_photograph,
    scene_of,
)


def panning(name="camera.pgm", count=10, speed=2, side=96, colour=False):
    scene = (sample_in_colour(name) if colour else sample_photograph(name)).clip(0, 255)
    return np.array([scene[60 : 60 + side, speed * at :][:, :side] for at in range(count)])


def one_by_one(pages, **options):
    return np.array([denoise(page, **options) for page in pages])


def blobs(shape, seed=0):
    """Smooth shapes with sharp edges."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2.5)
    return 110 + 40 * np.tanh(3 * field / field.std()) + 20 * field / field.std()


def spectra(count=16, side=48):
    """(band, row, column): mixtures of three materials."""
    weights = 1 + np.cos(np.outer(np.arange(count), [0.2, 0.5, 0.9]))
    return np.einsum("bm,myx->byx", weights, [blobs((side, side), x) for x in range(3)]) / 4


@pytest.mark.parametrize(("count", "speed"), [(10, 0), (20, 2), (8, 14), (2, 1)])
def test_video_follows_a_pan(count, speed):
    clean = panning(count=count, speed=speed)
    noisy = add_noise(clean, 20)
    gain = psnr(denoise(noisy, video=True), clean) - psnr(one_by_one(noisy), clean)
    assert gain > (1.5 if count > 2 else 0.3)


@pytest.mark.parametrize("kind", ["camera", "photons", "grain"])
def test_video_gains_on_other_noise(kind):
    clean, options = panning("cat.png", 8, colour=kind == "camera", side=128), {}
    if kind == "camera":
        shots = [camera_shot(frame, 100, seed) for seed, frame in enumerate(clean)]
        (noisy, clean), options = np.swapaxes(shots, 0, 1), {"channel_axis": -1}
        noisy = eight_bit(noisy)
    elif kind == "photons":
        noisy = photon_noise(clean, 8)
    else:
        noisy = clean + [blurred_noise(clean[0].shape, 12, 0.8, seed) for seed in range(8)]
    alone = psnr(one_by_one(noisy, **options), clean)
    assert psnr(denoise(noisy, video=True, **options), clean) > alone + 1


def test_a_still_scene_hardly_flickers():
    noisy = add_noise(panning(count=28, speed=0), 20)
    changes = np.abs(np.diff(denoise(noisy, video=True), axis=0)).mean((1, 2))
    assert changes.max() < 0.35 * cases.flicker(one_by_one(noisy[:3]))


def test_nothing_crosses_a_cut():
    scenes = [add_noise(panning(name, 5), 20) for name in ("camera.pgm", "cat.png")]
    apart = np.concatenate([denoise(scene, video=True) for scene in scenes])
    np.testing.assert_array_equal(denoise(np.concatenate(scenes), video=True), apart)


@pytest.mark.parametrize("stack", ["video", "series"])
@pytest.mark.parametrize(("width", "height"), [(0.5, 160), (1.2, 90), (3, 50)])
def test_a_spark_stays_in_its_frame(stack, width, height):
    clean = panning(count=12, speed=0) / 2
    y, x = np.mgrid[-48:48, -48:48]
    spark = height * np.exp(-(y**2 + x**2) / (2 * width**2))
    sparked = clean.copy()
    sparked[5] += spark
    noisy = add_noise(sparked, 15)
    result = denoise(noisy, **{stack: True})
    shares, kept = (np.sum((x - clean) * spark, (1, 2)) / np.sum(spark**2) for x in (result, noisy))
    assert shares[5] > 0.7
    # Elsewhere it may keep noise, but gain no ghost.
    assert np.delete(shares - kept.clip(0), 5).max() < 0.1


def test_frames_that_repeat_their_noise_are_still_denoised():
    clean = panning(count=5)
    noisy = add_noise(clean, 20)
    result = denoise(noisy.repeat(3, 0), video=True)
    assert psnr(result, clean.repeat(3, 0)) > psnr(one_by_one(noisy), clean)


@pytest.mark.parametrize("stack", ["video", "series", "volume"])
def test_threads_and_holes_change_nothing(stack):
    noisy = add_noise(panning(count=9, side=100), 15).astype(np.float32)
    noisy[3, 10:14, 20:24] = np.nan
    one, many = (denoise(noisy, threads=count, **{stack: True}) for count in (1, 3))
    np.testing.assert_array_equal(one, many)
    np.testing.assert_array_equal(np.isnan(one), np.isnan(noisy))


@pytest.mark.parametrize("stack", ["video", "series"])
def test_a_clean_stack_is_left_nearly_alone(stack):
    for clean in (np.array([drawing()] * 9), panning("cat.png", 9)):
        assert psnr(denoise(eight_bit(clean), **{stack: True}), eight_bit(clean)) > 42


@pytest.mark.parametrize("add", [add_noise, rician_noise])
def test_bm3d_gains_from_the_third_dimension(add):
    clean = blobs((32, 48, 48))
    noisy = add(clean, 15)
    assert psnr(denoise(noisy, "bm3d"), clean) > psnr(one_by_one(noisy, sigma=15), clean) + 2


def test_auto_picks_a_method_for_each_volume():
    smooth = blobs((32, 48, 48))
    ball = 100.0 + 40 * (np.sum((np.indices(smooth.shape) - 20) ** 2, 0) < 200)
    for clean, method in ((smooth, "bm3d"), (ball, "aws")):
        noisy = add_noise(clean, 10)
        np.testing.assert_array_equal(denoise(noisy), denoise(noisy, method))


@pytest.mark.parametrize("axis", [0, 2])
def test_thick_slices_are_filtered_as_such(axis):
    clean = np.moveaxis(blobs((160, 40, 40))[::10], 0, axis)
    noisy, spacing = add_noise(clean, 15)[None] / 15, np.roll((10, 1, 1), axis)
    told, untold = (
        psnr(15 * filter_planes("bm3d", noisy, scene=scene_of(noisy, spacing=each))[0][0], clean)
        for each in (tuple(spacing), None)
    )
    assert told > untold + 0.2


def test_tiles_of_a_volume_leave_no_seams():
    noisy = add_noise(blobs((20, 60, 24)), 15)[None] / 15
    whole, tiled = (filter_planes("bm3d", noisy, tile_size=side)[0] for side in (80, 30))
    assert np.sqrt(np.mean((whole - tiled) ** 2, (0, 1, 3))).max() < 0.05


@pytest.mark.parametrize("method", ["auto", "nlm"])
@pytest.mark.parametrize("kind", ["white", "rician", "photons", "unequal"])
def test_a_series_gains_from_its_other_measurements(kind, method):
    clean = spectra()
    noisy = {
        "white": add_noise(clean, 15),
        "rician": rician_noise(clean, 25),
        "photons": photon_noise(clean, 3),
        "unequal": add_noise(clean, np.linspace(5, 30, 16)[:, None, None]),
    }[kind]
    alone = psnr(one_by_one(noisy, method=method), clean)
    assert psnr(denoise(noisy, method, series=True), clean) > alone + 3


def test_a_series_may_lie_along_the_channel_axis():
    noisy = add_noise(spectra(), 15)
    result = denoise(np.moveaxis(noisy, 0, -1), series=True, channel_axis=-1)
    np.testing.assert_array_equal(np.moveaxis(result, -1, 0), denoise(noisy, series=True))


@pytest.mark.parametrize("stack", ["video", "series"])
def test_unrelated_pages_lose_nothing(stack):
    scenes = [sample_photograph(name) for name in ("camera.pgm", "cat.png", "astronaut.jpg")]
    clean = np.array([x[at : at + 80, 80:160] for at in (0, 80, 160) for x in scenes])
    noisy = add_noise(clean, 15)
    assert psnr(denoise(noisy, **{stack: True}), clean) > psnr(one_by_one(noisy), clean) - 0.5


def sigmas_of(pages):
    return [report["sigma"][0] for report in estimate_pages(pages)]


def test_pages_of_one_instrument_share_a_model_and_channels_keep_their_own():
    levels = np.array([8, 20] * 4)
    found = sigmas_of(add_noise(panning(count=8, speed=12), levels[:, None, None]))
    assert len(set(found)) == 2
    assert found == pytest.approx(levels, rel=0.08)


def test_neighbours_tell_still_grain_from_noise():
    sand = add_noise(np.full((96, 96), 128.0), 25, seed=5)
    noisy = add_noise(np.array([sand] * 8), 6)
    assert sigmas_of(noisy) == pytest.approx([6] * 8, rel=0.1)
    assert psnr(denoise(noisy, video=True), sand) > psnr(noisy, sand) + 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "nlm", "video": True}, "use --video with bm3d"),
        ({"video": True, "series": True}, "cannot go with"),
        ({"video": True, "channel_axis": -1}, "three axes"),
        ({"method": "bm3d"}, "give channel_axis"),
        ({"method": "bm3d", "frames": 4}, "without --video"),
        ({"video": True, "mask": np.ones((5, 5))}, "the mask has the shape"),
    ],
)
def test_wrong_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        denoise(np.zeros((8, 8, 3)), **options)


def test_a_video_may_have_a_mask_for_each_frame():
    noisy, mask = add_noise(panning(count=3), 15), np.ones((3, 96, 96))
    mask[1] = 0
    changed = (denoise(noisy, video=True, mask=mask) != noisy).any((1, 2))
    assert changed.tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("name", "least"), [("walk", 30.78), ("calendar", 28.52), ("two_people", 33.58)]
)
def test_public_clips_pass_the_peer(data, name, least):
    clean = cases.clip(name)
    assert psnr(denoise(add_noise(clean, cases.VIDEO_SIGMA), video=True), clean) > least


@pytest.mark.parametrize(("kind", "least"), [("Gaussian", 34.61), ("Rician", 34.06)])
def test_the_public_brain_passes_the_peer(data, kind, least):
    clean = cases.brain()
    assert cases.brain_psnr(denoise(cases.NOISES[kind](clean, 0.09 * 255)), clean) > least


@pytest.mark.parametrize(("kind", "least"), [("Gaussian", 37.4), ("Rician", 34.8)])
def test_the_public_diffusion_series(data, kind, least):
    clean, sigma = cases.diffusion()
    result = denoise(cases.NOISES[kind](clean, sigma), series=True, channel_axis=-1)
    assert cases.diffusion_psnr(result, clean) > least
    assert kind == "Gaussian" or result.min() > 0


def test_the_slices_of_a_scan_share_one_model(data, call, tmp_path):
    nibabel.save(nibabel.Nifti1Image(rician_noise(cases.brain(), 12), None), tmp_path / "in.nii")
    said = call("nlm", "-v", "--preset", "fast", tmp_path / "in.nii", tmp_path / "out.nii").stderr
    models = [line.partition(b" noise:")[2] for line in said.splitlines() if b" noise:" in line]
    assert (len(models), len(set(models))) == (64, 1)


@pytest.mark.parametrize("stack", ["video", "volume"])
def test_beads_keep_their_places_and_brightness(data, stack):
    before = iio.imread(data / "microscopy/timelapse_beads.tif")[:6]
    after = denoise(before, **{stack: True})
    shifts, gains = cases.bead_changes(before, after)
    assert len(shifts) > 20
    assert shifts.max() < 0.05
    assert np.abs(gains - 1).max() < 0.01
    assert (before - 1.0 * after).std() > 1.5


_REMEASURED = pytest.mark.xfail(
    reason="a limit stated in docs/stacks.md: a new model starts a shot"
)


@pytest.mark.parametrize("scale", [np.asarray, pytest.param(np.log, marks=_REMEASURED)])
@pytest.mark.parametrize("ground", [0.2, 1])
def test_bleaching_cells_fade_with_no_jumps(ground, scale):
    random, (y, x) = np.random.default_rng(0), np.mgrid[:96, :96]
    spots = ((y - top) ** 2 + (x - left) ** 2 for top, left in random.uniform(8, 88, (10, 2)))
    cells = sum(np.exp(-((spot / 60) ** 2)) for spot in spots)
    noisy = random.poisson([(ground + 14 * cells) * 0.96**at for at in range(48)]).astype("f4")
    result = denoise(noisy, video=True, threads=1)
    before, after = (np.abs(np.diff(scale(x[:, cells > 0.5].mean(1)))) for x in (noisy, result))
    assert after.max() <= before.max()
