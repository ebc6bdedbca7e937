import functools

import numpy as np
from scipy import ndimage

from denoisecli.image.picture import Picture
from denoisecli.merging.burst import merge_frames
from denoisecli.runtime.workers import Workers
from tests.support import sample_photograph


def merged(frames, base=0, threads=1, **fields):
    """The plain merge, with its account of each frame. Three axes are colour."""

    def read(index):
        return Picture(np.atleast_3d(frames[index]), rgb=frames[index].ndim == 3, **fields)

    with Workers(threads) as workers:
        result = merge_frames(read, len(frames), workers, base)
    return result._replace(pixels=result.pixels.reshape(frames[0].shape))


@functools.cache
def scene():
    return sample_photograph("camera.pgm")[16:240, 16:240]


def noisy(frames, sigma, seed=0):
    return np.random.default_rng(seed).normal(frames, sigma).astype(np.float32)


def displaced(image, down, across):
    """By an amount that may differ at each pixel."""
    rows, columns = np.indices(image.shape)
    return ndimage.map_coordinates(image, [rows - down, columns - across], mode="mirror")


def error(result, clean, border=16):
    return float(np.sqrt(np.mean((result - clean)[border:-border, border:-border] ** 2)))
