import pickle
import warnings

import numpy as np
import pytest

from denoisecli import Profile, denoise, estimate
from denoisecli.noise import stored
from denoisecli.noise.models.model import Noise, PlaneNoise
from denoisecli.pipeline.decide import groups, misfit, pooling
from tests.batch.manual import recipes
from tests.formats.helpers import rms
from tests.profiles.frames import GAIN, OFFSET, READ_NOISE, frame, of_every_kind, truth
from tests.support import estimate_pages, photograph

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
KINDS = of_every_kind()


@pytest.fixture(scope="module")
def profile():
    return estimate([frame(seed) for seed in range(6)], noise="poisson")


@pytest.mark.parametrize("kind", KINDS)
def test_a_pictures_own_profile_gives_the_bytes_of_auto(kind):
    noisy, options = KINDS[kind]
    axis = -1 if noisy.ndim == 3 else None
    estimate(noisy, channel_axis=axis, **options).save("p.json")
    result = denoise(noisy, channel_axis=axis, profile=Profile.load("p.json"))
    assert not np.array_equal(result, noisy)
    np.testing.assert_array_equal(result, denoise(noisy, channel_axis=axis, **options))


@pytest.mark.parametrize("stack", ["volume", "video"])
def test_so_does_a_stacks(stack):
    clean = np.array([photograph(48, 64)[:, at : at + 48] for at in range(12)])
    noisy = np.float32(clean + np.random.default_rng(0).normal(0, 15, clean.shape))
    result = denoise(noisy, profile=estimate(noisy, **{stack: True}), **{stack: True})
    assert rms(result, denoise(noisy, **{stack: True})) < 0.02 * 15
    assert rms(result, clean) < 5


def test_every_field_of_a_model_is_stored_or_known_not_to_be():
    """A new one needs a place in noise/stored.py, and so a new version of the format."""
    kept = {"planes", "opponent", "tone", "clipping", *stored._RATIOS, *stored._TRAITS}
    kept |= {"model", "sigma", "stabiliser", "line", "spectra", "by_brightness", "speckle"}
    kept |= {"cube", "tails", *stored._PLANE_NUMBERS}
    assert {*Noise._fields, *PlaneNoise._fields} == kept | {*stored.UNSTORED}


def test_a_shared_profile_is_as_good_as_measuring_each(profile):
    assert profile.noise["gain"] == [pytest.approx(GAIN, rel=0.1)]
    errors = [
        [rms(denoise(frame(x), profile=p), truth(x)) for x in (6, 7, 8)] for p in (None, profile)
    ]
    assert 20 * np.log10(np.mean(np.divide(*errors))) > -0.1


@pytest.mark.parametrize("method", ["auto", "aws", "owf", "nlm", "ici", "pointwise", "ssh", "bm3d"])
def test_every_method_takes_it_and_measures_nothing(profile, method, monkeypatch):
    for module, name in ((pooling, "measure"), (pooling, "measure_with"), (misfit, "measure")):
        monkeypatch.setattr(module, name, None)
    monkeypatch.setattr(groups, "given_noise", None)
    noisy = frame(9, 64)
    assert rms(denoise(noisy, method, profile=profile), truth(9, 64)) < 0.7 * rms(
        noisy, truth(9, 64)
    )


@pytest.mark.parametrize("kind", ["white", "photons", "few photons", "grain"])
def test_a_piece_is_like_that_part_of_the_whole(kind):
    noisy, _ = of_every_kind(288)[kind]
    profile = estimate(noisy)
    whole, piece = (denoise(x, profile=profile) for x in (noisy, noisy[48:, 96:]))
    assert rms(piece[96:, 96:], whole[144:, 192:]) < 0.03 * profile.noise["sigma"][0]


@pytest.mark.xfail(
    strict=True, reason="a limit stated in docs/python.md: bm3d's patches lie on a grid"
)
def test_a_piece_that_starts_anywhere_is_too():
    noisy = frame(1, 256)
    profile = estimate(noisy)
    whole, piece = (denoise(x, profile=profile) for x in (noisy, noisy[37:, 37:]))
    assert rms(piece[96:, 96:], whole[133:, 133:]) < 0.03 * profile.noise["sigma"][0]


def test_named_options_beat_it(profile):
    noisy = frame(7)
    same = np.testing.assert_array_equal
    same(denoise(noisy, profile=profile, sigma=20), denoise(noisy, "bm3d", sigma=20))
    same(
        denoise(noisy, "nlm", profile=profile, noise="white"), denoise(noisy, "nlm", noise="white")
    )
    same(
        denoise(noisy, profile=profile, preset="fast"),
        denoise(noisy, "bm3d", profile=profile, preset="fast"),
    )
    same(denoise(noisy, profile=profile, strength=0), noisy)
    others = {name: profile.noise[name][0] for name in ("offset", "read_noise")}
    same(denoise(noisy, profile=profile, gain=6.5), denoise(noisy, gain=6.5, **others))


def test_it_fixes_the_method():
    photo = photograph(128, 128) + np.random.default_rng(0).normal(0, 20, (128, 128))
    profile = estimate(KINDS["drawing"][0])
    assert '"method": "aws"' in str(profile)
    result = denoise(photo, profile=profile)
    np.testing.assert_array_equal(
        result, denoise(photo, "aws", profile=profile, **_settings(profile))
    )
    assert rms(result, denoise(photo)) > 2


def _settings(profile):
    chosen = profile._stored["pictures"][0]["choice"]["settings"]
    return {name: chosen[name] for name in ("variant", "lambda_", "max_radius")}


