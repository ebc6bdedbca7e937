"""Noise that tends to leave specks, ripples or false spots. The tests use these too.

Each case takes a function that denoises an array with no options, and returns its figures.
"""

import numpy as np
from scipy import ndimage

from benchmarks.cameras import eight_bit
from benchmarks.data import Image, mse, psnr
from benchmarks.field_cases import Denoiser
from benchmarks.real_sets import best_blur, find_specks
from denoisecli import denoise

LONG_TAILS = ("Photons with read noise", "The logarithm of speckle", "A level for each pixel")


def specks_in(result: Image, sigma: float, sign: int = 0) -> float:
    """In a megapixel."""
    return 1e6 * float(find_specks(result, sigma, np.ones(result.shape, bool), sign).mean())


def long_tails(denoiser: Denoiser, kind: str, side: int = 600, seed: int = 0) -> float:
    """The specks that are left on a smooth ground."""
    random, (y, x) = np.random.default_rng(seed), np.indices((side, side)) / side
    ground = 4.5 + 1.75 * (np.sin(5 * x) + np.cos(4 * y))
    noise = (
        random.poisson(ground) - ground + random.normal(0, 2, ground.shape),
        np.log(random.exponential(size=ground.shape)),
        random.normal(0, np.exp(random.normal(1, 1 / 3, ground.shape))),
    )[LONG_TAILS.index(kind)]
    return specks_in(denoiser(100 + ground + noise), noise.std())


def faint_grain(denoiser: Denoiser, picture: Image, seed: int = 0) -> tuple[float, float]:
    """On a softened picture: dB over the best blur, and the RMS of the finest error in sigma."""
    clean = 64 + ndimage.gaussian_filter(picture, 1.5) / 2
    white = np.random.default_rng(seed).normal(0, 40, clean.shape)
    noisy = clean + ndimage.gaussian_filter(white, (0.45, 0.3))
    error = (result := denoiser(noisy)) - clean
    ripples = error - ndimage.gaussian_filter(error, 1)
    margin = psnr(result, clean) - psnr(best_blur(noisy, clean), clean)
    return margin, float(ripples.std() / np.std(noisy - clean))


def stains(denoiser: Denoiser, picture: Image, seed: int = 0) -> tuple[float, float]:
    """Of three unrelated photon images in one: the most that any loses against itself alone, in
    dB; and how far the spots of the first print into the dim second, in sigma."""
    y, x = np.indices(picture.shape)
    places = (y % 16 == 8) & (x % 16 == 8)
    spots = 3 + 1500 * ndimage.gaussian_filter(1.0 * places, 1.3)
    clean = np.stack([spots, 4 + 2 * np.sin(y / 30) * np.cos(x / 40), 2 + picture / 8], -1)
    noisy = np.random.default_rng(seed).poisson(clean).astype(np.float32)
    together = denoiser(noisy)
    ratios = [
        mse(together[..., at], clean[..., at]) / mse(denoiser(noisy[..., at]), clean[..., at])
        for at in range(3)
    ]
    printed = (together - clean)[places, 1]
    return 10 * np.log10(max(ratios)), float(np.sqrt(np.mean(printed**2) / 4))


def salt_and_pepper(denoiser: Denoiser, picture: Image, seed: int = 0) -> float:
    """In dB over `ici --filter median`, with 5% of the samples at 0 or 255."""
    random, noisy = np.random.default_rng(seed), eight_bit(picture)
    hit = random.random(noisy.shape) < 0.05
    noisy[hit] = random.choice([0, 255], hit.sum())
    median = denoise(noisy, "ici", filter="median", channel_axis=-1 if noisy.ndim == 3 else None)
    return psnr(denoiser(noisy), picture) - psnr(median, picture)
