"""Merging: made-up bursts beside OpenCV and beside one frame, a star field, time and memory."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import imageio.v3 as iio
import numpy as np

from benchmarks import burst_cases as cases
from benchmarks.commands import DENOISE, PHOTOGRAPH
from benchmarks.data import Image, psnr, read
from benchmarks.tools import table
from denoisecli import denoise, merge

TITLE = "Merging"
TUNED_ON = ("set12/01.png", "set12/02.png", "set12/08.png", "kodak/kodim05.png")
HELD_OUT = (
    "set12/03.png",
    "set12/09.png",
    "set12/12.png",
    "kodak/kodim01.png",
    "kodak/kodim04.png",
)
SIDE, SPEED = 384, 14
COST = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "used = resource.getrusage(resource.RUSAGE_CHILDREN); "
    "print(used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6)"
)


def cost_of(*command: str | Path) -> tuple[float, float]:
    """Seconds of processor time and peak megabytes, with those of the programs that it runs."""
    seconds, megabytes = subprocess.check_output([sys.executable, "-c", COST, *command]).split()
    return float(seconds), float(megabytes)


def opencv_mean(frames: Image) -> Image:
    """Each frame is aligned by ECC, first under a wide blur, and warped by Lanczos."""
    import cv2

    planes = frames.astype(np.float32)
    greys, moved = planes.mean(-1) if frames.ndim == 4 else planes, [planes[0]]
    stop = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 60, 1e-6
    flags = cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP
    for frame, grey in zip(planes[1:], greys[1:], strict=True):
        matrix = np.eye(2, 3, dtype=np.float32)
        for blur in (15, 5):
            _, matrix = cv2.findTransformECC(
                greys[0], grey, matrix, cv2.MOTION_EUCLIDEAN, stop, None, blur
            )
        size = grey.shape[::-1]
        moved.append(
            cv2.warpAffine(frame, matrix, size, flags=flags, borderMode=cv2.BORDER_REFLECT)
        )
    return np.mean(moved, 0)


def _burst_row(name: str) -> list[str]:
    photograph = read(name)[:SIDE, :SIDE]
    axis, inner = -1 if photograph.ndim == 3 else None, np.s_[10:-10, 10:-10]
    still, moving = cases.burst(photograph), cases.burst(photograph, speed=SPEED)
    peer = np.rint(denoise(opencv_mean(still.frames), channel_axis=axis))
    results = peer, merge(still.frames, base=0, channel_axis=axis)
    scores = [psnr(result[inner], still.clean[inner]) for result in results]
    one = denoise(moving.frames[0], channel_axis=axis)
    results = one, merge(moving.frames, base=0, channel_axis=axis)
    for place in (moving.path, moving.thing):
        scores += [psnr(result[place], moving.clean[place]) for result in results]
    return [f"`{name}`" + " (tuned on)" * (name in TUNED_ON), *(f"{x:.2f}" for x in scores)]


def _bursts() -> str:
    header = ["", "Still: OpenCV, `auto`", "`merge`", "Path: `auto` on one", "`merge`"]
    header += ["Thing: `auto` on one", "`merge`"]
    return (
        f"PSNR in dB on eight 8-bit frames of up to {SIDE} pixels a side, with noise of sigma 25, "
        f"shaken by up to {cases.SHAKE} pixels and {cases.TURN} degrees. The peer is OpenCV's "
        "`findTransformECC`, a Lanczos warp, the mean, and then `auto`; the still scene is scored "
        "without its outer 10 pixels, where that peer mirrors the frames. In the other columns a "
        f"square with a sixth of the side moves {SPEED} pixels a frame. They score its whole path, "
        "and then only the square where the base has it.\n\n"
        + table(header, map(_burst_row, (*TUNED_ON, *HELD_OUT)))
    )


def _stars() -> str:
    nights = {
        "Steady": cases.night(seed=11),
        "Every second frame turned by 180 degrees": cases.night(turns=(0, 180), seed=12),
        "Width varying by 20%": cases.night(seeing=0.2, seed=13),
    }
    rows = []
    for name, truth in nights.items():
        for label, strength in (("plain", 0), ("denoised", 1)):
            result = merge(truth.frames, base=0, strength=strength)
            errors = (f"{np.abs(x).max():.2%}" for x in cases.star_errors(result, truth))
            sky = (f"{x:.2f}" for x in cases.sky_errors(result, truth))
            rows.append([f"{name}, {label}", *errors, *sky])
    header = ["", "Light", "Width", "Sky's noise", "Mean on flaws", "Largest on flaws"]
    return (
        "Eight exposures of 80 stars, with 43 cosmic rays in each and a trail in two, of which one "
        "is the base. Light and width are the worst errors among lone stars of over 30,000 "
        "electrons. The other columns are errors of the sky, in units of the noise that eight "
        "frames allow; noise alone reaches about 4. Interpolation smooths it a little.\n\n"
        + table(header, rows)
    )


def _large(folder: Path) -> str:
    pixels, random = iio.imread(PHOTOGRAPH), np.random.default_rng(0)
    scene = np.pad(
        pixels, [(0, 3000 - len(pixels)), (0, 4000 - pixels.shape[1]), (0, 0)], "symmetric"
    )
    names = [folder / f"{number:02}.jpg" for number in range(80)]
    for name in names[:8]:
        iio.imwrite(name, _shaken(scene, random), quality=95)
    for number, name in enumerate(names[8:]):
        shutil.copy(names[number % 8], name)
    options, out = ("--threads", "1"), folder / "out.jpg"
    merging = (DENOISE, "merge", *options, "-o", out)
    runs = [
        (cost_of(DENOISE, "auto", *options, names[0], out), cost_of(*merging, *names[:8]))
        for _ in range(3)
    ]
    costs = dict(zip(("`auto` on one", "`merge` of 8"), np.median(runs, 0), strict=True))
    costs["`merge` of 80"] = cost_of(*merging, *names)
    unit = costs["`auto` on one"][0]
    rows = [
        [name, f"{x:.1f}", f"{x / unit:.2f}", f"{peak:.0f}"] for name, (x, peak) in costs.items()
    ]
    return (
        "On one thread. The first two rows are the medians of three runs in turn. The 80 frames "
        "are ten copies of the eight, and are run once.\n\n"
        + table(["12-megapixel colour JPEGs", "Processor seconds", "Over `auto`", "Peak MB"], rows)
    )


def _shaken(scene: Image, random: np.random.Generator) -> Image:
    import cv2

    height, width, _ = scene.shape
    matrix = cv2.getRotationMatrix2D((width / 2, height / 2), random.uniform(-0.6, 0.6), 1)
    matrix[:, 2] += random.uniform(-20, 20, 2)
    moved = cv2.warpAffine(
        scene, matrix, (width, height), None, cv2.INTER_CUBIC, cv2.BORDER_REFLECT
    )
    return (
        (moved + 15 * random.standard_normal(scene.shape, np.float32)).clip(0, 255).astype(np.uint8)
    )


def measure() -> str:
    with tempfile.TemporaryDirectory() as name:
        return "\n\n".join([_bursts(), _stars(), _large(Path(name))])
