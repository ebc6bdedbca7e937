"""The paper's (7) and (8) on a grid with lost observations."""

import functools

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.methods.declaration import Filler, Settings
from denoisecli.methods.ici.filtering import model_of
from denoisecli.methods.ici.polynomials import Model
from denoisecli.methods.ici.windows import Window, profile, window_series

GAMMA = 1.0
"""Unless one is given. It is what cross-validation mostly finds for whole pictures."""
WORST_VARIANCE = 25
"""Beyond this, a polynomial is being carried too far from its few samples."""


def filler(settings: Settings) -> Filler:
    sizes = settings["sizes"] or settings["sizes_by_filter"]["lpa"]
    series = list(window_series(settings["window"], sizes).values())
    estimate = functools.partial(_estimate, series, model_of(settings), settings["gamma"] or GAMMA)
    return Filler(series[0][-1].reach, estimate)


def _estimate(series: list[list[Window]], model: Model, gamma: float, around: Planes) -> Planes:
    """The ICI rule in each series, over the windows that hold enough, and then (35)."""
    sums, weights = np.zeros((2, len(around)))
    for windows in series:
        chosen = np.array([np.zeros(len(around)), np.full(len(around), np.inf)])
        lower, upper = np.full(len(around), -np.inf), np.full(len(around), np.inf)
        for window in windows:
            growing = np.flatnonzero(lower <= upper)
            values, variances = _fit(around[growing], window, model)
            lower[growing] = np.maximum(lower[growing], values - gamma * np.sqrt(variances))
            upper[growing] = np.minimum(upper[growing], values + gamma * np.sqrt(variances))
            taken = (lower <= upper)[growing] & np.isfinite(variances)
            chosen[:, growing[taken]] = values[taken], variances[taken]
        sums += chosen[0] / chosen[1]
        weights += 1 / chosen[1]
    return np.asarray(sums / np.where(weights > 0, weights, np.nan), np.float32)


def _fit(around: Planes, window: Window, model: Model) -> NDArray[np.float64]:
    """The value at the centre and its variance, which is infinite if the samples do not fix it."""
    side, centre = window.side, around.shape[1] // 2
    top, left = centre - window.up, centre - window.left
    values = around[:, top : top + side, left : left + side].reshape(-1, side**2)
    down, across = np.indices((side, side)).reshape(2, -1) - [[window.up], [window.left]]
    basis = np.array([(down / side) ** j * (across / side) ** i for j, i in model.terms])
    profiles = (profile(side, before, model.weighting) for before in (window.up, window.left))
    weights = np.outer(*profiles).ravel() * np.isfinite(values)
    moments = np.einsum("ns,as,bs->nab", weights, basis, basis)
    first = np.linalg.pinv(moments, 1e-12, hermitian=True)[:, 0]
    gains = weights * np.einsum("na,as->ns", first, basis)
    reproduces = np.abs(np.einsum("ns,as->na", gains, basis) - np.eye(len(basis))[0]).max(1) < 1e-6
    variances = np.square(gains).sum(1)
    usable = reproduces & (variances < WORST_VARIANCE)
    return np.array([(gains * np.nan_to_num(values)).sum(1), np.where(usable, variances, np.inf)])
