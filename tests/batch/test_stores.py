"""OME-Zarr, which is denoised block by block."""

import os
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import zarr
from scipy.ndimage import gaussian_filter

from denoisecli import denoise
from denoisecli.sources import store_axes
from tests.batch.stores import files_of, halved, write_store
from tests.formats.helpers import add_noise, rms
from tests.support import COMMAND, photograph, run

pytestmark = pytest.mark.usefixtures("in_empty_folder")
CLEAN = np.array([[photograph(200, 260) * gain] * 4 for gain in (10, 3)])


@pytest.fixture
def noisy():
    return add_noise(CLEAN + 500, np.array([100, 40])[:, None, None, None], "uint16")


def test_correlated_noise_is_removed(call):
    grain = gaussian_filter(add_noise(0 * CLEAN, 200, "float32"), (0, 0, 0.8, 0.8))
    write_store("in.zarr", noisy := (CLEAN + 500 + grain).astype("uint16"))
    assert call("auto", "in.zarr", "out.zarr").returncode == 0
    assert rms(zarr.open("out.zarr/0")[...], CLEAN + 500) < 0.8 * rms(noisy, CLEAN + 500)


@pytest.mark.parametrize(
    ("version", "options", "flags"), [(2, {}, []), (3, {"shards": (1, 2, 128, 128)}, ["--volume"])]
)
def test_blocks_leave_no_seams_and_only_the_image_changes(
    call, monkeypatch, noisy, version, options, flags
):
    noisy[:, :, 128:192, 192:256] = 0
    write_store("in.zarr", noisy, version, **options)
    assert call("auto", *flags, "in.zarr", "whole.zarr").returncode == 0
    monkeypatch.setattr(store_axes, "LONGEST_SIDE", 128)
    assert call("auto", *flags, "in.zarr", "out.zarr").returncode == 0
    whole, result = (zarr.open(f"{name}.zarr/0")[...].astype(float) for name in ("whole", "out"))
    assert rms(result[0, :, :128], CLEAN[0, :, :128] + 500) < 30
    assert rms(result[1, :, :128], CLEAN[1, :, :128] + 500) < 12
    steps = [
        np.abs(np.diff(x[0, :, :128] - CLEAN[0, :, :128])).mean((0, 1)) for x in (result, whole)
    ]
    assert steps[0][127] < 1.15 * steps[1][127]
    assert not result[:, :, 128:192, 192:256].any()
    np.testing.assert_array_equal(zarr.open("out.zarr/1")[...], halved(result))
    before, after = files_of("in.zarr"), files_of("out.zarr")
    assert before.keys() == after.keys()
    changed = [name for name in before if before[name] != after[name]]
    assert all(name[0] in "01" and name[-1].isdigit() for name in changed)


def test_half_floats_are_read_and_written(call):
    clean = photograph(64, 64)[None, None]
    write_store(
        "a.zarr", (clean + np.random.default_rng(0).normal(0, 10, clean.shape)).astype("f2")
    )
    assert call("auto", "a.zarr", "b.zarr").returncode == 0
    result = zarr.open("b.zarr/0")[...]
    assert (result.dtype, np.std(result - clean) < 4) == (np.float16, True)
    assert np.isfinite(zarr.open("b.zarr/1")[...]).all()


def test_a_store_in_a_folder_is_one_image(call, noisy):
    write_store("in/a.zarr", noisy[:1, :1])
    assert call("nlm", "in", "out").returncode == 0
    result = zarr.open("out/a.zarr/0")[0, 0]
    assert rms(result, denoise(noisy[0, 0], "nlm")) < 5
    assert b"up to date" in call("nlm", "-v", "--update", "in", "out").stderr
    assert call("nlm", "--in-place", "in/a.zarr").returncode == 0
    assert (files_of("in"), os.listdir("in")) == (files_of("out"), ["a.zarr"])
    assert b"out/a.zarr" in call("estimate", "out").stdout


def test_two_dask_workers_give_the_same_bytes(noisy):
    from distributed import LocalCluster

    write_store("in.zarr", noisy)
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster:
        done = run("auto", "--scheduler", cluster.scheduler_address, "in.zarr", "spread.zarr")
    assert (done.returncode, run("auto", "in.zarr", "alone.zarr").returncode) == (0, 0), done.stderr
    assert files_of("spread.zarr") == files_of("alone.zarr")


def test_a_killed_run_leaves_nothing_that_passes_for_an_image(noisy):
    write_store("in.zarr", np.tile(noisy, (1, 4, 1, 1)))
    os.mkdir("out")
    with subprocess.Popen([*COMMAND, "bm3d", "in.zarr", "out/new.zarr"]) as process:
        while not any(Path("out").glob("*/0/0.*")) and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    (left,) = Path("out").iterdir()
    assert left.name.startswith(".denoise-")
    with pytest.raises(FileNotFoundError):
        zarr.open_group(left, mode="r")
    assert b"no images found" in run("nlm", "-r", "out", "again").stderr


@pytest.mark.parametrize(
    ("damage", "arguments", "message"),
    [
        ("0/0.0.1.1", "in.zarr out.zarr", "a chunk of 0 cannot be read"),
        ("0/.zarray", "in.zarr out.zarr", "its metadata cannot be read"),
        (".zattrs", "in.zarr out.zarr", "its metadata cannot be read"),
        (None, "--video in.zarr out.zarr", "needs a stack of pages"),
        (None, "in.zarr out.tif", "does not allow another format"),
        (None, "in.zarr in.zarr", "would replace the source"),
        (None, "in.zarr in.zarr/inner.zarr", "lies within the other"),
        (None, "in.zarr kept.zarr", "only a Zarr folder may be replaced"),
    ],
)
def test_refusals_leave_nothing_behind(call, noisy, damage, arguments, message):
    write_store("in.zarr", noisy[:1, :1])
    os.makedirs("kept.zarr/notes")
    if damage:
        Path("in.zarr", damage).write_bytes(Path("in.zarr", damage).read_bytes()[:20])
    result = call("bm3d", *arguments.split())
    assert (result.returncode > 0, result.stderr.count(b"\n")) == (True, 1)
    assert message.encode() in result.stderr
    assert sorted(os.listdir()) == ["in.zarr", "kept.zarr"]


def test_public_stores(data, call):
    for source in (data / "formats/ome-zarr").glob("*.zarr"):
        assert call("nlm", "--sigma", 0, source, "same.zarr").returncode == 0
        assert call("nlm", "--sigma", 3, source, "out.zarr").returncode == 0
        before, after = files_of(source), files_of("out.zarr")
        assert files_of("same.zarr") == before
        changed = [name for name in before if before[name] != after.get(name)]
        assert all(name[-1].isdigit() and "labels" not in name for name in changed)
        assert bool(changed) == ("ones" not in source.name)
        for name in ("same.zarr", "out.zarr"):
            shutil.rmtree(name)
