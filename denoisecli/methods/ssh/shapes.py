"""Fitting a template closely to each window that has an edge."""

import functools
import math
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.kernels import ssh as kernel
from denoisecli.kernels.survey import multiply
from denoisecli.methods.ssh.templates import (
    Table,
    Windows,
    crease_features,
    distances_across,
    normalised,
    window_weights,
)
from denoisecli.runtime.simd import active_instruction_set

FINER = 12
"""A crease is turned by this share of the test's step between directions: about a degree."""
OFFSETS = np.arange(-3, 3.1, 0.5)
STEP_WIDTHS, LINE_WIDTH = (0.4, 1.2), 1.0
"""In pixels: a sharp step, a soft one, and a thin line."""


class Shapes(Protocol):
    templates: kernel.Templates
    distances: Table
    """(model, tap): from the line of each model's edge."""

    def fit(self, planes: Planes, windows: Windows) -> Windows:
        """The same windows, with models and parameters for `templates`."""


class Creases:
    """The paper's template (3.4), whose direction is fitted too."""

    def __init__(self, tau: float, directions: int, counts: bool) -> None:
        weights = window_weights(tau)
        self.distances = distances_across(FINER * directions)
        features = crease_features(self.distances, weights)
        self.templates = _templates(weights, features[1:], counts)
        turns = FINER * np.arange(directions)[:, None] + np.arange(-FINER // 2, FINER // 2 + 1)
        self._turns = turns % len(self.distances)
        self._near = [_templates(weights, features[[0, *near + 1]], counts) for near in self._turns]

    def fit(self, planes: Planes, windows: Windows) -> Windows:
        models, parameters = windows.models.copy(), windows.parameters.copy()
        for model in np.unique(windows.models).tolist():
            own = windows.models == model
            _, found, parameters[own] = self._near[model - 1].fit(planes, windows.corners[own])
            models[own] = self._turns[model - 1, found - 1]
        return windows._replace(models=models, parameters=parameters)


class Steps:
    """A slope across the window, plus a step or a thin line that need not pass through its centre.

    The fit is by least squares, for counts too.
    """

    def __init__(self, tau: float, directions: int) -> None:
        weights, across = window_weights(tau), distances_across(directions)[:, None]
        shifted = across - OFFSETS[:, None]
        steps = [np.vectorize(math.erf)(shifted / width) for width in STEP_WIDTHS]
        shapes = np.concatenate([*steps, np.exp(-np.square(shifted / LINE_WIDTH))], axis=1)
        slopes = normalised(across, weights)
        shapes = normalised(
            shapes - slopes * (shapes * slopes * weights).sum(-1)[..., None], weights
        )
        features = np.stack(np.broadcast_arrays(slopes, shapes), axis=2)
        self.templates = _templates(weights, features.reshape(-1, 2, len(weights)), counts=False)
        self.distances = np.tile(shifted, (1, len(steps) + 1, 1)).reshape(-1, len(weights))
        self._directions = directions
        everything = np.vstack([np.ones(len(weights)), *slopes, *shapes])
        self._projections = np.ascontiguousarray((everything * weights).T, np.float32)

    def fit(self, planes: Planes, windows: Windows) -> Windows:
        count, directions = len(windows.corners), self._directions
        if not count:
            return windows
        taps = sliding_window_view(planes, (kernel.SIDE,) * 2, axis=(1, 2))[:, *windows.corners.T]
        taps = taps.reshape(len(planes) * count, -1)
        centres = taps[:, taps.shape[1] // 2, None]
        # Measured from the centre's value, a bright window keeps its precision.
        sums = multiply(taps - centres, self._projections, active_instruction_set())
        sums[:, :1] += centres
        sums = sums.reshape(len(planes), count, -1)
        means, slopes, shapes = np.split(sums, [1, 1 + directions], axis=-1)
        gains = _energy(shapes).reshape(count, directions, -1)
        gains += _energy(slopes)[..., None]
        models, rows = gains.reshape(count, -1).argmax(1), np.arange(count)
        best = (means[..., 0], slopes[:, rows, models // gains.shape[-1]], shapes[:, rows, models])
        parameters = np.ascontiguousarray(np.transpose(best), np.float32)
        return windows._replace(models=models.astype(np.int32), parameters=parameters)


def _energy(sums: Planes) -> NDArray[np.float32]:
    return np.asarray(np.einsum("cwm,cwm->wm", sums, sums))


def _templates(weights: Table, features: Table, counts: bool) -> kernel.Templates:
    singles = weights.astype(np.float32), np.ascontiguousarray(features, np.float32)
    return kernel.Templates(*singles, counts, active_instruction_set())


@functools.lru_cache(maxsize=4)
def shapes_for(template: str, tau: float, directions: int, counts: bool, vectors: int) -> Shapes:
    """`vectors` is the instruction set, which the kernels in them keep."""
    return Steps(tau, directions) if template == "step" else Creases(tau, directions, counts)