def test_a_known_detector():
    noisy, detector = frame(3), {"gain": GAIN, "offset": OFFSET, "read_noise": READ_NOISE}
    assert rms(denoise(noisy, **detector), truth(3)) < 1.01 * rms(denoise(noisy), truth(3))
    with pytest.warns(UserWarning, match="times stronger than --gain says"):
        denoise(noisy, gain=1 / GAIN, offset=OFFSET)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"offset": 100}, "--offset needs --gain"),
        ({"gain": 0}, "over 0"),
        ({"gain": 2, "sigma": 3}, "cannot go with --sigma"),
        ({"gain": 2, "noise": "rician"}, "cannot go with --noise rician"),
        ({"gain": 1e30}, "far larger"),
        ({"profile": 3}, "must be a Profile"),
    ],
)
def test_wrong_figures(options, message):
    with pytest.raises(ValueError, match=message):
        denoise(frame(0, 32), **options)


def test_a_picture_that_does_not_fit(profile):
    with pytest.raises(ValueError, match="is for 1 channel, and this has 3"):
        denoise(KINDS["colour"][0], channel_axis=-1, profile=profile)
    with pytest.raises(ValueError, match="weaker than the profile says; that is for uint16"):
        denoise(frame(1) / 65535, profile=estimate(KINDS["white"][0].astype(np.uint16)))
    with pytest.warns(UserWarning, match=r"2\.\d+ times stronger than the profile says"):
        denoise(frame(1, gain=6 * GAIN), profile=profile)
    with pytest.warns(UserWarning, match="image 2 does not fit the rest"):
        mixed = estimate([frame(0), frame(1), frame(2, gain=6 * GAIN), frame(3)], noise="poisson")
    assert mixed.noise["gain"] == [pytest.approx(GAIN, rel=0.15)]


def test_the_same_numbers_fit_in_any_type_and_blank_pieces_stay(profile):
    assert rms(denoise(1.0 * frame(1), profile=profile), denoise(frame(1), profile=profile)) < 0.5
    blank = np.full((40, 40), 100, np.uint16)
    np.testing.assert_array_equal(denoise(blank, profile=profile), blank)


def test_a_level_by_position_is_kept_only_if_shared_and_only_for_that_size():
    def noisy(seed, level):
        return np.float32(
            truth(seed) + 12 * level * np.random.default_rng(seed).normal(size=(128, 128))
        )

    ramp = np.linspace(1, 3, 128) * np.ones((128, 1))
    shared = estimate([noisy(seed, ramp) for seed in range(8)])
    low, high = shared.noise["by_position"]
    alone = estimate_pages([noisy(0, ramp)])[0]["by_position"]
    assert high / low == pytest.approx(alone[1] / alone[0], rel=0.2)
    assert high / low > 1.3
    assert len(str(shared)) < 4000
    assert rms(denoise(noisy(9, ramp), profile=shared), truth(9)) < 1.02 * rms(
        denoise(noisy(9, ramp)), truth(9)
    )
    with pytest.warns(UserWarning, match="by position is for 128x128 pixels"):
        denoise(noisy(9, ramp)[:100], profile=shared)
    with warnings.catch_warnings(action="ignore"):
        turned = estimate([noisy(seed, np.rot90(ramp, seed)) for seed in range(8)])
    assert "by_position" not in str(turned)


def test_it_can_be_pickled_compared_and_saved(profile):
    assert pickle.loads(pickle.dumps(profile)) == profile != estimate(frame(0))
    assert b"denoisecli.api" not in pickle.dumps(profile)
    profile.save("p.json")
    np.testing.assert_array_equal(
        denoise(frame(0), profile="p.json"), denoise(frame(0), profile=profile)
    )


def test_a_clean_or_empty_picture_is_told_of():
    with pytest.warns(UserWarning, match="no noise was found"):
        nothing = estimate(np.zeros((64, 64)))
    assert nothing.noise["left_alone"]
    with pytest.raises(ValueError, match="no picture"):
        estimate(np.zeros((0, 64)))


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
@pytest.mark.parametrize("channels", [np.s_[:], 1])
def test_masked_samples_are_missing_and_the_mask_comes_back(dtype, channels):
    noisy = np.stack([frame(0, 64), frame(0, 64).T], -1).astype(dtype)
    clean, mask = np.stack([truth(0, 64), truth(0, 64).T], -1), np.zeros(noisy.shape, bool)
    mask[20:30, 20:40, channels] = True
    results = [
        denoise(
            np.ma.array(np.where(mask, dtype(x), noisy), mask=mask, fill_value=7), channel_axis=-1
        )
        for x in (0, 60000)
    ]
    assert (results[1].dtype, results[1].fill_value) == (dtype, 7)
    np.testing.assert_array_equal(results[1].mask, mask)
    assert (results[1].data[mask] == 60000).all()
    assert rms(results[0].data[~mask], results[1].data[~mask]) < 1
    near = np.s_[16:34, 16:44]
    assert rms(results[1].filled(0)[near], (clean * ~mask)[near]) < 0.6 * rms(
        (noisy * ~mask)[near], (clean * ~mask)[near]
    )


def test_the_manuals_examples():
    names = {}
    for heading in ("Denoising", "Profiles", "Missing data", "Large arrays with Dask", "Merging"):
        for example in recipes(heading, "python.md"):
            exec(example, names)
    whole = denoise(names["large"], profile=names["profile"])
    assert rms(names["tiled"], whole) < 0.03 * names["profile"].noise["sigma"][0]
