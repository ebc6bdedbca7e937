"""The optimal weights filter, on planes with unit noise. It sorts, as the paper's Remark 2 does."""

import numpy as np

from tests.reference import patches
from tests.reference.remembering import remembered


def bandwidth(variations):
    """Equations (18) and (19), along the first axis."""
    ordered = np.sort(variations, axis=0)
    with np.errstate(divide="ignore"):
        candidates = (1 + np.cumsum(ordered**2, axis=0)) / np.cumsum(ordered, axis=0)
    last = np.logical_and.accumulate(candidates >= ordered).sum(axis=0) - 1
    return np.take_along_axis(candidates, last[None], axis=0)[0]


def optimal_mean(variations, values):
    """Equation (22): the result, the bandwidth and the variance."""
    found = bandwidth(variations)
    weights = np.maximum(1 - variations / found, 0)
    variance = np.sum(weights**2, axis=0) / weights.sum(axis=0) ** 2
    return patches.weighted_mean(weights, values), found, variance


@remembered
def owf(planes, *, patch, search, kernel="rectangular", kernel_width=None, **_):
    padded = patches.mirrored(planes, patch // 2 + search // 2)
    kernel = patches.kernel_weights(kernel, patch, kernel_width)
    distances = np.sqrt(patches.squared_distances(padded, kernel, search))
    values = patches.neighbours(patches.cropped(padded, patch // 2), search)
    return optimal_mean(np.maximum(distances - np.sqrt(2), 0), values)


def oracle(noisy, clean, search):
    """Equation (20), for one channel."""
    variations = abs(patches.neighbours(patches.mirrored(clean, search // 2), search) - clean)
    values = patches.neighbours(patches.mirrored(noisy, search // 2), search)
    return optimal_mean(variations[:, 0], values)[0]


@remembered
def refined(planes, *, patch, search, **settings):
    """Both passes, as the manual describes them."""
    pilot = owf(planes[:1] if len(planes) == 3 else planes, patch=patch, search=search, **settings)[
        0
    ]
    values = pilot + 0.4 * (planes[: len(pilot)] - pilot)
    dilution = len(planes) / len(pilot)
    if len(planes) == 3:
        chroma = owf(planes[1:], patch=min(patch, 7), search=max(search - 4, 3))[0]
        pilot, values = np.concatenate([pilot, chroma]), np.concatenate([values, chroma])
    search = max(search - 2, 3)
    kernel = patches.kernel_weights("gaussian", 3, 0.7)
    distances = patches.squared_distances(patches.mirrored(pilot, search // 2 + 1), kernel, search)
    values = patches.neighbours(patches.mirrored(values, search // 2), search)
    return optimal_mean(0.55 * np.sqrt(dilution * distances), values)[0]


def split(plane, patch, search, kernel):
    """Equations (27) to (29), for one channel."""
    padded = patches.mirrored(plane[None], patch // 2 + search // 2)
    weights = patches.kernel_weights(kernel, patch, 3) * (np.indices((patch, patch)).sum(0) % 2)
    even = np.indices((search, search)).sum(0).ravel() % 2 == 0
    distances = np.sqrt(patches.squared_distances(padded, weights / weights.sum(), search))
    values = patches.neighbours(patches.cropped(padded, patch // 2), search)
    return optimal_mean(np.maximum(distances[even] - np.sqrt(2), 0), values[even])[0][0]
