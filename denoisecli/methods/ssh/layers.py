"""One tile, from the scan for edges to the sum of its layers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from denoisecli.image.scene import Box, Planes
from denoisecli.image.tiles import Filtered, Tile, widened, within
from denoisecli.methods.ssh import detail, partition, spline
from denoisecli.methods.ssh.shapes import Shapes
from denoisecli.methods.ssh.templates import RADIUS, Scanner, Windows


class Edges(NamedTuple):
    windows: Windows
    layer: Planes
    """(channel, y, x): the templates, already weighted by the cover."""
    cover: Planes


class EdgeFinder(NamedTuple):
    scanner: Scanner
    shapes: Shapes
    solver: str
    threshold: float = np.inf

    @property
    def reach(self) -> int:
        """How far from a pixel its cover looks."""
        return 2 * RADIUS + partition.OVERLAP * self.scanner.stride

    def scan(self, tile: Tile, around: int) -> Windows:
        """The windows centred within `around` pixels of the core."""
        origin = tuple(
            axis.start - core.start for axis, core in zip(tile.box, tile.core, strict=True)
        )
        box = tuple(slice(axis.start - around, axis.stop + around) for axis in tile.box)
        return self.scanner.scan(tile.planes, origin, box)

    def find(self, tile: Tile, around: int) -> Edges:
        """Valid within `around` pixels of the core."""
        return self.cover(tile, self.scan(tile, around + self.reach - RADIUS))

    def cover(self, tile: Tile, scanned: Windows) -> Edges:
        scanner = self.scanner
        windows = self.shapes.fit(tile.planes, scanned.where(scanned.statistics > self.threshold))
        alphas = partition.window_scales(windows.corners, scanner.rho, scanner.stride, self.solver)
        # The edge layer (3.8), and the cover P_e.
        layer, cover = np.zeros_like(tile.planes), np.zeros_like(tile.planes[0])
        self.shapes.templates.paint(
            windows.corners, windows.models, windows.parameters, alphas, layer, cover
        )
        # The weights bound the cover only at the centres.
        excess = np.maximum(cover, 1)
        layer /= excess
        cover /= excess
        return Edges(windows, layer, cover)

    def lines(self, edges: Edges) -> Planes:
        """The cover along each edge, where it exceeds 0.8."""
        windows, taps = np.nonzero(np.abs(self.shapes.distances[edges.windows.models]) <= 0.5)
        y, x = edges.windows.corners[windows].T + np.divmod(taps, 2 * RADIUS + 1)
        lines = np.zeros_like(edges.cover)
        lines[y, x] = edges.cover[y, x] * (edges.cover[y, x] > 0.8)
        return lines


class Layers(NamedTuple):
    finder: EdgeFinder
    lambdas: Sequence[float]
    """One for each channel."""
    residual_lambdas: Sequence[float]
    """Empty for no residual pass."""
    orientations: int
    """Of the detail pass; 0 for none."""
    counts: bool

    @property
    def margin(self) -> int:
        return self._later_reach + max(spline.reach(max(self.lambdas)), self.finder.reach)

    @property
    def _later_reach(self) -> int:
        """Of the passes that work on what the templates and the spline leave."""
        return spline.reach(max(self.residual_lambdas, default=0)) + (
            detail.REACH if self.orientations else 0
        )

    def run(self, tile: Tile) -> Filtered:
        edges = self.finder.find(tile, self._later_reach)
        planes = np.stack(
            [
                self._restore(plane, edges, index, tile.core)
                for index, plane in enumerate(tile.planes)
            ]
        )
        if self.counts:
            np.maximum(planes, 0, out=planes)
        if not tile.wants_maps:
            return Filtered(planes)
        edge_layer = edges.layer[0][tile.core]
        maps = {
            "edge_lines": self.finder.lines(edges)[tile.core],
            "edge_layer": edge_layer,
            "smooth_layer": planes[0] - edge_layer,
        }
        return Filtered(planes, maps)

    def _restore(self, plane: Planes, edges: Edges, channel: int, core: Box) -> Planes:
        """The result in the core. Also adds the residual pass to the channel's edge layer."""
        smooth_layer = (1 - edges.cover) * spline.Spectrum(plane).smoothed(self.lambdas[channel])
        edge_layer = edges.layer[channel]
        if self.residual_lambdas and len(edges.windows.corners):
            left = spline.Spectrum(plane - smooth_layer - edge_layer)
            edge_layer += edges.cover * left.smoothed(self.residual_lambdas[channel])
        result: Planes = edge_layer + smooth_layer
        if not self.orientations:
            return result[core]
        near = widened(core, detail.REACH, plane.shape)
        counts = plane[near] if self.counts else None
        residual = plane[near] - result[near]
        found = detail.detail(residual, self.lambdas[channel], self.orientations, counts)
        return np.asarray(result[core] + found[within(core, near)])
