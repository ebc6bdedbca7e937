"""Many small files, as whole commands. `python -m benchmarks.batch 200` makes a smaller trial."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
import psutil

from benchmarks.data import add_noise, folder
from benchmarks.tools import table

TITLE = "Batches"
SIDE = 64
METHOD = "nlm"
DENOISE = [sys.executable, "-m", "denoisecli"]


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def make_files(path: Path, count: int) -> None:
    """Noisy crops of Set12, a thousand to a subfolder."""
    crops = [
        image[top : top + SIDE, left : left + SIDE]
        for image in folder("set12")
        for top in range(0, 256, SIDE)
        for left in range(0, 256, SIDE)
    ]
    noisy = [np.rint(add_noise(crop, 25, seed)).clip(0, 255) for seed, crop in enumerate(crops)]
    files = [iio.imwrite("<bytes>", crop.astype(np.uint8), extension=".png") for crop in noisy]
    for number in range(count):
        parent = path / f"{number // 1000:02}"
        parent.mkdir(parents=True, exist_ok=True)
        (parent / f"{number:05}.png").write_bytes(files[number % len(files)])


def resident_bytes(process: psutil.Process) -> int:
    total = 0
    with suppress(psutil.NoSuchProcess):
        for member in (process, *process.children()):
            total += member.memory_info().rss
    return total


def run(*arguments: object) -> Cost:
    start, peak = time.perf_counter(), 0
    with subprocess.Popen([*DENOISE, METHOD, "-r", *map(str, arguments)]) as process:
        watched = psutil.Process(process.pid)
        while process.poll() is None:
            peak = max(peak, resident_bytes(watched))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Cost(time.perf_counter() - start, peak / 1e6)


def measure_batches(root: Path, count: int) -> str:
    few, many = root / "few", root / "many"
    make_files(few, count)
    make_files(many, 10 * count)
    rounds = [
        [run("--threads", threads, few, root / f"out-{threads}-{turn}") for threads in (1, 2)]
        for turn in range(3)
    ]
    # The round with the middle ratio, as the machine's speed drifts between rounds.
    one, two = sorted(rounds, key=lambda pair: pair[0].seconds / pair[1].seconds)[1]
    more = run("--threads", 2, many, root / "more")
    again = run("--threads", 2, "--update", many, root / "more")
    growth = f"{more.seconds / two.seconds:.1f} times the time"
    rows = [
        (f"{count:,} files, one thread", one, ""),
        (f"{count:,} files, two threads", two, f"{one.seconds / two.seconds:.2f} times as fast"),
        (
            f"{10 * count:,} files, two threads",
            more,
            f"{growth}, {more.megabytes / two.megabytes:.2f} times the memory",
        ),
        (
            "The same again, with `--update`",
            again,
            f"{again.seconds / more.seconds:.3f} of the time",
        ),
    ]
    return table(
        ("Run", "Seconds", "Peak MB", "Against the row above"),
        [
            (name, f"{cost.seconds:.1f}", f"{cost.megabytes:.0f}", change)
            for name, cost, change in rows
        ],
    )


def measure(count: int = 2000) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        return "\n\n".join(
            [
                f"`denoise {METHOD} -r` on {SIDE}x{SIDE} grey PNGs, with the noise measured and "
                "each output synced to disk. Memory is summed over the command and its workers.",
                measure_batches(Path(scratch), count),
            ]
        )


if __name__ == "__main__":
    print(measure(*map(int, sys.argv[1:])))
