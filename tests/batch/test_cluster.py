"""A real scheduler and workers, started as the manual says, on the loopback address only."""

import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from distributed import Client

import denoisecli
from denoisecli.batch.plan.job import BatchError, Job
from denoisecli.batch.run import cluster as cluster_module
from tests.batch.helpers import (
    QUICK,
    SLOW,
    assert_one_error,
    assert_silent_success,
    make_images,
    make_many,
    records,
    started,
    tree,
    wait_until,
    written,
)
from tests.batch.manual import recipes, search_path
from tests.support import run

LOOPBACK = "127.0.0.1"
SCHEDULER, WORKERS, BATCH = recipes("A cluster")


@contextmanager
def reserved_port(silent=False):
    """A port of our own, which refuses connections or else accepts them and says nothing."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((LOOPBACK, 0))
        if silent:
            holder.listen()
        yield holder.getsockname()[1]


@contextmanager
def serving(recipe, site):
    with open(site.folder / "log", "ab") as log:
        process = subprocess.Popen(
            ["sh", "-c", f"exec {recipe}"],
            cwd=site.folder,
            env=site.environment,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextmanager
def scheduler_in(folder):
    with reserved_port() as port:
        environment = os.environ | {
            "HEAD": LOOPBACK,
            "NODE": LOOPBACK,
            "PORT": str(port),
            "CORES": "2",
            "PATH": search_path(folder),
            "PYTHONPATH": str(Path(denoisecli.__file__).parents[1]),
            "DASK_TEMPORARY_DIRECTORY": str(folder),
        }
        address = f"tcp://{LOOPBACK}:{port}"
        site = SimpleNamespace(folder=folder, environment=environment, address=address)
        with serving(SCHEDULER, site) as site.scheduler:
            wait_until(lambda: b"Scheduler at" in (folder / "log").read_bytes())
            yield site


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with (
        scheduler_in(tmp_path_factory.mktemp("cluster")) as site,
        serving(WORKERS, site) as site.workers,
        Client(site.address, set_as_default=False) as site.client,
    ):
        site.client.wait_for_workers(2, timeout=120)
        yield site


def run_after(statement, *arguments):
    """The command, in a Python that has first run `statement`."""
    program = f"{statement}; from denoisecli.__main__ import main; main()"
    command = [sys.executable, "-c", program, *arguments]
    return subprocess.run(command, capture_output=True, timeout=120)


def test_the_recipe_listens_only_where_it_is_told_to(cluster):
    workers = psutil.Process(cluster.workers.pid)
    processes = [psutil.Process(cluster.scheduler.pid), workers, *workers.children()]
    addresses = {link.laddr.ip for process in processes for link in process.net_connections()}
    assert addresses == {LOOPBACK}


def test_the_recipe_gives_what_a_local_run_gives(cluster):
    make_images("scans/1.png", "scans/deep/2.png", os.fsdecode(b"scans/odd\n\xff.png"), size=48)
    Path("scans/bad.png").write_text("text")
    remote = subprocess.run(BATCH, shell=True, env=cluster.environment, capture_output=True)
    os.rename("clean", "remote")
    local = run("auto", "-r", "--report", "-", "scans/", "clean/")
    assert_one_error(remote, 1, "scans/bad.png")
    assert remote.stderr == local.stderr
    assert len(tree("clean")) == 3
    assert tree("remote") == tree("clean")
    reports = records(Path("report.jsonl").read_text()), records(local.stdout)
    for there, here in zip(*reports, strict=True):
        assert there | {"seconds": 0} == here | {"seconds": 0}


def test_a_profile_and_a_review_page_are_the_same_as_here(cluster, call):
    make_many("in", 4, size=64)
    call("estimate", "--save-profile", "p.json", "in")
    command = ("auto", "--profile", "p.json", "--review")
    assert_silent_success(run(*command, "there.html", "--scheduler", cluster.address, "in", "a"))
    assert_silent_success(call(*command, "here.html", "in", "b"))
    assert tree("a") == tree("b")
    assert tree()["there.html"] == tree()["here.html"]
    assert tree()["here.html"].count(b"<img") == 16


def test_a_store_gives_up_when_no_worker_is_left():
    """The scheduler still answers, and would keep the blocks waiting for ever."""
    forever = threading.Event()
    client = SimpleNamespace(
        submit=lambda task, key: SimpleNamespace(release=forever.set),
        gather=lambda futures: forever.wait(),
    )

    def no_workers():
        raise BatchError("no workers")

    with pytest.raises(BatchError, match="no workers"):
        cluster_module._spread(client, SimpleNamespace(threads=no_workers), 1, [print])
    assert forever.is_set()


def test_every_file_is_denoised_once_though_a_worker_is_killed(cluster, call):
    make_many("in", 30, size=96)
    call(*SLOW, "in", "expected")
    victim = min(cluster.client.run(os.getpid).values())
    options = ("--scheduler", cluster.address, "--report", "-", "--in-place")
    with started(*SLOW, *options, "in") as process:
        report = process.stdout.readline()
        os.kill(victim, signal.SIGKILL)
        held = cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        report += process.stdout.read()
        assert process.wait(60) == 0
    assert held <= 2 * 2 * cluster_module.JOBS_PER_THREAD  # Finished ones linger for a moment.
    assert [record["source"] for record in records(report)] == [f"in/{n:03}.png" for n in range(30)]
    assert {name: tree("in")[name] for name in written("in")} == tree("expected")


@pytest.mark.skipif(not os.path.isdir("/proc/self/cwd"), reason="needs /proc")
@pytest.mark.parametrize("paths", ["/proc/self/cwd/in out", "in /proc/self/cwd/out"])
def test_a_worker_that_cannot_see_the_files(cluster, paths):
    # To a worker, this path leads to a folder of its own.
    make_many("in", 3)
    result = run(*QUICK, "--scheduler", cluster.address, *paths.split())
    assert_one_error(result, 1, "worker", "cannot see /proc/self/cwd", "shared storage")
    assert tree("out") == {}


def test_a_worker_with_another_version(cluster, monkeypatch):
    make_images("in.png")
    monkeypatch.setattr(cluster_module, "__version__", "0.0.0")
    with pytest.raises(BatchError, match=f"has denoisecli {denoisecli.__version__}, not 0.0.0"):
        cluster_module._check_workers(cluster.client, [Job("in.png", "out.png")])


def test_an_interrupt_drops_the_waiting_jobs(cluster):
    make_many("in", 60, size=96)
    with started(*SLOW, "--scheduler", cluster.address, "in", "out") as process:
        wait_until(lambda: written("out"))
        process.terminate()
        assert (process.wait(2), process.stderr.read()) == (143, b"")
    wait_until(lambda: not any(cluster.client.processing().values()))
    assert len(written("out")) < 60


def test_a_scheduler_that_has_no_workers_and_then_dies(tmp_path_factory):
    make_many("in", 60, size=96)
    with scheduler_in(tmp_path_factory.mktemp("lonely")) as site:
        arguments = (*SLOW, "--scheduler", site.address, "in", "out")
        impatient = "from denoisecli.batch.run import cluster; cluster.FIRST_WORKER_SECONDS = 0"
        assert_one_error(run_after(impatient, *arguments), 1, "no workers")
        site.environment["CORES"] = "1"
        with serving(f"{WORKERS.strip()} --no-nanny", site):
            wait_until(lambda: b"Registered to" in (site.folder / "log").read_bytes())
            with started(*arguments) as process:
                wait_until(lambda: written("out"))
                site.scheduler.kill()
                _, errors = process.communicate(timeout=60)
    assert (process.returncode, errors.count(b"\n")) == (1, 1)
    assert b"lost the scheduler" in errors


def test_a_frozen_scheduler_is_an_error_and_finished_files_are_reported(tmp_path_factory):
    make_many("in", 60, size=96)
    program = (
        "from denoisecli.batch.run import cluster; from denoisecli.__main__ import main; "
        "cluster.SILENT_SECONDS = 5; cluster.FIRST_WORKER_SECONDS = 120; main()"
    )
    with scheduler_in(tmp_path_factory.mktemp("frozen")) as site:
        site.environment["CORES"] = "1"
        arguments = (*SLOW, "--scheduler", site.address, "--report", "-", "in", "out")
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with (
            serving(f"{WORKERS.strip()} --no-nanny", site),
            subprocess.Popen([sys.executable, "-c", program, *arguments], **pipes) as process,
        ):
            try:
                wait_until(lambda: len(written("out")) > 1)
                site.scheduler.send_signal(signal.SIGSTOP)
                report, errors = process.communicate(timeout=60)
            finally:
                process.kill()
    assert (process.returncode, errors.count(b"\n")) == (1, 1)
    assert b"has not answered for 5 seconds" in errors
    done = [record["dest"] for record in records(report) if record["status"] == "done"]
    assert done == [f"out/{name}" for name in sorted(written("out"))]


@pytest.mark.parametrize(("scheme", "silent"), [("tcp", False), ("tcp", True), ("tls", False)])
def test_an_unreachable_scheduler(scheme, silent):
    make_images("in.png")
    impatient = "from denoisecli.batch.run import cluster; cluster.CONNECT_SECONDS = 0.5"
    with reserved_port(silent) as port:
        address = f"{scheme}://{LOOPBACK}:{port}"
        result = run_after(impatient, *QUICK, "--scheduler", address, "in.png", "out.png")
    assert_one_error(result, 1, f":{port}", "cannot reach")


def test_a_malformed_address():
    make_images("in.png")
    result = run(*QUICK, "--scheduler", f"tcp://{LOOPBACK}:port", "in.png", "out.png")
    assert_one_error(result, 2, "not an address")


def test_a_missing_extra():
    make_images("in.png")
    with reserved_port() as port:
        arguments = (*QUICK, "--scheduler", f"tcp://{LOOPBACK}:{port}", "in.png", "out.png")
        result = run_after("import sys; sys.modules['distributed'] = None", *arguments)
    assert_one_error(result, 2, "denoisecli[cluster]")


def test_nothing_to_do_needs_no_scheduler():
    make_images("in.png", "out.png")
    with reserved_port() as port:
        result = run(*QUICK, "-u", "--scheduler", f"tcp://{LOOPBACK}:{port}", "in.png", "out.png")
    assert_silent_success(result)
