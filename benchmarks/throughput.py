"""A folder of photographs and a 1080p video, as whole commands beside ffmpeg's `nlmeans`."""

import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.cameras import eight_bit
from benchmarks.commands import DENOISE, PHOTOGRAPH, run_command
from benchmarks.data import Image, add_noise, psnr, read
from benchmarks.tools import best_times, table
from denoisecli.image.resample import halve

TITLE = "A folder and a video"
FILES, FRAMES, SIGMA = 20, 32, 10
TIMED = 5
"""ffmpeg starts afresh on each of the equal files, so these few stand for all."""
FULL_HD, TRIAL = (1080, 1920), (192, 256)
STRENGTHS = (4, 6, 7, 8, 10)
"""Of `nlmeans`. The one that does best on a small copy of the clip is used."""
TO_YUV = np.array([[0.299, 0.587, 0.114], [-0.169, -0.331, 0.5], [0.5, -0.419, -0.081]])
FFMPEG = ("ffmpeg", "-y", "-i")
FRAME_MARK = b"FRAME\n"


def _folder(scratch: Path) -> str:
    source, out = scratch / "photographs", scratch / "out"
    source.mkdir()
    files = [shutil.copyfile(PHOTOGRAPH, source / f"{number}.jpg") for number in range(FILES)]

    def ffmpeg_on_each() -> None:
        for file in files[:TIMED]:
            run_command([*FFMPEG, file, "-vf", "nlmeans", "-q:v", "2", scratch / "out.jpg"])

    runs = {
        f"`denoise auto{options}`": partial(
            run_command, [DENOISE, "auto", *options.split(), source, out]
        )
        for options in ("", " --preset fast")
    }
    times = best_times({**runs, "ffmpeg": ffmpeg_on_each}, 1)
    unit = times["`ffmpeg -vf nlmeans -q:v 2` on each"] = times.pop("ffmpeg") * FILES / TIMED
    rows = [[name, f"{seconds:.1f}", f"{seconds / unit:.2f}"] for name, seconds in times.items()]
    return table([f"{FILES} copies of the 5-megapixel JPEG", "Seconds", "Over ffmpeg"], rows)


def _clip(shape: tuple[int, int]) -> Image:
    """(frame, sample): the planes of 4:2:0 one after another."""
    frames = np.moveaxis(read("video/walk.tif") @ TO_YUV.T + (0, 128, 128), -1, 1)
    growth = np.subtract((FRAMES, 3, *shape), frames.shape)
    frames = np.pad(eight_bit(frames), [(0, count) for count in growth], "reflect")
    planes = frames[:, :1], eight_bit(halve(frames[:, 1:], range(2, 4)))
    return np.hstack([plane.reshape(FRAMES, -1) for plane in planes])


def write_noisy_clip(path: Path, shape: tuple[int, int]) -> Image:
    """Returns the clean one."""
    clean = _clip(shape)
    with path.open("wb") as file:
        file.write(b"YUV4MPEG2 W%d H%d F25:1 Ip A1:1 C420jpeg\n" % shape[::-1])
        for seed, frame in enumerate(clean):
            file.write(FRAME_MARK + eight_bit(add_noise(frame, SIGMA, seed)).tobytes())
    return clean


def _score(path: Path, clean: Image) -> float:
    frames = np.frombuffer(path.read_bytes().partition(b"\n")[2], np.uint8).reshape(FRAMES, -1)
    return float(np.mean(list(map(psnr, frames[:, len(FRAME_MARK) :], clean))))


def _best_strength(source: Path, out: Path) -> int:
    clean = write_noisy_clip(source, TRIAL)

    def score(strength: int) -> float:
        run_command([*FFMPEG, source, "-vf", f"nlmeans=s={strength}", out])
        return _score(out, clean)

    return max(STRENGTHS, key=score)


def _video(scratch: Path) -> str:
    source, out = scratch / "in.y4m", scratch / "out.y4m"
    nlmeans = f"nlmeans=s={_best_strength(source, out)}"
    clean = write_noisy_clip(source, FULL_HD)
    ours = [DENOISE, "auto", "--video", source, out]
    commands = {
        "`denoise auto --video`": ours,
        "`denoise auto --video --preset fast`": [*ours, "--preset", "fast"],
        f"`ffmpeg -vf {nlmeans}`": [*FFMPEG, source, "-vf", nlmeans, out],
    }
    found = {
        name: (best_times({name: partial(run_command, words)}, 1)[name], _score(out, clean))
        for name, words in commands.items()
    }
    *_, (unit, _) = found.values()
    rows = [
        [name, f"{seconds / FRAMES:.2f}", f"{seconds / unit:.2f}", f"{score:.2f}"]
        for name, (seconds, score) in found.items()
    ]
    return table([f"{FRAMES} frames of 1080p", "Seconds a frame", "Over ffmpeg", "PSNR"], rows)


def measure() -> str:
    with tempfile.TemporaryDirectory() as name:
        tables = [part(Path(name)) for part in (_folder, _video)]
    method = (
        f"Each command is run once, on all cores. ffmpeg is timed on {TIMED} of the copies, and "
        "its time scaled up. The video is the clip `walk`, mirrored outwards to 1920x1080 and "
        f"stored as 4:2:0 Y4M, with noise of sigma {SIGMA} in each plane. We measure that noise, "
        "while ffmpeg is given the strength that suits it best."
    )
    return "\n\n".join([method, *tables])
