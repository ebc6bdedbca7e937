"""No command deletes or changes a file that it was not asked to write."""

import json
import os
import random
import shutil
from contextlib import suppress
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import zarr

from denoisecli.batch.write import store as store_writing
from tests.batch.stores import files_of, write_store
from tests.support import photograph

pytestmark = pytest.mark.usefixtures("in_empty_folder")
QUICK = ("nlm", "--preset", "fast", "--sigma", 10, "--threads", 1)


def pixels(seed=0):
    """The scene repeats after 32 seeds."""
    scene = np.roll(np.rot90(photograph(32, 32), seed), 9 * seed, 0)
    return (
        (scene + np.random.default_rng(seed).normal(0, 10, scene.shape)).clip(0, 255).astype("u1")
    )


def make_store(path, seed=0, version=2, labels=False):
    write_store(path, pixels(seed), version, axes="yx", labels=labels)


def put(path, text="mine"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def mode_of(path):
    return os.stat(path).st_mode & 0o7777


@pytest.fixture
def midway(monkeypatch):
    """Has something happen while a store's new copy is being filled."""

    def arrange(event):
        monkeypatch.setattr(os, "sync", event)

    return arrange


@pytest.fixture(autouse=True)
def _no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "sync", lambda: None)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("dest", ["results.zarr/", "results.zarr", "project"])
def test_a_group_of_other_things_is_a_folder_to_write_into(call, dest, version):
    make_store("a.zarr")
    zarr.open_group(dest, mode="w", zarr_format=version)
    make_store(f"{dest}/day1", 1, version)
    put(f"{dest}/notes.txt")
    before = files_of(dest)
    for _ in range(2):
        assert call(*QUICK, "a.zarr", dest).returncode == 0
    after = files_of(dest)
    assert before.items() <= after.items()
    assert after.keys() - before.keys() == {f"a.zarr/{name}" for name in files_of("a.zarr")}


@pytest.mark.parametrize("seed", [1, 32], ids=["another scene", "another exposure"])
def test_another_image_is_not_replaced(call, seed):
    make_store("a.zarr")
    make_store("b.zarr", seed)
    before = files_of(".")
    result = call(*QUICK, "a.zarr", "b.zarr")
    assert (result.returncode, files_of(".")) == (1, before)
    assert b"holds another image" in result.stderr


@pytest.mark.parametrize("source", ["group.zarr", "group.zarr/day1"])
@pytest.mark.parametrize("exchanges", [True, False])
def test_a_result_is_replaced_even_if_copied_and_keeps_what_was_added(
    call, monkeypatch, source, exchanges
):
    if not exchanges:
        monkeypatch.setattr(store_writing, "_EXCHANGE", -1)
    zarr.open_group("group.zarr", mode="w", zarr_format=2)
    make_store("group.zarr/day1", labels=True)
    call(*QUICK, "--sigma", 3, source, "first.zarr")
    call(*QUICK, source, "wanted.zarr")
    shutil.copytree("first.zarr", "out.zarr")
    with suppress(OSError, AttributeError):
        os.removexattr("out.zarr", "user.denoise.source")
    image = "day1/" if source == "group.zarr" else ""
    added = [f"{image}{x}" for x in ("labels/mine/0/0.0", "0/notes.txt", "labels/cells/0/0.0")]
    for name in added:
        put(f"out.zarr/{name}")
    os.symlink("nowhere", "out.zarr/link")
    for _ in range(2):
        assert call(*QUICK, source, "out.zarr").returncode == 0
    assert files_of("out.zarr") == files_of("wanted.zarr") | dict.fromkeys(added, b"mine")
    assert os.readlink("out.zarr/link") == "nowhere"
    assert sorted(os.listdir()) == ["first.zarr", "group.zarr", "out.zarr", "wanted.zarr"]


