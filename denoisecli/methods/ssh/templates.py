"""The local template model: a crease through the centre of a window, and the test for one."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from denoisecli.image.scene import Box, Planes, Scene
from denoisecli.kernels import ssh as kernel
from denoisecli.methods.declaration import Settings
from denoisecli.runtime.simd import active_instruction_set

RADIUS = kernel.SIDE // 2
_FIRST_CENTRE = 5
_Y, _X = np.indices((kernel.SIDE, kernel.SIDE)).reshape(2, -1) - RADIUS

Table = NDArray[np.float64]


class Windows(NamedTuple):
    """Fitted windows, one to a row."""

    corners: NDArray[np.int32]
    """The top left pixel, in the planes that were scanned."""
    statistics: Planes
    """Chi-squared, with a degree of freedom for each channel, if there is no edge."""
    models: NDArray[np.int32]
    parameters: Planes

    def where(self, mask: NDArray[np.bool_]) -> "Windows":
        return Windows._make(field[mask] for field in self)


def support_function(tau: float) -> NDArray[np.float64]:
    """The paper's rho, (4.1) to (4.3), scaled to a peak of 1 and without its outer ring of 0."""
    trapezoid = np.pad(np.ones((2, 2)), 1, constant_values=0.5)
    profile = np.exp(-(np.tan(np.pi * (np.arange(6) - 2.5) / (2 * tau)) ** 2))
    bump = sliding_window_view(np.pad(np.outer(profile, profile), 3), trapezoid.shape)
    rho: NDArray[np.float64] = (bump * trapezoid).sum(axis=(2, 3))
    rho /= rho.max()
    return rho


def window_weights(tau: float) -> Table:
    rho = support_function(tau).ravel()
    return np.asarray(rho / rho.sum())


def distances_across(directions: int) -> Table:
    """(direction, tap): from a line through the centre."""
    angles = np.pi * np.arange(directions) / directions
    return np.asarray(np.outer(np.cos(angles), _X) + np.outer(np.sin(angles), _Y))


def normalised(features: Table, weights: Table) -> Table:
    """With a weighted mean of 0 and variance of 1, along the last axis."""
    features = features - (features * weights).sum(-1, keepdims=True)
    return np.asarray(features / np.sqrt((features**2 * weights).sum(-1, keepdims=True)))


def crease_features(distances: Table, weights: Table) -> Table:
    """(model, 2, tap): for a plain slope, and then for a crease in each direction."""
    return normalised(np.array([(_X, _Y), *((x, np.abs(x)) for x in distances)]), weights)


class Scanner:
    """Tests for an edge on a lattice of windows that is fixed to the image, whatever the tile."""

    def __init__(self, scene: Scene, settings: Settings) -> None:
        self.shape = scene.shape
        self.stride: int = settings["stride"]
        self.rho = support_function(settings["tau"])
        self._border_edges = settings["border_edges"]
        weights, directions = window_weights(settings["tau"]), settings["directions"]
        if settings["template"] == "step":
            directions = max(directions // 2, 2)  # Enough to tell whether there is an edge.
        features = crease_features(distances_across(directions), weights)
        self._templates = kernel.Templates(
            weights.astype(np.float32),
            features.astype(np.float32),
            scene.counts,
            active_instruction_set(),
        )
        # Twice the gain, times the number of pixels that the weights amount to.
        self._scale = 2 / np.sum(weights**2)

    def centres(self, axis: slice) -> NDArray[np.intp]:
        """The lattice's rows or columns within a range of the image's."""
        first = axis.start + (_FIRST_CENTRE - axis.start) % self.stride
        return np.arange(first, axis.stop, self.stride)

    def window_count(self) -> int:
        return math.prod(len(self.centres(slice(0, length))) for length in self.shape)

    def scan(self, planes: Planes, origin: tuple[int, ...], box: Box) -> Windows:
        """The windows centred in `box`. That and `origin`, where `planes` starts, are in the
        image's coordinates, and may lie in its mirrored surround."""
        rows, columns = map(self.centres, box)
        centres = np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1).reshape(-1, 2)
        corners = (centres - origin - RADIUS).astype(np.int32)
        gains, models, parameters = self._templates.fit(planes, corners)
        repeats = np.outer(*map(self._repeats, (rows, columns), self.shape)).ravel()
        statistics = (gains * self._scale / repeats).astype(np.float32)
        if self._border_edges:
            to_border = np.minimum(centres, np.subtract(self.shape, 1) - centres).min(axis=1)
            statistics[to_border <= _FIRST_CENTRE] = np.inf
        return Windows(corners, statistics, models, parameters)

    def _repeats(self, centres: NDArray[np.intp], length: int) -> NDArray[np.float64]:
        """How much a statistic is inflated by mirroring, which shows a window some pixels twice."""
        taps = (centres[:, None] + np.arange(-RADIUS, RADIUS + 1)) % (2 * length)
        taps = np.minimum(taps, 2 * length - 1 - taps)
        profile = self.rho.sum(axis=0)
        same = taps[:, :, None] == taps[:, None, :]
        repeats: NDArray[np.float64] = (same * np.outer(profile, profile)).sum(axis=(1, 2))
        return repeats / float(np.sum(profile**2))
