"""A box of one frame's difference from the base, with what the base itself shows there."""

from typing import NamedTuple

import numpy as np

from denoisecli.image.colour import mix, opponent_basis
from denoisecli.image.scene import Box, Planes
from denoisecli.merging.planes import dilate, shrink, smooth, smooth_widely


class Guide(NamedTuple):
    """What a difference is expected to go with. There is one value for each square of 2x2."""

    brightness: Planes
    """For each plane, or one plane for all the colours."""
    detail: Planes
    """The square of the finest detail."""
    stars: Planes | None
    """In a star field: how far the brightest star close by stands above the sky."""


class Sample(NamedTuple):
    box: Box
    difference: Planes
    """From `Kind.as_colours`, with NaN where the frame has no samples."""
    guide: Guide


class Kind(NamedTuple):
    """What the base is a picture of."""

    colour: bool
    """Its channels show one scene in different colours."""
    stars: bool

    def guide(self, planes: Planes) -> Guide:
        grey = planes.mean(0)
        halved, fine = smooth(shrink(grey), 0.5), smooth(grey if self.colour else planes[0], 0.7)
        brightness = halved[None] if self.colour else smooth(shrink(planes), 0.5)
        heights = None
        if self.stars:
            heights = smooth(dilate(np.maximum(halved - smooth_widely(halved, 1), 0), 1), 1.0)
        return Guide(brightness, shrink(np.square(fine - smooth(fine, 1.5))), heights)

    def as_colours(self, planes: Planes) -> Planes:
        """In place: with brightness and colour apart, since their noise is not alike."""
        if self.colour:
            mix(planes, opponent_basis(np.ones(len(planes))))
        return planes

    def as_channels(self, planes: Planes) -> Planes:
        """Turns luminance and colour differences back into the picture's channels, in place."""
        if self.colour:
            mix(planes, opponent_basis(np.ones(len(planes))).T)
        return planes
