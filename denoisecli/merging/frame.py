"""One frame's samples as float32 planes, where they lie or moved onto the base."""

import math
from typing import NamedTuple

import numpy as np

from denoisecli.image.picture import Picture
from denoisecli.image.resample import fill_holes
from denoisecli.image.scene import Box, Planes, box_shape
from denoisecli.image.tiles import sample_boxes
from denoisecli.image.view import SURVEYED, PlaneView, open_view
from denoisecli.kernels.warp import TAPS
from denoisecli.merging.motion import Floats, Motion, warp_by
from denoisecli.merging.planes import TINY, spread
from denoisecli.pipeline.prepare.mosaic import find_mosaic

SITES = ((-0.25, -0.25), (-0.25, 0.25), (0.25, -0.25), (0.25, 0.25))
"""Where the four samples of a mosaic lie, from the middle of the pixel that they make together."""
BRIGHTEST = 1e8
"""In a plane's units. No star is brighter, and the squares of such values still fit in float32."""
MOSTLY_MISSING = 0.25
"""An interpolated sample is missing if more than this share of it would come from missing ones."""
FLOOR_DEPTH = 10
"""In standard deviations of the noise, so that the root is nearly straight across the sky."""
PATTERN, PATTERN_SIDE, PATTERN_BOXES = 0.25, 32, 64
"""A pattern counts if it has this share of the finest detail's strength, in most of so many boxes
of this side. Noise alone gives about a tenth of that."""


class Frame(NamedTuple):
    view: PlaneView
    floor: float | None = None
    """In a star field, a value well below the sky. The square root of the height above it is what
    is interpolated. That is a wider star, which rings far less, and its light stays the same."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.view.picture.shape

    @property
    def channels(self) -> int:
        return len(self.view.channels)

    def like(self, picture: Picture) -> "Frame":
        """Another frame, in the same units."""
        return Frame(self.view._replace(picture=picture))

    def among_stars(self, samples: list[Box], step: float) -> "Frame":
        """With a floor. `step` lies between the values that a sample can have."""
        planes = np.array([self.view.read(box)[:, :16, :16] for box in samples])
        noise = max(spread(np.diff(planes)), step)
        return self._replace(floor=float(np.quantile(planes, 0.01)) - FLOOR_DEPTH * noise)

    def read_centred(self, box: Box) -> Planes:
        """Finite planes, with a mosaic's sites moved to the middles of their pixels."""
        planes = self.view.read(box)
        for plane, site in zip(planes, SITES * self.view.picture.mosaic, strict=False):
            for lines, offset in zip((plane, plane.T), site, strict=True):
                moved = lines[:-1] if offset < 0 else lines[1:]
                moved -= offset * np.diff(lines, axis=0)
        return planes

    def read_moved(self, motion: Motion, box: Box) -> Planes:
        """What the frame shows in a box of the base, with NaN where it shows nothing."""
        if not self.view.picture.mosaic:
            return _resample(self.view, motion.nodes(box), box, self.floor)
        views = map(self.view.keep, np.eye(len(SITES), dtype=bool))
        nodes = (motion.nodes(box, site=site) for site in SITES)
        pairs = zip(views, nodes, strict=True)
        return np.concatenate([_resample(*pair, box, self.floor) for pair in pairs])


def open_frame(picture: Picture) -> Frame:
    """All its channels get one unit, so that their mean is the brightness."""
    step = max(math.isqrt(math.prod(picture.shape) // SURVEYED), 1)
    visible = None if picture.visible is None else picture.visible[::step, ::step]
    found, count = open_view(picture, picture.pixels[::step, ::step], visible), picture.channels
    unit = np.full(count, found.unit.max())
    offset, low = (np.resize(x, count) for x in (found.offset, found.low * found.unit / unit[0]))
    high = np.full(count, BRIGHTEST)
    return Frame(PlaneView(picture, tuple(range(count)), offset, unit, low.clip(-high), high))


def has_sites(picture: Picture) -> bool:
    """Whether it is a colour mosaic, or has any other pattern of 2x2 that a shift would spoil."""
    if find_mosaic(picture):
        return True
    if picture.channels != 1 or min(picture.shape) < PATTERN_SIDE:
        return False
    boxes = sample_boxes(picture.shape, PATTERN_SIDE, PATTERN_BOXES)
    squares = np.nan_to_num([picture.pixels[box][..., 0] for box in boxes]).astype(np.float64)
    signs, scores = (-1.0) ** np.arange(PATTERN_SIDE - 2), []
    for planes in (squares, squares.swapaxes(1, 2)):
        # Second differences do not see a slope. Every second row has the same pair of colours.
        pattern = np.diff(planes[:, ::2].clip(-BRIGHTEST, BRIGHTEST), 2) * signs
        scores.append(np.abs(pattern.mean((1, 2))) / (pattern.std((1, 2)) + TINY))
    return bool(np.median(np.min(scores, 0)) > PATTERN)


def _resample(view: PlaneView, nodes: Floats, box: Box, floor: float | None) -> Planes:
    # The kernel is quickest well inside its source.
    reach = TAPS
    needed = tuple(
        slice(max(math.floor(along.min()) - reach, 0), min(math.ceil(along.max()) + reach, length))
        for along, length in zip(nodes, view.picture.shape, strict=True)
    )
    if min(box_shape(needed)) <= 0:
        return np.full((len(view.channels), *box_shape(box)), np.nan, np.float32)
    nodes = nodes - np.reshape([axis.start for axis in needed], (2, 1, 1))
    planes = view.read_with_holes(needed)
    if floor is None:
        return _warp_with_holes(planes, nodes, box)
    planes -= floor
    roots = _warp_with_holes(np.copysign(np.sqrt(np.abs(planes)), planes), nodes, box)
    return np.asarray(roots * np.abs(roots) + floor)


def _warp_with_holes(planes: Planes, nodes: Floats, box: Box) -> Planes:
    if not math.isnan(planes.min()):
        return warp_by(planes, nodes, box)
    missing = warp_by(np.asarray(np.isnan(planes).any(0, keepdims=True), np.float32), nodes, box)
    for plane in planes:
        fill_holes(plane)
    return np.where(missing > MOSTLY_MISSING, np.float32("nan"), warp_by(planes, nodes, box))
