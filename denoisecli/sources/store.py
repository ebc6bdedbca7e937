"""An OME-Zarr array, which may be far larger than memory.

It is analysed as a whole, from samples if need be, and then filtered in blocks that overlap. So the
blocks agree where they meet, and each can be done on any machine.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.formats.ome_zarr.levels import Level, Pyramid
from denoisecli.image.picture import Picture
from denoisecli.image.scene import Box, Pixels
from denoisecli.image.tiles import within
from denoisecli.pipeline.analysis import Analysis
from denoisecli.pipeline.apply import apply
from denoisecli.pipeline.finish.mask import Mask
from denoisecli.pipeline.finish.outcome import Outcome
from denoisecli.pipeline.prepare.steps import Coordinates, Input
from denoisecli.pipeline.request import Request
from denoisecli.pipeline.source import MOST_CHANNELS, Source
from denoisecli.runtime.workers import Workers
from denoisecli.sources.array import Arrays
from denoisecli.sources.excerpts import Excerpt, make_excerpt
from denoisecli.sources.maps import REMOVED, removed_noise
from denoisecli.sources.recipe import Recipe
from denoisecli.sources.store_axes import Axes

WHOLE_BYTES, SAMPLED_BYTES = 1 << 26, 1 << 28
"""An array up to the first size is read whole. Samples of others stay within the second."""
PAGES_HELD = 8
"""While pages are measured together: three of them, and the copies that measuring makes."""
CROPS = {2: (448, 448), 3: (24, 112, 112)}
"""A sample is a grid of crops of this size: wide enough for coarse grain, and of whole cells."""
MOST_CROPS, PREVIEW_SAMPLES = 5, 1 << 16
"""Along each axis of that grid; and in the one crop that shows a picture's level of noise."""
SHOWN_SIDE = 1024
"""Of the part that the review page's thumbnail shows."""


