"""DCT shrinkage on the chosen windows, averaged where they overlap."""

from collections.abc import Sequence

import numpy as np

from denoisecli.image.scene import Box, Planes, box_shape
from denoisecli.kernels import ici as kernel
from denoisecli.methods.ici.windows import Window


def row_step(side: int) -> int:
    """A block's cost grows with the cube of its side, so large ones start only on every few rows.

    Each step divides the tiles' alignment, so all tiles agree on which rows those are.
    """
    return 1 if side <= 16 else 4 if side <= 33 else 8


def reach(side: int) -> int:
    """How far from a pixel one pass with blocks of this side looks."""
    return side - 1 + row_step(side) - 1


class Mosaic:
    """Filters one channel of an image, from any thread."""

    def __init__(
        self,
        series: Sequence[Sequence[Window]],
        threshold: float,
        wiener: bool,
        taper: float,
        spectrum: Planes | None,
        instruction_set: int,
    ) -> None:
        self._series = series
        self._wiener = wiener
        self._level = instruction_set
        self._filters = [
            kernel.BlockFilter(
                np.kaiser(side, taper), _noise_by_side(spectrum, side), threshold, instruction_set
            )
            for side, _, _ in series[0]
        ]

    def filter(self, plane: Planes, choices: Sequence[Planes], core: Box) -> Planes:
        samples = np.zeros((len(plane), plane.shape[1] + kernel.padded_width(1)), np.float32)
        samples[:, : plane.shape[1]] = plane
        pilot = None
        if self._wiener:
            extra = reach(self._filters[-1].side)
            needed = tuple(slice(axis.start - extra, axis.stop + extra) for axis in core)
            pilot = np.zeros_like(samples)
            pilot[needed] = self._pass(samples, None, choices, needed, core[0].start)
        return self._pass(samples, pilot, choices, core, core[0].start)

    def _pass(
        self, samples: Planes, pilot: Planes | None, choices: Sequence[Planes], box: Box, zero: int
    ) -> Planes:
        """The result in `box`. Row steps are counted from the row `zero`."""
        sums, weights = np.zeros((2, *samples.shape), np.float32)
        for index, blocks in enumerate(self._filters):
            step = row_step(blocks.side)
            top, left = (axis.start - blocks.side + 1 for axis in box)
            top += (zero - top) % step
            bottom = box[0].stop + (zero - box[0].stop) % step
            corners = (slice(top, bottom), slice(left, box[1].stop))
            uses = self._count_uses(choices, index, corners, step)
            blocks.add(samples, pilot, uses, top, left, sums, weights)
        result: Planes = sums[box] / weights[box]
        return result

    def _count_uses(self, choices: Sequence[Planes], index: int, corners: Box, step: int) -> Planes:
        """How many pixels chose the block of size `index` at each top left corner."""
        height, width = box_shape(corners)
        uses = np.zeros((height - step + 1, kernel.padded_width(width)), np.float32)
        for windows, chosen in zip(self._series, choices, strict=True):
            top, left = corners[0].start + windows[index].up, corners[1].start + windows[index].left
            owners = chosen[top : top + height, left : left + width]
            kernel.count_choices(owners, index, step, uses, self._level)
        return uses


def _noise_by_side(spectrum: Planes | None, side: int) -> Planes:
    """(across, down): the noise variances of a block, interpolated from those of an 8x8 one."""
    if spectrum is None:
        return np.ones((side, side), np.float32)
    known = np.arange(len(spectrum))
    frequencies = np.arange(side) * len(known) / side
    weights = np.array([np.interp(frequencies, known, unit) for unit in np.eye(len(known))])
    variances: Planes = (weights.T @ spectrum.T @ weights).astype(np.float32)
    return np.maximum(variances, np.float32(1e-6))
