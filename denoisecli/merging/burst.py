"""The steps of a merge: choose the base, clean it, and add each frame where it agrees with it.

Frames are read when they are needed and dropped at once, so memory does not grow with their number.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Box, Pixels, Planes
from denoisecli.image.tiles import grid, sample_boxes, widened, within
from denoisecli.merging.align.flow import find_flow
from denoisecli.merging.align.homography import Aligner
from denoisecli.merging.align.pyramid import (
    build_pyramid,
    differ_by_noise_alone,
    is_star_field,
    reduce_frame,
    sharpness,
)
from denoisecli.merging.align.search import find_stars
from denoisecli.merging.combine.changes import MARGIN, find_changes
from denoisecli.merging.combine.exposure import Exposure, match_exposure
from denoisecli.merging.combine.flaws import WITNESSES, WITNESSES_AMONG_STARS, consensus, find_flaws
from denoisecli.merging.combine.scatter import Kind, Sample, fine_variance, measure_scatter
from denoisecli.merging.combine.softness import measure_softness, sharp_share
from denoisecli.merging.frame import Frame, open_frame
from denoisecli.merging.motion import Motion
from denoisecli.merging.planes import ramp
from denoisecli.runtime.workers import Workers

TILE = 512
SAMPLE_SIDE, SAMPLES, STAR_SAMPLES = 64, 64, 24
"""The noise is measured in so many boxes of this side, and in a few more around bright stars."""
SMALLEST_SIDE = 16
"""A smaller frame has too few cells to align, and is merged as it lies."""
JUDGED_SIDE = 1400
"""Sharpness is judged in a square of this side, in the middle of each frame."""
TRIES = 3
"""A base that so many frames in a row will not align with is itself the odd one."""
WITNESS_BYTES = 400_000_000
"""More than the fewest witnesses are held only if they fit in this."""
FIRST_LOOK = 0.65
"""One witness is noisier than the median of several, so its difference counts for this share."""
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


class Merged(NamedTuple):
    pixels: Pixels
    """Floats, in the frames' own units."""
    variance: Planes
    """Of the finest noise at each pixel, relative to the base's."""
    frames: Planes
    """How many frames like the base each pixel is worth."""
    base: int
    shares: list[Share | None]
    """For each frame. None if it would not align."""


class Placed(NamedTuple):
    """A frame with all that it takes to lay it on the base."""

    frame: Frame
    motion: Motion
    exposure: Exposure

    def read(self, box: Box) -> Planes:
        return self.exposure.apply(self.frame.read_moved(self.motion, box), box)


