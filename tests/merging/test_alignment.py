import numpy as np
import pytest
from scipy import ndimage

from benchmarks.burst_cases import moved, night
from tests.merging.helpers import displaced, error, merged, noisy, scene
from tests.support import photograph


@pytest.mark.parametrize(
    ("shift", "degrees", "sigma", "tolerance"),
    [
        ((3.3, -5.6), 0.5, 5, 0.03),
        ((-40.5, 55.2), -4, 25, 0.12),
        ((2.4, 1.3), 0.5, 100, 0.5),
        ((6.5, 0.25), 47, 15, 0.1),
        ((-3.7, 4.1), 179, 15, 0.1),
    ],
)
def test_shift_and_turn_are_found(shift, degrees, sigma, tolerance):
    share = merged(noisy([scene(), moved(scene(), np.array(shift), degrees)], sigma)).shares[1]
    np.testing.assert_allclose(share.shift, shift, atol=tolerance)
    assert share.turn == pytest.approx(degrees, abs=tolerance)


@pytest.mark.parametrize("kind", ["perspective", "parallax", "rolling shutter"])
def test_bent_frames_merge_nearly_as_well_as_still_ones(kind):
    y, x = np.indices(scene().shape) / len(scene()) - 0.5
    near = ndimage.gaussian_filter(1.0 * (y > 0.1), 12)
    bend = {
        "perspective": (8 * y * (x + y) + 3 * y, 8 * x * (x + y) + 3 * x),
        "parallax": (0, 3 * near),
        "rolling shutter": (0, 1.5 * np.sin(7 * y)),
    }[kind]
    frames = [displaced(scene(), k * bend[0], k * bend[1]) for k in (0, 1, -1, 0.6)]
    assert error(merged(noisy(frames, 10)).pixels, scene()) < 1.12 * 10 / 2


@pytest.mark.parametrize("stars", [8, 400])
def test_star_fields_align_at_any_turn(stars):
    frames = night(256, 3, stars, turns=(0, 180, 70)).frames
    turns = [abs(share.turn) for share in merged(frames).shares]
    np.testing.assert_allclose(turns, [0, 180, 70], atol=0.7)


def test_hot_pixels_do_not_pass_for_stars():
    frames = night(256, 2, 10).frames
    expected = merged(frames).shares[1].shift
    frames[:, *np.random.default_rng(0).integers(0, 256, (2, 200))] += 20000
    np.testing.assert_allclose(merged(frames).shares[1].shift, expected, atol=0.1)


@pytest.mark.parametrize("base", [None, 1])
@pytest.mark.parametrize("odd", ["another scene", "lens cap", "another sky"])
def test_a_frame_of_something_else_is_left_out(odd, base):
    if odd == "another sky":
        frames = [night(224, 1, 30, seed=1).frames[0], *night(224, 3, 30).frames]
    else:
        other = photograph(*scene().shape) * (odd == "another scene")
        frames = noisy([other, scene(), scene(), scene()], 10)
    assert [share is not None for share in merged(frames, base).shares] == [False, True, True, True]


def test_frames_of_nothing_are_merged_as_they_lie():
    frames = noisy(np.full((4, 96, 96), 100), 10)
    np.testing.assert_allclose(merged(frames).pixels, frames.mean(0), atol=3)


def test_the_base_is_the_sharpest_frame_and_not_the_noisiest():
    soft = ndimage.gaussian_filter(scene(), 1.0)
    frames = [noisy(soft, 20), noisy(2 * soft, 10, 1), noisy(scene(), 10, 2), noisy(soft, 3, 3)]
    assert merged(frames, None).base == 2
