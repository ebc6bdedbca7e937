"""AWS on piecewise constant signals, images and volumes, and its bootstrap."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.data import Image, add_noise, mse, phantom, standard
from benchmarks.tools import table
from denoisecli import denoise

TITLE = "aws"
aws = partial(denoise, method="aws")


def steps() -> Image:
    """256 samples of 0 or 1, in runs of growing length like those of the paper's section 4.2."""
    return np.repeat(np.arange(10.0) % 2, [4, 6, 9, 13, 18, 24, 32, 40, 50, 60])


def ball(size: int = 48) -> Image:
    return (np.square(np.indices((size,) * 3) - size // 2).sum(axis=0) < (size / 3) ** 2) * 1.0


def by_slice(volume: Image) -> Image:
    return np.stack([aws(plane) for plane in volume])


def error(clean: Image, sigma: float, denoiser: Callable[[Image], Image], runs: int = 1) -> float:
    noisy = (add_noise(clean, sigma, seed) for seed in range(runs))
    return float(np.mean([mse(denoiser(image), clean) for image in noisy]))


def best_blur(clean: Image, sigma: float, runs: int = 1) -> float:
    widths = np.geomspace(0.4, 6, 16)
    return min(error(clean, sigma, partial(gaussian_filter, sigma=width), runs) for width in widths)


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


def _signal() -> str:
    clean, sigmas, runs = steps(), (0.25, 0.5, 1), 100
    paper = partial(aws, preset="paper")
    rows = [
        _row("`aws --preset paper`", [error(clean, sigma, paper, runs) for sigma in sigmas]),
        _row("`aws`", [error(clean, sigma, aws, runs) for sigma in sigmas]),
        _row("Best Gaussian blur", [best_blur(clean, sigma, runs) for sigma in sigmas]),
        _row("The paper's Table 1, on its own signal: AWS", [0.003, 0.023, 0.123]),
        _row("The same: Gaussian filter", [0.019, 0.039, 0.081]),
    ]
    return table([f"Steps in 256 samples, {runs} runs; sigma", *sigmas], rows)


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
        "`--tune`": partial(aws, tune=True),
    }
    rows = [
        _row(name, [error(*case, run) for case in cases.values()])
        for name, run in denoisers.items()
    ]
    return table(["Image, sigma", *cases], rows)


def measure() -> str:
    method = "Mean squared error, with sigma not given."
    return "\n\n".join([method, _phantom(), _signal(), _volume(), _bootstrap()])
