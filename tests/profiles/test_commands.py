import json
import os
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from astropy.io import fits

from denoisecli import Profile, __version__, denoise
from denoisecli.pipeline.profile import measuring
from denoisecli.sources import store
from tests.batch.helpers import assert_one_error, assert_silent_success, records, tree
from tests.batch.manual import recipes, search_path
from tests.batch.stores import write_store
from tests.batch.test_containers import write_dicom
from tests.formats.helpers import rms
from tests.profiles.frames import GAIN, frame, of_every_kind, truth, write_frames

SAVE = ("estimate", "--save-profile", "p.json")


def test_a_set_is_measured_from_a_bounded_sample_and_treated_alike(call, monkeypatch):
    monkeypatch.setattr(measuring, "MOST_SAMPLED", 4)
    write_frames("in", 10, size=96)
    assert_silent_success(saved := call(*SAVE, "--noise", "poisson", "in"))
    assert b"p.json  poisson" in saved.stdout
    assert json.loads(Path("p.json").read_text())["measured_on"] <= 4
    assert_silent_success(done := call("auto", "--profile", "p.json", "--report", "-", "in", "out"))
    (treated,) = {
        str([x["method"], x["settings"], x["noise"]["gain"]]) for x in records(done.stdout)
    }
    assert "bm3d" in treated
    np.testing.assert_array_equal(
        tifffile.imread("out/03.tif"), denoise(frame(3, 96), profile="p.json")
    )


def test_the_files_that_do_not_fit_are_named(call):
    write_frames("in", 6)
    tifffile.imwrite("in/loud.tif", frame(1, gain=8 * GAIN))
    tifffile.imwrite("in/colour.tif", of_every_kind()["colour"][0])
    Path("in/bad.tif").write_text("text")
    result = call(*SAVE, "--noise", "poisson", "in")
    bad, colour, loud = result.stderr.decode().splitlines()
    assert result.returncode == 1
    assert bad.startswith("denoise: in/bad.tif: not an image")
    assert "colour.tif: warning: does not fit the rest: the profile is for 1 channel" in colour
    assert "loud.tif: warning: does not fit the rest: its noise is 2." in loud
    assert Profile.load("p.json").noise["gain"] == [pytest.approx(GAIN, rel=0.1)]
    assert_one_error(call("auto", "--profile", "p.json", "in/colour.tif", "a.tif"), 1, "1 channel")
    assert_one_error(call("auto", "--profile", "p.json", "in/loud.tif", "a.tif"), 0, "stronger")


@pytest.mark.parametrize("name", ["in/00.tif", "notes.txt", "report.json", "in", "link"])
def test_it_never_replaces_what_is_not_a_profile(call, name):
    write_frames("in", 2, size=64)
    Path("notes.txt").write_text('A profile has "format": "denoise profile" in it.')
    Path("report.json").write_text('{"source": "a.png"}')
    os.symlink("notes.txt", "link")
    before = tree()
    assert_one_error(call("estimate", "--save-profile", name, "in"), 2, name)
    assert tree() == before


def test_nothing_replaces_the_profile_in_use_and_a_failure_keeps_the_old_one(call):
    write_frames("in", 2, size=64)
    call(*SAVE, "in")
    before = tree()
    for option in ("--report", "--review"):
        result = call("auto", "--profile", "p.json", option, "p.json", "in", "out")
        assert_one_error(result, 2, "would replace the profile")
    os.mkdir("empty")
    assert_one_error(call(*SAVE, "empty"), 1, "no profile was saved")
    assert_one_error(call("auto", "--profile", "none.json", "in", "out"), 2, "No such file")
    assert tree() == before
    assert call("estimate", "--save-profile", "-", "in").stdout == before["p.json"]


