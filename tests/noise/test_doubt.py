"""What happens where noise cannot be told from texture."""

import json

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage

from benchmarks.cameras import blurred_noise, eight_bit
from benchmarks.data import mse
from denoisecli.noise.estimate import measure
from denoisecli.noise.report import cautions
from tests.support import drawing, estimate, photograph, quick

CLEAN = np.broadcast_to(np.linspace(60, 180, 168)[:, None], (168, 280))
NOISY = CLEAN + blurred_noise(CLEAN.shape, 10, 0.7)


def change_readings(monkeypatch, change):
    """No picture is sure to put every fitted network in doubt, so the doubt is put in."""
    read = measure.read_noise
    monkeypatch.setattr(measure, "read_noise", lambda *given: change(read(*given)))


def test_doubt_holds_back_only_its_own_place(monkeypatch):
    def doubt_the_right_half(reading):
        reading.mistaken[..., 5:] = 1
        return reading

    change_readings(monkeypatch, doubt_the_right_half)
    result = quick(NOISY)
    assert mse(result[:, :84], CLEAN[:, :84]) < 30
    assert np.array_equal(result[:, 220:], NOISY[:, 220:])


def test_a_plain_area_settles_the_doubt_of_the_texture_beside_it(monkeypatch):
    def texture_in_the_middle(reading):
        reading.mistaken[..., 4:6] = 1
        reading.levels[..., 4:6, :, 0] -= 3
        return reading

    change_readings(monkeypatch, texture_in_the_middle)
    assert estimate(NOISY)["doubt"] == 0


def test_a_picture_left_from_doubt_earns_a_warning_and_naming_the_noise_overrules_it(monkeypatch):
    change_readings(monkeypatch, lambda x: x._replace(chances=x.chances | {"noiseless": 0.9}))
    with pytest.warns(UserWarning, match="try --noise correlated"):
        assert np.array_equal(quick(NOISY), NOISY)
    assert estimate(NOISY)["unsure"]
    assert mse(quick(NOISY, noise="correlated"), CLEAN) < 30
    assert not cautions(estimate(NOISY, "correlated"))


@pytest.mark.parametrize(
    "picture", [photograph(168, 280), ndimage.gaussian_filter(drawing(256, 256), 0.7)]
)
def test_a_picture_with_no_noise_stays_silent(picture):
    assert not cautions(estimate(picture))
    assert not cautions(estimate(eight_bit(picture)))


def test_a_batch_is_warned_once_and_the_report_names_the_files(monkeypatch, call, tmp_path):
    change_readings(monkeypatch, lambda x: x._replace(chances=x.chances | {"noiseless": 0.9}))
    (sources := tmp_path / "in").mkdir()
    for name, picture in {"a": NOISY, "b": NOISY[::-1], "plain": drawing()}.items():
        iio.imwrite(sources / f"{name}.png", eight_bit(picture))
    done = call("auto", "--threads", 1, "--report", "-", sources, tmp_path / "out")
    (line,) = done.stderr.decode().splitlines()
    assert "a.png and 1 more: warning: " in line
    assert line.endswith("try --noise correlated")
    reports = sorted(map(json.loads, done.stdout.splitlines()), key=lambda x: x["source"])
    assert [report["noise"]["unsure"] for report in reports] == [True, True, False]
    assert not call("auto", "--threads", 1, "-q", sources, tmp_path / "out").stderr
