"""Makes the sample images again. Needs scikit-image, from the `bench` extra."""

from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from numpy.typing import NDArray
from skimage import data

FOLDER = Path(__file__).parent
ORIGINALS = FOLDER.parent / "tests" / "photographs"
SIZE = 256


def with_noise(clean: NDArray[Any], sigma: float, seed: int) -> NDArray[np.uint8]:
    noisy = clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)
    return noisy.round().clip(0, 255).astype(np.uint8)


def shapes() -> NDArray[np.float64]:
    y, x = np.indices((SIZE, SIZE))
    image = np.full((SIZE, SIZE), 70.0)
    radius, angle = np.hypot(y - 90, x - 95), np.arctan2(y - 90, x - 95)
    image[radius < 55 + 16 * np.cos(5 * angle)] = 190
    image[radius < 20] = 130
    image[(abs(y - 190) + abs(x - 190)) < 50] = 130
    image[(y > 180) & (y < 240) & (x > 20) & (x < 120) & (x // 10 % 2 == 0)] = 190
    return image


def cells() -> NDArray[np.uint16]:
    """Glowing discs with bright rims, seen by a 16-bit photon-counting camera."""
    generator = np.random.default_rng(3)
    y, x = np.indices((SIZE, SIZE))
    photons = np.full((SIZE, SIZE), 3.0)
    for row, column, radius in generator.uniform((20, 20, 12), (236, 236, 30), (14, 3)):
        distance = np.hypot(y - row, x - column)
        photons += 9 * (distance < radius) + 16 * np.exp(-((distance - radius) ** 2) / 5)
    signal = 800 * generator.poisson(photons) + generator.normal(2000, 400, photons.shape)
    return signal.round().clip(0, 65535).astype(np.uint16)


def main() -> None:
    iio.imwrite(FOLDER / "shapes.png", with_noise(shapes(), 22, seed=0))
    iio.imwrite(FOLDER / "cells.tif", cells(), compression="zlib")
    cat, astronaut = data.chelsea()[40:296, 110:366], data.astronaut()[10:266, 100:356]
    camera = data.camera()[50:306, 130:386]
    iio.imwrite(FOLDER / "cat.png", with_noise(cat, 18, seed=1))
    iio.imwrite(FOLDER / "astronaut.jpg", with_noise(astronaut, 14, seed=2), quality=92)
    iio.imwrite(FOLDER / "camera.pgm", with_noise(camera, 20, seed=4))
    for name, clean in {"cat": cat, "astronaut": astronaut, "camera": camera}.items():
        iio.imwrite(ORIGINALS / f"{name}.png", clean, optimize=True)


if __name__ == "__main__":
    main()