@pytest.mark.parametrize("held", [0, store.WHOLE_BYTES])
def test_channels_that_are_stored_apart_have_their_own_models(call, monkeypatch, held):
    monkeypatch.setattr(store, "WHOLE_BYTES", held)
    stack = np.array([[frame(z, 96, gain) for z in range(3)] for gain in (GAIN, 5 * GAIN)])
    tifffile.imwrite("a.ome.tif", stack, metadata={"axes": "CZYX"}, photometric="minisblack")
    write_store("a.zarr", stack)
    found = call(*SAVE, "--noise", "poisson", "--json", "a.ome.tif").stdout.splitlines()
    assert [json.loads(x)["gain"][0] for x in found] == pytest.approx([GAIN, 5 * GAIN], rel=0.15)
    for name in ("ome.tif", "zarr"):
        assert_silent_success(call("auto", "--profile", "p.json", f"a.{name}", f"b.{name}"))
    assert rms(zarr.open("b.zarr/0")[...], tifffile.imread("b.ome.tif")) < 0.02 * 25
    tifffile.imwrite("one.tif", stack[0, 0])
    assert_one_error(call("auto", "--profile", "p.json", "one.tif", "c.tif"), 1, "2 channels")


@pytest.mark.parametrize("stack", ["--volume", "--video", "--series"])
def test_numbered_files_that_make_a_stack(call, stack):
    os.mkdir("in")
    for at in range(10):
        noise = np.random.default_rng(at).normal(0, 20, (48, 48))
        tifffile.imwrite(f"in/{at}.tif", np.float32(truth(0, 48) + noise))
    assert_silent_success(call(*SAVE, stack, "in"))
    assert Profile.load("p.json").noise["sigma"] == [pytest.approx(20, rel=0.05)]
    assert_silent_success(call("auto", stack, "--profile", "p.json", "in", "out"))
    assert rms(tifffile.imread("out/4.tif"), truth(0, 48)) < 7


@pytest.mark.parametrize("kind", ["white", "drawing", "photons", "grain"])
@pytest.mark.parametrize(
    "command",
    [
        "auto",
        "auto --preset paper",
        "auto --preset fast --strength 0.8 --hot-pixels --depth float",
        "auto --profile 'my profile.json'",
        "aws --preset fast",
        "aws --preset paper --tune",
        "aws --preset paper --tune --resamplings 2",
        "bm3d --radius 4 --gain 2",
    ],
)
def test_what_verbose_and_the_report_give_as_commands_repeats_the_run(call, kind, command):
    tifffile.imwrite("in.tif", of_every_kind(64)[kind][0])
    call("estimate", "--save-profile", "my profile.json", "in.tif")
    first = call(*shlex.split(command), "-v", "--report", "-", "in.tif", "first.tif")
    (chosen,) = (
        x.partition("chose: ")[2] for x in first.stderr.decode().splitlines() if "chose: " in x
    )
    for words in {(*shlex.split(chosen),), (*json.loads(first.stdout)["command"],)}:
        assert call(*words, "in.tif", "second.tif").returncode == 0
        assert tree()["first.tif"] == tree()["second.tif"], words


def test_the_record_names_the_version_the_method_its_settings_and_the_noise(call):
    fits.writeto("in.fits", frame(0))
    os.mkdir("dicom")
    write_dicom([frame(0)])
    report = json.loads(call("auto", "--report", "-", "in.fits", "out.fits").stdout)
    assert (report["version"], report["command"]) == (__version__, ["auto"])
    call("auto", "dicom/d.dcm", "out.dcm")
    history = "".join(str(x).ljust(72) for x in fits.getheader("out.fits")["HISTORY"])
    for text in (history, pydicom.dcmread("out.dcm").DerivationDescription):
        for word in (__version__, "bm3d", "radius", f"{report['noise']['model']} noise", "sigma"):
            assert word in text


def test_the_manuals_commands(tmp_path):
    write_frames("frames", 3, size=96)
    environment = os.environ | {"PATH": search_path(tmp_path)}
    for heading in ("Measure once", "A known detector", "Repeating a run"):
        for recipe in recipes(heading, "profiles.md"):
            done = subprocess.run(["sh", "-ec", recipe], env=environment, capture_output=True)
            assert_silent_success(done)
    assert tree("again") == tree("clean") != {}
