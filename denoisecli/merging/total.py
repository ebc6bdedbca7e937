"""Adding up the frames, each where it agrees with the base."""

import math
from typing import NamedTuple

import numpy as np

from denoisecli.image.scene import Box, Pixels, Planes
from denoisecli.image.tiles import grid, widened, within
from denoisecli.kernels.merge import add_weighted
from denoisecli.merging.base import SAMPLES, Base, Placed
from denoisecli.merging.combine.changes import MARGIN, find_changes
from denoisecli.merging.combine.flaws import find_consensus, find_flaws
from denoisecli.merging.combine.sample import Guide, Sample
from denoisecli.merging.combine.scatter import Scatter, fine_variance, measure_scatter
from denoisecli.merging.combine.softness import measure_softness, sharp_share
from denoisecli.merging.frame import Frame
from denoisecli.merging.planes import interpolated, ramp, repeated, shrunk
from denoisecli.runtime.simd import active_instruction_set
from denoisecli.runtime.workers import Workers

TILE = 384
FIRST_LOOK = 2.4
"""In variances: one witness is noisier than the median of several, and must not raise alarms."""
LEAST_WEIGHT = 1e-4
"""Of the base where it is flawed: it stands there only if no other frame does."""
STRAIN = (0.1, 0.25)
"""A frame counts less where the flow stretches it by the first share, and not at all from the
second: at the edge of a thing that moves, the flow smears what lies behind."""
MOST_WEIGHT = 100.0
"""Over the base's. A frame that seems quieter still is more likely flat than good."""


class Share(NamedTuple):
    """The part that one frame had in the result."""

    shift: tuple[float, float] = (0, 0)
    """Down and across, in pixels."""
    turn: float = 0
    """In degrees, anticlockwise."""
    gain: float = 1
    weight: float = 1
    """Relative to the base's."""
    used: float = 1
    """The share of the picture to which it added."""


