"""The optimal weights filter beside the tables of Jin, Grama and Liu."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.data import Image, add_noise, psnr, standard
from benchmarks.tools import table
from denoisecli import denoise
from denoisecli.methods.common.patches import Comparison
from denoisecli.methods.owf.filtering import optimal_average

TITLE = "owf"

IMAGES = ("Lena", "Barbara", "Boat", "House", "Peppers")
SIGMAS = (10, 20, 30)
# By sigma and search window.
TABLE_1 = {
    (10, 11): (41.20, 40.06, 40.23, 41.50, 40.36),
    (10, 13): (41.92, 40.82, 40.99, 42.24, 41.01),
    (10, 15): (42.54, 41.48, 41.62, 42.85, 41.53),
    (10, 17): (43.07, 42.05, 42.79, 43.38, 41.99),
    (20, 11): (37.17, 35.92, 36.23, 37.18, 36.25),
    (20, 13): (37.91, 36.70, 37.01, 37.97, 36.85),
    (20, 15): (38.57, 37.37, 37.65, 38.59, 37.38),
    (20, 17): (39.15, 37.95, 38.22, 39.11, 37.80),
    (30, 11): (34.81, 33.65, 33.79, 34.93, 33.57),
    (30, 13): (35.57, 34.47, 34.58, 35.78, 34.23),
    (30, 15): (36.24, 35.15, 35.25, 36.48, 34.78),
    (30, 17): (36.79, 35.75, 35.84, 37.07, 35.26),
}
# By kernel and sigma.
TABLE_2 = {
    "rectangular": {
        10: (35.23, 33.89, 33.07, 35.57, 33.74),
        20: (32.24, 30.71, 29.65, 32.59, 30.17),
        30: (30.26, 28.59, 27.69, 30.49, 27.93),
    },
    "gaussian": {
        10: (35.49, 34.13, 33.40, 35.83, 33.97),
        20: (32.61, 31.01, 30.05, 32.88, 30.44),
        30: (30.66, 28.97, 28.05, 30.81, 28.16),
    },
    "k0": {
        10: (35.52, 34.10, 33.48, 35.80, 33.96),
        20: (32.52, 31.00, 30.20, 32.90, 30.66),
        30: (30.50, 28.89, 28.23, 30.80, 28.49),
    },
}
TABLES_3_TO_5 = Path(__file__).with_name("owf_tables.txt")


def oracle(noisy: Image, clean: Image, sigma: float, search: int) -> Image:
    """Equation (20): the optimal weights, from the true differences between single pixels."""
    guide, values = (
        np.pad(image / sigma, search // 2, "symmetric").astype(np.float32)[None]
        for image in (clean, noisy)
    )
    result = np.empty((1, *clean.shape), np.float32)
    optimal_average(guide, values, result, Comparison(1, search), noise_floor=0)
    return sigma * result[0]


def oracle_scores(sigma: float, search: int) -> list[float]:
    images = map(standard, IMAGES)
    return [psnr(oracle(add_noise(clean, sigma), clean, sigma, search), clean) for clean in images]


def scores(sigma: float, method: str, **options: Any) -> list[float]:
    return [
        psnr(denoise(add_noise(clean, sigma), method, sigma=sigma, **options), clean)
        for clean in map(standard, IMAGES)
    ]


def beside(ours: Iterable[float], theirs: Iterable[float]) -> list[str]:
    return [f"{found:.2f} ({printed:.2f})" for found, printed in zip(ours, theirs, strict=True)]


def measure() -> str:
    rectangular = {"preset": "paper", "kernel": "rectangular"}
    kernels = [
        [kernel, sigma, *beside(scores(sigma, "owf", preset="paper", kernel=kernel), printed)]
        for kernel, rows in reversed(TABLE_2.items())
        for sigma, printed in rows.items()
    ]
    default = [
        ["default preset (k0)", sigma, *beside(scores(sigma, "owf"), printed)]
        for sigma, printed in TABLE_2["k0"].items()
    ]
    smaller = [
        ["rectangular, patch 11", x, *beside(scores(x, "owf", patch=11, **rectangular), printed)]
        for x, printed in TABLE_2["rectangular"].items()
    ]
    split = [
        ["k0, `--split`", x, *(f"{y:.2f}" for y in scores(x, "owf", preset="paper", split=True))]
        for x in SIGMAS
    ]
    sizes = []
    for row in np.loadtxt(TABLES_3_TO_5):
        sigma, patch, search = map(int, row[:3])
        found = scores(sigma, "owf", preset="paper", patch=patch, search=search)
        sizes.append([sigma, patch, search, *beside(found, row[3:])])
    oracles = [[*key, *beside(oracle_scores(*key), printed)] for key, printed in TABLE_1.items()]
    return "\n\n".join(
        [
            "PSNR of `--preset paper`, with the paper's figures in brackets. Its Table 2, by "
            "kernel:",
            table(["Kernel", "Sigma", *IMAGES], kernels + smaller + split + default),
            "Its Tables 3 to 5, for other sizes:",
            table(["Sigma", "Patch", "Search", *IMAGES], sizes),
            "Its Table 1, the oracle, which takes its weights from the true image:",
            table(["Sigma", "Search", *IMAGES], oracles),
        ]
    )
