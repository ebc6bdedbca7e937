"""The choices that need the whole image: Holm's threshold, and each spline's lambda."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from denoisecli.image.scene import Box, Planes, Scene
from denoisecli.image.tiles import Tile, grid, read_tile, sample_boxes
from denoisecli.methods.ssh import spline
from denoisecli.methods.ssh.holm import holm_threshold
from denoisecli.methods.ssh.layers import EdgeFinder, Edges
from denoisecli.methods.ssh.templates import RADIUS, Windows
from denoisecli.runtime.workers import Workers

LAMBDAS = tuple(2.0**power for power in range(-8, 10))
_RESIDUAL_LAMBDAS = (0.0, *(2.0**power for power in range(-9, 3)))
_LARGEST_WHOLE = 512
_MARGIN = spline.reach(LAMBDAS[-1])


class _Risk(NamedTuple):
    """Stein's unbiased estimate, less a constant, of how far `scale` times a spline of `source`
    lies from the signal in `wanted`."""

    source: spline.Spectrum
    core: Box
    scale: Planes
    wanted: Planes
    exposure: float
    """The noise that reaches the error, for each unit of a pixel's weight in its own result."""

    def at(self, lambda_: float) -> float:
        misfit = self.scale * self.source.smoothed(lambda_)[self.core] - self.wanted
        squares = float(np.square(misfit, dtype=np.float64).sum())
        return squares + 2 * self.exposure * spline.own_weight(lambda_)


class Sample:
    """A bounded part of the image, with its edges. A small image is taken whole."""

    def __init__(self, scene: Scene, finder: EdgeFinder, alpha: float, workers: Workers) -> None:
        self._counts = scene.counts
        self._workers = workers
        small = max(scene.shape) <= _LARGEST_WHOLE
        boxes = grid(scene.shape, 256) if small else sample_boxes(scene.shape, 160, 10)
        tiles = workers.map(lambda box: read_tile(scene, box, _MARGIN, mirror=True), boxes)
        scans = workers.map(lambda tile: finder.scan(tile, 3 * RADIUS), tiles)
        statistics = np.concatenate(list(map(_statistics_in_core, tiles, scans)))
        tests = finder.scanner.window_count()
        self.threshold = holm_threshold(statistics, tests, scene.channels, alpha)
        finder = finder._replace(threshold=self.threshold, solver="relaxation")
        edges = workers.map(lambda pair: finder.cover(*pair), zip(tiles, scans, strict=True))
        self._parts = list(zip(tiles, edges, strict=True))

    def best_lambda(self, channel: int) -> float:
        """For the smooth layer, so the edges have no say."""

        def risk(tile: Tile, edges: Edges) -> _Risk:
            plane, share = tile.planes[channel], 1 - edges.cover[tile.core]
            exposure = self._noise(share**2, plane[tile.core])
            return _Risk(
                spline.Spectrum(plane), tile.core, share, share * plane[tile.core], exposure
            )

        return self._minimise(risk, LAMBDAS, start=4.0)

    def best_residual_lambda(self, channel: int, lambda_: float) -> float:
        """The noise that the first pass took up is smooth, so it is alike for all these lambdas."""

        def risk(tile: Tile, edges: Edges) -> _Risk:
            plane, cover = tile.planes[channel], edges.cover[tile.core]
            smooth = spline.Spectrum(plane).smoothed(min(lambda_, LAMBDAS[-1]))
            residual = plane - (1 - edges.cover) * smooth - edges.layer[channel]
            exposure = self._noise(cover, plane[tile.core])
            return _Risk(spline.Spectrum(residual), tile.core, cover, residual[tile.core], exposure)

        return self._minimise(risk, _RESIDUAL_LAMBDAS, start=1 / 32)

    def _noise(self, weights: Planes, plane: Planes) -> float:
        variances = np.maximum(plane, 0) if self._counts else 1
        return float(np.sum(weights * variances, dtype=np.float64))

    def _minimise(
        self, make_risk: Callable[[Tile, Edges], _Risk], lambdas: Sequence[float], start: float
    ) -> float:
        """Walk downhill, which needs far fewer transforms than trying every lambda."""
        risks = self._workers.map(lambda part: make_risk(*part), self._parts)

        @cache
        def total(index: int) -> float:
            return sum(self._workers.map(lambda risk: risk.at(lambdas[index]), risks))

        index = lambdas.index(start)
        for step in (-1, 1):
            while 0 <= index + step < len(lambdas) and total(index + step) < total(index):
                index += step
        return lambdas[index]


def _statistics_in_core(tile: Tile, windows: Windows) -> Planes:
    centres = windows.corners + RADIUS
    starts, stops = np.transpose([(axis.start, axis.stop) for axis in tile.core])
    return windows.statistics[np.all((centres >= starts) & (centres < stops), axis=1)]
