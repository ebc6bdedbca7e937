"""Threads, processes and memory."""

import os
import resource
import threading
import time
from pathlib import Path

import psutil
import pytest

from denoisecli.__main__ import LIBRARY_THREAD_LIMITS
from denoisecli.batch.run import execute, local
from tests.batch.helpers import (
    QUICK,
    assert_one_error,
    assert_silent_success,
    encoded,
    make_images,
    make_many,
    noisy,
    records,
    started,
    tree,
)
from tests.support import run


def test_bytes_do_not_depend_on_threads_or_on_company():
    make_images("in/a.png", "in/b.png", size=300)
    assert_silent_success(run("nlm", "--threads", 1, "in/a.png", "in/b.png", "1"))
    for threads in (2, 7):
        assert_silent_success(run("nlm", "--threads", threads, "in", threads))
    run("nlm", "in/a.png", "alone.png")
    assert tree("1") == tree("2") == tree("7")
    assert tree("1")["a.png"] == tree()["alone.png"]


def test_processes_give_what_one_thread_gives(call):
    make_many("in", local.FILES_WORTH_PROCESSES)
    Path("in/bad.png").write_text("text")
    Path("in/large.png").write_bytes(encoded(noisy().repeat(60, 0).repeat(60, 1)))
    runs = []
    for threads in (1, 2):
        options = ("--threads", threads, "--report", "-", "--save-maps", f"{threads}/maps")
        result = call(*QUICK, *options, "in", threads)
        assert_one_error(result, 1, "in/bad.png: not an image")
        report = [record | {"seconds": 0, "dest": ""} for record in records(result.stdout)]
        runs.append((tree(str(threads)), report))
    assert runs[0] == runs[1]
    assert "large.png" in runs[1][0]


@pytest.mark.parametrize("limit", ["option", "affinity"])
def test_a_budget_of_one_starts_no_other_workers(limit, monkeypatch):
    for name in LIBRARY_THREAD_LIMITS:  # The command must set these itself.
        monkeypatch.delenv(name, raising=False)
    if not hasattr(os, "sched_setaffinity"):
        pytest.skip("this system has no CPU affinity")
    core = min(os.sched_getaffinity(0))
    options = ("--threads", 1) if limit == "option" else ()
    restrict = None if options else lambda: os.sched_setaffinity(0, {core})
    frame = encoded(noisy(600), "ppm")
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    with started("nlm", *options, "-", "-", preexec_fn=restrict) as process:
        process.stdin.write(frame)
        process.stdin.flush()
        process.stdout.read(len(frame))
        assert psutil.Process(process.pid).num_threads() == 2  # The other waits for a signal.
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    assert sum(after[:2]) - sum(before[:2]) <= 1.2 * (time.perf_counter() - start)


@pytest.mark.parametrize(("pixels", "most_open"), [(100, 1), (2 * 24 * 24, 2)])
def test_open_files_stay_within_the_allowance(call, monkeypatch, pixels, most_open):
    make_many("in", 8)
    denoise_file, running, counts = execute.denoise_file, set(), []

    def counted(*arguments, **keywords):
        running.add(threading.get_ident())
        time.sleep(0.02)
        counts.append(len(running))
        running.remove(threading.get_ident())
        return denoise_file(*arguments, **keywords)

    monkeypatch.setattr(execute, "denoise_file", counted)
    monkeypatch.setattr(local, "MOST_PIXELS_OPEN", pixels)
    assert_silent_success(call(*QUICK, "--threads", 6, "in", "out"))
    assert len(tree("out")) == 8
    assert max(counts) <= most_open


def test_a_huge_file_is_refused_without_being_read():
    with open("huge.pgm", "wb") as file:
        file.truncate(file.write(b"P5 30000 30000 255\n") + 30000**2)
    with started(*QUICK, "huge.pgm", "-", "--report", os.devnull) as process:
        assert b"--max-pixels" in process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(status) == 1
    assert usage.ru_minflt * resource.getpagesize() < 200e6
