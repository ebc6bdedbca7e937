"""How the axes of an OME-Zarr array make up pictures, stacks of them, and blocks."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from denoisecli.errors import ImageError
from denoisecli.formats.ome_zarr.levels import Level, Pyramid
from denoisecli.image.scene import Box
from denoisecli.methods.catalogue import load_method
from denoisecli.pipeline.finish.mask import Mask
from denoisecli.pipeline.request import Request

BLOCK_SAMPLES, LONGEST_SIDE, LEAST_DEPTH = 1 << 23, 2048, 96
"""Two blocks with their margins and working copies stay well under 1 GB."""
MARGINS = {2: 40, 3: 12}
"""By dimensions. What lies further off moves a pixel by a small share of the noise left in it."""
ALIGNMENTS = {2: 48, 3: 12}
"""A margin is widened to start at a multiple of this. The grids of patches and of coarser scales
then fall where they do in the whole picture."""


class Axes(NamedTuple):
    shape: tuple[int, ...]
    spatial: tuple[int, ...]
    """The axes of one picture."""
    stacked: tuple[int, ...]
    """Those along which pictures are denoised together."""
    depth: int | None
    """That along which a mask may have a page for each place: Z, or else time."""
    spacing: tuple[float, ...] | None

    @classmethod
    def of(cls, pyramid: Pyramid, level: Level, request: Request) -> Self:
        """By the rules for a hyperstack in a TIFF file."""
        space = [axis for axis, kind in enumerate(pyramid.kinds) if kind == "space"]
        if len(space) < 2:
            raise ImageError("it has fewer than two axes of space")
        flat, stack = tuple(space[-2:]), request.stack
        others = [
            axis for axis, length in enumerate(level.shape) if axis not in flat and length > 1
        ]
        slices = [axis for axis in others if axis in space][-1:]
        times = [axis for axis in others if pyramid.kinds[axis] == "time"]
        depth = next(iter(slices + times), None)
        axes = cls(level.shape, flat, tuple(others), depth, None)
        if stack is None or (stack == "series" and others and not (slices and others[1:])):
            return axes
        if depth is None:
            raise ImageError(f"--{stack} needs a stack of pages, and this store has none")
        if stack == "video":
            return axes._replace(stacked=((times or slices)[0],))
        axes = axes._replace(stacked=tuple(axis for axis in others if axis != depth))
        if 3 not in load_method(request.method).dimensions:
            return axes
        spatial = tuple(sorted((depth, *flat)))
        spacing = tuple(pyramid.scales[0][axis] * pyramid.units[axis] for axis in spatial)
        return axes._replace(spatial=spatial, spacing=spacing if slices else None)

    @property
    def leading(self) -> list[int]:
        """The axes that number the pictures."""
        return [axis for axis in range(len(self.shape)) if axis not in self.spatial]

    @property
    def picture_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.spatial)

    def box_of(self, index: int) -> Box:
        """Where a picture lies in the array."""
        place = np.unravel_index(index, [self.shape[axis] for axis in self.leading])
        starts = dict(zip(self.leading, map(int, place), strict=True))
        return tuple(
            slice(starts[axis], starts[axis] + 1) if axis in starts else slice(0, length)
            for axis, length in enumerate(self.shape)
        )

    def stacks(self, box: Box) -> list[list[int]]:
        """The numbers of the pictures that a box cuts through, stack by stack."""
        numbers: NDArray[np.intp] = np.zeros((), np.intp)
        for axis in self.leading:
            along = np.arange(box[axis].start, box[axis].stop)
            numbers = np.add.outer(numbers * self.shape[axis], along)
        last = [self.leading.index(axis) for axis in self.stacked]
        numbers = np.moveaxis(numbers, last, range(-len(last), 0))
        size = math.prod(box[axis].stop - box[axis].start for axis in self.stacked)
        stacks: list[list[int]] = numbers.reshape(-1, size).tolist()
        return stacks

    def blocks(self, level: Level, request: Request, samples: int = BLOCK_SAMPLES) -> list[Box]:
        """Of whole files, so that no two write to one."""
        wanted, flat = list(level.files), self.spatial[-2:]
        for axis in self.spatial[:-2]:
            wanted[axis] = max(wanted[axis], LEAST_DEPTH)
        for axis in self.stacked if request.stack in ("video", "series") else ():
            is_video = request.stack == "video"
            wanted[axis] = max(wanted[axis], 4 * request.frames if is_video else level.shape[axis])
        planes = math.prod(min(x, level.shape[at]) for at, x in enumerate(wanted) if at not in flat)
        for axis in flat:
            wanted[axis] = min(math.isqrt(samples // planes), LONGEST_SIDE)
        return level.blocks(wanted)

    def with_margins(self, box: Box, request: Request) -> Box:
        wide, dimensions = list(box), len(self.spatial)
        reaches = dict.fromkeys(self.spatial, (MARGINS[dimensions], ALIGNMENTS[dimensions]))
        if request.stack == "video":
            reaches[self.stacked[0]] = request.frames, 1
        for axis, (margin, alignment) in reaches.items():
            start = max(box[axis].start - margin, 0) // alignment * alignment
            wide[axis] = slice(start, min(box[axis].stop + margin, self.shape[axis]))
        return tuple(wide)

    def fit(self, mask: Mask) -> Mask:
        """With the array's axes, of length 1 where it is the same throughout."""
        flat, (pages, *size) = self.spatial[-2:], mask.values.shape
        if size != (own := [self.shape[axis] for axis in flat]):
            raise ImageError("the mask is {1}x{0}, and this image {3}x{2}".format(*size, *own))
        planes = math.prod(self.shape) // math.prod(size)
        others = [axis for axis in range(len(self.shape)) if axis not in flat]
        varies = others if pages == planes else [self.depth] * (pages > 1)
        shape = [self.shape[axis] if axis in varies else 1 for axis in others]
        if math.prod(shape) != pages:
            raise ImageError(f"the mask has {pages} pages, and this store {planes}")
        return mask._replace(values=np.moveaxis(mask.values.reshape(*shape, *size), (-2, -1), flat))
