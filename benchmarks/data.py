"""The public test sets, and how results on them are scored. The tests use this too."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from numpy.typing import NDArray

Image = NDArray[Any]

_BESIDE_THE_CLONE = Path(__file__).resolve().parents[2] / "shared" / "data"
DATA = Path(os.environ.get("DENOISE_DATA") or _BESIDE_THE_CLONE).resolve()
NO_DATA = f"the public test sets are not in {DATA}; set DENOISE_DATA as docs/data.md says"
SET12 = {"Cameraman": 1, "House": 2, "Peppers": 3, "Lena": 8, "Barbara": 9, "Boat": 10}


def read(name: str | Path) -> Image:
    return iio.imread(DATA / name).astype(np.float64)


def standard(name: str) -> Image:
    """A Set12 image by its usual name."""
    return read(f"set12/{SET12[name]:02}.png")


def folder(name: str) -> list[Image]:
    # Unlike glob, iterdir fails if the set is missing.
    return [read(path) for path in sorted((DATA / name).iterdir()) if path.suffix == ".png"]


def phantom() -> Image:
    """A piecewise constant image with the levels 0, 0.5 and 1."""
    return read("phantom.png") / 200


def add_noise(clean: Image, sigma: float, seed: int = 0) -> Image:
    return clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)


def mse(result: Image, clean: Image) -> float:
    return float(np.mean((np.asarray(result, np.float64) - clean) ** 2))


def psnr(result: Image, clean: Image) -> float:
    """For images on a scale of 0 to 255, to which the result is clipped."""
    return float(10 * np.log10(255**2 / max(mse(np.clip(result, 0, 255), clean), 1e-10)))


def mean_psnr(name: str, sigma: float, denoiser: Callable[[Image], Image]) -> float:
    """Over a folder, whose i-th image gets unclipped noise from seed i."""
    images = enumerate(folder(name))
    return float(
        np.mean([psnr(denoiser(add_noise(clean, sigma, i)), clean) for i, clean in images])
    )


def megapixel() -> Image:
    """The image that is timed: four of Set12 in a square, with noise of sigma 25, in 8 bits."""
    lena, barbara, boat, man = folder("set12")[7:11]
    noisy = add_noise(np.block([[lena, barbara], [boat, man]]), 25)
    return np.rint(noisy).clip(0, 255).astype(np.uint8)
