"""Radar and MRI, with no options unless named."""

import nibabel
import numpy as np
import pytest
from scipy import ndimage

from benchmarks import instrument_cases as cases
from benchmarks.cameras import blurred_noise, eight_bit, photon_noise
from benchmarks.data import add_noise
from denoisecli import denoise
from denoisecli.noise.models.rician import rician_noise
from denoisecli.noise.models.speckle import Speckle
from tests.support import drawing, estimate, photograph, quick, sample_photograph


@pytest.fixture(params=["camera.pgm", "cat.png"])
def picture(request):
    return sample_photograph(request.param)


@pytest.mark.parametrize("looks", [1, 3, 10])
@pytest.mark.parametrize("power", [1, 2])
def test_speckle(picture, looks, power):
    report = estimate(cases.speckled(picture, looks, power)[0])
    assert (report["model"], report["amplitude"]) == ("speckle", power == 2)
    assert report["looks"] == pytest.approx([looks], rel=0.12)
    error, bias = cases.speckle(denoise, picture, looks, power)
    assert error < 1.1
    assert bias < 0.06


@pytest.mark.parametrize("looks", [1, 4])
@pytest.mark.parametrize("power", [1, 2])
def test_the_inverse_for_speckle_is_unbiased_and_its_tail_is_made_gaussian(looks, power):
    kind = Speckle(looks, power, 1e-9)
    samples = (5 * np.random.default_rng(0).gamma(looks, 1 / looks, 200000)) ** (1 / power)
    assert np.sqrt(np.var(samples)) == pytest.approx(kind.contrast * 5 ** (1 / power), rel=0.01)
    plane = samples.astype(np.float32)
    kind.forward(plane)
    assert plane.std() == pytest.approx(1, abs=0.01)
    assert np.abs(kind.as_gaussian(plane - plane.mean())).max() < 5
    mean = plane.mean(keepdims=True)
    kind.backward(mean)
    assert mean[0] ** power == pytest.approx(5, rel=0.01)


def test_speckle_that_neighbours_share(picture):
    noisy, clean = cases.speckled(picture, 1, 1, blur=0.8)
    assert estimate(noisy)["looks"] == pytest.approx([1], rel=0.15)
    assert np.log(quick(noisy) / clean).std() < 0.45 * np.log(noisy / clean).std()


@pytest.mark.parametrize("method", ["aws", "owf", "nlm", "ici", "pointwise", "ssh"])
def test_named_speckle_in_whole_numbers_keeps_its_mean(method):
    factor = np.random.default_rng(0).gamma(2, 1 / 2, (128, 128))
    result = quick(cases.sixteen_bit(40 * factor), method, noise="speckle")
    assert result.mean() == pytest.approx(40, rel=0.02)
    assert result.std() < 8


def test_a_texture_under_uneven_light_is_not_speckle():
    light = np.geomspace(20, 2000, 256)
    for relief in (add_noise(np.zeros((256, 256)), 0.3), blurred_noise((256, 256), 0.3, 0.7)):
        assert estimate(light * np.exp(relief))["model"] != "speckle"


@pytest.mark.parametrize(
    ("coils", "blur", "uneven"),
    [(1, 0, False), (1, 0.7, False), (1, 0, True), (4, 0, False), (8, 0.6, False)],
)
def test_the_floor_of_magnitudes_goes(picture, coils, blur, uneven):
    assert cases.floor_left(quick, picture, coils, blur, uneven) < 0.35
    report = estimate(cases.magnitudes(cases.head(picture), 8, coils, blur))
    assert report["coils"] == pytest.approx([coils], rel=0.1)
    assert report["sigma"] == pytest.approx([8], rel=0.06)
    assert ("correlation" in report) == bool(blur)


def test_uneven_noise_of_several_coils_when_named(picture):
    assert cases.floor_left(lambda x: quick(x, noise="rician"), picture, 4, 0, True) < 0.35


@pytest.mark.parametrize("coils", [2.5, 8, 32])
@pytest.mark.parametrize("signal", [3, 10, 500])
def test_the_inverse_for_several_coils_is_unbiased(coils, signal):
    squares = np.random.default_rng(0).noncentral_chisquare(2 * coils, signal**2, 400000)
    plane, stabiliser = (2 * np.sqrt(squares)).astype(np.float32), rician_noise(2, coils).stabiliser
    stabiliser.forward(plane)
    assert plane.std() == pytest.approx(1, abs=0.1)
    mean = np.array([plane.mean(dtype=np.float64)], np.float32)
    stabiliser.backward(mean)
    assert mean[0] / 2 == pytest.approx(signal, abs=0.08)


@pytest.mark.parametrize("ground", [4, 9, 30])
def test_other_dark_grounds_are_not_taken_for_a_floor(ground):
    clean = ground + cases.disc((256, 256)) * photograph(256, 256)
    detector = np.random.default_rng(0).gamma(photon_noise(clean, 1) + 1e-9)
    for noisy in (
        photon_noise(clean, 1),
        photon_noise(clean, 1, ground**0.5 / 2).clip(0),
        detector,
        eight_bit(add_noise(clean, ground / 3)),
    ):
        assert estimate(noisy)["model"] != "rician"


def test_a_floor_in_a_volume():
    clean = np.array([drawing(64, 64) - 50] * 12)
    noisy = cases.magnitudes(clean, 10, coils=4)
    assert denoise(noisy)[clean == 0].mean() < 0.3 * noisy[clean == 0].mean()


@pytest.mark.parametrize("name", ["S0_10slices", "aniso_vox", "test_piesno"])
def test_real_scans_lose_their_floor_and_not_their_anatomy(data, call, tmp_path, name):
    source, dest = data / f"mri/{name}.nii.gz", tmp_path / "out.nii"
    assert b"noise: rician" in call("auto", "-v", source, dest).stderr
    before, after = (np.squeeze(nibabel.load(path).get_fdata()) for path in (source, dest))
    ground = ndimage.median_filter(before, 3) < np.median(before)
    assert after[ground].mean() < 0.5 * before[ground].mean()
    tissue = ndimage.binary_erosion(before > np.quantile(before, 0.8))
    detail = after - ndimage.gaussian_filter(after, 2)
    # As an amount: where next to nothing is removed, any shrinkage correlates with the detail.
    anatomy = np.cov((before - after)[tissue], detail[tissue])[0, 1] / detail[tissue].std()
    assert abs(anatomy) < 0.1 * before[ground].std()


def test_the_dark_tissue_of_a_clean_brain_is_not_a_floor(data, call):
    assert b"rician" not in call("estimate", data / "volumes/colin27_t1.nii.gz").stdout
