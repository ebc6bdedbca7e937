"""BM3D and a round of ridge shrinkage, one group at a time, on planes whose noise is 1.

A group is a list of the top left corners of its patches.
"""

import itertools

import numpy as np
from scipy.fft import dct

from tests.reference.remembering import remembered

SIDE = 8
DCT = dct(np.eye(SIDE), axis=0, norm="ortho")


def bior15():
    """Three periodic levels of the bior1.5 filter bank, as a matrix with rows of unit length."""
    low_pass = np.array([3, -3, -22, 22, 128, 128, 22, -22, -3, 3])
    smooth, details = np.eye(SIDE), []
    while len(smooth) > 1:
        details.insert(0, smooth[::2] - smooth[1::2])
        smooth = sum(tap * np.roll(smooth, 4 - at, axis=0)[::2] for at, tap in enumerate(low_pass))
    matrix = np.vstack([smooth, *details])
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def haar(size):
    if size == 1:
        return np.ones((1, 1))
    coarse, fine = np.kron(haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])
    return np.vstack([coarse, fine]) / np.sqrt(2)


def patch(planes, corner):
    return planes[..., corner[0] : corner[0] + SIDE, corner[1] : corner[1] + SIDE]


def distances(guide, reference, offsets):
    """The mean squared difference to each candidate that lies inside the image, by corner."""
    height, width = guide.shape[-2:]
    corners = [(reference[0] + down, reference[1] + across) for down, across in offsets]
    return {
        (y, x): np.mean((patch(guide, (y, x)) - patch(guide, reference)) ** 2)
        for y, x in corners
        if 0 <= y <= height - SIDE and 0 <= x <= width - SIDE
    }


def match(guide, step, radius, size, cutoff):
    """A group for every reference on the grid, from a square search."""
    offsets = list(itertools.product(range(-radius, radius + 1), repeat=2))
    groups = []
    for reference in itertools.product(*(range(0, n - SIDE + 1, step) for n in guide.shape[-2:])):
        found = distances(guide, reference, offsets)
        groups.append([at for at in sorted(found, key=found.get)[:size] if found[at] <= cutoff])
    return groups


@remembered
def exact_variances(group, along, within):
    """Of each coefficient under white noise: the energy of its basis function in the image."""
    corners = np.array(group) - np.min(group, axis=0)
    functions = np.zeros((len(group), SIDE, SIDE, *(corners.max(axis=0) + SIDE)))
    for weights, corner in zip(along.T, corners, strict=True):
        patch(functions, corner)[...] += np.einsum("k,vy,ux->kvuyx", weights, within, within)
    return np.sum(functions**2, axis=(3, 4))


def collaborate(noisy, groups, within, factor, pilot=None, residue=0, spectrum=1, exact=False):
    """Hard thresholding at `factor` variances or, with a pilot, Wiener gains. NaN if uncovered."""
    window = np.outer(np.kaiser(SIDE, 2), np.kaiser(SIDE, 2))
    back = np.linalg.inv(within)
    sums, weights = np.zeros(noisy.shape), np.zeros(noisy.shape)
    for members in groups:
        group = members[: 2 ** int(np.log2(len(members)))]
        along = haar(len(group))

        def transform(plane, group=group, along=along):
            stack = np.array([within @ patch(plane, corner) @ within.T for corner in group])
            return np.tensordot(along, stack, 1)

        values = transform(noisy)
        variances = exact_variances(group, along, within) if exact else spectrum
        limit = factor * variances
        if pilot is None:
            gains = 1.0 * (values**2 >= limit)
        else:
            signal = np.maximum(transform(pilot) ** 2 - residue * limit, 0)
            gains = signal / (signal + limit)
        gains[0, 0, 0] = 1
        weight = window / np.sum(gains**2 * variances)
        for corner, kept in zip(group, np.tensordot(along.T, gains * values, 1), strict=True):
            patch(sums, corner)[...] += weight * (back @ kept @ back.T)
            patch(weights, corner)[...] += weight
    return sums / np.where(weights > 0, weights, np.nan)


@remembered
def bm3d(noisy, step, radius, stack, threshold=2.7):
    """The published method on (channel, y, x), matching on the first channel."""
    groups = match(noisy[0], step, radius, min(stack, 16), 2500 / 25**2)
    pilot = np.array([collaborate(plane, groups, bior15(), threshold**2) for plane in noisy])
    groups = match(pilot[0], step, radius, stack, 400 / 25**2)
    return np.array([collaborate(z, groups, DCT, 1, y) for z, y in zip(noisy, pilot, strict=True)])


def ridge_round(noisy, pilot, current, groups, plan, target):
    """The next pilot and the next partly cleaned image."""
    noise, removed, counts = np.zeros((3, *noisy.shape))
    for group in groups:
        at = tuple(np.moveaxis(plan.pixels[:, None] + np.array(group), -1, 0))
        pilot_mean, own_mean = (x[at].mean(axis=1, keepdims=True) for x in (pilot, current))
        model = pilot[at] - pilot_mean
        gone = np.mean([patch(noisy - current, corner)[1:7, 1:7] ** 2 for corner in group])
        noise_share = max(1 - 0.95 * np.sqrt(gone), target, 0.05)
        flat = plan.flat_spread / (plan.flat_spread + np.mean(model**2))
        values = current[at] - own_mean - 0.6 * flat * (pilot_mean - own_mean)
        covariance = (plan.weight + plan.flat_weight * flat) * noise_share**2 * plan.covariance
        estimate = covariance @ np.linalg.solve(model @ model.T / len(group) + covariance, values)
        np.add.at(noise, at, estimate)
        np.add.at(removed, at, estimate * (1 - target / noise_share))
        np.add.at(counts, at, 1)
    covered, counts = counts > 0, np.maximum(counts, 1)
    return np.where(covered, current - noise / counts, pilot), current - removed / counts
