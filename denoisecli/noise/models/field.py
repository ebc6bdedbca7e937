"""A noise level that varies with position, known on a coarse grid."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Box, Planes
from denoisecli.kernels.planes import scale_about
from denoisecli.runtime.simd import active_instruction_set


class Field(NamedTuple):
    """Evens out a plane by dividing its distance from the local mean by the local level.

    Dividing the values themselves would turn the level's slopes into shading.
    """

    places: tuple[NDArray[np.float64], ...]
    """Where the grid's points lie along each axis, in pixels."""
    level: Planes
    """Relative to the stabiliser's."""
    mean: Planes
    """Of the stabilised plane."""

    def slice_at(self, depth: float | None) -> "Field":
        """Without its first axis: at that place along it, or else the mean over it."""
        depths, *places = self.places
        shares = np.full(len(depths), 1 / len(depths))
        if depth is not None:
            shares = np.array([np.interp(depth, depths, unit) for unit in np.eye(len(depths))])
        grids = (np.einsum("d,d...", shares, grid) for grid in (self.level, self.mean))
        return Field(tuple(places), *(grid.astype(np.float32) for grid in grids))

    def forward(self, plane: Planes, box: Box) -> None:
        self._scale(plane, box, self.mean, divide=True)

    def backward(self, plane: Planes, box: Box) -> None:
        self._scale(plane, box, self.mean, divide=False)

    def multiply(self, plane: Planes, box: Box) -> None:
        """Multiplies the plane by the level, in place."""
        self._scale(plane, box, np.zeros_like(self.mean), divide=False)

    def _scale(self, plane: Planes, box: Box, centres: Planes, divide: bool) -> None:
        """Both grids are interpolated linearly. A pixel's value does not depend on the box."""
        positions = [
            np.interp(np.arange(axis.start, axis.stop), places, np.arange(len(places)))
            for axis, places in zip(box, self.places, strict=True)
        ]
        near = tuple(slice(int(along[0]), int(along[-1]) + 2) for along in positions)
        first, *others = (along - int(along[0]) for along in positions)
        grids = np.array([centres[near], self.level[near]])
        # The kernel does the first axis, which is what brings the grids to the size of the box.
        for axis, along in enumerate(others, 2):
            before = along.astype(np.intp)
            fraction = (along - before).astype(np.float32).reshape(-1, *[1] * (len(box) - axis))
            lower, upper = (grids.take(before + step, axis, mode="clip") for step in (0, 1))
            grids = lower + fraction * (upper - lower)
        centres, factors = grids.reshape(2, grids.shape[1], -1)
        rows = plane.reshape(len(plane), -1)
        scale_about(rows, centres, factors, first, divide, active_instruction_set())
