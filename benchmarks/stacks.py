"""Video, volumes and series: beside page by page, and beside peers."""

import importlib.util
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks import stack_cases as cases
from benchmarks.cameras import eight_bit
from benchmarks.commands import DENOISE, PEAK
from benchmarks.data import Image, add_noise, psnr, read
from benchmarks.tools import table
from denoisecli import denoise

TITLE = "Video, volumes and series"


def _timed(denoiser: Callable[[Image], Image], noisy: Image) -> tuple[Image, float]:
    start = time.process_time()
    return denoiser(noisy), time.process_time() - start


def _each(pages: Image, **options: str) -> Image:
    return np.array([denoise(page, **options) for page in pages])


def _video() -> str:
    denoisers = {
        "`auto`, frame by frame": _each,
        "`auto --video`": partial(denoise, video=True),
        "`auto --video --preset fast`": partial(denoise, video=True, preset="fast"),
        "`auto --video --preset best`": partial(denoise, video=True, preset="best"),
    }
    cleans, rows, unit = [*map(cases.clip, cases.CLIPS), cases.still_clip()], [], 0.0
    for name, denoiser in denoisers.items():
        runs = [_timed(denoiser, add_noise(clean, cases.VIDEO_SIGMA)) for clean in cleans]
        (*results, still), seconds = zip(*runs, strict=True)
        scores = [*map(psnr, results, cleans), cases.flicker(still)]
        unit = unit or sum(seconds)
        rows.append([name, *(f"{x:.2f}" for x in (*scores, sum(seconds) / unit))])
    header = ["", *(f"`{name}`" for name in cases.CLIPS), "Flicker", "Processor time"]
    return (
        f"PSNR in dB on the clips of `video/` in grey, with noise of sigma {cases.VIDEO_SIGMA} "
        "that is measured. `two_people` was kept out of tuning. Flicker is the mean absolute "
        "change between frames when its first frame is held still.\n\n" + table(header, rows)
    )


def _megabytes(frames: int) -> float:
    clean = cases.clip("walk")[0, :128, :128]
    pixels = (eight_bit(add_noise(clean, cases.VIDEO_SIGMA, seed)) for seed in range(frames))
    stream = b"".join(b"P5 128 128 255\n" + frame.tobytes() for frame in pixels)
    command = [sys.executable, "-c", PEAK, DENOISE, "auto", "--video", "-", "/dev/null"]
    return int(subprocess.check_output(command, input=stream)) * 1024 / 1e6


def _memory() -> str:
    short, long = map(_megabytes, (100, 1000))
    return (
        f"A stream of 128x128 frames peaks at {short:.0f} MB with 100 frames, "
        f"and {long:.0f} MB with 1,000."
    )


def _beads() -> str:
    before = eight_bit(read("microscopy/timelapse_beads.tif"))
    after = denoise(before, video=True)
    shifts, gains = cases.bead_changes(before, after)
    return (
        f"From `microscopy/timelapse_beads.tif` it removes noise of sigma "
        f"{np.std(before - 1.0 * after):.2f}. No bead moves by more than {shifts.max():.3f} "
        f"pixels, or changes in brightness by more than {np.abs(gains - 1).max():.2%}."
    )


def _authors(noisy: Image, sigma: float) -> Image:
    import bm4d

    return bm4d.bm4d(noisy, sigma)


def _volumes() -> str:
    denoisers: dict[str, Callable[[Image, float], Image]] = {
        "`auto`": lambda noisy, sigma: denoise(noisy),
        "`auto --preset best`": lambda noisy, sigma: denoise(noisy, preset="best"),
        "`aws`": lambda noisy, sigma: denoise(noisy, "aws"),
        "`auto`, slice by slice": lambda noisy, sigma: _each(noisy),
    }
    if importlib.util.find_spec("bm4d"):
        denoisers["The `bm4d` package, told sigma, as if Gaussian"] = _authors
    levels = [(kind, share) for kind in cases.NOISES for share in (5, 9)]
    clean, rows, unit = cases.brain(), [], 0.0
    for name, denoiser in denoisers.items():
        runs = [
            _timed(partial(denoiser, sigma=2.55 * share), cases.NOISES[kind](clean, 2.55 * share))
            for kind, share in levels
        ]
        scores = [cases.brain_psnr(result, clean) for result, _ in runs]
        seconds = sum(seconds for _, seconds in runs)
        unit = unit or seconds
        rows.append([name, *(f"{x:.2f}" for x in (*scores, seconds / unit))])
    header = ["", *(f"{kind} {share}%" for kind, share in levels), "Processor time"]
    return (
        "PSNR in dB on `volumes/colin27_t1.nii.gz`, scaled to a peak of 255 and cut to "
        "`[:64, 40:104, 70:134]`, where the truth is over 10. Tuning used another part of it.\n\n"
        + table(header, rows)
    )


def _anisotropy(series: Image) -> Image:
    from dipy.core.gradients import gradient_table
    from dipy.reconst.dti import TensorModel

    values, directions = cases.gradients()
    return TensorModel(gradient_table(values, bvecs=directions)).fit(series).fa


def _series() -> str:
    from dipy.denoise.localpca import mppca

    denoisers = {
        "`auto --series`": partial(denoise, series=True, channel_axis=-1),
        "`auto`, a volume at a time": lambda noisy: _each(noisy.T).T,
        "DIPY's `mppca`": mppca,
    }
    clean, sigma = cases.diffusion()
    truth, rows = _anisotropy(clean), []
    for name, denoiser in denoisers.items():
        results = [denoiser(add(clean, sigma)) for add in cases.NOISES.values()]
        scores = (f"{cases.diffusion_psnr(result, clean):.2f}" for result in results)
        errors = (f"{np.sqrt(np.mean((_anisotropy(x) - truth) ** 2)):.4f}" for x in results)
        rows.append([name, *scores, *errors])
    header = ["", *cases.NOISES, *(f"Error in anisotropy, {kind}" for kind in cases.NOISES)]
    return (
        "PSNR in dB on `volumes/dwi_b2000.nii.gz`, cut to `[25:57, 20:52, 4:20]`. The truth is its "
        "rank-7 approximation, which favours principal components. Sigma is 20% of the mean "
        "weighted signal, and the peak is the largest weighted signal. The error in fractional "
        "anisotropy is the root mean square, with DIPY's tensor fit.\n\n" + table(header, rows)
    )


def measure() -> str:
    return "\n\n".join([_video(), f"{_memory()} {_beads()}", _volumes(), _series()])
