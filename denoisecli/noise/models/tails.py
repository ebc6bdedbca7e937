"""Noise that now and then throws one pixel much further than Gaussian noise would.

A method takes such a pixel for detail, and so would the control step. So it is drawn in first.
"""

from typing import NamedTuple

import numpy as np

from denoisecli.image.blur import blur_mirrored, blur_radius
from denoisecli.image.scene import Planes
from denoisecli.kernels.control import lone_heights
from denoisecli.runtime.simd import active_instruction_set

PLAIN = 2.5
"""In standard deviations. Noise alone seldom spreads the middle six of eight pixels further, so a
wider spread is of an edge or a star, and a pixel may stand out from it by that much more."""
ORDINARY = 1.25
"""In standard deviations: the height that is left. Gaussian noise passes it at one pixel in 20."""
SHARED_WIDTH = 2
"""In pixels: of the blur that shares what was cut off among the neighbours, to keep the mean."""
MARGIN = 1 + blur_radius(SHARED_WIDTH)


def heights(plane: Planes, sigma: float) -> Planes:
    """How far each pixel stands above or below all but one of its eight neighbours.

    A line, an edge or a point that a lens has drawn has several neighbours like itself.
    """
    padded = np.pad(plane.reshape(-1, *plane.shape[-2:]), [(0, 0), (1, 1), (1, 1)], "reflect")
    return lone_heights(padded, PLAIN * sigma, active_instruction_set()).reshape(plane.shape)


class Tails(NamedTuple):
    """The greatest heights that are put down to noise, in standard deviations; 0 if Gaussian."""

    dark: float = 0.0
    bright: float = 0.0

    def shorten(self, plane: Planes, sigma: float) -> None:
        """In place, for an evened plane. A pixel beyond the tails is content, and stays."""
        found = heights(plane, sigma)
        excess = found - found.clip(-ORDINARY * sigma, ORDINARY * sigma)
        excess *= (found > -self.dark * sigma) & (found < self.bright * sigma)
        plane += blur_mirrored(excess, SHARED_WIDTH, range(plane.ndim - 2, plane.ndim)) - excess
