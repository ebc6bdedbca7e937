"""Pointwise adaptive estimation on the discs of its paper's section 5."""

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.data import Image, add_noise, mse
from benchmarks.tools import table
from denoisecli import denoise
from denoisecli.methods.declaration import PRESETS

TITLE = "pointwise"

SIGMAS = (0.125, 0.25, 0.5, 1)
SEEDS = 10


def disc(radius: int = 12, side: int = 56) -> Image:
    y, x = np.mgrid[:side, :side] - (side - 1) / 2
    return (y**2 + x**2 <= radius**2).astype(np.float64)


def best_blur(noisy: Image, clean: Image) -> float:
    return min(mse(gaussian_filter(noisy, width), clean) for width in np.arange(0.4, 4, 0.1))


def error(clean: Image, sigma: float, preset: str | None, seed: int) -> float:
    noisy = add_noise(clean, sigma, seed)
    if preset is None:
        return best_blur(noisy, clean)
    return mse(denoise(noisy, "pointwise", sigma=sigma, preset=preset), clean)


def disc_table(radius: int, side: int) -> str:
    clean = disc(radius, side)
    rows = [
        [f"`{preset}`" if preset else "Best Gaussian blur"]
        + [
            f"{np.mean([error(clean, sigma, preset, seed) for seed in range(SEEDS)]):.4f}"
            for sigma in SIGMAS
        ]
        for preset in (*PRESETS, None)
    ]
    return table([f"Radius {radius}, mean of {SEEDS} seeds, sigma", *SIGMAS], rows)


def measure() -> str:
    method = (
        "Mean squared error on the paper's discs of height 1: radius 12 in 56x56, and radius 24 in "
        "80x80. The paper plots its results and prints no figures."
    )
    return "\n\n".join([method, disc_table(12, 56), disc_table(24, 80)])
