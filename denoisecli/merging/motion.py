"""Where each point of the base lies in another frame.

A point is (row, column) in pixels from the frame's top left corner, so that the middle of the first
pixel is (0.5, 0.5). Halving a frame then simply halves every point.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Box, Planes, box_shape
from denoisecli.kernels.warp import STEP, resample
from denoisecli.merging.planes import interpolated
from denoisecli.runtime.simd import active_instruction_set

Floats: TypeAlias = NDArray[np.float64]


class Flow(NamedTuple):
    """A shift for each cell of a grid over the base, for what one homography cannot follow."""

    shifts: Planes
    """(2, rows, columns), in pixels."""
    cell: int
    """The side of a cell, in pixels."""

    def at(self, rows: Floats, columns: Floats) -> Planes:
        return interpolated(self.shifts, self.cell, rows, columns)

    def strain(self) -> Planes:
        """How much the flow stretches or shears the frame in each cell: 0.1 is 10%."""
        padded = np.pad(self.shifts, [(0, 0), (1, 1), (1, 1)], "edge")
        return np.asarray(
            np.abs(np.gradient(padded, self.cell, axis=(1, 2))).max((0, 1))[1:-1, 1:-1]
        )


class Motion(NamedTuple):
    matrix: Floats
    """The homography from (row, column, 1) in the base to the same in the frame."""
    flow: Flow | None = None
    """Is added to a point of the base first."""

    def locate(self, rows: Floats, columns: Floats) -> Floats:
        """(2, rows, columns): where the points of this grid lie in the frame."""
        y, x = rows[:, None], columns[None, :]
        if self.flow:
            down, across = self.flow.at(rows, columns)
            y, x = y + down, x + across
        *point, depth = (a * y + b * x + c for a, b, c in self.matrix)
        # What lies beyond the horizon of the homography lands far outside the frame.
        return np.asarray(point / np.maximum(depth, 1e-6))

    def nodes(self, box: Box, reduction: int = 1, site: tuple[float, float] = (0, 0)) -> Floats:
        """For `warp_by`: the frame's row and column at every STEP-th pixel of a box of the base.

        Both frames may be smaller by `reduction`, and their samples may lie off the middles of the
        pixels by `site`, as one colour of a mosaic does.
        """
        middle = np.add(site, 0.5)
        rows, columns = (
            (np.arange(axis.start, axis.stop + STEP, STEP) + offset) * reduction
            for axis, offset in zip(box, middle, strict=True)
        )
        return np.asarray(self.locate(rows, columns) / reduction - middle[:, None, None])

    def warp(self, planes: Planes, reduction: int = 1) -> Planes:
        """A whole frame as the base would have seen it, with NaN where the frame does not reach."""
        box = whole(planes.shape[1:])
        return warp_by(planes, self.nodes(box, reduction), box)

    def shift_and_turn(self, shape: tuple[int, ...]) -> tuple[Floats, float]:
        """How far the middle of the base has moved, and the angle in degrees, anticlockwise."""
        middle = np.divide(shape, 2)
        moved = Motion(self.matrix).locate(middle[0] + np.arange(2), middle[1] + np.arange(2))
        down, across = moved[:, 1, 0] - moved[:, 0, 0], moved[:, 0, 1] - moved[:, 0, 0]
        angle = math.atan2(down[1] - across[0], down[0] + across[1])
        return moved[:, 0, 0] - middle, math.degrees(angle)


def warp_by(planes: Planes, nodes: Floats, box: Box) -> Planes:
    height, width = box_shape(box)
    positions = np.ascontiguousarray(nodes, np.float32)
    return resample(planes, positions, height, width, active_instruction_set())


def whole(shape: tuple[int, ...]) -> Box:
    return tuple(slice(0, length) for length in shape)


def rigid(angle: float, start: Floats, end: Floats) -> Floats:
    """The matrix that turns by `angle`, in radians, about `start`, and moves that to `end`."""
    cosine, sine = math.cos(angle), math.sin(angle)
    matrix = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])
    matrix[:2, 2] = end - matrix[:2, :2] @ start
    return matrix
