"""Which files are taken, where they go, and what is refused before anything is written."""

import errno
import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from denoisecli.batch.plan.job import Job, Result, Status
from denoisecli.batch.write.report import report_line
from tests.batch.helpers import (
    QUICK,
    assert_one_error,
    assert_silent_success,
    decoded,
    encoded,
    error_of,
    make_images,
    noisy,
    records,
    tree,
)
from tests.support import run


def test_one_file_is_denoised_in_silence():
    make_images("in.png", size=64)
    result = run("aws", "in.png", "out.png")
    assert_silent_success(result)
    assert result.stdout == b""
    assert error_of(decoded("out.png")) < 0.7 * error_of(decoded("in.png"))
    assert set(tree()) == {"in.png", "out.png"}


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("a out", "out/1.png"),
        ("-r a out", "out/1.png out/deep/er/2.png"),
        ("-r a/ new/out/", "new/out/1.png new/out/deep/er/2.png"),
        ("-r a b/ out", "out/a/1.png out/a/deep/er/2.png out/b/3.png"),
        ("a/. b/. out", "out/1.png out/3.png"),
        ("a/1.png b/3.png out", "out/1.png out/3.png"),
        ("a/1.png a/1.png ./a/1.png out", "out/1.png"),
        ("a/1.png b", "b/1.png"),
        ("a/1.png out/", "out/1.png"),
        ("a/1.png out", "out"),
        ("-r --format .PGM a out", "out/1.pgm out/deep/er/2.pgm"),
        ("--format pgm a/1.png out.part", "out.part"),
        ("--format jpeg a/1.png out.JPG", "out.JPG"),
        ("-r a/deep a", "a/er/2.png"),
    ],
)
def test_paths_follow_cp(call, arguments, expected):
    make_images("a/1.png", "a/deep/er/2.png", "b/3.png")
    before = tree()
    assert_silent_success(call(*QUICK, *arguments.split()))
    after = tree()
    assert after.keys() - before.keys() == set(expected.split())
    assert before.items() <= after.items()


def test_the_format_comes_from_the_name_or_the_option_or_the_content(call):
    make_images("in/misnamed.jpg")
    call(*QUICK, "in", "kept")
    call(*QUICK, "--format", "pgm", "in", "asked")
    call(*QUICK, "in/misnamed.jpg", "named.jpg")
    assert tree("kept")["misnamed.jpg"].startswith(b"\x89PNG")
    assert tree("asked")["misnamed.pgm"].startswith(b"P5")
    assert tree()["named.jpg"].startswith(b"\xff\xd8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("a/1.png b/1.png out", "a/1.png and b/1.png would both write out/1.png"),
        ("--format tif a out", "would both write out/1.tif"),
        ("--save-maps maps a out", "would both write maps/1."),
        ("--save-maps c c/x.png c/x.removed.png out", "replace the source c/x.removed.png"),
        ("--save-maps out c out", "would both write out/x.removed.png"),
        ("--save-maps b b out", "taken for sources"),
        ("--save-maps b/1.png a/1.png out.png", "must be a folder"),
        ("a/1.png a/1.png", "replace the source"),
        ("a/1.png a", "replace the source"),
        ("a/1.png b/../a/1.png", "replace the source"),
        ("a/1.png soft.png", "replace the source"),
        ("soft.png a/1.png", "replace the source"),
        ("a/1.png hard.png", "replace the source"),
        ("a a/", "--in-place"),
        ("--report a/1.png a out", "replace the source"),
        ("--report out/1.png a out", "the report would both write"),
        ("--report - a/1.png -", "the report would both write"),
        ("--report out a out", "needed as a folder"),
        ("a b/1.png", "must be a folder"),
        ("a/1.png b/1.png -", "must be a folder"),
        ("- a", "no name of its own"),
        ("a/1.png out.xyz", "cannot write .xyz"),
        ("a/1.png out.heic", "cannot write HEIC"),
        ("--format png a/1.png out.jpg", "does not agree"),
    ],
)
def test_a_bad_plan_is_refused_before_anything_is_written(call, arguments, words):
    make_images("a/1.png", "a/1.bmp", "b/1.png", "c/x.png", "c/x.removed.png")
    os.symlink("a/1.png", "soft.png")
    os.link("a/1.png", "hard.png")
    before = tree(), os.listdir()
    assert_one_error(call(*QUICK, *arguments.split()), 2, words)
    assert (tree(), os.listdir()) == before


def test_one_entry_does_not_end_the_batch():
    names = ["with space.png", "写真.png", "-dash.png", "LOUD.PNG", "scan.001", "scan.002"]
    make_images(*(f"in/{name}" for name in names))
    Path("in/notes.txt").write_text("not an image")
    Path("in/._LOUD.PNG").write_bytes(b"\0\5\x16\7")
    Path("in/empty.png").touch()
    os.mkfifo("in/pipe.png")
    assert_one_error(run(*QUICK, "in", "out"), 1, "in/empty.png", "empty")
    assert set(tree("out")) == set(names)


