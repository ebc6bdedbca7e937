"""How close a result is to a reference."""

import math

import numpy as np

from denoisecli.image.scene import Pixels


def psnr(result: Pixels, reference: Pixels, peak: float) -> float:
    error = float(np.mean(np.square(result - reference)))
    return 10 * math.log10(peak**2 / error) if error else math.inf


def ssim(result: Pixels, reference: Pixels, peak: float) -> float:
    """Wang, Bovik, Sheikh and Simoncelli's index, over Gaussian windows and all channels."""
    from scipy.ndimage import gaussian_filter

    def average(values: Pixels) -> Pixels:
        return np.asarray(gaussian_filter(values, 1.5, radius=5, axes=(0, 1)))

    first, second = average(result), average(reference)
    variances = average(result**2 + reference**2) - first**2 - second**2
    covariance = average(result * reference) - first * second
    dark, flat = (0.01 * peak) ** 2, (0.03 * peak) ** 2
    index = (2 * first * second + dark) * (2 * covariance + flat)
    index /= (first**2 + second**2 + dark) * (variances + flat)
    whole_windows = index[5:-5, 5:-5]
    return float(np.mean(whole_windows if whole_windows.size else index))
