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


class Scanner:
    """Fits templates on a lattice of windows that is fixed to the image, whatever the tile."""

    def __init__(self, scene: Scene, settings: Settings) -> None:
        self.shape = scene.shape
        self.stride: int = settings["stride"]
        self.rho = support_function(settings["tau"])
        self._border_edges = settings["border_edges"]
        weights = (self.rho / self.rho.sum()).ravel()
        y, x = np.indices(self.rho.shape).reshape(2, -1) - RADIUS
        angles = np.pi * np.arange(settings["directions"]) / settings["directions"]
        self._distances = np.outer(np.cos(angles), x) + np.outer(np.sin(angles), y)
        features = np.array([(x, y), *((across, np.abs(across)) for across in self._distances)])
        features -= (features * weights).sum(axis=2, keepdims=True)
        features /= np.sqrt((features**2 * weights).sum(axis=2, keepdims=True))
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

    def paint(
        self, edges: Windows, alphas: Planes, shape: tuple[int, ...]
    ) -> tuple[Planes, Planes]:
        """The edge layer (3.8), as (channel, y, x), and the cover P_e."""
        layer, cover = np.zeros(shape, np.float32), np.zeros(shape[1:], np.float32)
        self._templates.paint(edges.corners, edges.models, edges.parameters, alphas, layer, cover)
        # The weights bound the cover only at the centres.
        excess = np.maximum(cover, 1)
        layer /= excess
        cover /= excess
        return layer, cover

    def lines(self, edges: Windows, cover: Planes) -> Planes:
        """The cover along each crease, where it exceeds 0.8."""
        windows, taps = np.nonzero(np.abs(self._distances[edges.models - 1]) <= 0.5)
        y, x = edges.corners[windows].T + np.divmod(taps, kernel.SIDE)
        lines = np.zeros_like(cover)
        lines[y, x] = cover[y, x] * (cover[y, x] > 0.8)
        return lines

    def _repeats(self, centres: NDArray[np.intp], length: int) -> NDArray[np.float64]:
        """How much a statistic is inflated by mirroring, which shows a window some pixels twice."""
        taps = (centres[:, None] + np.arange(-RADIUS, RADIUS + 1)) % (2 * length)
        taps = np.minimum(taps, 2 * length - 1 - taps)
        profile = self.rho.sum(axis=0)
        same = taps[:, :, None] == taps[:, None, :]
        repeats: NDArray[np.float64] = (same * np.outer(profile, profile)).sum(axis=(1, 2))
        return repeats / float(np.sum(profile**2))
