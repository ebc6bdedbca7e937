"""Profiles against measuring each file, pieces against the whole, and the review page's cost."""

import resource
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from scipy import ndimage

from benchmarks.data import Image, add_noise, folder, mse
from benchmarks.real_sets import pairs
from benchmarks.tools import table
from denoisecli import denoise, estimate

TITLE = "Profiles and the review page"
SIDE, PIECE, EDGE, SIGMA = 256, 288, 96, 20
GAIN, OFFSET, READ_NOISE = 5, 100, 6
REPEATS = 3


def detected(scene: Image, seed: int, falloff: Image | float = 1) -> tuple[Image, Image]:
    """The noisy frame and the clean one. With `falloff`, the frame is flat-fielded afterwards."""
    random = np.random.default_rng(seed)
    photons = scene / 4
    signal = GAIN * random.poisson(photons * falloff) + random.normal(0, READ_NOISE, scene.shape)
    return np.rint(OFFSET + signal / falloff).astype(np.uint16), OFFSET + GAIN * photons


def sets() -> Iterator[tuple[str, list[list[tuple[Image, Image]]]]]:
    """Each has the frames of one or more instruments."""
    scenes = [scene[:SIDE, :SIDE] for scene in folder("set12")]
    falloff = 1 / (1 + 1.5 * np.square(np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]).sum(0))
    yield "Set12 through a made-up detector", [[detected(x, at) for at, x in enumerate(scenes)]]
    yield "The same, flat-fielded", [[detected(x, at, falloff) for at, x in enumerate(scenes)]]
    yield "`oct/`", [[(pair.noisy, pair.clean) for pair in pairs("oct")]]
    cameras: dict[str, list[tuple[Image, Image]]] = {}
    for pair in pairs("camera"):
        cameras.setdefault(pair.name.rpartition("_")[0], []).append((pair.noisy, pair.clean))
    yield "`camera/`, by camera and ISO", list(cameras.values())


def processor_seconds(*arguments: object) -> float:
    """Of the whole command. Unlike the clock's, these hardly depend on what else runs."""
    command = [sys.executable, "-m", "denoisecli", *map(str, arguments)]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def quality() -> str:
    rows = []
    for name, instruments in sets():
        gains = []
        for frames in instruments:
            axis = -1 if frames[0][0].ndim == 3 else None
            profile = estimate([noisy for noisy, _ in frames], channel_axis=axis)
            for noisy, clean in frames:
                each, shared = (
                    denoise(noisy, channel_axis=axis, profile=x) for x in (None, profile)
                )
                gains.append(10 * np.log10(mse(each, clean) / mse(shared, clean)))
        rows.append((name, len(gains), f"{np.mean(gains):+.2f}", f"{min(gains):+.2f}"))
    return table(("Frames", "Files", "Mean, dB", "Worst file, dB"), rows)


def times(root: Path) -> str:
    rows = []
    for side, count in ((256, 48), (512, 12)):
        (source := root / str(side)).mkdir()
        scenes = [x for x in folder("set12") if len(x) == side]
        for at in range(count):
            iio.imwrite(source / f"{at:02}.tif", detected(scenes[at % len(scenes)], at)[0])
        processor_seconds("estimate", "--save-profile", root / "p.json", source)
        runs = [(), ("--profile", root / "p.json"), ("--review", root / "r.html")]
        seconds = [
            [processor_seconds("auto", "--threads", 1, *x, source, root / "out") for x in runs]
            for _ in range(REPEATS)
        ]
        plain, *others = np.min(seconds, 0)
        rows.append((f"{count} of {side}x{side}", *(f"{x / plain:.2f}" for x in others)))
    return table(("Files", "With `--profile`", "With `--review`"), rows)


def pieces() -> str:
    scenes = [x[:384, :384] for x in folder("set12")[7:10]]
    noises = {
        "White": lambda scene, seed: add_noise(scene, SIGMA, seed),
        "Photons": lambda scene, seed: 1.0 * detected(scene, seed)[0],
        "Grain": lambda scene, seed: (
            scene + ndimage.gaussian_filter(add_noise(0 * scene, 2 * SIGMA, seed), 0.7)
        ),
    }
    rows = []
    for name, make in noises.items():
        same, differences = 0, []
        for seed, scene in enumerate(scenes):
            profile = estimate(noisy := make(scene, seed))
            whole = denoise(noisy, profile=profile)
            same += np.array_equal(whole, denoise(noisy))
            boxes = [np.s_[at : at + PIECE, at : at + PIECE] for at in (48, 37)]
            errors = [denoise(noisy[box], profile=profile) - whole[box] for box in boxes]
            inner = np.array(errors)[:, EDGE:-EDGE, EDGE:-EDGE]
            differences.append(np.sqrt(np.square(inner).mean((1, 2))) / profile.noise["sigma"][0])
        worst = (f"{x:.1%}" for x in np.max(differences, 0))
        rows.append((name, f"{same} of {len(scenes)}", *worst))
    header = ("Noise", "Same bytes as `auto`", "Piece at a multiple of 48", "Piece elsewhere")
    return table(header, rows)


def measure() -> str:
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        parts = [
            "`auto` with one profile for each instrument, over `auto` measuring each file:",
            quality(),
            "Processor time of the whole command on one thread, over that of plain `auto`:",
            times(Path(scratch)),
            "Three pictures of Set12, each with its own profile. The last two columns are the "
            f"worst RMS difference between a piece and the whole, {EDGE} pixels or more from the "
            "piece's edges, as a share of the noise:",
            pieces(),
        ]
    return "\n\n".join(parts)
