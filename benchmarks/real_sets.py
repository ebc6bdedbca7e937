"""The sets of real noise, each split into two halves; constants are chosen on the first."""

import functools
import re
from bisect import bisect
from collections.abc import Iterator
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
from scipy import ndimage

from benchmarks.data import DATA, Image, mse, psnr

SETS = ("phone", "camera_jpeg", "camera", "confocal", "microscopy", "oct")
BLUR_WIDTHS = np.geomspace(0.3, 8, 34)
MEDIAN_DEVIATION = 0.6745
TRAINING_PICTURES = (
    "brick.png", "chelsea.png", "coffee.png", "grass.png", "gravel.png", "page.png", "retina.jpg",
    "dave-orig.png", "tribune-page-4x.png", "rock.png", "fish24.jpg", "map1.jpg",
)  # fmt: skip
"""Of clean/. All of kodak_more/ is used too, and nothing else."""


class Pair(NamedTuple):
    name: str
    noisy: Image
    clean: Image
    second_half: bool

    def best_blur(self) -> float:
        """The PSNR of a Gaussian blur whose width is chosen with the truth."""
        return psnr(best_blur(self.noisy, self.clean), self.clean)


def best_blur(noisy: Image, clean: Image) -> Image:
    """The Gaussian blur that comes nearest to the truth. Its error has one minimum."""

    @functools.cache
    def blurred(index: int) -> tuple[float, Image]:
        result = ndimage.gaussian_filter(noisy, BLUR_WIDTHS[index], output="f4", axes=(0, 1))
        return mse(result, clean), result

    steps = range(len(BLUR_WIDTHS) - 1)
    return blurred(bisect(steps, False, key=lambda at: blurred(at + 1)[0] > blurred(at)[0]))[1]


def find_specks(image: Image, sigma: float | Image, among: Image, sign: int = 0) -> Image:
    """Which of the marked samples lie more than sigma from the median of their 5x5 surroundings.

    A `sign` of -1 finds only the dark ones.
    """
    padded = np.pad(image, [(2, 2), (2, 2), (0, 0)][: image.ndim], "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, (5, 5), axis=(0, 1))[among]
    heights = np.zeros(image.shape)
    heights[among] = 1.0 * image[among] - np.sort(windows.reshape(-1, 25))[:, 12]
    return (sign * heights if sign else np.abs(heights)) > sigma


def speckled_files() -> Iterator[tuple[str, Image, float]]:
    """Real files with long tails and no reference, each with about its sigma."""
    from astropy.io import fits

    for path in [*sorted(DATA.glob("unpaired/cells_*")), *sorted((DATA / "bursts/m13").iterdir())]:
        image = fits.getdata(path) if path.suffix == ".fits" else iio.imread(path)
        steps = np.diff(np.diff(1.0 * image, axis=0), axis=1) / 2
        yield path.name, image, float(np.median(np.abs(steps)) / MEDIAN_DEVIATION)


def pairs(folder: str) -> Iterator[Pair]:
    """Scenes go to each half in turn. Crops of one scene differ in the number that ends them."""
    paths = sorted(p for p in (DATA / folder).iterdir() if re.search("_real|_noisy", p.name))
    names = [path.stem.rpartition("_")[0] for path in paths]
    crops = folder in ("phone", "camera")
    scenes = [name.rpartition("_")[0] if crops else name for name in names]
    for path, name, scene in zip(paths, names, scenes, strict=True):
        noisy = iio.imread(path)
        truth = path.with_name(path.name.replace("_real", "_mean").replace("_noisy", "_clean"))
        clean = iio.imread(truth).astype(np.float64)
        if name.startswith("w2s"):  # These references are on another scale.
            clean = np.polyval(np.polyfit(clean.ravel(), noisy.ravel(), 1), clean)
        yield Pair(name, noisy, clean, sorted(set(scenes)).index(scene) % 2 == 1)
