"""Quick looks at a page, to tell whether it is like another. They need no noise model."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from denoisecli.image.motion import find_shifts, reduced
from denoisecli.image.picture import Picture
from denoisecli.image.resample import halve
from denoisecli.image.scene import Box, Planes
from denoisecli.image.tiles import sample_boxes
from denoisecli.noise.estimate.survey import BLOCK

SAMPLED = {1: (4096, 16), 2: (128, 16), 3: (32, 8)}
"""The side and number of the boxes that are looked at, by dimensions."""
QUIET = 0.25
"""The share of the blocks that is taken to have no detail."""
FEWEST_BLOCKS = 4
"""With fewer, the quiet share is less than one block."""
LONGEST_SIDE = 1024
"""A larger frame is thinned before it is reduced."""
CUT_SHARE, CUT_NOISE = 0.5, 3
"""At a cut, most places change by over this share of the scene's contrast, and by over so many
times what noise could do."""
LIKENESS = 0.5
"""The least correlation between the thumbnails of two pages that show one scene."""


def whole_blocks(planes: Planes) -> Planes:
    """(plane, block, row, column), from the last two axes."""
    rows, columns = (length // BLOCK for length in planes.shape[-2:])
    cropped = planes[..., : rows * BLOCK, : columns * BLOCK]
    split = cropped.reshape(*planes.shape[:-2], rows, BLOCK, columns, BLOCK).swapaxes(-2, -3)
    return split.reshape(len(planes), math.prod(split.shape[1:-2]), BLOCK, BLOCK)


def sample_blocks(shape: tuple[int, ...], read: Callable[[Box], Planes]) -> Planes:
    boxes = sample_boxes(shape, *SAMPLED[len(shape)])
    return np.concatenate([whole_blocks(read(box)) for box in boxes], axis=1)


def fine_level(blocks: Planes) -> float:
    """A little under the sigma of white noise. NaN if too few of the blocks vary at all."""
    with np.errstate(all="ignore"):
        corners = np.diff(np.diff(blocks, axis=-1), axis=-2)
        energies = np.square(corners, dtype=np.float64).mean((-2, -1)) / 4
    varied = np.sort(energies[(energies > 0) & (energies < np.inf)])
    return math.sqrt(varied[int(QUIET * len(varied))]) if len(varied) >= FEWEST_BLOCKS else math.nan


class Summary(NamedTuple):
    """What is compared between one page and the next."""

    level: float
    """As `fine_level`, in the file's units."""
    thumbnail: Planes

    @classmethod
    def of(cls, picture: Picture) -> Self:
        def read(box: Box) -> Planes:
            with np.errstate(all="ignore"):
                planes = np.moveaxis(picture.pixels[box], -1, 0).astype(np.float32)
            if picture.visible is not None:
                planes[:, ~picture.visible[box]] = np.nan
            return planes

        step = math.ceil(max(picture.shape) / LONGEST_SIDE)
        with np.errstate(all="ignore"):
            small = reduced(read((slice(None, None, step),) * 2).mean(0))
            small = np.nan_to_num(small, posinf=0, neginf=0)
        return cls(fine_level(sample_blocks(picture.shape, read)), small)

    def is_cut_from(self, other: Self) -> bool:
        """Whether they show different scenes, even with a pan and a change of light allowed for."""
        if self.thumbnail.shape != other.thumbnail.shape:
            return True
        pair = np.array([other.thumbnail, self.thumbnail])
        pair /= max(np.abs(pair).max(), np.finfo(np.float32).tiny)
        return all(_differ(pair, shift) for shift in ((0, 0), *find_shifts(pair).tolist()))


def are_faint_repeats(pages: Sequence[Picture]) -> bool:
    """Whether two pages show one scene, and the noise is stronger than that scene's contrast."""
    if len(pages[0].shape) != 2 or pages[0].shape != pages[1].shape:
        return False
    first, second = map(Summary.of, pages)
    if not first.level > 0:
        return False
    with np.errstate(all="ignore"):
        shared = np.cov([x.thumbnail.ravel() / first.level for x in (first, second)])
    return bool(LIKENESS * shared.diagonal().mean() < shared[0, 1] < 1)


def _differ(pair: Planes, shift: tuple[int, int]) -> bool:
    before, after = (
        tuple(slice(max(sign * step, 0), min(sign * step, 0) or None) for step in shift)
        for sign in (-1, 1)
    )
    shared = halve(np.array([pair[0][before], pair[1][after]]), range(1, 3))
    if min(shared.shape[1:]) < FEWEST_BLOCKS:
        return any(shift)
    noise = min(_spread(np.diff(np.diff(frame, axis=0), axis=1)) / 2 for frame in shared)
    contrast = max(map(_spread, shared))
    return _spread(shared[1] - shared[0]) > max(CUT_SHARE * contrast, CUT_NOISE * noise)


def _spread(values: Planes) -> float:
    return float(np.median(np.abs(values - np.median(values))))