def test_update_follows_the_chunks_and_not_what_was_added_to_the_result(call):
    make_store("a.zarr")
    call(*QUICK, "a.zarr", "out.zarr")
    assert b"up to date" in call(*QUICK, "-uv", "a.zarr", "out.zarr").stderr
    for path in Path("out.zarr").rglob("*"):
        os.utime(path, (1, 1))
    zarr.open("a.zarr/0", mode="r+")[...] = np.rint(0.9 * pixels()).astype("u1")
    put("out.zarr/notes.txt")
    assert call(*QUICK, "-u", "a.zarr", "out.zarr").returncode == 0
    assert zarr.open("out.zarr/0")[...].mean() == pytest.approx(0.9 * pixels().mean(), abs=1)


def test_modes_are_kept_in_place_and_inherited_by_a_new_store(call):
    make_store("a.zarr")
    put("a.zarr/0/README")
    modes = {"": 0o2750, "0": 0o700, ".zattrs": 0o600, "0/0.0": 0o640, "0/README": 0o600}
    for name, mode in modes.items():
        os.chmod(f"a.zarr/{name}", mode)
    if os.getuid() == 0:
        os.chown("a.zarr/0/0.0", 1234, 1234)
    owner = os.stat("a.zarr/0/0.0").st_uid
    assert call(*QUICK, "a.zarr", "out.zarr").returncode == 0
    assert not any(mode_of(f"out.zarr/{name}") & ~mode for name, mode in modes.items())
    assert call(*QUICK, "--in-place", "a.zarr").returncode == 0
    assert {name: mode_of(f"a.zarr/{name}") for name in modes} == modes
    assert (os.stat("a.zarr/0/0.0").st_uid, files_of("a.zarr")) == (owner, files_of("out.zarr"))


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [("--in-place a.zarr", 0, "left as it is"), ("a.zarr out.zarr", 1, "it changed while")],
)
def test_a_source_that_changes_during_the_run(call, midway, arguments, status, message):
    make_store("a.zarr")
    before = files_of(".")
    midway(lambda: put("a.zarr/labels/x"))
    result = call(*QUICK, *arguments.split())
    assert (result.returncode, files_of(".")) == (status, before | {"a.zarr/labels/x": b"mine"})
    assert message.encode() in result.stderr


@pytest.mark.parametrize(("flags", "status"), [(["-n"], 0), ([], 1)])
def test_a_store_that_appears_during_the_run_is_kept(call, midway, flags, status):
    make_store("a.zarr")
    make_store("other.zarr", 1)
    midway(lambda: shutil.copytree("other.zarr", "out.zarr"))
    assert call(*QUICK, *flags, "a.zarr", "out.zarr").returncode == status
    assert files_of("out.zarr") == files_of("other.zarr")


@pytest.mark.parametrize(
    "arguments",
    [
        "a.zarr out/a.zarr/b.zarr out",
        "a.zarr a.zarr/new/",
        "a.zarr a.zarr/new.zarr",
        "--report a.zarr/report.jsonl a.zarr c.zarr",
        "--in-place out/a.zarr out/a.zarr/b.zarr",
    ],
)
def test_nothing_of_a_run_may_lie_inside_one_of_its_stores(call, arguments):
    for path in ("a.zarr", "out/a.zarr", "out/a.zarr/b.zarr"):
        make_store(path)
    before = sorted(Path().rglob("*"))
    result = call(*QUICK, *arguments.split())
    assert (result.returncode, sorted(Path().rglob("*"))) == (2, before)
    assert b"lies within the other" in result.stderr


def test_chunks_that_are_nested_without_saying_so_are_refused(call):
    nested = {"name": "v2", "separator": "/"}
    write_store("a.zarr", pixels(), axes="yx", chunk_key_encoding=nested)
    metadata = json.loads(Path("a.zarr/0/.zarray").read_text())
    del metadata["dimension_separator"]
    put("a.zarr/0/.zarray", json.dumps(metadata))
    result = call(*QUICK, "--in-place", "a.zarr")
    assert (result.returncode, os.path.exists("a.zarr/0/0/0")) == (1, True)
    assert b"dimension_separator" in result.stderr


