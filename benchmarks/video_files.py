"""A 1080p video file, beside ffmpeg's own filters."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.commands import DENOISE
from benchmarks.data import Image, add_noise, folder, psnr
from benchmarks.merge import cost_of
from benchmarks.tools import table

TITLE = "Video files"
WIDTH, HEIGHT, FRAMES, SIGMA = 1920, 1080, 16, 10
FFMPEG = ("ffmpeg", "-v", "error", "-y", "-threads", "1", "-filter_threads", "1")
RAW = ("-f", "rawvideo", "-pix_fmt", "yuv420p")
PEERS = {
    "nlmeans": [f"nlmeans=s={strength}" for strength in (4, 5.5, 7, 9)],
    "hqdn3d": [f"hqdn3d={x}:{2 * x}:{y}:{2 * y}" for x in (8, 14, 22, 32) for y in (1, 8, 20)],
}
TRIAL_CROP = "crop=480:270:720:400"


def _clean() -> Image:
    """A pan over a wall of photographs, with one more of them sliding across."""
    photographs = folder("kodak")
    wall = np.vstack(
        [np.hstack([photographs[(row * 2 + n) % 6] for n in range(4)]) for row in range(3)]
    )
    frames = np.array(
        [wall[n : n + HEIGHT, 3 * n : 3 * n + WIDTH] for n in range(FRAMES)], np.uint8
    )
    for number, frame in enumerate(frames):
        frame[300:800, 400 + 7 * number : 900 + 7 * number] = photographs[2][::-1]
    source = ("-f", "rawvideo", "-pix_fmt", "rgb24", "-s", f"{WIDTH}x{HEIGHT}", "-i", "-")
    raw = subprocess.check_output([*FFMPEG, *source, *RAW, "-"], input=frames.tobytes())
    return np.frombuffer(raw, np.uint8)


def _write(path: Path, samples: Image) -> Path:
    source = (*RAW, "-s", f"{WIDTH}x{HEIGHT}", "-i", "-")
    command = [*FFMPEG, *source, "-qp", "0", "-preset", "ultrafast", path]
    subprocess.run(command, input=samples.tobytes(), check=True)
    return path


def _read(path: Path, filters: str = "null") -> Image:
    raw = subprocess.check_output([*FFMPEG, "-i", path, "-vf", filters, *RAW, "-"])
    return np.frombuffer(raw, np.uint8)


def _rows(here: Path) -> list[list[str]]:
    clean, out = _clean(), here / "out.mp4"
    noisy = np.rint(add_noise(clean, SIGMA)).clip(0, 255).astype(np.uint8)
    source, truth = (
        _write(here / "in.mp4", noisy),
        _read(_write(here / "clean.mp4", clean), TRIAL_CROP),
    )
    commands: dict[str, list[str | Path]] = {}
    for settings in PEERS.values():
        best = max(settings, key=lambda x: psnr(_read(source, f"{TRIAL_CROP},{x}"), truth))
        encoder = ("-crf", "16", "-threads", "1")
        commands[f"`ffmpeg -vf {best}`"] = [*FFMPEG, "-i", source, "-vf", best, *encoder, out]
    for options in (["--preset", "fast"], []):
        name = " ".join(["denoise auto", *options])
        commands[f"`{name}`"] = [DENOISE, "auto", *options, "--threads", "1", source, out]
    rows, unit = [["The noisy file", f"{psnr(noisy, clean):.2f}", "", "", ""]], 0.0
    for name, command in commands.items():
        seconds, megabytes = cost_of(*command)
        unit = unit or seconds
        figures = psnr(_read(out), clean), seconds / FRAMES, seconds / unit
        rows.append([name, *(f"{x:.2f}" for x in figures), f"{megabytes:.0f}"])
    return rows


def measure() -> str:
    with tempfile.TemporaryDirectory() as name:
        rows = _rows(Path(name))
    header = ["", "PSNR in dB", "Processor seconds a frame", "Over `nlmeans`", "Peak MB"]
    return (
        f"{FRAMES} frames of 1080p in a lossless MP4: a pan over pictures of `kodak/`, with one "
        f"sliding across, and noise of sigma {SIGMA} on all three planes. Each tool runs once, on "
        "one thread, and writes H.264 at a rate factor of 16. ffmpeg's filters get the best of "
        "several strengths, chosen with the truth on a crop; `denoise` is told nothing.\n\n"
        + table(header, rows)
    )
