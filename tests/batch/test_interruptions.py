"""Signals, kills, full disks and overlapping runs."""

import os
import pickle
import resource
import signal
import stat
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from denoisecli.batch.run import execute
from denoisecli.batch.write import atomic
from denoisecli.batch.write.atomic import atomic_file
from tests.batch.helpers import (
    QUICK,
    SLOW,
    assert_one_error,
    assert_silent_success,
    encoded,
    make_images,
    make_many,
    noisy,
    records,
    started,
    tree,
    wait_until,
    written,
)
from tests.support import run


@pytest.fixture(params=["nameless", "named"])
def _either_temporary(request, monkeypatch):
    if request.param == "named":
        monkeypatch.setattr(atomic, "_open_nameless", lambda folder: None)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.usefixtures("_either_temporary")
class TestAtomicFile:
    def test_the_old_file_stays_until_the_new_is_whole(self):
        Path("file").write_bytes(b"old")
        os.chmod("file", 0o604)
        with atomic_file("file") as file:
            file.write(b"new")
            file.flush()
            assert Path("file").read_bytes() == b"old"
        assert tree() == {"file": b"new"}
        assert stat.S_IMODE(os.stat("file").st_mode) == 0o604

    def test_every_byte_is_in_the_file_when_it_is_synced(self, monkeypatch):
        sizes = []
        monkeypatch.setattr(os, "fsync", lambda file: sizes.append(os.fstat(file).st_size))
        with atomic_file("file") as file:
            file.write(b"new")
        assert sizes == [3]

    def test_extended_attributes_stay(self):
        Path("file").touch()
        try:
            os.setxattr("file", "user.tag", b"red")
        except (AttributeError, OSError):
            pytest.skip("this file system has no extended attributes")
        with atomic_file("file"):
            pass
        assert os.getxattr("file", "user.tag") == b"red"

    def test_a_failed_sync_leaves_no_trace(self, monkeypatch):
        def fail(descriptor):
            raise OSError("no space")

        monkeypatch.setattr(os, "fsync", fail)
        Path("file").write_bytes(b"old")
        with pytest.raises(OSError, match="no space"), atomic_file("file") as file:
            file.write(b"new")
        assert tree() == {"file": b"old"}

    def test_a_new_file_gets_the_usual_mode_and_may_have_the_longest_name(self):
        Path("plain").touch()
        with atomic_file("n" * 255):
            pass
        assert os.stat("n" * 255).st_mode == os.stat("plain").st_mode

    def test_no_clobber_spares_a_file_that_appears_meanwhile(self, call, monkeypatch):
        make_images("in.png")
        monkeypatch.setattr(os, "fsync", lambda _: Path("out.png").write_bytes(b"theirs"))
        result = call(*QUICK, "-n", "--report", "-", "in.png", "out.png")
        assert_silent_success(result)
        assert records(result.stdout)[0]["status"] == "skipped"
        assert tree() == {"in.png": encoded(noisy()), "out.png": b"theirs"}


