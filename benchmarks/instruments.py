"""Speckle, mosaics, magnitudes, padding, counts and a sensor's defects."""

import imageio.v3 as iio
import numpy as np

from benchmarks import instrument_cases as cases
from benchmarks.data import DATA, add_noise, folder, standard
from benchmarks.real_sets import SETS, pairs
from benchmarks.tools import table
from denoisecli import denoise
from denoisecli.image.picture import Picture
from denoisecli.pipeline.analyse import estimate
from denoisecli.pipeline.prepare.steps import Input
from denoisecli.pipeline.request import make_request
from denoisecli.pipeline.task import Task
from denoisecli.runtime.workers import Workers
from denoisecli.sources.array import Arrays

TITLE = "Instruments"
PICTURES = ("Cameraman", "House", "Peppers", "Lena", "Boat")


def _speckle() -> str:
    rows = []
    for name, power in (("Intensity", 1), ("Amplitude", 2)):
        for looks in (1, 3, 10):
            found = np.array([cases.speckle(denoise, standard(x), looks, power) for x in PICTURES])
            rows.append([name, looks, f"{found[:, 0].max():.2f}", f"{found[:, 1].max():.1%}"])
    return table(["Speckle", "Looks", "Log error over `bm3d` told", "Bias of a quadrant"], rows)


def _sensor() -> str:
    def row(name: str, ours: list[float], told: list[float]) -> list[str]:
        spans = (f"{np.mean(x):.2f} ({min(x):.2f} to {max(x):.2f})" for x in (ours, told))
        return [name, *spans]

    colour, grey = folder("kodak"), [standard(name) for name in PICTURES]
    mosaics = [cases.mosaic(denoise, picture)[0] for picture in colour]
    rows = [row("Bayer mosaics of `kodak/`", mosaics, [*map(cases.mosaic_told, colour)])]
    for direction in ("rows", "columns"):
        ours = [cases.stripes(denoise, picture, direction)[0] for picture in grey]
        told = [cases.stripes_told(picture, direction) for picture in grey]
        rows.append(row(f"`--stripes {direction}`", ours, told))
    return table(["Share of the RMS error left", "`auto`", "`bm3d` told the truth"], rows)


def _measurements() -> str:
    pictures = [standard(name) for name in PICTURES[:3]]
    floors = {
        "one coil": (1, 0, False),
        "one coil, correlated": (1, 0.7, False),
        "one coil, uneven": (1, 0, True),
        "four coils": (4, 0, False),
        "eight coils, correlated": (8, 0.6, False),
    }
    rows = [
        [
            f"MRI floor that is left: {name}",
            max(cases.floor_left(denoise, x, *kind) for x in pictures),
        ]
        for name, kind in floors.items()
    ]
    rims = (cases.padded(denoise, add_noise(4 * x, 20), 4 * x, -2000)[1] / 20 for x in pictures)
    rows.append(["Bias beside CT padding, in sigma", max(rims, key=abs)])
    for mean in (0.1, 0.3, 1.4):
        kept = [cases.light_kept(denoise, x * mean / x.mean()) for x in pictures]
        rows.append([f"Light kept at {mean} photons a pixel", max(kept, key=lambda x: abs(x - 1))])
    for photons in (100, 300):
        kept = [cases.spot_light(denoise, photons, seed) for seed in range(3)]
        rows.append([f"Light kept by spots of {photons} photons", min(kept)])
    errors, peaks = zip(*(cases.hot_pixels(denoise, 1.2, seed) for seed in range(3)), strict=True)
    rows.append(["Largest error at a hot pixel, in sigma", max(errors)])
    rows.append(["Peak kept by the stars among them", min(peaks)])
    return table(["Case", "Worst of three"], [[name, f"{value:.3f}"] for name, value in rows])


def _mistaken() -> str:
    images = [pair.noisy for name in SETS for pair in pairs(name)]
    images += map(
        iio.imread, [*DATA.glob("clean/*"), *DATA.glob("kodak*/*"), *DATA.glob("set12/*")]
    )
    images += [add_noise(image, 25) for image in folder("set12")]
    images += [image[..., 1] for image in images if image.ndim == 3]
    with Workers(None) as workers:
        pictures = (Picture(np.atleast_3d(image), rgb=image.ndim == 3) for image in images)
        task = Task(make_request("auto"), workers)
        reports = [estimate(Arrays({0: Input(picture)}), task)[0] for picture in pictures]
    counts = [
        sum(report["mosaic"] for report in reports),
        *(sum(report["model"] == model for report in reports) for model in ("speckle", "rician")),
        sum(report["hot_pixels"] > 0 for report in reports),
    ]
    header = ["Pictures", "Taken for a mosaic", "For speckle", "For MRI", "Said to have hot pixels"]
    return table(header, [[len(reports), *counts]])


def measure() -> str:
    parts = (
        "The cases of `benchmarks/instrument_cases.py` under `auto`, with the noise measured. Grey "
        f"pictures are {', '.join(PICTURES)}. Speckled scenes span three decades, and each figure "
        "is the worst picture's. The bias includes the chance error of the noisy quadrant itself.",
        _speckle(),
        "Pictures of 12 bits with noise of sigma 60, and for stripes offsets of sigma 60: the "
        "mean, and the range. `bm3d` is told sigma, and is given each site's plane or the true "
        "offsets.",
        _sensor(),
        _measurements(),
        "Every picture of the sets of real noise, `clean/`, Kodak and Set12, the last also with "
        "noise, and the green channel of each colour one by itself:",
        _mistaken(),
    )
    return "\n\n".join(parts)
