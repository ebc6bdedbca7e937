"""Making the noise of a merge even, although its pixels had different numbers of frames.

Where few frames agreed, the picture's contrast is lowered until its noise is that of the rest.
After the denoising it is raised again.
"""

import numpy as np

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Pixels, Planes
from denoisecli.image.tiles import grid
from denoisecli.merging.frame import open_frame
from denoisecli.merging.planes import interpolated, shrink, shrunk, smooth

GROUND_HALVINGS = 4
"""Contrast is lowered about a blur so wide that next to no noise is left in it."""
CONTRAST_WIDTH = 2.0
"""In squares of 2x2. A sharper change of contrast would put edges of its own into the picture."""
EVEN_ENOUGH = 1.08
"""Times the typical variance. Up to this, the picture is left as it is."""
TILE = 256


class Evening:
    def __init__(self, picture: Picture, variance: Planes) -> None:
        """`variance` has a value for each square of 2x2 pixels."""
        typical = float(np.median(variance[::2, ::2]))
        excess = smooth(variance, CONTRAST_WIDTH) / np.float32(EVEN_ENOUGH * typical)
        self._contrast = 1 / np.sqrt(np.maximum(excess, 1))
        self._view = open_frame(picture._replace(limits=None)).view
        side = 2**GROUND_HALVINGS
        self._tiles = grid(picture.shape, TILE, side)
        small = np.empty((picture.channels, *(-(-n // side) for n in picture.shape)), np.float32)
        for box in self._tiles:
            small[:, *shrunk(box, GROUND_HALVINGS)] = shrink(self._view.read(box), GROUND_HALVINGS)
        self._ground = smooth(small, 1.4)

    def lower(self, pixels: Pixels) -> None:
        self._scale(pixels, lowering=True)

    def restore(self, pixels: Pixels) -> None:
        self._scale(pixels, lowering=False)

    def _scale(self, pixels: Pixels, lowering: bool) -> None:
        """Evens out the noise that is left, or else undoes that, in place."""
        view = self._view._replace(picture=self._view.picture._replace(pixels=pixels))
        for box in self._tiles:
            if (self._contrast[shrunk(box)] != 1).any():
                rows, columns = (np.arange(axis.start, axis.stop) + 0.5 for axis in box)
                change = view.read_with_holes(box)
                change -= interpolated(self._ground, 2**GROUND_HALVINGS, rows, columns)
                # Steps in the contrast would be smoothed away, and come back as a grid.
                contrast = interpolated(self._contrast, 2, rows, columns)
                change *= (contrast if lowering else 1 / contrast) - 1
                view.write(pixels, box, np.nan_to_num(change, copy=False))