def test_a_raw_file_does_not_clash_with_its_jpeg(call):
    make_images("in/shot.jpg")
    Path("in/shot.cr2").write_bytes(b"II*\0\x10\0\0\0CR\2\0" + bytes(100))
    assert_one_error(call(*QUICK, "--format", "png", "in", "out"), 1, "shot.cr2", "raw")
    assert set(tree("out")) == {"shot.png"}


def test_a_missing_source_fails_and_the_rest_are_written():
    make_images("a.png", "b.png")
    assert_one_error(run(*QUICK, "a.png", "gone.png", "b.png", "out"), 1, "gone.png: No such file")
    assert set(tree("out")) == {"a.png", "b.png"}


@pytest.mark.parametrize("dest", ["missing/out.png", "in.png/out.png", "/dev/full"])
def test_an_unwritable_destination_fails(dest):
    make_images("in.png")
    assert_one_error(run(*QUICK, "in.png", dest), 1, f"cannot write {dest}")
    assert os.listdir() == ["in.png"]


def test_a_folder_that_cannot_be_made_is_one_error(call):
    make_images("in/1.png", "in/2.png")
    assert_one_error(call(*QUICK, "in", "in/1.png/out"), 1, "in/1.png/out: Not a directory")


def test_damaged_files_are_named_and_nothing_is_written_for_them():
    make_images("in/good.png")
    for kind in ("png", "jpeg", "tiff"):
        whole = encoded(noisy(64), kind)
        Path(f"in/cut.{kind}").write_bytes(whole[: len(whole) * 6 // 10])
    result = run(*QUICK, "in", "out")
    named = sorted(line.split(": ")[1] for line in result.stderr.decode().splitlines())
    assert (result.returncode, named) == (1, ["in/cut.jpeg", "in/cut.png", "in/cut.tiff"])
    assert set(tree("out")) == {"good.png"}


def test_odd_names_stay_data():
    good, bad = os.fsdecode(b'in/a\n"\xff.png'), os.fsdecode(b"in/b\n\x1b[2J\xfe.png")
    make_images(good)
    Path(bad).touch()
    result = run(*QUICK, "--report", "-", "in", "out")
    assert_one_error(result, 1, r"in/b\n\x1b[2J\xfe.png")
    assert [record["source"] for record in records(result.stdout)] == [good, bad]
    assert os.listdir("out") == [os.path.basename(good)]


def test_links_are_followed_only_to_somewhere_new(call):
    make_images("in/z/1.png", "elsewhere/2.png", "sibling.png")
    links = {"in/z/loop": "..", "in/up": "..", "in/self": "self", "in/alias": "z"}
    links |= {"in/more": "../elsewhere", "elsewhere/back": "../in", "in/3.png": "z/1.png"}
    for name, target in links.items():
        os.symlink(target, name)
    assert_silent_success(call(*QUICK, "-r", "in", "out"))
    assert set(tree("out")) == {"z/1.png", "more/2.png", "3.png"}


def test_a_folder_that_cannot_be_listed_costs_one_line(call, monkeypatch):
    make_images("in/locked/1.png", "in/open/2.png")
    scandir = os.scandir

    def refuse(path):  # Modes would not stop root.
        if path == "in/locked":
            raise PermissionError(errno.EACCES, "")
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refuse)
    assert_one_error(call(*QUICK, "-r", "in", "out"), 1, "in/locked: Permission denied")
    assert set(tree("out")) == {"open/2.png"}


def test_a_broken_link_is_reported(call):
    make_images("in/1.png")
    os.symlink("nowhere", "in/2.png")
    assert_one_error(call(*QUICK, "in", "out"), 1, "in/2.png")


def test_output_inside_the_source_is_never_read_again(call):
    make_images("in/1.png", "in/sub/2.png")
    for _ in range(2):
        assert_silent_success(call(*QUICK, "-r", "--save-maps", "in/maps", "in", "in/clean"))
    assert set(tree("in/clean")) == {"1.png", "sub/2.png"}
    assert {"1.removed.png", "sub/2.removed.png"} <= set(tree("in/maps"))
    assert not any("removed.removed" in name or "clean" in name for name in tree("in/maps"))


def test_a_folder_whose_name_begins_like_the_destinations_is_a_source(call):
    make_images("in/cleaning/1.png")
    assert_silent_success(call(*QUICK, "-r", "in", "in/clean"))
    assert set(tree("in/clean")) == {"cleaning/1.png"}


def test_another_runs_temporary_file_is_not_a_source(call):
    make_images("in/1.png", "in/.denoise-0123456789abcdef.tmp")
    assert_silent_success(call(*QUICK, "in", "out"))
    assert set(tree("out")) == {"1.png"}


def test_a_destination_that_a_wildcard_caught_is_not_a_source(call):
    make_images("1.png", "out/old.png")
    assert_silent_success(call(*QUICK, "1.png", "out", "out"))
    assert set(tree("out")) == {"1.png", "old.png"}


def test_a_folder_without_images_earns_a_warning(call):
    make_images("in/sub/1.png")
    assert_one_error(call(*QUICK, "in", "out"), 0, "no images", "-r")
    assert_silent_success(call(*QUICK, "-q", "in", "out"))


def test_update_redoes_only_what_is_missing_or_older(call):
    make_images(*(f"in/{name}.png" for name in ("equal", "missing", "newer", "older")))
    os.mkdir("out")
    for name, lead in (("equal", 0), ("newer", 1), ("older", -1)):
        Path(f"out/{name}.png").write_bytes(b"earlier")
        os.utime(f"in/{name}.png", (1000, 1000))
        os.utime(f"out/{name}.png", (1000 + lead, 1000 + lead))
    report = records(call(*QUICK, "-u", "--report", "-", "in", "out").stdout)
    assert [record["status"] for record in report] == ["skipped", "done", "skipped", "done"]
    kept = {name for name, data in tree("out").items() if data == b"earlier"}
    assert kept == {"equal.png", "newer.png"}


def test_no_clobber_keeps_what_a_plain_run_replaces(call):
    make_images("in/1.png", "in/2.png")
    os.mkdir("out")
    Path("out/1.png").write_bytes(b"mine")
    os.utime("out/1.png", (1, 1))
    assert_silent_success(call(*QUICK, "-n", "in", "out"))
    assert tree("out")["1.png"] == b"mine"
    assert decoded("out/2.png").shape == (24, 24)
    assert_silent_success(call(*QUICK, "in", "out"))
    assert decoded("out/1.png").shape == (24, 24)


def test_no_clobber_keeps_earlier_maps(call):
    make_images("in.png")
    call(*QUICK, "--save-maps", "maps", "in.png", "out.png")
    earlier = tree("maps")
    os.remove("out.png")
    assert_silent_success(
        call("nlm", "--sigma", 3, "-n", "--save-maps", "maps", "in.png", "out.png")
    )
    assert tree("maps") == earlier != {}
    assert os.path.exists("out.png")


def test_in_place_keeps_modes_and_links_and_denoises_each_file_once(call):
    make_images("in/1.png", "in/2.png")
    call(*QUICK, "in", "expected")
    os.chmod("in/1.png", 0o640)
    os.symlink("2.png", "in/0.png")
    assert_silent_success(call(*QUICK, "--in-place", "in", "in/1.png"))
    assert tree("expected").items() <= tree("in").items()
    assert os.stat("in/1.png").st_mode & 0o777 == 0o640
    assert os.readlink("in/0.png") == "2.png"


def test_dry_run_lists_and_writes_nothing(call):
    make_images("in/1.png", "in/sub/2.png")
    arguments = (*QUICK, "-r", "--dry-run", "--save-maps", "maps", "in", "out")
    assert call(*arguments).stdout == b"in/1.png -> out/1.png\nin/sub/2.png -> out/sub/2.png\n"
    report = records(call(*arguments, "--report", "-").stdout)
    assert [record["status"] for record in report] == ["planned"] * 2
    assert os.listdir() == ["in"]


def test_the_report_has_a_line_for_each_file(call):
    make_images("in/good.png", size=64)
    Path("in/bad.png").write_text("text")
    assert call("nlm", "--report", "out/report.jsonl", "in", "out").returncode == 1
    bad, good = records(Path("out/report.jsonl").read_text())
    assert bad.keys() == good.keys()
    assert (bad["status"], bad["error"]) == ("failed", "not an image in a known format")
    expected = {"source": "in/good.png", "dest": "out/good.png", "status": "done", "method": "nlm"}
    assert (expected | {"images": 1, "pixels": 4096, "error": None}).items() <= good.items()
    assert good["settings"]["preset"] == "default"
    assert good["noise"]["sigma"] == [pytest.approx(10, rel=0.2)]
    assert good["seconds"] > 0


def test_the_report_holds_no_number_that_json_lacks():
    outcome = SimpleNamespace(
        method="nlm", settings={}, noise={"sigma": np.array([np.nan, np.inf, 2])}
    )
    line = report_line(Result(Job("in.png", "out.png"), Status.DONE, records=(outcome,)), "nlm", [])
    assert records(line)[0]["noise"] == {"sigma": [None, None, 2]}


def test_a_report_that_cannot_be_written_fails_the_run(call):
    make_images("in/1.png", "in/2.png")
    assert_one_error(call(*QUICK, "--report", "/dev/full", "in", "out"), 1, "report", "No space")
    assert len(tree("out")) == 2
