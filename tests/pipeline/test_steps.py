"""What the pipeline promises for any array, whatever the method."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from benchmarks.cameras import blurred_noise, eight_bit, photon_noise
from benchmarks.data import add_noise, mse
from denoisecli import denoise
from denoisecli.image.picture import Picture
from denoisecli.image.tiles import Filter, Filtered
from denoisecli.methods.catalogue import METHOD_NAMES, load_method
from denoisecli.methods.declaration import Method, Needs
from denoisecli.pipeline.filter import still
from denoisecli.pipeline.finish.control import Control
from denoisecli.pipeline.request import Request, make_request
from tests.support import denoise_picture, drawing, filter_planes, photograph

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = photograph()
NOISY = eight_bit(add_noise(CLEAN, 10))
COLOUR = photograph(colour=True)
KINDS = ("auto", "white", "poisson", "correlated", "rician")


def smooth(array, **options):
    return denoise(array, "nlm", threads=1, **options)


def run(picture, method="nlm", **options):
    return denoise_picture(picture, make_request(method, **options))


@pytest.fixture
def scenes_seen(monkeypatch):
    """Runs a method that changes nothing, and gives the outcome and the scenes it was shown."""

    def show(pixels, needs=None, spacing=None, published=False, **options):
        scenes = []

        def prepare(scene, settings, workers):
            scenes.append(scene)
            return Filter(lambda tile: Filtered(tile.planes[:, *tile.core]), 3, tile_size=50)

        method = Method(
            "idle",
            "",
            "",
            (),
            {"default": {}, "fast": {}},
            prepare,
            needs=lambda _: needs or Needs(),
        )
        monkeypatch.setattr("denoisecli.methods.aws.METHOD", method)
        picture = Picture(pixels, rgb=pixels.shape[-1] == 3, spacing=spacing)
        request = Request("aws", {"preset": "default", "published": published}, **options)
        outcome = denoise_picture(picture, request)
        # It sees each scene twice: to choose its settings, and to filter.
        return outcome, list({scene.shape: scene for scene in scenes}.values())

    return show


def whole(scene):
    return scene.read(tuple(slice(0, length) for length in scene.shape))


@pytest.mark.parametrize("dtype", ["u1", "i2", ">u2", "u4", ">i4", "i8", "u8", "f2", ">f4", "g"])
def test_every_type_gives_the_same_picture(dtype):
    result = smooth(NOISY.astype(dtype))
    assert result.dtype == dtype
    assert np.abs(result - smooth(NOISY.astype(float))).max() < 0.51


@pytest.mark.parametrize("kind", ["white", "photons", "blurred"])
def test_scale_makes_no_difference(kind):
    noisy = eight_bit(
        {
            "white": add_noise(COLOUR, 10),
            "photons": photon_noise(COLOUR, 1),
            "blurred": COLOUR + blurred_noise(COLOUR.shape, 10, 1),
        }[kind]
    )
    expected = smooth(noisy, channel_axis=-1)
    for scale in (np.uint16(257), np.float32(1 / 255), 1e-300, 1e305, np.float32(1e36)):
        assert mse(smooth(noisy * scale, channel_axis=-1) / scale, expected) < 0.5**2


@pytest.mark.parametrize("offset", [np.float64(1e13), np.int64(-(2**62)), np.uint64(2**64 - 300)])
def test_a_large_offset_costs_no_digits(offset):
    if np.finfo(np.longdouble).nmant < 63 and offset.dtype.kind != "f":
        pytest.skip("long double cannot hold 64-bit integers here")
    assert np.abs((smooth(NOISY + offset) - offset) - smooth(NOISY.astype(float))).max() < 0.6


def test_layout_makes_no_difference_and_the_input_is_untouched():
    wide = np.repeat(NOISY[::-1], 2, axis=1)
    wide.flags.writeable = False
    for view in (wide[::-1, ::2], np.asfortranarray(NOISY)):
        assert np.array_equal(smooth(view), smooth(NOISY))


@pytest.mark.parametrize("options", [{"noise": "white"}, {"sigma": 0.3}])
def test_a_speckled_mask_is_cleaned_only_on_request(options):
    mask = drawing() > 100
    speckled = mask ^ (np.random.default_rng(0).random(mask.shape) < 0.1)
    assert np.array_equal(smooth(speckled), speckled)
    result = smooth(speckled, **options)
    assert result.dtype == bool
    assert np.mean(result != mask) < 0.05


def test_integers_are_clipped_to_their_limits_and_floats_are_not():
    noisy = add_noise(drawing() * 6 - 280, 40)
    picture = Picture(np.rint(noisy).clip(0, 900).astype(np.uint16)[..., None], limits=(0, 900))
    assert run(picture, "bm3d").pixels.max() == 900
    assert smooth(noisy - 100).min() < -70


@pytest.mark.parametrize("code", [np.nan, np.inf, -np.inf, -9999, -3.4e38, 1e20])
@pytest.mark.parametrize("width", [8, 60])
def test_missing_values_stay_and_affect_nothing(code, width):
    holes = np.zeros(CLEAN.shape, bool)
    holes[10:, :width] = holes[5, 80] = True
    marked = np.where(holes, code, NOISY.astype(np.float32))
    result = smooth(marked)
    np.testing.assert_array_equal(result[holes], marked[holes])
    hidden = run(Picture(NOISY.astype(np.float32)[..., None], visible=~holes)).pixels[..., 0]
    assert np.array_equal(hidden[holes], NOISY[holes])
    assert mse(result[~holes], hidden[~holes]) < 0.01
    assert mse(result[~holes], CLEAN[~holes]) < 1.2 * mse(smooth(NOISY)[~holes], CLEAN[~holes])


@pytest.mark.parametrize("options", [{}, {"chroma": 0.5}, {"noise": "correlated"}])
def test_a_hole_in_one_channel(options):
    noisy = add_noise(COLOUR, 10)
    noisy[40:44, 40:44, 1] = np.nan
    result = smooth(noisy, channel_axis=-1, **options)
    assert np.array_equal(np.isnan(result), np.isnan(noisy))


@pytest.mark.parametrize("sigma", [None, 10])
def test_grey_stays_grey_and_a_constant_channel_stays(sigma):
    result = smooth(np.stack([NOISY] * 3, -1), channel_axis=-1, sigma=sigma)
    assert np.array_equal(result, np.stack([smooth(NOISY, sigma=sigma)] * 3, -1))
    noisy = add_noise(COLOUR, 10)
    noisy[..., 2] = 0.1
    result = smooth(noisy, channel_axis=-1, sigma=sigma)
    assert (result[..., 2] == 0.1).all()
    assert mse(result[..., :2], COLOUR[..., :2]) < 20


def test_a_spot_of_colour_on_grey_stays():
    noisy = np.stack([add_noise(photograph(256, 256), 10)] * 3, -1)
    noisy[7, 9] = 255, 0, np.inf
    result = smooth(noisy, channel_axis=-1)
    assert result[7, 9].tolist() == [255, 0, np.inf]
    assert np.count_nonzero(result[..., 0] != result[..., 1]) == 1


def test_channels_of_very_different_scales():
    scales = np.array([1e-20, 1, 1e20, 5, 7])
    noisy = add_noise(np.stack([CLEAN] * 5, -1), 10) * scales
    errors = (smooth(noisy, channel_axis=-1) / scales - CLEAN[..., None]) ** 2
    assert (errors.mean((0, 1)) < 20).all()


@pytest.mark.parametrize("options", [{"sigma": 0}, {"strength": 0}, {"sigma": 1e-30}])
def test_no_noise_means_no_change(options):
    noisy = add_noise(CLEAN, 10)
    assert np.array_equal(smooth(noisy, **options), noisy)


@pytest.mark.parametrize("kind", KINDS)
def test_a_drawing_and_a_constant_come_back_as_they_were(kind):
    for image in (drawing(), np.full((40, 40), 7, np.uint8), np.array([[0.3]])):
        assert np.array_equal(smooth(image, noise=kind), image)


@given(
    arrays.arrays(
        st.sampled_from(["?", "i1", "u2", "i8", "u8", "f2", "f4", "f8"]),
        st.tuples(st.integers(1, 40), st.integers(1, 40), st.integers(1, 4)),
    ),
    st.sampled_from(KINDS),
    st.booleans(),
)
def test_any_array_goes_through(pixels, kind, with_noise):
    if with_noise:
        grain = np.random.default_rng(0).integers(0, 100, pixels.shape).astype(pixels.dtype)
        pixels = np.where(pixels == pixels.flat[0], grain, pixels)
    outcome = run(Picture(pixels, rgb=pixels.shape[-1] == 3), noise=kind)
    assert outcome.pixels.dtype == pixels.dtype
    assert np.array_equal(np.isfinite(outcome.pixels), np.isfinite(pixels))
    json.dumps(outcome.record.noise, allow_nan=False)


def test_strength_acts_in_one_direction():
    noisy = add_noise(CLEAN, 10)
    removed = [mse(smooth(noisy, strength=x), noisy) for x in (0.2, 0.6, 0.99, 1, 1.01, 1.5, 3)]
    assert (np.diff(removed) > 0).all()
    assert removed[2] == pytest.approx(removed[4], rel=0.05)


def test_chroma_acts_on_colour_in_one_direction():
    noisy = add_noise(COLOUR, 10)
    removed = [smooth(noisy, channel_axis=-1, chroma=x) - noisy for x in (0, 0.5, 1, 1.4, 2)]
    colour = [change.var(-1).mean() for change in removed]
    assert colour[0] < 1e-6
    assert (np.diff(colour) > 0).all()
    assert mse(removed[0].mean(-1), removed[2].mean(-1)) < 1e-6


@pytest.mark.parametrize("sigma", [None, 10])
def test_white_noise_is_filtered_once_with_unit_noise(scenes_seen, sigma):
    clean = photograph(128, 128, colour=True)
    noisy = add_noise(clean, 10)
    outcome, (scene,) = scenes_seen(noisy, Needs(spectrum=True), (1.0, 2.0), sigma=sigma)
    steps = np.diff(whole(scene)[:, 80:, :50], axis=2)
    assert steps.std((1, 2)) == pytest.approx(2**0.5, rel=0.05)
    assert (scene.spectrum, scene.counts, scene.spacing) == (None, False, (1.0, 2.0))
    assert np.abs(outcome.pixels - noisy).max() < 1e-3


def test_correlated_noise_comes_with_its_spectrum_at_each_scale(scenes_seen):
    noisy = COLOUR + blurred_noise(COLOUR.shape, 10, 1)
    outcome, (fine, *coarse) = scenes_seen(noisy, Needs(spectrum=True))
    assert [scene.shape for scene in (fine, *coarse)] == [(96, 96), (48, 48), (24, 24)]
    assert {scene.spectrum.shape for scene in (fine, *coarse)} == {(3, 8, 8)}
    assert (fine.spectrum[:, 1, 1] > 20 * fine.spectrum[:, 6, 6]).all()
    # The way back allows for noise that this idle method has left in.
    assert np.abs(outcome.pixels - noisy).mean() < 0.2
    assert scenes_seen(noisy)[1][0].spectrum is None


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_the_published_method_runs_alone_under_its_own_model(method, monkeypatch):
    noisy = photograph(48, 48) + blurred_noise((48, 48), 10, 1)
    monkeypatch.setattr(still, "remove_coarse_noise", None)
    monkeypatch.setattr(Control, "give_back", None)
    quick = {"max_radius": 3} if method == "pointwise" else {}
    outcome = run(Picture(noisy[..., None]), method, preset="paper", **quick)
    assert outcome.record.noise["model"] == "white"
    assert not np.array_equal(outcome.pixels[..., 0], noisy)


def test_a_given_sigma_is_one_plain_run():
    noisy = add_noise(CLEAN, 8).astype(np.float32)
    noisy[40, 40] += 60
    alone, _ = filter_planes("ssh", noisy[None] / 8)
    assert np.abs(denoise(noisy, "ssh", sigma=8) - 8 * alone[0]).max() < 0.01


def test_a_method_may_have_photon_counts(scenes_seen):
    noisy = 100 + photon_noise(photograph(256, 256) - 24, 4)[..., None]
    outcome, (scene,) = scenes_seen(noisy, Needs(counts=True))
    assert scene.counts
    assert whole(scene).mean() == pytest.approx((noisy.mean() - 100) / 4, rel=0.1)
    assert np.abs(outcome.pixels - noisy).max() < 1e-3


def test_a_method_may_keep_red_green_and_blue_apart(scenes_seen):
    _, (scene,) = scenes_seen(COLOUR, Needs(opponent=False), sigma=2)
    assert np.allclose(2 * whole(scene), np.moveaxis(COLOUR, -1, 0))


def test_a_methods_own_estimator_sees_a_bounded_part_that_is_not_blank(scenes_seen):
    noisy = add_noise(np.zeros((1536, 1536, 1)), 3).astype(np.float32)
    noisy[512:1024, 512:1024] = 0
    sizes = []
    needs = Needs(sigma_estimator=lambda plane: sizes.append(plane.size) or 2 * plane.std())
    outcome, _ = scenes_seen(noisy, needs, strength=0, published=True)
    assert outcome.record.noise["sigma"] == pytest.approx([6], rel=0.02)
    assert sizes == [512**2] * 2
    outcome, _ = scenes_seen(noisy, needs, strength=0, noise="white")
    assert outcome.record.noise["sigma"] == pytest.approx([3], rel=0.02)


def test_auto_reports_only_the_method_that_ran():
    outcome = run(Picture(NOISY[..., None]), "auto")
    assert outcome.record.method in ("aws", "bm3d")
    assert outcome.record.settings.keys() == {
        "preset",
        *(option.name for option in load_method(outcome.record.method).options),
    }


@pytest.mark.parametrize("sigma", [None, 0])
def test_progress_counts_every_pixel_once(sigma):
    done = []
    picture = Picture(blurred_noise((300, 70, 1), 10, 1))
    request = make_request("nlm", sigma=sigma)
    denoise_picture(picture, request, advance=done.append)
    assert sum(done) == 300 * 70