@pytest.mark.parametrize("paths", ["--in-place in.png", "in.png new.png", "in.png old.png"])
def test_a_file_size_limit_harms_nothing(paths):
    make_images("in.png", "old.png", size=64)
    before = tree()
    result = run(
        *QUICK,
        *paths.split(),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert_one_error(result, 1, "cannot write", "too large")
    assert tree() == before


@pytest.mark.parametrize(("last", "status"), [("--in-place", 0), ("out.png", 1)])
def test_nothing_is_written_for_a_source_that_is_edited_meanwhile(call, monkeypatch, last, status):
    make_images("in.png")
    denoise_file = execute.denoise_file

    def edit_and_denoise(*arguments, **keywords):
        Path("in.png").write_bytes(b"edited")
        return denoise_file(*arguments, **keywords)

    monkeypatch.setattr(execute, "denoise_file", edit_and_denoise)
    assert_one_error(call(*QUICK, "in.png", last), status, "in.png", "changed")
    assert tree() == {"in.png": b"edited"}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_ends_a_run_that_waits_for_input(number):
    with started(*QUICK, "--save-maps", "maps", "-", "out.pgm") as process:
        process.stdin.write(encoded(noisy(), "ppm"))
        process.stdin.flush()
        wait_until(lambda: written("maps"))
        process.send_signal(number)
        status = -number if number == signal.SIGINT else 128 + number
        assert (process.wait(2), process.stderr.read()) == (status, b"")
    assert os.listdir() == ["maps"]


def test_a_hangup_is_ignored_under_nohup():
    def nohup():
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    frame = encoded(noisy(), "ppm")
    with started(*QUICK, "-", "-", preexec_fn=nohup) as process:
        for _ in range(2):
            process.stdin.write(frame)
            process.stdin.flush()
            assert len(process.stdout.read(len(frame))) == len(frame)
            process.send_signal(signal.SIGHUP)
        process.stdin.close()
        assert process.wait(60) == 0


def test_a_signal_does_not_wait_for_compiled_code_and_removes_temporary_files():
    program = """
import hashlib
from denoisecli.batch.run import interrupts
from denoisecli.batch.write import atomic
interrupts.exit_on_signals()
atomic._open_nameless = lambda folder: None
with atomic.atomic_file("out"):
    hashlib.pbkdf2_hmac("sha512", b"", b"", 10**9)
"""
    with subprocess.Popen([sys.executable, "-c", program]) as process:
        try:
            wait_until(os.listdir)
            process.terminate()
            assert process.wait(2) == 143
        finally:
            process.kill()
    assert os.listdir() == []


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, -2), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_stopped_batch_leaves_whole_files_and_no_processes_and_resumes(call, number, status):
    make_many("in", 70, size=48)
    with started(*SLOW, "--threads", 2, "in", "out", start_new_session=True) as process:
        wait_until(lambda: len(written("out")) > 2)
        children = psutil.Process(process.pid).children()
        os.killpg(process.pid, number)
        assert process.wait(2) == status
        assert children
        wait_until(lambda: all(map(has_ended, children)), seconds=2)
        assert process.stderr.read() == b""
    partial = tree("out")
    if number == signal.SIGKILL:  # Some file systems have no nameless files.
        partial = {name: partial[name] for name in written("out")}
    assert 0 < len(partial) < 70
    call(*SLOW, "--threads", 1, *(f"in/{name}" for name in partial), "again/")
    assert partial == tree("again")
    report = records(call(*QUICK, "--threads", 1, "-u", "--report", "-", "in", "out").stdout)
    assert sum(record["status"] == "done" for record in report) == 70 - len(partial)


def test_a_worker_process_that_is_killed_costs_no_file():
    make_many("in", 70, size=48)
    with started(*SLOW, "--threads", 2, "in", "out") as process:
        wait_until(lambda: written("out"))
        psutil.Process(process.pid).children()[0].kill()
        _, errors = process.communicate(timeout=60)
    assert (process.returncode, errors, len(tree("out"))) == (0, b"", 70)


def test_a_file_that_crashes_every_worker_fails_alone(call, monkeypatch):
    class Fatal:
        def __reduce__(self):
            return os._exit, (1,)

    def dump(message, pipe):
        job, _ = message
        pipe.write(pickle.dumps(Fatal() if job.source == str(fatal) else message))

    make_many("in", 70)
    fatal = sorted(Path("in").iterdir())[9]
    monkeypatch.setattr(pickle, "dump", dump)
    result = call(*QUICK, "--threads", 2, "in", "out")
    assert_one_error(result, 1, f"{fatal}: the process denoising it crashed")
    assert set(tree("out")) == set(tree("in")) - {fatal.name}


def test_overlapping_runs_do_each_other_no_harm(call):
    make_many("in", 40)
    call(*QUICK, "in", "alone")
    with started(*QUICK, "in", "out") as first, started(*QUICK, "in", "out") as second:
        assert (first.wait(60), second.wait(60)) == (0, 0)
    assert tree("out") == tree("alone")
