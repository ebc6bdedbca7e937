"""Pointwise adaptive estimation on the discs of its paper's section 5."""

from functools import partial

import numpy as np
from scipy.interpolate import griddata
from scipy.ndimage import gaussian_filter

from benchmarks.data import Image, add_noise, mse, phantom, psnr, standard
from benchmarks.tools import DOCS, table
from denoisecli import denoise
from denoisecli.image.picture import Picture
from denoisecli.methods.declaration import PRESETS
from denoisecli.pipeline.prepare.steps import Input
from denoisecli.pipeline.request import make_request
from denoisecli.pipeline.task import Task
from denoisecli.runtime.workers import Workers
from denoisecli.sources.array import denoise_arrays

TITLE = "pointwise"

SIGMAS = (0.125, 0.25, 0.5, 1)
SEEDS, SIMULATIONS = 10, 100
DISCS = ((12, 56), (24, 80))
"""The radius of each, and the side of its image."""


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


def draw_simulations() -> None:
    """The paper's Figures 6 and 7."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 5), layout="constrained")
    axes = figure.subplots(2, 5, width_ratios=(2, 2, 2, 3, 3))
    for row, (radius, side) in zip(axes, DISCS, strict=True):
        clean = disc(radius, side)
        noisy = add_noise(clean, 0.5)
        request = make_request("pointwise", preset="paper", sigma=0.5)
        task = Task(request, Workers(1), wants_maps=True)
        (outcome,) = denoise_arrays([Input(Picture(noisy[..., None]))], task)
        shown = {
            "Sigma 0.5": noisy,
            "Estimate": outcome.pixels,
            "Window size": outcome.maps["size"],
        }
        for axis, (title, image) in zip(row, shown.items(), strict=False):
            axis.imshow(image, cmap="gray")
            axis.set(title=title, xticks=[], yticks=[])
        distances = np.hypot(*np.indices(clean.shape) - (side - 1) / 2)
        rings = np.unique(distances[np.abs(distances - radius) < 5])
        for sigma in SIGMAS:
            run = partial(denoise, method="pointwise", sigma=sigma, preset="paper", threads=1)
            with Workers(None) as workers:
                noisy_copies = [add_noise(clean, sigma, seed) for seed in range(SIMULATIONS)]
                errors = np.array(workers.map(run, noisy_copies)) - clean
            for axis, values in zip(row[3:], (errors.mean(0), errors.std(0)), strict=True):
                means = [values[distances == ring].mean() for ring in rings]
                axis.plot(rings, means, linewidth=1, label=f"sigma {sigma}")
        for axis, title in zip(row[3:], ("Bias", "Standard deviation"), strict=True):
            axis.set(title=title, xlabel=f"Pixels from the centre; radius {radius}")
    axes[0, 3].legend(fontsize="small")
    figure.savefig(DOCS / "images" / "pointwise.png", dpi=90)


def filling() -> str:
    cases = {"Phantom": 200 * phantom(), "House": standard("House")}
    rows = []
    for name, clean in cases.items():
        noisy = add_noise(clean, 10)
        lost = np.random.default_rng(1).random(clean.shape) < 0.3
        holed = np.where(lost, np.nan, noisy)
        results = [denoise(holed, method, sigma=10, fill=True) for method in ("pointwise", "ici")]
        linear = griddata(np.nonzero(~lost), noisy[~lost], np.nonzero(lost), fill_value=0)
        found = [*(result[lost] for result in results), linear]
        rows.append([name, *(f"{psnr(values, clean[lost]):.2f}" for values in found)])
    return table(["", "`pointwise --fill`", "`ici --fill`", "Linear interpolation"], rows)


def measure() -> str:
    method = (
        "Mean squared error on the paper's discs of height 1: radius 12 in 56x56, and radius 24 in "
        "80x80. The paper plots its results and prints no figures."
    )
    draw_simulations()
    holes = "PSNR at the 30% of the pixels that are missing, with noise of sigma 10 on the rest."
    return "\n\n".join([method, *(disc_table(*each) for each in DISCS), holes, filling()])