class Total:
    """The weighted sum of the frames so far, as differences from the base.

    There is one weight for each square of 2x2 pixels.
    """

    def __init__(self, base: Base, witnesses: list[Placed], workers: Workers) -> None:
        self._base, self._workers, self._shape = base, workers, base.frame.shape
        self._tiles = grid(self._shape, TILE, MARGIN)
        self._reference = np.empty((base.frame.channels, *self._shape), np.float32)
        self._weights = np.ones([(length + 1) // 2 for length in self._shape], np.float32)
        self._clean(witnesses)
        self._sums = np.zeros(self._reference.shape, np.float32)
        self._variances = np.square(self._weights)
        self._noise = self._noise_of(base.frame)
        self._sample_guides, self._tile_guides = (
            workers.map(lambda box: base.kind.guide(self._reference[:, *box]), boxes)
            for boxes in (base.samples, map(self._with_margin, self._tiles))
        )

    def add(self, placed: Placed) -> Share | None:
        """None if the frame covers too little of the base to be judged."""
        base = self._base
        moved = self._workers.map(placed.read, base.samples)
        gain = math.sqrt(np.mean(placed.exposure.gains**2))
        noise = self._noise_of(placed.frame) * gain**2
        weight = min(self._noise / noise, MOST_WEIGHT)
        # Interpolation weakens the finest noise, by an amount that depends on the shift.
        left = min(fine_variance(moved[:SAMPLES]) / noise, 1)
        samples = [*map(self._sample, base.samples, moved, self._sample_guides)]
        if not (scatter := measure_scatter(samples, base.step)):
            return None
        # Weights that varied across a star would change its light.
        softness = 0 if base.kind.stars else measure_softness(samples, scatter)
        if flow := placed.motion.flow:
            strained = ramp(flow.strain(), *STRAIN)

        def add_tile(index: int) -> float:
            box, outer = self._tiles[index], self._with_margin(self._tiles[index])
            sample = self._sample(outer, placed.read(outer), self._tile_guides[index])
            kept, inner = 1 - find_changes(sample, scatter), within(box, outer)
            if flow and strained.any():
                middles = (np.arange(axis.start, axis.stop, 2) + 1.0 for axis in outer)
                kept *= 1 - interpolated(strained, flow.cell, *middles)
            if softness:
                kept *= sharp_share(sample, scatter, softness)
            kept = kept[shrunk(inner)]
            weights, difference = kept * np.float32(weight), sample.difference[:, *inner]
            add_weighted(self._sums[:, *box], difference, weights, active_instruction_set())
            self._weights[shrunk(box)] += weights
            self._variances[shrunk(box)] += weights * kept * np.float32(left)
            return float(kept.sum())

        used = sum(self._workers.map(add_tile, range(len(self._tiles)))) / self._weights.size
        (down, across), turn = placed.motion.shift_and_turn(self._shape)
        side = 2 if base.frame.view.picture.mosaic else 1
        return Share((side * float(down), side * float(across)), turn, gain, weight, used)

    def mean(self) -> tuple[Pixels, Planes, Planes]:
        """The first three fields of `Merged`. Nothing can be added afterwards."""
        view, reference = self._base.frame.view, self._reference
        frames = repeated(self._weights, self._shape)

        # The result takes the reference's place, unless it needs more digits.
        planes = (
            reference
            if view.unit.dtype == np.float32
            else np.empty(reference.shape, view.unit.dtype)
        )

        def finish_tile(box: Box) -> None:
            change = self._base.kind.as_channels(self._sums[:, *box] / frames[box])
            change += reference[:, *box] - view.read_with_holes(box)
            # Adding a change keeps the digits that float32 cannot hold, and any missing data.
            np.copyto(change, 0, where=np.isnan(change))
            planes[:, *box] = np.moveaxis(view.picture.pixels[box], -1, 0) + change * view.unit[0]

        self._workers.map(finish_tile, self._tiles)
        pixels = np.moveaxis(planes, 0, -1)
        self._variances /= np.square(self._weights)
        return pixels, self._variances, frames

    def _with_margin(self, box: Box) -> Box:
        return widened(box, MARGIN, self._shape)

    def _sample(self, box: Box, planes: Planes, guide: Guide) -> Sample:
        """The planes are overwritten."""
        planes -= self._reference[:, *box]
        return Sample(box, self._base.kind.as_colours(planes), guide)

    def _clean(self, witnesses: list[Placed]) -> None:
        """Fill the reference with the base, but for its flaws, where the base loses its weight."""
        base, kind = self._base, self._base.kind

        def compare(box: Box, own: Planes, other: Planes) -> Sample:
            return Sample(box, kind.as_colours(own - other), kind.guide(other))

        def measure(box: Box) -> Sample:
            own, others = base.frame.view.read(box), [witness.read(box) for witness in witnesses]
            sample = compare(box, own, find_consensus(own, others))
            # Where no witness reaches, the consensus is the base, and shows no noise.
            sample.difference[np.isnan(others).all(0)] = np.nan
            return sample

        def seems_clean(box: Box, own: Planes, scatter: Scatter) -> bool:
            """Most tiles of a photograph have no flaw, and one witness is enough to show that."""
            difference = own - witnesses[0].read(box)
            np.copyto(difference, 0, where=np.isnan(difference))
            sample = Sample(box, kind.as_colours(difference), kind.guide(own))
            return bool(find_changes(sample, scatter.widened(FIRST_LOOK)).max() < 1 / 2)

        def clean_tile(box: Box) -> None:
            outer = widened(box, 2 * MARGIN, self._shape)
            own, inner = base.frame.view.read(outer), within(box, outer)
            if scatter and (kind.stars or not seems_clean(outer, own, scatter)):
                others = [witness.read(outer) for witness in witnesses]
                agreed = find_consensus(own, others)
                flaws = find_flaws(own, agreed, others, compare(outer, own, agreed), scatter)
                own += repeated(flaws, own.shape) * (agreed - own)
                self._weights[shrunk(box)] = np.maximum(1 - flaws[shrunk(inner)], LEAST_WEIGHT)
            self._reference[:, *box] = own[:, *inner]

        samples = self._workers.map(measure, base.samples if witnesses else [])
        scatter = measure_scatter(samples, base.step) if samples else None
        self._workers.map(clean_tile, self._tiles)

    def _noise_of(self, frame: Frame) -> float:
        return fine_variance([frame.view.read(box) for box in self._base.samples[:SAMPLES]])
