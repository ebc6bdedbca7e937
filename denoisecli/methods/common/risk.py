"""Estimating a filter's mean squared error without the clean image.

This is Stein's unbiased risk estimate, with the divergence measured by one random nudge, as in
Ramani, Blu and Unser's Monte-Carlo SURE.
"""

import math
from typing import NamedTuple

import numpy as np

from denoisecli.image.scene import Planes, Scene
from denoisecli.image.tiles import Filter, sample_boxes

# In noise units. Filters that make hard decisions need a nudge large enough to change some.
NUDGE = 0.25
# The side of a piece and the number of pieces, in one, two and three dimensions.
PIECES = {1: (4096, 4), 2: (48, 8), 3: (20, 4)}
# Up to this share of a large image is sampled too, within a bound.
SHARE, MOST_PIECES = 0.02, 48
# How many pieces are looked at for each one kept.
SEARCHED = 8
MOST_NUDGES = 16
BLOCK = 4


class Probe(NamedTuple):
    """A piece of the scene, to be filtered as an image of its own, with and without the nudge."""

    planes: Planes
    nudged: Planes
    direction: Planes

    def risk(self, result: Planes, nudged_result: Planes) -> float:
        """The estimated mean squared error of `result`, in units of the noise variance."""
        residual = np.mean(np.square(result - self.planes, dtype=np.float64))
        divergence = np.mean(self.direction * (nudged_result - result), dtype=np.float64) / NUDGE
        return float(residual + 2 * divergence - 1)


def _coarse_contrast(pieces: Planes) -> Planes:
    """For (piece, channel, *spatial): the spread of block means, which noise hardly moves."""
    spatial = tuple(range(2, pieces.ndim))
    for axis in spatial:
        values = np.moveaxis(pieces, axis, 0)
        if whole := len(values) // BLOCK * BLOCK:
            pieces = np.moveaxis(
                np.sum([values[at:whole:BLOCK] for at in range(BLOCK)], 0), 0, axis
            )
    return np.asarray(pieces.var(axis=spatial).sum(axis=1))


def _pieces(scene: Scene, enlargement: int) -> list[Planes]:
    """Half are spread evenly; half are the busiest, so as to find a small subject."""
    size, least = PIECES[len(scene.shape)]
    size *= enlargement
    share = int(SHARE * math.prod(scene.shape) / size ** len(scene.shape))
    count = max(least, min(share, MOST_PIECES))
    pieces = [scene.read(box) for box in sample_boxes(scene.shape, size, SEARCHED * count)]
    busyness = _coarse_contrast(np.stack(pieces))
    busyness[: count // 2] = np.inf
    return [pieces[index] for index in np.argsort(-busyness, kind="stable")[:count]]


def make_probes(scene: Scene, enlargement: int = 1) -> list[Probe]:
    generator = np.random.default_rng(0)
    probes, pieces = [], _pieces(scene, enlargement)
    if len(scene.shape) == 1:
        # On a short signal one nudge leaves the divergence too uncertain.
        pieces *= min(-(-PIECES[1][0] // scene.shape[0]), MOST_NUDGES)
    for planes in pieces:
        direction = np.where(generator.random(planes.shape) < 0.5, np.float32(1), np.float32(-1))
        nudged = np.add(planes, NUDGE * direction, dtype=np.float32)
        probes.append(Probe(planes, nudged, direction))
    return probes


def uncertainty(probes: list[Probe]) -> float:
    """Roughly how far chance moves the difference between two filters' estimated risks."""
    sizes = {id(probe.planes): probe.planes.size for probe in probes}
    return 1 / math.sqrt(sum(sizes.values()))


def filter_risk(ready: Filter, probe: Probe) -> float:
    def run(planes: Planes) -> Planes:
        scene = Scene(planes.shape[1:], len(planes), lambda box: planes[:, *box].copy())
        whole = tuple(slice(0, length) for length in scene.shape)
        return ready.run(ready.read(scene, whole)).planes

    return probe.risk(run(probe.planes), run(probe.nudged))
