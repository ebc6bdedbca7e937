"""The part of a level that varies with position which a profile keeps."""

import numpy as np
from numpy.typing import NDArray

from denoisecli.noise.models.field import Field

POINTS = {2: 8, 3: 4}
"""Along each axis, by dimensions: enough for a lens or a coil, and too few to show a scene."""
BY_SCENE = 0.15
"""In log sigma: how far a scene's own detail moves the level that is measured on one picture."""
SHARED, FAINTEST = 2, 0.04
"""The pattern is kept if its spread is so many times what differs between the pictures, and at
least the second number, in log sigma."""


def shared_level(field: Field, shape: tuple[int, ...]) -> NDArray[np.float64] | None:
    """On a coarse grid. A field with one more axis than `shape` is of several pictures."""
    variances = np.square(field.level, dtype=np.float64)
    places = field.places[-len(shape) :]
    variances = variances.reshape(-1, *map(len, places))
    for axis, (along, length) in enumerate(zip(places, shape, strict=True), 1):
        points = _points(length, min(POINTS.get(len(shape), 1), len(along)))
        weights = np.exp(-2 * np.square((points[:, None] - along) * len(points) / length)) + 1e-12
        weights /= weights.sum(1, keepdims=True)
        variances = np.moveaxis(np.tensordot(weights, variances, (1, axis)), 0, axis)
    logs, count = np.log(variances).reshape(len(variances), -1) / 2, len(variances)
    patterns = logs - logs.mean(1, keepdims=True)
    # With few pictures, they cannot show how much they differ.
    unshared = (count * patterns.var(0).mean() + (BY_SCENE / SHARED) ** 2) / count**1.5
    if patterns.mean(0).std() < max(SHARED * unshared**0.5, FAINTEST):
        return None
    return np.asarray(np.sqrt(variances.mean(0)))


def field_from(level: NDArray[np.float32], shape: tuple[int, ...], mean: float) -> Field:
    """So smooth a level makes little shading, so one mean serves the whole stabilised plane."""
    places = tuple(map(_points, shape, level.shape))
    return Field(places, level, np.full(level.shape, mean, np.float32))


def _points(length: int, count: int) -> NDArray[np.float64]:
    """The middles of equal parts."""
    return (np.arange(count) + 0.5) * length / count - 0.5
