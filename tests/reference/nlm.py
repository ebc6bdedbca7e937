"""Pixelwise non-local means, on planes with unit noise that share their weights."""

import numpy as np

from tests.reference import patches
from tests.reference.remembering import remembered


@remembered
def nlm(planes, *, patch, search, kernel, kernel_width, bandwidth, falloff, own_weight, **_):
    """The result and the support."""
    padded = patches.mirrored(planes, patch // 2 + search // 2)
    kernel = patches.kernel_weights(kernel, patch, kernel_width)
    distances = patches.squared_distances(padded, kernel, search)
    y, x = np.mgrid[-1 : 1 : search * 1j, -1 : 1 : search * 1j].reshape(2, -1, 1, 1)
    weights = np.exp(-np.maximum(distances - 2, 0) / bandwidth**2 - falloff * (y**2 + x**2))
    own = search**2 // 2
    weights[own] = max(own_weight, 1e-12)
    weights[own] = weights.max(axis=0)
    values = patches.neighbours(patches.cropped(padded, patch // 2), search)
    return patches.weighted_mean(weights, values), weights.sum(axis=0) / weights[own]
