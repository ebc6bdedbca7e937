"""One image or volume as stored, with what is known about its samples."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Box, Pixels


class Picture(NamedTuple):
    pixels: Pixels
    """(*spatial, channel), without alpha. Never written to."""
    rgb: bool = False
    """The three channels are red, green and blue."""
    visible: NDArray[np.bool_] | None = None
    """(*spatial). Pixels marked False stay as they are and affect no others."""
    limits: tuple[float, float] | None = None
    """The range that samples may take, where narrower than their type's."""
    spacing: tuple[float, ...] | None = None
    is_mri: bool = False
    """Its file says that it is MRI, or is of a format that mostly is."""
    mosaic: bool = False
    """The four channels are the sites of a colour mosaic."""
    raw: bool = False
    """Its one channel is known to be a 2x2 colour mosaic."""
    wraps: bool = False
    """Its last column lies beside its first."""
    noise_line: tuple[float, float] | None = None
    unbounded: bool = False
    """These two are as in `Page`."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.pixels.shape[:-1])

    @property
    def channels(self) -> int:
        return int(self.pixels.shape[-1])

    def cropped(self, box: Box) -> Self:
        visible = None if self.visible is None else self.visible[box]
        return self._replace(pixels=self.pixels[box], visible=visible)
