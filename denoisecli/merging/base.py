"""The base, and laying another frame on it."""

from typing import NamedTuple

import numpy as np

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Box, Planes
from denoisecli.image.tiles import sample_boxes, widened
from denoisecli.merging.align.flow import find_flow
from denoisecli.merging.align.homography import Aligner
from denoisecli.merging.align.pyramid import (
    build_pyramid,
    differ_by_noise_alone,
    is_star_field,
    reduce_frame,
)
from denoisecli.merging.align.search import find_stars
from denoisecli.merging.combine.exposure import Exposure, match_exposure
from denoisecli.merging.combine.flaws import WITNESSES, WITNESSES_AMONG_STARS
from denoisecli.merging.combine.sample import Kind
from denoisecli.merging.frame import Frame, open_frame
from denoisecli.merging.motion import Motion
from denoisecli.runtime.workers import Workers

SAMPLE_SIDE, SAMPLES, STAR_SAMPLES = 64, 64, 24
"""The noise is measured in so many boxes of this side, and in a few more around bright stars."""
SMALLEST_SIDE = 16
"""A smaller frame has too few cells to align, and is merged as it lies."""
WITNESS_BYTES = 400_000_000
"""More than the fewest witnesses are held only if they fit in this."""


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
        """Between the values that a sample can have. Two photons more are never a change."""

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
        if self.kind.stars:
            frame = frame.among_stars(self.samples[:SAMPLES], self.step)
        return Placed(
            frame, motion, match_exposure(self._reduced, reduced, motion, self.kind.stars)
        )

    def _box_around(self, star: complex) -> Box:
        middles = zip((star.real, star.imag), self.frame.shape, strict=True)
        starts = (max(min(int(at) - SAMPLE_SIDE // 2, n - SAMPLE_SIDE), 0) for at, n in middles)
        box = tuple(slice(start, start + SAMPLE_SIDE) for start in starts)
        return widened(box, 0, self.frame.shape)
