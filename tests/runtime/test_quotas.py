"""The limits that a container sets."""

import os
from pathlib import Path

import pytest

from denoisecli.runtime.quotas import allowed_memory, allowed_threads

VERSION_1 = (
    "5:memory:/docker/a\n4:cpu,cpuacct:/docker/a\n3:cpuset:/",
    "1 0 0:1 {root} {folder} rw - cgroup cgroup rw,cpu,cpuacct,memory",
)
VERSION_2 = ("0::/pod/a", "1 0 0:1 {root} {folder} rw shared:9 - cgroup2 cgroup2 rw")
PERIOD = {"cpu.cfs_period_us": 100000, "docker/a/cpu.cfs_period_us": 100000}


pytestmark = pytest.mark.usefixtures("in_empty_folder")


def make_container(version, root, files):
    """A stand-in for /proc/self and the control groups that it points to."""
    for name, value in files.items():
        Path("groups", name).parent.mkdir(parents=True, exist_ok=True)
        Path("groups", name).write_text(f"{value}\n")
    Path("cgroup").write_text(version[0])
    Path("mountinfo").write_text(version[1].format(root=root, folder="groups"))


@pytest.mark.parametrize(
    ("version", "root", "files", "threads"),
    [
        (VERSION_2, "/", {}, 16),
        (VERSION_2, "/", {"pod/a/cpu.max": "max 100000"}, 16),
        (VERSION_2, "/", {"pod/a/cpu.max": "250000 100000"}, 3),
        (VERSION_2, "/", {"pod/a/cpu.max": "5000 100000"}, 1),
        (VERSION_2, "/", {"pod/a/cpu.max": "9900000 100000"}, 16),
        (VERSION_2, "/", {"pod/a/cpu.max": "800000 100000", "pod/cpu.max": "200000 100000"}, 2),
        (VERSION_2, "/", {"pod/b/cpu.max": "100000 100000"}, 16),
        (VERSION_2, "/pod/a", {"cpu.max": "400000 100000"}, 4),
        (VERSION_2, "/other", {"cpu.max": "400000 100000"}, 4),
        (VERSION_1, "/", {"docker/a/cpu.cfs_quota_us": 300000, **PERIOD}, 3),
        (VERSION_1, "/", {"docker/a/cpu.cfs_quota_us": -1, **PERIOD}, 16),
        (VERSION_1, "/docker/a", {"cpu.cfs_quota_us": 200000, **PERIOD}, 2),
    ],
)
def test_container_quotas_limit_the_threads(monkeypatch, version, root, files, threads):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    make_container(version, root, files)
    assert allowed_threads(".") == threads


@pytest.mark.parametrize(
    ("version", "files"),
    [
        (VERSION_2, {"pod/a/memory.max": "max", "pod/memory.max": 2**27}),
        (VERSION_1, {"docker/a/memory.limit_in_bytes": 2**27, "memory.limit_in_bytes": 2**63}),
    ],
)
def test_container_quotas_limit_the_memory(version, files):
    make_container(version, "/", files)
    assert allowed_memory(".") == 2**27
