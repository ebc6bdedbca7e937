"""An image as methods see it: read a box at a time, with noise of standard deviation 1."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Planes: TypeAlias = NDArray[np.float32]
"""Finite, C-contiguous samples with the channel first: (channel, *spatial)."""

Pixels: TypeAlias = NDArray[Any]
"""Samples as stored, of any type and memory layout, with the channel last: (*spatial, channel)."""

Box: TypeAlias = tuple[slice, ...]
"""One slice per spatial axis, with a start and a stop."""


class Scene(NamedTuple):
    shape: tuple[int, ...]
    channels: int
    """Any number. Colour arrives as luminance and two colour differences."""
    read: Callable[[Box], Planes]
    """Returns a new array for a box inside the image. Thread-safe."""
    spacing: tuple[float, ...] | None = None
    """The distance between samples along each axis, if the file gives it."""
    spectrum: Planes | None = None
    """(channel, 8, 8): the noise variance of each orthonormal DCT coefficient. None if white.
    In a volume it is that within the slices across the shortest axis."""
    counts: bool = False
    """The samples are photon counts, whose variance is their mean rather than 1."""
    video: bool = False
    """The first of three axes is time. The spectrum is that within a frame."""
    white: bool = True
    """The noise is independent between pixels. A method that needs no spectrum is given none."""
    cubes: tuple[NDArray[np.float64] | None, ...] = ()
    """For each channel of a volume, if known: its 8x8x8 spectrum, over the mean of that."""
    long_tails: bool = False
    """Noise now and then throws pixels further than Gaussian noise would."""
    apart: bool = False
    """The channels show unrelated things, so none can guide the filtering of another."""


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(axis.stop - axis.start for axis in box)


def in_time(frames: list[Scene]) -> Scene:
    """Frames of one size, as a scene whose first axis is time."""

    def read(box: Box) -> Planes:
        return np.stack([frame.read(box[1:]) for frame in frames[box[0]]], axis=1)

    shape = (len(frames), *frames[0].shape)
    return frames[0]._replace(shape=shape, read=read, spacing=None, video=True)
