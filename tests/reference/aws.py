"""Polzehl and Spokoiny, section 2.3, and the patch variant. The noise has variance 1."""

import itertools

import numpy as np
from scipy.ndimage import uniform_filter

from tests.reference.remembering import remembered


def neighbours(radius, spacing):
    """Each offset within the radius, and its squared length."""
    reach = range(-int(radius), int(radius) + 1)
    for offset in itertools.product(reach, repeat=len(spacing)):
        squared = sum((step * size) ** 2 for step, size in zip(offset, spacing, strict=True))
        if squared <= radius**2 + 1e-9:
            yield offset, squared


def shifted(values, offset, mode="constant", grow=0):
    """values[:, i + offset] for each i of the image grown by `grow`."""
    pad = max(map(abs, offset)) + grow
    padded = np.pad(values, [(0, 0)] + [(pad, pad)] * len(offset), mode)
    window = zip(offset, values.shape[1:], strict=True)
    return padded[:, *(slice(pad + at - grow, pad + at + size + grow) for at, size in window)]


def average(observed, radius, spacing, weight_of):
    """Equations (5) and (6)."""
    total, squares, weighted = 0, 0, 0
    for offset, squared in neighbours(radius, spacing):
        weight = weight_of(offset, squared) * shifted(np.ones_like(observed[:1]), offset)
        total, squares = total + weight, squares + weight**2
        weighted = weighted + weight * shifted(observed, offset)
    return weighted / total, squares / total**2


def adapt(observed, estimate, variance, radius, spacing, lambda_, kernel, patch):
    half, here = patch // 2, (0,) * len(spacing)

    def weight_of(offset, squared):
        difference = shifted(estimate, here, "edge", half) - shifted(estimate, offset, "edge", half)
        argument = (difference**2).sum(axis=0) / shifted(variance, here, "edge", half)[0]
        inner = tuple(slice(half, half + size) for size in observed.shape[1:])
        argument = uniform_filter(argument, patch)[inner] / (lambda_**2 * len(observed) ** 0.6)
        weight = np.exp(-argument) if kernel == "gaussian" else 1.0 * (argument <= 1)
        return weight * (1 - squared / (radius + 1) ** 2) if patch > 1 else weight

    return average(observed, radius, spacing, weight_of)


@remembered
def aws(observed, radii, lambda_=3, eta=4, start=0, kernel="gaussian", patch=1, spacing=None):
    """The estimate and its variance, for (channel, *spatial) samples."""
    spacing = spacing or (1,) * (observed.ndim - 1)
    history = [average(observed, start, spacing, lambda offset, squared: 1)]
    for radius in radii:
        estimate, variance = adapt(observed, *history[-1], radius, spacing, lambda_, kernel, patch)
        if eta:
            moved = [abs(estimate - old) > eta * np.sqrt(spread) for old, spread in history]
            rejected = np.any(moved, axis=(0, 1))
            estimate = np.where(rejected, history[-1][0], estimate)
            variance = np.where(rejected, history[-1][1], variance)
        history.append((estimate, variance))
    return history[-1][0], history[-1][1][0]


def bootstrap(observed, radii, lambdas_for, resamplings, iterations, generator_for):
    """Section 3.4 with squared loss, from lambda 3: the last lambda, and the radii to use."""
    lambda_, used = 3, radii
    for _ in range(iterations):
        truth, variance = aws(observed, used, lambda_)
        before, spread = aws(observed, used[:-1], lambda_)
        first = np.zeros(truth.shape[1:])
        for offset, _ in neighbours(used[-1], (1, 1)):
            inside = shifted(np.ones_like(observed), offset)[0]
            first += inside * np.exp(
                -((before - shifted(before, offset))[0] ** 2) / spread / lambda_**2
            )
        second = variance * first**2
        factors = first**2 / np.maximum(second + first**2 - 2 * first, 1e-9)
        sigma = np.sqrt(np.mean(((observed - truth)[0] ** 2 * factors)[factors < 1000]))
        generator, losses = generator_for(), {}
        for _ in range(resamplings):
            sample = truth / sigma + generator.standard_normal(truth.shape, np.float32)
            for key in itertools.product(lambdas_for(sigma), range(1, len(radii) + 1)):
                estimate = aws.__wrapped__(sample, radii[: key[1]], key[0] / sigma)[0]
                losses[key] = losses.get(key, 0) + np.mean((estimate - truth / sigma) ** 2)
        lambda_, count = min(losses, key=losses.get)
        used = radii[:count]
    return lambda_, used
