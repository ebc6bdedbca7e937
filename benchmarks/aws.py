"""AWS on piecewise constant signals, images and volumes, and its bootstrap."""

from collections.abc import Callable
from functools import partial
from itertools import zip_longest

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.data import Image, add_noise, mse, phantom, standard
from benchmarks.paper_images import aws_image, aws_signal
from benchmarks.tools import table
from denoisecli import denoise

TITLE = "aws"
aws = partial(denoise, method="aws")
SIGMAS, WIDTHS = (0.25, 0.5, 1), np.geomspace(0.4, 12, 24)
TABLE_1 = {
    "`aws --preset paper`": [0.003, 0.023, 0.123, 0.002, 0.026, 0.243],
    "Best Gaussian filter": [0.019, 0.039, 0.081, 0.069, 0.182, 0.368],
}
TABLE_2 = {
    "`aws --preset paper`": [0.0021, 0.0109, 0.0328, 0.007, 0.032, 0.119],
    "Best Gaussian filter": [0.0138, 0.0243, 0.0396, 0.212, 0.313, 0.452],
}


def ball(size: int = 48) -> Image:
    return (np.square(np.indices((size,) * 3) - size // 2).sum(axis=0) < (size / 3) ** 2) * 1.0


def by_slice(volume: Image) -> Image:
    return np.stack([aws(plane) for plane in volume])


def error(clean: Image, sigma: float, denoiser: Callable[[Image], Image], runs: int = 1) -> float:
    noisy = (add_noise(clean, sigma, seed) for seed in range(runs))
    return float(np.mean([mse(denoiser(image), clean) for image in noisy]))


def best_blur(clean: Image, sigma: float, runs: int = 1) -> float:
    return min(error(clean, sigma, partial(gaussian_filter, sigma=width), runs) for width in WIDTHS)


def _row(label: str, values: list[float]) -> list[str]:
    return [label, *(np.format_float_positional(value, 3, fractional=False) for value in values)]


def _phantom() -> str:
    clean, sigmas = phantom(), (0.1, 0.25, 0.5, 1)
    denoisers = {
        "`aws --preset paper`": partial(aws, preset="paper"),
        "`aws`": aws,
        "`auto`": denoise,
        "`bm3d`": partial(denoise, method="bm3d"),
        "`pointwise`": partial(denoise, method="pointwise"),
    }
    rows = [
        *(_row(name, [error(clean, s, run) for s in sigmas]) for name, run in denoisers.items()),
        _row("Best Gaussian blur", [best_blur(clean, sigma) for sigma in sigmas]),
    ]
    return table(["Phantom with levels 0, 0.5 and 1; sigma", *sigmas], rows)


def criteria(clean: Image, sigma: float, denoiser: Callable[[Image], Image], runs: int) -> Image:
    """MISE, and the chance of an error of over a quarter of the least contrast."""
    errors = np.array([denoiser(add_noise(clean, sigma, seed)) - clean for seed in range(runs)])
    limit = np.diff(np.unique(clean)).min() / 4
    return np.array([np.mean(errors**2), np.mean(np.abs(errors) > limit)])


def _simulation(label: str, clean: Image, runs: int, published: dict[str, list[float]]) -> str:
    def blur(sigma: float) -> Callable[[Image], Image]:
        blurs = [partial(gaussian_filter, sigma=width) for width in WIDTHS]
        return min(blurs, key=lambda each: error(clean, sigma, each, runs // 10))

    denoisers: dict[str, Callable[[float], Callable[[Image], Image]]] = {
        "`aws --preset paper`": lambda sigma: partial(aws, preset="paper"),
        "`aws`": lambda sigma: aws,
        "Best Gaussian filter": blur,
    }
    rows = []
    for name, make in denoisers.items():
        found = np.transpose([criteria(clean, x, make(x), runs) for x in SIGMAS]).ravel()
        cells = _row(name, found.tolist())
        printed = (f" ({value})" for value in published.get(name, ()))
        rows.append([cells[0], *map("".join, zip_longest(cells[1:], printed, fillvalue=""))])
    header = [f"{criterion}, {sigma}" for criterion in ("MISE", "LDP") for sigma in SIGMAS]
    return table([f"{label}, {runs} runs; sigma", *header], rows)


def _volume() -> str:
    clean, sigmas = ball(), (0.25, 0.5, 1)
    denoisers = {"`aws --volume`": aws, "`aws`, slice by slice": by_slice}
    rows = [_row(name, [error(clean, s, run) for s in sigmas]) for name, run in denoisers.items()]
    return table(["A ball in 48x48x48; sigma", *sigmas], rows)


def _bootstrap() -> str:
    cameraman = standard("Cameraman") / 255
    cases = {
        "Phantom, 0.25": (phantom(), 0.25),
        "Phantom, 0.5": (phantom(), 0.5),
        "Cameraman / 255, 0.04": (cameraman, 0.04),
        "Cameraman / 255, 0.1": (cameraman, 0.1),
    }
    denoisers = {
        "`--preset paper`": partial(aws, preset="paper"),
        "`--preset paper --tune`": partial(aws, preset="paper", tune=True),
        "The same with `--resamplings 4 --iterations 3`": partial(
            aws, preset="paper", tune=True, resamplings=4, iterations=3
        ),
        "`--tune`": partial(aws, tune=True),
    }
    rows = [
        _row(name, [error(*case, run) for case in cases.values()])
        for name, run in denoisers.items()
    ]
    return table(["Image, sigma", *cases], rows)


def measure() -> str:
    method = "Mean squared error, with sigma not given."
    tables = (
        "The paper's Tables 1 and 2, with its figures in brackets. LDP is the chance of an error "
        "of over a quarter of the least contrast. Its signal and image are rebuilt from their "
        "descriptions, with as much detail as gives the Gaussian filter about the published MISE.",
        _simulation("Signal", aws_signal(), 1000, TABLE_1),
        _simulation("Image", aws_image(), 100, TABLE_2),
    )
    return "\n\n".join([method, _phantom(), _volume(), _bootstrap(), *tables])
