"""Frames from made-up instruments."""

import os

import numpy as np
import tifffile
from scipy import ndimage

from tests.support import photograph, sample_in_colour, sample_photograph

GAIN, OFFSET, READ_NOISE = 5, 100, 6


def scene(seed=0, size=128):
    picture = sample_photograph(("camera.pgm", "cat.png", "astronaut.jpg")[seed % 3])
    wide = np.pad(np.rot90(picture, seed // 3), (0, 2 * size), "symmetric")
    return wide[seed * 5 : seed * 5 + size, :size]


def frame(seed=0, size=128, gain=GAIN):
    random, light = np.random.default_rng(seed), scene(seed, size) * GAIN / 4
    signal = gain * random.poisson(light / gain) + random.normal(0, READ_NOISE, light.shape)
    return np.rint(OFFSET + signal).astype(np.uint16)


def truth(seed=0, size=128):
    return OFFSET + scene(seed, size) * GAIN / 4


def write_frames(folder, count, **options):
    os.makedirs(folder, exist_ok=True)
    for seed in range(count):
        tifffile.imwrite(f"{folder}/{seed:02}.tif", frame(seed, **options))


def of_every_kind(size=128):
    """A picture with even noise of each model, and the options that name it."""
    random, clean = np.random.default_rng(1), photograph(size, size)
    white = random.normal(size=(3, size, size))
    colour = np.tile(sample_in_colour("cat.png"), (2, 2, 1))[:size, :size]
    grain = ndimage.gaussian_filter(white, (0, 0.7, 0.7))
    disc = np.hypot(*(np.mgrid[:size, :size] - size / 2)) < size / 3
    return {
        "white": (np.rint(clean + 15 * white[0]).clip(0, 255).astype(np.uint8), {}),
        "drawing": (np.float32(200 * disc + 20 * white[0]), {}),
        "colour": (np.rint(colour + 12 * white.T).clip(0, 255).astype(np.uint8), {}),
        "photons": (frame(0, size), {}),
        "few photons": (random.poisson(clean / 80).astype(np.uint16), {}),
        "far from zero": (1e7 + clean + 10 * white[0], {}),
        "rician": (
            np.float32(np.hypot(clean * disc + 12 * white[0], 12 * white[1])),
            {"noise": "rician"},
        ),
        "speckle": (np.float32(clean * random.gamma(4, 1 / 4, clean.shape)), {"noise": "speckle"}),
        "grain": (np.float32(clean + 30 * grain[0]), {}),
    }
