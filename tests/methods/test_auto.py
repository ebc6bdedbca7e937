import json

import imageio.v3 as iio
import numpy as np
import pytest

from benchmarks.data import add_noise, mse, phantom
from denoisecli import denoise
from denoisecli.methods.catalogue import METHOD_NAMES, load_method
from denoisecli.runtime.workers import Workers
from tests.support import drawing, photograph, scene_of


@pytest.mark.parametrize(
    ("clean", "method"),
    [
        (drawing(), "aws"),
        (np.where(drawing() > 100, 200.0, 50), "aws"),
        (np.stack([drawing(), 250 - drawing(), drawing().T], axis=-1), "aws"),
        (photograph(), "bm3d"),
        (photograph(colour=True), "bm3d"),
    ],
    ids=["drawing", "mask", "colour drawing", "photograph", "colour photograph"],
)
def test_says_what_it_picked_and_runs_just_that(call, tmp_path, clean, method):
    source, picked, named = (tmp_path / f"{name}.png" for name in ("in", "picked", "named"))
    iio.imwrite(source, add_noise(clean, 15).round().clip(0, 255).astype(np.uint8))
    done = call("auto", "-v", "--report", "-", source, picked)
    assert json.loads(done.stdout)["method"] == method
    assert method in done.stderr.decode()
    assert call(method, source, named).returncode == 0
    assert picked.read_bytes() == named.read_bytes()


def test_a_small_soft_subject_on_a_plain_ground_is_a_photograph():
    y, x = np.indices((384, 384))
    spots = ((60, 300), (200, 90), (330, 250))
    clean = sum(4 * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 200) for row, column in spots)
    noisy = add_noise(clean, 1)
    np.testing.assert_array_equal(denoise(noisy), denoise(noisy, "bm3d"))


def test_a_drawing_with_a_noise_spectrum_gets_the_method_that_can_use_it():
    scene, auto = scene_of(add_noise(drawing() / 15, 1)[None]), load_method("auto")
    for spectrum, method in ((None, "aws"), (np.ones((1, 8, 8), np.float32), "bm3d")):
        ready = auto.prepare(scene._replace(spectrum=spectrum), auto.settings(), Workers(1))
        assert ready.chosen["method"] == method


@pytest.mark.parametrize("shape", [(600,), (20, 20, 20)])
def test_signals_and_volumes_get_aws(shape):
    noisy = add_noise(np.indices(shape)[0] // 10 % 2, 0.2)
    np.testing.assert_array_equal(denoise(noisy), denoise(noisy, "aws"))


def test_is_within_a_decibel_of_the_best_method_on_the_phantom(data):
    clean = phantom()
    errors = {name: mse(denoise(add_noise(clean, 0.1), name), clean) for name in METHOD_NAMES}
    assert errors["auto"] <= 10**0.1 * min(errors.values())
