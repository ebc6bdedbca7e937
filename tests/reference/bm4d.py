"""Matching and collaborative filtering of blocks in a stack of planes whose noise is 1.

A group is a list of its blocks' first corners, each (plane, row, column).
"""

import functools

import numpy as np

from tests.reference.bm3d import haar


def block(planes, corner, size):
    return planes[..., *(slice(at, at + side) for at, side in zip(corner, size, strict=True))]


def distances(guide, reference, centre, penalties, size):
    """By corner, for each block around `centre` that lies inside and has a finite penalty."""
    found = {}
    for offset in np.argwhere(np.isfinite(penalties)):
        corner = offset - np.array(penalties.shape) // 2 + centre
        if np.all(corner >= 0) and np.all(corner + size <= guide.shape[1:]):
            difference = block(guide, corner, size) - block(guide, reference, size)
            found[tuple(corner.tolist())] = np.mean(difference**2) + penalties[tuple(offset)]
    return found


def nearest(found, count, cutoff=np.inf):
    return {at: found[at] for at in sorted(found, key=found.get)[:count] if found[at] < cutoff}


def follow(guide, start, pursuit, size):
    """Every candidate for a patch's group, in a video with no pan and no repeated frames."""
    found = distances(guide, start, start, pursuit.own, size)
    for direction in (1, -1):
        moved = np.zeros(2)
        for step in range(pursuit.frames):
            ahead = moved * (step + 1) / max(step, 1)
            ahead = (np.sign(ahead) * np.ceil(np.abs(ahead) - 0.5)).astype(int)
            centre = np.add(start, (direction * (step + 1), *ahead))
            window = pursuit.narrow if step else pursuit.wide
            candidates = distances(guide, start, centre, window, size)
            if not (best := nearest(candidates, pursuit.per_frame, pursuit.cutoff)):
                break
            found |= best
            moved = np.subtract(next(iter(best)), start)[1:]
    return found


def collaborate(noisy, groups, bases, window, factor, pilot=None, residue=0, exact=False):
    """As in two dimensions, with a basis for each axis of a block. NaN where uncovered."""
    size, within = [len(basis) for basis in bases], functools.reduce(np.kron, bases)
    sums, weights = np.zeros((2, *noisy.shape))
    numbers = np.arange(noisy.size).reshape(noisy.shape)
    for members in groups:
        group = members[: 2 ** int(np.log2(len(members)))]
        samples = np.concatenate([block(numbers, corner, size).ravel() for corner in group])
        along = haar(len(group))

        def transform(values, along=along):
            return along @ values.reshape(len(along), -1) @ within.T

        variances = np.ones((len(group), len(within)))
        if exact:
            # Blocks that overlap share samples, and so their noise.
            same = (samples[:, None] == samples).reshape(*variances.shape, *variances.shape)
            shared = np.einsum("ci,aibj,cj->abc", within, same * 1.0, within, optimize=True)
            variances = np.einsum("ka,abc,kb->kc", along, shared, along)
        values, limit = transform(noisy.flat[samples]), factor * variances
        if pilot is None:
            gains = 1.0 * (values**2 >= limit)
        else:
            signal = np.maximum(transform(pilot.flat[samples]) ** 2 - residue * limit, 0)
            gains = signal / (signal + limit)
        gains[0, 0] = 1
        weight = window / np.sum(gains**2 * variances)
        kept = along.T @ (gains * values) @ np.linalg.inv(within).T
        for corner, estimate in zip(group, kept, strict=True):
            block(sums, corner, size)[...] += weight * estimate.reshape(size)
            block(weights, corner, size)[...] += weight
    return sums / np.where(weights > 0, weights, np.nan)