def test_every_level_is_checked_against_the_size_limit(call):
    make_store("a.zarr")
    metadata = json.loads(Path("a.zarr/1/.zarray").read_text())
    put("a.zarr/1/.zarray", json.dumps(metadata | {"shape": [10**9, 10**9]}))
    assert b"more than --max-pixels" in call(*QUICK, "a.zarr", "out.zarr").stderr
    assert os.listdir() == ["a.zarr"]


@pytest.mark.parametrize(
    ("present", "replaced"),
    [(["b.tif"], False), (["b.png", "b.shp"], False), ([], False), (["b.png"], True)],
)
def test_a_sidecar_replaces_only_that_of_an_earlier_result(call, present, replaced):
    iio.imwrite("a.png", pixels())
    for name in ("a.pgw", "a.prj", "b.prj", *present):
        put(name, name)
    result = call(*QUICK, "a.png", "b.png")
    assert Path("b.prj").read_text() == ("a.prj" if replaced else "b.prj")
    assert (result.returncode, b"b.prj may be another file's" in result.stderr) == (0, not replaced)


def grow_tree(dice):
    """Returns the paths that a command might name."""
    paths = ["in", "out", "group.zarr", "new", "new.zarr", "new.png", "."]
    zarr.open_group("group.zarr", mode="w", zarr_format=2)
    for folder in ("in", "out", "group.zarr"):
        put(f"{folder}/notes.txt")
        for name in dice.sample(["a.png", "a.tif", "b.png", "a.zarr", "b.zarr"], 3):
            paths.append(path := f"{folder}/{name}")
            if name.endswith(".zarr"):
                shutil.copytree(f"../stores/{dice.randrange(2)}", path)
                put(f"{path}/{dice.choice(['labels/x', '0/x', 'x'])}", path)
            else:
                iio.imwrite(path, pixels(dice.randrange(2)))
                for ending in dice.sample([".wld", ".prj", f".{name[-3]}{name[-1]}w"], 2):
                    put(path[:-4] + ending, path)
    return paths


def is_named(path, records):
    """An output, the sidecar of one that has its stem to itself, or an output store's own file."""
    for dest in (os.path.normpath(x["dest"]) for x in records if x["status"] == "done"):
        stem = dest.rpartition(".")[0]
        alone = sum(os.path.exists(f"{stem}.{x}") for x in ("png", "tif")) == 1
        own = {f"{stem}.{dest[-3]}{dest[-1]}w", *([f"{stem}.wld", f"{stem}.prj"] * alone)}
        if path in (dest, *own) or (path.startswith(f"{dest}/") and not path.endswith("/x")):
            return not path.endswith("notes.txt")
    return False


def test_only_outputs_change_whatever_the_command(call, tmp_path, monkeypatch):
    for seed in range(2):
        make_store(f"stores/{seed}", seed)
    written = 0
    for seed in range(40):
        os.mkdir(folder := tmp_path / str(seed))
        monkeypatch.chdir(folder)
        paths = grow_tree(dice := random.Random(seed))
        for _ in range(4):
            flags = dice.choice([[], [], ["-r"], ["-n"], ["-u"], ["--in-place"], ["--format=tif"]])
            named = [
                x + dice.choice(["", "", "/"]) for x in dice.sample(paths, dice.choice([2, 2, 3]))
            ]
            before = files_of(".")
            result = call(*QUICK, "--report", "-", *flags, *named)
            records, after = list(map(json.loads, result.stdout.splitlines())), files_of(".")
            changed = [x for x in before if before[x] != after.get(x)]
            assert [x for x in changed if not is_named(x, records)] == [], (seed, flags, named)
            assert before.keys() <= after.keys()
            assert b"unexpected" not in result.stderr
            assert not list(Path().rglob(".denoise-*"))
            written += any(x["status"] == "done" for x in records)
    assert written > 30
