"""Removing a sensor's offsets from each row, or from each column.

The step from one row to the next is measured where the picture is smooth. The offsets are then the
likeliest ones, given that they are independent: a step that lasts, like a horizon, or that is far
higher than the others, like a fence, is left to the picture.
"""

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.blur import blur
from denoisecli.image.picture import Picture
from denoisecli.image.scene import Planes
from denoisecli.image.tiles import bounded_boxes
from denoisecli.noise.estimate.levels import MEDIAN_DEVIATION, TINY
from denoisecli.noise.estimate.sample import open_sample
from denoisecli.runtime.workers import Workers

Values = NDArray[np.float64]

MOST_COLUMNS = 1024
"""Along a row, evenly spaced. Their mean has a thirtieth of the noise."""
RUN = 2.5
"""The width over which the picture's own step is told from noise."""
ROUNDS = 4
"""Of reweighting, after which little moves."""
SHADING = 1.7
"""In standard errors. Shading adds to the steps, since it does not average out along a row."""
OUTLIER = 3.0
"""In standard deviations. A step this far from what offsets explain is mostly content."""
FAINTEST = 1e-6
"""A ratio of variances. Offsets and errors further apart than this cannot be weighed."""
CHUNK = 256
"""Rows that are read at a time."""


def remove_stripes(picture: Picture, direction: str, workers: Workers) -> Picture:
    """A copy. Each channel, and each slice of a volume, has offsets of its own."""
    pixels = picture.pixels.copy()
    for index in np.ndindex(picture.shape[:-2]):
        layers = [picture.pixels[index], pixels[index]]
        layers += [] if picture.visible is None else [picture.visible[index]]
        source, result, *visible = (x.swapaxes(0, int(direction == "columns")) for x in layers)
        flat = picture._replace(pixels=source, visible=visible[0] if visible else None)
        _remove_from_rows(flat, result, workers)
    return picture._replace(pixels=pixels)


def _remove_from_rows(picture: Picture, result: Planes, workers: Workers) -> None:
    view, patches, _ = open_sample(picture, fewest_levels=3)
    height, width = picture.shape
    if not view.channels or height < 2:
        return
    columns = slice(0, width, -(-width // MOST_COLUMNS))

    def measure(top: int) -> Values:
        planes = view.read_with_holes((slice(top, min(top + CHUNK + 1, height)), columns))
        return np.array([_steps(plane) for plane in planes])

    steps = np.concatenate(workers.map(measure, range(0, height - 1, CHUNK)), axis=-1)
    offsets = np.array([_offsets(*plane) for plane in steps], np.float32)[..., None]
    highest = np.fmax.reduce(patches.reshape(len(patches), -1), axis=1)[:, None, None]
    for box in bounded_boxes(picture.shape):
        planes = view.read_with_holes(box)
        # A saturated sample has lost its offset.
        kept = np.isnan(planes) | (planes == highest)
        change = np.where(kept, np.float32("nan"), -offsets[:, box[0]])
        view.write(result, box, change, keep_sums=True)


def _steps(plane: Planes) -> tuple[Values, Values]:
    """From each row to the next, with its variance."""
    differences = np.diff(plane, axis=0)
    same = np.diff(plane, axis=1, append=np.float32("nan")) == 0
    # Nor does a constant area, such as a highlight, show any offset.
    seen = np.isfinite(differences) & ~(same[1:] & same[:-1] & (differences == 0))
    counts, rows = seen.sum(1), np.arange(len(seen))
    step = np.sort(np.where(seen, differences, np.inf), axis=1)[rows, counts // 2]
    step = np.where(counts > 0, step, 0)
    share = blur(seen.astype(np.float32), RUN, range(2))
    for _ in range(ROUNDS):
        residual = np.where(seen, differences - step[:, None], 0)
        local = blur(np.square(residual), RUN, range(2)).astype(np.float64)
        precision = seen * share / (local + local.mean(1, keepdims=True) / MOST_COLUMNS + TINY)
        # Squared, because the picture's own steps do not average out as noise does.
        step = step + (precision**2 * residual).sum(1) / (np.sum(precision**2, 1) + TINY)
    return step, 1 / (precision.sum(1) + TINY)


def _offsets(steps: Values, variances: Values) -> Values:
    from scipy.linalg import solveh_banded

    # Second differences of offsets have six times their variance, and a slope adds nothing to them.
    changes = np.abs(np.diff(steps))[(variances[1:] < 1 / TINY) & (variances[:-1] < 1 / TINY)]
    spread = (np.median(changes) / MEDIAN_DEVIATION) ** 2 / 6 if changes.size else 0
    spread -= np.median(variances) / 3
    offsets = np.zeros(len(steps) + 1)
    if not spread > FAINTEST * np.median(variances):
        return offsets
    ordinary = np.maximum(SHADING**2 * variances, FAINTEST * spread)
    # At first nothing is explained, so a step is judged against all that offsets could give.
    errors = ordinary + np.maximum(steps**2 - OUTLIER**2 * 2 * spread, 0)
    for _ in range(ROUNDS):
        weights = 1 / errors
        diagonal = 1 / spread + np.append(weights, 0) + np.append(0, weights)
        pulls = -np.diff(weights * steps, prepend=0, append=0)
        offsets = solveh_banded([np.append(0, -weights), diagonal], pulls)
        errors = np.maximum(ordinary + (steps - np.diff(offsets)) ** 2, errors / 2)
    return offsets