class Store(Source):
    """The largest level of one image in a store."""

    def __init__(self, path: str, pyramid: Pyramid, request: Request) -> None:
        self.pyramid, self.level = pyramid, Level(path, pyramid.levels[0])
        self.axes, shape = Axes.of(pyramid, self.level, request), self.level.shape
        self._everything = tuple(slice(0, length) for length in shape)
        super().__init__(self.axes.stacks(self._everything))
        self.in_memory = math.prod(shape) * self.level.dtype.itemsize <= WHOLE_BYTES
        held = {"video": request.frames + 1, "series": len(self.stacks[0])}.get(request.stack or "")
        self._samples = SAMPLED_BYTES // self.level.dtype.itemsize // max(held or 0, PAGES_HELD)

    def read(self, index: int) -> Input:
        if self.in_memory:
            return _input(self._values[self.axes.box_of(index)], self.axes)
        return self._sample(index, self._samples, MOST_CROPS)

    def preview(self, index: int) -> Input:
        return self._sample(index, PREVIEW_SAMPLES, 1)

    def channel(self, index: int) -> tuple[int, int]:
        if "channel" not in self.pyramid.kinds:
            return 0, 1
        axis = self.pyramid.kinds.index("channel")
        count = self.level.shape[axis]
        return (self.axes.box_of(index)[axis].start, count) if count <= MOST_CHANNELS else (0, 1)

    def excerpt(self, folder: str, side: int) -> Excerpt:
        """Of the middle picture, where it holds something, and of its result in `folder`."""
        stack, spatial = self.stacks[len(self.stacks) // 2], self.axes.spatial
        box = list(self.axes.box_of(stack[len(stack) // 2]))
        for axis, (crop,) in zip(spatial, self._crops(PREVIEW_SAMPLES, 1), strict=True):
            length = min(SHOWN_SIDE if axis in spatial[-2:] else 1, self.level.shape[axis])
            start = max(min((crop.start + crop.stop - length) // 2, box[axis].stop - length), 0)
            box[axis] = slice(start, start + length)
        levels = self.level, Level(folder, self.pyramid.levels[0])
        before, after = (_input(x.read(tuple(box)), self.axes).picture.pixels for x in levels)
        return make_excerpt(before, after, False, side)

    def forget(self) -> None:
        super().forget()
        vars(self).pop("_values", None)

    @functools.cached_property
    def _values(self) -> Pixels:
        return self.level.read(self._everything)

    @functools.cached_property
    def _occupied(self) -> NDArray[np.bool_]:
        return np.asarray(self.level.occupied_files().any(tuple(self.axes.leading)))

    def _sample(self, index: int, samples: int, most_crops: int) -> Input:
        box, axes = list(self.axes.box_of(index)), self.axes
        if math.prod(axes.picture_shape) <= samples:
            return _input(self.level.read(tuple(box)), axes)
        crops = self._crops(samples, most_crops)

        def read(box: list[slice], at: int) -> Pixels:
            if at == len(crops):
                return self.level.read(tuple(box))
            axis = axes.spatial[at]
            pieces = [read([*box[:axis], crop, *box[axis + 1 :]], at + 1) for crop in crops[at]]
            return np.concatenate(pieces, axis)

        return _input(read(box, 0), axes, tuple(np.r_[*along] for along in crops))

    def _crops(self, samples: int, most: int) -> list[list[slice]]:
        """Along each axis. They are spread over the part of the array that holds anything."""
        shape = np.array(self.axes.picture_shape)
        sides = np.minimum(CROPS[len(shape)], shape)
        long_axes = max(int(np.count_nonzero(shape >= 2 * sides)), 1)
        whole_crops = samples / sides.prod()
        room = whole_crops ** (1 / (long_axes if whole_crops > 1 else len(shape)))
        if room < 1:
            sides = np.minimum(np.maximum(sides * room // 8, 1).astype(int) * 8, shape)
        occupied = self._occupied
        for at, axis in enumerate(self.axes.spatial):
            starts = np.arange(shape[at] // sides[at]) * sides[at] // self.level.files[axis]
            occupied = np.logical_or.reduceat(occupied, starts, at)
        cells = _spread_among(occupied, min(max(int(room), 1), most))
        return [
            [slice(cell * side, (cell + 1) * side) for cell in sorted({*along})]
            for along, side in zip(cells.T.tolist(), sides.tolist(), strict=True)
        ]


def _spread_among(occupied: NDArray[np.bool_], count: int) -> NDArray[np.intp]:
    """So many marked cells, as near as can be to evenly spaced places on their diagonal."""
    cells = np.argwhere(occupied if occupied.any() else ~occupied)
    shares = np.linspace(0, 1, count) if count > 1 else [0.5]
    wanted = np.quantile(cells, shares, axis=0)
    return np.array([cells[np.abs(cells - place).sum(1).argmin()] for place in wanted])


def _input(values: Pixels, axes: Axes, places: Coordinates | None = None) -> Input:
    picture = Picture(values.squeeze(tuple(axes.leading))[..., None], spacing=axes.spacing)
    return Input(picture, places=places)


class Block(NamedTuple):
    """All that is needed to denoise one box of an array. It is plain data, for any worker."""

    source: str
    dest: str
    """The paths of the two arrays."""
    axes: Axes
    box: Box
    recipe: Recipe
    analysis: Analysis
    """This and the recipe's mask cover only the box and its margins."""

    @classmethod
    def of(cls, store: Store, dest: str, box: Box, recipe: Recipe, analysis: Analysis) -> "Block":
        wide, mask = store.axes.with_margins(box, recipe.request), recipe.mask
        if mask:
            pairs = zip(wide, mask.values.shape, strict=True)
            cut = tuple(axis if length > 1 else slice(None) for axis, length in pairs)
            recipe = recipe._replace(mask=mask._replace(values=mask.values[cut]))
        own = {index: analysis[index] for stack in store.axes.stacks(wide) for index in stack}
        return cls(store.level.folder, dest, store.axes, box, recipe, own)

    def run(self, workers: Workers) -> list[tuple[int, Box, Outcome]]:
        """Writes the box. Returns each picture's number, part of the box, record and maps."""
        axes, level = self.axes, Level(self.source)
        wide = axes.with_margins(self.box, self.recipe.request)
        values = level.read(wide)
        core = values[within(self.box, wide)]
        if (core == level.fill).all():
            return []
        spots = {index: self._spot(index, wide) for index in self.analysis}
        inputs = {index: self._input(index, values, spots[index], wide) for index in spots}
        arrays = Arrays(inputs, axes.stacks(wide))
        apply(self.analysis, arrays, arrays, self.recipe.task(workers))
        outcomes, empty = (
            dict(zip(inputs, arrays.commit(), strict=True)),
            _empty(level, core, self.box),
        )
        part = tuple(self.box[axis] for axis in axes.spatial)
        inner, told = within(part, tuple(wide[axis] for axis in axes.spatial)), []
        for index in itertools.chain(*axes.stacks(self.box)):
            outcome, source = outcomes[index], inputs[index].picture.pixels
            pixels, maps = outcome.pixels, outcome.maps
            if self.recipe.wants_maps:
                maps = {REMOVED: removed_noise(source, pixels, rgb=False)[..., 0], **maps}
            source[...] = pixels
            own_maps = {name: plane[inner] for name, plane in maps.items()}
            told.append((index, part, outcome._replace(pixels=np.empty(0), maps=own_maps)))
        for chunk in empty:
            core[chunk] = level.fill
        Level(self.dest, mode="r+").write(self.box, core)
        return told

    def _spot(self, index: int, wide: Box) -> Box:
        """Where a picture lies in the block."""
        own = within(self.axes.box_of(index), wide)
        return tuple(slice(None) if at in self.axes.spatial else x for at, x in enumerate(own))

    def _input(self, index: int, values: Pixels, spot: Box, wide: Box) -> Input:
        axes, mask = self.axes, self.recipe.mask
        places = tuple(np.r_[wide[axis]] for axis in axes.spatial)
        is_whole = tuple(map(len, places)) == axes.picture_shape
        given = _input(values[spot], axes, None if is_whole else places)
        if mask:
            shares = np.broadcast_to(mask.values, values.shape)[spot].squeeze(tuple(axes.leading))
            given = given._replace(mask=Mask(shares, mask.white))
        decided = self.analysis[index]
        mosaic = decided.measured.view.picture.mosaic
        return given._replace(mosaic=mosaic, impulses=decided.impulses or False)


def _empty(level: Level, values: Pixels, box: Box) -> list[Box]:
    """The chunks that hold only the fill value. They were never stored, and must stay so."""
    if not (is_fill := values == level.fill).any():
        return []
    cuts = (
        [slice(start, start + side) for start in range(0, axis.stop - axis.start, side)]
        for axis, side in zip(box, level.chunks, strict=True)
    )
    return [chunk for chunk in itertools.product(*cuts) if is_fill[chunk].all()]