class Base:
    """The frame on which the others are laid."""

    def __init__(self, picture: Picture, workers: Workers) -> None:
        self.frame, self._workers = open_frame(picture), workers
        self._alignable = min(picture.shape) >= SMALLEST_SIDE
        self._reduced = reduce_frame(self.frame, workers, despike=True)
        self.kind = Kind(self.frame.view.shares_detail, is_star_field(self._reduced.grey))
        if not self.kind.stars:
            self._reduced = reduce_frame(self.frame, workers, despike=False)
        self._levels = build_pyramid(self._reduced)
        self.samples = sample_boxes(picture.shape, SAMPLE_SIDE, SAMPLES)
        if self.kind.stars and len(self.samples) == SAMPLES:
            self.samples += map(self._box_around, find_stars(self._levels[0])[:STAR_SAMPLES])
        self._aligner = Aligner(self._levels, self.kind.stars) if self._alignable else None
        values = np.unique([np.resize(self.frame.view.read(box), 1024) for box in self.samples])
        self.step = float(np.diff(values).min()) if len(values) > 1 else 0.0
        """Between the values that a sample can have. One photon more is never a change."""

    @property
    def witnesses(self) -> int:
        """How many frames to hold at once, to find the base's flaws."""
        fitting = WITNESS_BYTES // self.frame.view.picture.pixels.nbytes
        return (
            WITNESSES_AMONG_STARS
            if self.kind.stars and fitting >= WITNESSES_AMONG_STARS
            else WITNESSES
        )

    def place(self, picture: Picture) -> Placed | None:
        """None if the frame will not align."""
        frame, motion = self.frame.like(picture), Motion(np.eye(3))
        reduced = reduce_frame(frame, self._workers, despike=self.kind.stars)
        if self._aligner:
            levels = build_pyramid(reduced)
            if (matrix := self._aligner.align(levels)) is not None:
                motion = find_flow(self._levels, levels, matrix, self.kind.stars)
            elif not differ_by_noise_alone(self._reduced, reduced):
                return None
        return Placed(frame, motion, match_exposure(self._reduced, reduced, motion))

    def _box_around(self, star: complex) -> Box:
        middles = zip((star.real, star.imag), self.frame.shape, strict=True)
        starts = (max(min(int(at) - SAMPLE_SIDE // 2, n - SAMPLE_SIDE), 0) for at, n in middles)
        box = tuple(slice(start, start + SAMPLE_SIDE) for start in starts)
        return widened(box, 0, self.frame.shape)


class Sum:
    """The weighted sum of the frames so far, as differences from the base."""

    def __init__(self, base: Base, witnesses: list[Placed], workers: Workers) -> None:
        self._base, self._workers, self._shape = base, workers, base.frame.shape
        self._tiles = grid(self._shape, TILE, MARGIN)
        self._reference = np.empty((base.frame.channels, *self._shape), np.float32)
        self._weights = np.ones(self._shape, np.float32)
        self._clean(witnesses)
        self._total = np.zeros(self._reference.shape, np.float32)
        self._variances = np.square(self._weights)
        self._noise = self._noise_of(base.frame)

    def add(self, placed: Placed) -> Share | None:
        base = self._base
        samples = self._workers.map(lambda box: self._sample(placed, box), base.samples)
        if not (scatter := measure_scatter(samples, base.kind, base.step)):
            return None
        softness = measure_softness(samples, scatter)
        gain = math.sqrt(np.mean(placed.exposure.gains**2))
        noise = self._noise_of(placed.frame) * gain**2
        weight = min(self._noise / noise, MOST_WEIGHT)
        # Interpolation weakens the finest noise, by an amount that depends on the shift.
        left = min(fine_variance([sample.planes for sample in samples[:SAMPLES]]) / noise, 1)

        def add_tile(box: Box) -> float:
            sample = self._sample(placed, widened(box, MARGIN, self._shape))
            planes, reference, inner = sample.planes, sample.reference, within(box, sample.box)
            missing = np.isnan(planes.sum(0))
            if missing.any():
                np.copyto(planes, reference, where=missing)
            kept = 1 - find_changes(sample, scatter)[inner]
            kept[missing[inner]] = 0
            if placed.motion.flow:
                kept *= 1 - ramp(placed.motion.flow.strain(box), *STRAIN)
            if softness:
                kept *= sharp_share(sample, scatter, softness)[inner]
            weights = kept * np.float32(weight)
            planes -= reference
            self._total[:, *box] += planes[:, *inner] * weights
            self._weights[box] += weights
            self._variances[box] += weights * kept * np.float32(left)
            return float(kept.sum())

        used = sum(self._workers.map(add_tile, self._tiles)) / math.prod(self._shape)
        (down, across), turn = placed.motion.shift_and_turn(self._shape)
        side = 2 if base.frame.view.picture.mosaic else 1
        return Share((side * float(down), side * float(across)), turn, gain, weight, used)

    def mean(self) -> tuple[Pixels, Planes, Planes]:
        """The first three fields of `Merged`. Nothing can be added afterwards."""
        view, change = self._base.frame.view, self._total
        for box in self._tiles:
            change[:, *box] /= self._weights[box]
            change[:, *box] += self._reference[:, *box] - view.read_with_holes(box)
            self._variances[box] /= np.square(self._weights[box])
        del self._reference, self._total
        # Adding a change keeps the digits that float32 cannot hold, and what marks missing data.
        pixels = view.picture.pixels.astype(view.unit.dtype)
        for box in self._tiles:
            pixels[box] += np.moveaxis(np.nan_to_num(change[:, *box]), 0, -1) * view.unit
        return pixels, self._variances, self._weights

    def _sample(self, placed: Placed, box: Box) -> Sample:
        return Sample(box, placed.read(box), self._reference[:, *box])

    def _clean(self, witnesses: list[Placed]) -> None:
        """Fill the reference with the base, but for its flaws, where the base loses its weight."""
        base = self._base

        def read(box: Box) -> tuple[Sample, list[Planes]]:
            own, others = base.frame.view.read(box), [witness.read(box) for witness in witnesses]
            return Sample(box, own, consensus(own, others) if others else own), others

        samples = [
            # Where no witness reaches, the consensus is the base, and shows no noise.
            sample._replace(planes=np.where(np.isnan(others).all(0), np.nan, sample.planes))
            for sample, others in self._workers.map(read, base.samples if witnesses else [])
        ]
        scatter = measure_scatter(samples, base.kind, base.step) if samples else None

        def clean_tile(box: Box) -> None:
            outer = widened(box, MARGIN, self._shape)
            if scatter and not base.kind.stars:
                # Most tiles have no flaw, and one witness is enough to show that.
                own, other = base.frame.view.read(outer), witnesses[0].read(outer)
                softened = own + (other - own) * np.float32(FIRST_LOOK)
                if (
                    find_changes(Sample(outer, own, consensus(own, [softened])), scatter).max()
                    < 0.5
                ):
                    self._reference[:, *box] = own[:, *within(box, outer)]
                    return
            sample, others = read(outer)
            planes, inner = sample.planes, within(box, sample.box)
            if scatter and (flaws := find_flaws(sample, others, scatter)).any():
                planes += flaws * (sample.reference - planes)
                self._weights[box] = np.maximum(1 - flaws[inner], LEAST_WEIGHT)
            self._reference[:, *box] = planes[:, *inner]

        self._workers.map(clean_tile, self._tiles)

    def _noise_of(self, frame: Frame) -> float:
        return fine_variance([frame.view.read(box) for box in self._base.samples[:SAMPLES]])


def merge_frames(
    read: Callable[[int], Picture],
    count: int,
    workers: Workers,
    base: int | None = None,
    advance: Callable[[int], None] = lambda pixels: None,
) -> Merged:
    """`read` gives a frame by its number, and `advance` is told the pixels of each that is done."""
    candidates = _by_sharpness(read, count, workers)[:TRIES] if base is None else [base]
    # If no candidate finds company, the sharpest stands alone.
    for number in [*candidates, candidates[0]] if len(candidates) > 1 else candidates:
        chosen = Base(read(number), workers)
        others = sorted({*range(count)} - {number}, key=lambda at: (abs(at - number), at))
        placings = ((index, chosen.place(read(index))) for index in others)
        first = dict(itertools.islice(placings, chosen.witnesses))
        if any(first.values()):
            break
    total = Sum(chosen, [placed for placed in first.values() if placed], workers)
    shares: list[Share | None] = [Share()] * count
    advance(math.prod(chosen.frame.shape))
    for index, placed in itertools.chain((first.popitem() for _ in range(len(first))), placings):
        shares[index] = placed and total.add(placed)
        del placed
        advance(math.prod(chosen.frame.shape))
    return Merged(*total.mean(), number, shares)


def _by_sharpness(read: Callable[[int], Picture], count: int, workers: Workers) -> list[int]:
    def score(picture: Picture) -> float:
        middle = tuple(
            slice(max(n - JUDGED_SIDE, 0) // 2, (n + JUDGED_SIDE) // 2) for n in picture.shape
        )
        visible = None if picture.visible is None else picture.visible[middle]
        frame = open_frame(picture._replace(pixels=picture.pixels[middle], visible=visible))
        return sharpness(reduce_frame(frame, workers, despike=True).grey)

    scores = [score(read(index)) for index in range(count)]
    return sorted(range(count), key=lambda index: -scores[index])
