"""`denoise estimate`, as a user runs it."""

import json

import imageio.v3 as iio
import numpy as np
import pytest

from benchmarks.cameras import blurred_noise, eight_bit, photon_noise
from benchmarks.data import add_noise, mse
from tests.support import photograph, run


@pytest.fixture
def pictures(tmp_path):
    (tmp_path / "more").mkdir()
    iio.imwrite(tmp_path / "white.png", eight_bit(add_noise(photograph(colour=True), 10)))
    counts = photon_noise(photograph(256, 256), 1) * 40
    iio.imwrite(tmp_path / "more" / "photons.png", counts.astype(np.uint16))
    return tmp_path


def records(result):
    assert (result.returncode, result.stderr) == (0, b"")
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_a_table_has_a_row_for_each_good_file(pictures):
    (pictures / "empty.png").touch()
    result = run("estimate", "white.png", "empty.png", "more", cwd=pictures)
    header, white, photons = (line.split() for line in result.stdout.decode().splitlines())
    assert header == ["file", "model", "sigma", "details"]
    assert white[:2] == ["white.png", "white"]
    assert float(white[-1]) == pytest.approx(10, rel=0.1)
    assert [*photons[:2], photons[3]] == ["more/photons.png", "poisson", "gain"]
    assert result.returncode == 1
    assert result.stderr.startswith(b"denoise: empty.png: ")
    assert result.stderr.count(b"\n") == 1


def test_json_for_a_tree(pictures):
    white, photons = records(run("estimate", "--json", "-r", pictures))
    assert white["source"] == str(pictures / "white.png")
    assert white["sigma"] == pytest.approx([10] * 3, rel=0.1)
    assert photons["gain"] == pytest.approx([40], rel=0.1)


def test_a_named_model_from_standard_input(pictures):
    data = (pictures / "more" / "photons.png").read_bytes()
    (record,) = records(run("estimate", "--json", "--noise", "white", "-", stdin=data))
    assert (record["source"], record["model"]) == ("-", "white")


def test_a_stack_is_pages_or_one_volume(tmp_path):
    stack = np.array([add_noise(photograph(), sigma) for sigma in (2, 4, 6, 8, 10)], np.float32)
    iio.imwrite(tmp_path / "stack.tif", stack)
    pages = records(run("estimate", "--json", tmp_path / "stack.tif"))
    assert [page["page"] for page in pages] == [1, 2, 3, 4, 5]
    assert [page["sigma"][0] for page in pages] == pytest.approx([2, 4, 6, 8, 10], rel=0.1)
    assert len(records(run("estimate", "--json", "--volume", tmp_path / "stack.tif"))) == 1


@pytest.mark.parametrize("arguments", [[], ["--noise", "pink", "a.png"]])
def test_wrong_usage(arguments):
    assert run("estimate", *arguments).returncode == 2


def test_doubt_is_said_and_the_picture_is_left_alone(tmp_path, monkeypatch, call):
    monkeypatch.setattr("denoisecli.noise.estimate.measure.doubt_by_place", lambda x: x.varied**0)
    source, dest, report = (tmp_path / name for name in ("in.png", "out.png", "report.json"))
    iio.imwrite(source, eight_bit(photograph() + blurred_noise((96, 96), 10, 1)))
    words = b"left alone: texture cannot be told from noise"
    assert words in call("estimate", source).stdout
    assert words in call("nlm", "-v", "--report", report, source, dest).stderr
    noise = json.loads(report.read_text())["noise"]
    assert (noise["doubt"], noise["left_alone"], noise["sigma"]) == (1, True, [0])
    assert np.array_equal(iio.imread(dest), iio.imread(source))
    call("nlm", "--noise", "correlated", source, dest)
    assert mse(iio.imread(dest), photograph()) < 50
