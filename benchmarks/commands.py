"""The whole command: beside other tools, starting up, and on large files."""

import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import imageio.v3 as iio
import numpy as np

from benchmarks.data import DATA, add_noise
from benchmarks.tools import best_times, table
from denoisecli.methods.catalogue import METHOD_NAMES

TITLE = "Whole commands"
DENOISE = str(Path(sys.executable).with_name("denoise"))
PHOTOGRAPH = DATA / "camera" / "full_frame.jpg"
FFMPEG = "`ffmpeg -vf nlmeans -q:v 2`"
Command = Sequence[str | os.PathLike[str]]
# A child starts with its parent's peak memory, so a small process stands in between.
PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def run_command(words: Command) -> None:
    subprocess.run(words, check=True, capture_output=True)


def _times(commands: dict[str, Command], repeats: int) -> dict[str, float]:
    return best_times({name: partial(run_command, it) for name, it in commands.items()}, repeats)


def through_command(file: bytes, *options: str) -> bytes:
    """What `denoise auto` makes of a file."""
    command = [DENOISE, "auto", "-q", "--threads", "1", *options, "-", "-"]
    return subprocess.check_output(command, input=file)


def seconds_and_megabytes(*arguments: str | Path) -> tuple[float, float]:
    start = time.perf_counter()
    kilobytes = int(subprocess.check_output([sys.executable, "-c", PEAK, DENOISE, *arguments]))
    return time.perf_counter() - start, kilobytes * 1024 / 1e6


def _other_tools(folder: Path) -> str:
    out = folder / "out.jpg"
    commands: dict[str, Command] = {
        "`denoise auto`": [DENOISE, "auto", PHOTOGRAPH, out],
        "`denoise auto --preset fast`": [DENOISE, "auto", "--preset", "fast", PHOTOGRAPH, out],
        "`denoise owf`": [DENOISE, "owf", PHOTOGRAPH, out],
        FFMPEG: ["ffmpeg", "-y", "-i", PHOTOGRAPH, "-vf", "nlmeans", "-q:v", "2", out],
        "`gmic denoise 10,10`": ["gmic", PHOTOGRAPH, "denoise", "10,10", "output", out],
    }
    times = _times({name: it for name, it in commands.items() if shutil.which(it[0])}, 5)
    unit = times.get(FFMPEG, math.nan)
    rows = [
        [name, f"{times[name]:.2f}", f"{times[name] / unit:.2f}"]
        if name in times
        else [name, "not installed", ""]
        for name in commands
    ]
    return table(["A 5-megapixel camera JPEG", "Seconds", "Over ffmpeg"], rows)


def _start_up(folder: Path) -> str:
    tiny = folder / "tiny.png"
    iio.imwrite(tiny, add_noise(np.full((16, 16), 128), 10).astype(np.uint8))
    commands: dict[str, Command] = {"numpy": [sys.executable, "-c", "import numpy"]}
    commands |= {name: [DENOISE, name, tiny, folder / "out.png"] for name in METHOD_NAMES}
    times = _times(commands, 15)
    row = [f"{times[name] / times['numpy']:.2f}" for name in METHOD_NAMES]
    label = f"Time over `python -c 'import numpy'` ({times['numpy'] * 1000:.0f} ms)"
    return table(["A 16x16 PNG", *METHOD_NAMES], [[label, *row]])


def _enlarged(path: Path, height: int, width: int) -> Path:
    pixels = iio.imread(PHOTOGRAPH)
    growth = [(0, height - pixels.shape[0]), (0, width - pixels.shape[1]), (0, 0)]
    iio.imwrite(path, np.pad(pixels, growth, "symmetric"), quality=95)
    return path


def _large_files(folder: Path) -> str:
    large = _enlarged(folder / "24.jpg", 4000, 6000)
    huge = _enlarged(folder / "240.jpg", 12000, 20000)
    cases = [*((name, 24, large) for name in METHOD_NAMES), ("auto", 240, huge)]
    rows = []
    for name, size, path in cases:
        seconds, megabytes = seconds_and_megabytes(name, path, folder / "out.jpg")
        figures = (f"{seconds:.1f}", f"{seconds / size:.2f}", f"{megabytes:.0f}")
        rows.append([name, size, *figures, f"{megabytes / size:.1f}"])
    header = ["Colour JPEG", "Megapixels", "Seconds", "Per megapixel", "Peak MB", "Bytes a pixel"]
    serial = [sys.executable, "-m", "benchmarks.serial", "auto", large, folder / "out.jpg"]
    share = float(subprocess.check_output(serial))
    gains = [1 / (share + (1 - share) / cores) for cores in (8, 32)]
    return table(header, rows) + (
        f"\n\nOf `auto`'s work on 24 megapixels, {share:.1%} lies outside the loops that threads "
        "share: starting, decoding, fitting the noise model and encoding. So one such file is at "
        f"most {gains[0]:.1f} times as fast on 8 cores as on one, and {gains[1]:.0f} times on 32. "
        "Python's lock lowers that further, by an amount that two cores cannot show. In a folder, "
        "the serial parts of one file overlap the filtering of others."
    )


def measure() -> str:
    with tempfile.TemporaryDirectory() as name:
        tables = [part(Path(name)) for part in (_other_tools, _start_up, _large_files)]
    method = (
        "From starting the process to its exit, with no options and all cores. The large files are "
        "the camera JPEG mirrored outwards."
    )
    return "\n\n".join([method, *tables])
