"""The sets of real noise, each split into a part for tuning and a part that is held out."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
from scipy import ndimage

from benchmarks.data import DATA, Image, psnr

SETS = ("phone", "camera_jpeg", "camera", "confocal", "microscopy")
BLUR_WIDTHS = np.geomspace(0.3, 8, 34)
TRAINING_PICTURES = (
    "brick.png", "chelsea.png", "coffee.png", "grass.png", "gravel.png", "page.png", "retina.jpg",
    "dave-orig.png", "tribune-page-4x.png", "rock.png", "fish24.jpg", "map1.jpg",
)  # fmt: skip
"""Of clean/. All of kodak_more/ is used too, and nothing else."""
TUNING_PICTURES = (
    "bsd_196073", "bsd_134035", "hubble_deep_field", "ihc", "rabi", "kodim01", "kodim03",
)  # fmt: skip
"""The clean pictures that were looked at while choosing constants, beside those trained on."""


class Pair(NamedTuple):
    name: str
    noisy: Image
    clean: Image
    held_out: bool

    def best_blur(self) -> float:
        """The PSNR of a Gaussian blur whose width is chosen with the truth."""
        noisy, best = self.noisy.astype(np.float32), 0.0
        for width in BLUR_WIDTHS:
            score = psnr(ndimage.gaussian_filter(noisy, width, axes=(0, 1)), self.clean)
            if score < best:
                break
            best = score
        return best


def pairs(folder: str) -> Iterator[Pair]:
    """Every second scene is held out. Crops of one scene differ in the number that ends them."""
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
