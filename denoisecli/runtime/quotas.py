"""How much of the machine this process may use, given its affinity and its container."""

import math
import os
from collections.abc import Iterator


def allowed_threads(process: str = "/proc/self") -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        limits = [len(os.sched_getaffinity(0))]
    else:
        limits = [os.cpu_count() or 1]
    for group in _control_groups("cpu", process):
        match _numbers(group, "cpu.max") or _numbers(
            group, "cpu.cfs_quota_us", "cpu.cfs_period_us"
        ):
            case [quota, period]:
                limits.append(math.ceil(quota / period))
    return min(limits)


def allowed_memory(process: str = "/proc/self") -> int:
    """The bytes that this process may use."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for group in _control_groups("memory", process):
        limits += _numbers(group, "memory.max") or _numbers(group, "memory.limit_in_bytes")
    return min(limits)


def _control_groups(controller: str, process: str) -> Iterator[str]:
    """The folders of this process's group and of all above it, in cgroup versions 1 and 2."""
    memberships = {}
    for line in _read(process, "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        memberships.update(dict.fromkeys(controllers.split(","), path))
    for line in _read(process, "mountinfo").splitlines():
        if " - cgroup" not in line:
            continue
        _, _, _, root, mount, *_, kind, _, options = line.split(" ")
        name = "" if kind == "cgroup2" else controller
        if name not in memberships or (name and name not in options.split(",")):
            continue
        # A container's mount may begin part of the way down the hierarchy.
        steps = os.path.relpath(memberships[name], root).split(os.sep)
        depth = 0 if os.pardir in steps else len(steps)
        for length in range(depth + 1):
            yield os.path.join(mount, *steps[:length])


def _numbers(folder: str, *names: str) -> list[int]:
    """Empty unless all are positive: "max" and -1 both mean that there is no limit."""
    words = [word for name in names for word in _read(folder, name).split()]
    if all(word.isdecimal() and int(word) > 0 for word in words):
        return list(map(int, words))
    return []


def _read(folder: str, name: str) -> str:
    try:
        with open(os.path.join(folder, name), errors="surrogateescape") as file:
            return file.read()
    except OSError:
        return ""
