"""--keep-times."""

import os
from pathlib import Path

import numpy as np
import pytest

from denoisecli.batch.run import execute
from denoisecli.batch.write.atomic import set_time
from denoisecli.formats.ome_zarr.layout import last_change
from tests.batch.helpers import (
    QUICK,
    assert_one_error,
    assert_silent_success,
    encoded,
    make_images,
    noisy,
    records,
)
from tests.batch.stores import write_store

THEN, HOUR = 1_500_000_000_123_456_789, 3600 * 10**9
KEEPING = (*QUICK, "--keep-times")


def date(folder, moment=THEN):
    for path in (Path(folder), *Path(folder).rglob("*")):
        os.utime(path, ns=(moment, moment))


def times(folder):
    return {path.stat().st_mtime_ns for path in Path(folder).rglob("*") if path.is_file()}


def updated(call, *options):
    done = call(*KEEPING, "--update", "--report", "-", *options, "in", "out")
    assert_silent_success(done)
    return [record["status"] for record in records(done.stdout)]


@pytest.mark.parametrize("options", [(), ("--video",), ("--volume",)])
def test_every_output_gets_its_sources_time_and_update_follows_it(call, options):
    make_images("in/1.png", "in/2.png")
    Path("in/1.pgw").write_text("1 0 0 -1 0 0")
    date("in")
    method = ("bm3d", "--sigma", 10, "--keep-times", "--save-maps", "maps")
    assert_silent_success(call(*method, *options, "in", "out"))
    assert times("out") == times("maps") == {THEN}
    assert updated(call) == ["skipped", "skipped"]
    date("in/2.png", THEN + HOUR)
    assert updated(call) == ["skipped", "done"]
    assert os.stat("out/2.png").st_mtime_ns == THEN + HOUR


def test_a_store_keeps_its_time_and_the_users_files_their_own(call):
    write_store("in/a.zarr", np.array([[noisy(64)]]))
    date("in")
    assert [*updated(call), *updated(call)] == ["done", "skipped"]
    assert last_change("out/a.zarr") == THEN
    Path("out/a.zarr/notes.txt").write_text("mine")
    date("out/a.zarr/notes.txt", THEN - HOUR)
    date("in/a.zarr/0/0.0.0.0", THEN + HOUR)
    assert [*updated(call), *updated(call)] == ["done", "skipped"]
    assert os.stat("out/a.zarr/notes.txt").st_mtime_ns == THEN - HOUR
    assert_silent_success(call(*KEEPING, "--in-place", "in/a.zarr"))
    assert last_change("in/a.zarr") == THEN + HOUR


def test_overlapping_runs_in_place_do_not_denoise_twice(call, monkeypatch):
    Path("a.bmp").write_bytes(source := encoded(noisy(), "bmp"))
    date("a.bmp")
    assert_silent_success(call(*KEEPING, "--in-place", "a.bmp"))
    result, write = Path("a.bmp").read_bytes(), execute.file_mode
    assert (len(result), times("."), result != source) == (len(source), {THEN}, True)

    def replaced_by_another_run(path):
        Path("other").write_bytes(result)
        date("other")
        os.replace("other", path)
        return write(path)

    monkeypatch.setattr(execute, "file_mode", replaced_by_another_run)
    assert_one_error(call(*KEEPING, "--in-place", "a.bmp"), 0, "left as it is")
    assert Path("a.bmp").read_bytes() == result


def test_a_disk_with_a_coarse_clock_gets_no_earlier_time(monkeypatch):
    Path("a").touch()
    step, utime = 2 * 10**9, os.utime
    monkeypatch.setattr(os, "utime", lambda path, ns: utime(path, ns=(0, ns[1] // step * step)))
    set_time("a", THEN)
    assert THEN <= os.stat("a").st_mtime_ns < THEN + step


@pytest.mark.parametrize(
    "arguments",
    [("--in-place", "--unchanged-since", "a.png", "a.png"), ("a.png", "-"), ("-", "b.png")],
)
def test_it_is_refused_where_it_cannot_work(call, arguments):
    make_images("a.png")
    assert_one_error(call(*KEEPING, *arguments), 2, "--keep-times")
