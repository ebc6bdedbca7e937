"""A picture of any type, scale and layout, read as float32 planes and written back."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.picture import Picture
from denoisecli.image.resample import fill_holes
from denoisecli.image.rounding import dither
from denoisecli.image.scene import Box, Pixels, Planes
from denoisecli.kernels.planes import add_rounded, widen
from denoisecli.runtime.simd import active_instruction_set

USUAL_TYPES = (np.dtype(np.uint8), np.dtype(np.uint16))
SURVEYED = 4096
"""The most samples of a channel that are sorted to find its range."""
ABSURD = 1000
"""A value this many times the channel's spread outside its range stands for missing data."""
NO_DATA_CODES = (-32767, -9999)
"""By convention these, and anything below, stand for missing data when well out of range."""


class PlaneView(NamedTuple):
    """Plane = (stored - offset) / unit, which is of order 1. Arrays hold one entry a plane."""

    picture: Picture
    channels: tuple[int, ...]
    """The stored channel behind each plane. Other channels stay as they are."""
    offset: NDArray[Any]
    unit: NDArray[Any]
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    """Plane values outside `low` to `high` are missing data."""
    grey: bool = False
    """All the channels are alike, so one plane stands for them."""

    @property
    def colour(self) -> bool:
        """The planes are red, green and blue, in one unit."""
        return self.picture.rgb and len(self.channels) == 3 and len(set(self.unit)) == 1

    @property
    def shares_detail(self) -> bool:
        """The planes show one scene in different colours."""
        return self.colour or (self.picture.mosaic and len(self.channels) == 4)

    def keep(self, planes: NDArray[np.bool_]) -> Self:
        """The same view with only the marked planes."""
        if planes.all():
            return self
        channels = tuple(np.array(self.channels)[planes].tolist())
        offset, unit, low, high = (
            values[planes] for values in (self.offset, self.unit, self.low, self.high)
        )
        return self._replace(channels=channels, offset=offset, unit=unit, low=low, high=high)

    def convert(self, pixels: Pixels, visible: NDArray[np.bool_] | None) -> Planes:
        """Planes from any of the picture's pixels, with NaN wherever data are missing."""
        planes = np.empty((len(self.channels), *pixels.shape[:-1]), np.float32)
        lowest, highest = type_range(pixels.dtype)
        with np.errstate(all="ignore"):
            for index, plane in enumerate(planes):
                stored = pixels[..., self.channels[index]]
                offset, unit = self.offset[index], self.unit[index]
                if offset:
                    stored = np.subtract(stored, offset, dtype=self.unit.dtype)
                if stored.dtype in USUAL_TYPES and _is_usual(rows := _as_rows(stored)):
                    widen(rows, 1 / unit, plane.reshape(rows.shape), active_instruction_set())
                else:
                    np.multiply(stored, 1 / unit, out=plane, dtype=self.unit.dtype)
                low, high = self.low[index], self.high[index]
                type_fits = pixels.dtype.kind != "f" and (
                    low <= (lowest - offset) / unit and (highest - offset) / unit <= high
                )
                if not (type_fits or (low <= plane.min() and plane.max() <= high)):
                    plane[(plane < low) | (plane > high)] = np.nan
        if visible is not None:
            np.copyto(planes, np.nan, where=~visible)
        return planes

    def read_with_holes(self, box: Box) -> Planes:
        visible = self.picture.visible
        return self.convert(self.picture.pixels[box], None if visible is None else visible[box])

    def read(self, box: Box) -> Planes:
        """Finite planes: missing data are filled in smoothly."""
        planes = self.read_with_holes(box)
        for plane in planes:
            if math.isnan(plane.min()):
                fill_holes(plane)
        return planes

    def write(self, result: Pixels, box: Box, change: Planes, keep_sums: bool = False) -> None:
        """Store the picture plus a change to its planes. Where that is NaN, nothing changes.

        Adding a change to the stored values keeps the digits that float32 cannot hold.
        """
        pixels = self.picture.pixels[box]
        for channel in range(self.picture.channels):
            if not (self.grey or channel in self.channels):
                result[box][..., channel] = pixels[..., channel]
                continue
            index = 0 if self.grey else self.channels.index(channel)
            stored, target = pixels[..., channel], result[box][..., channel]
            if _is_usual(stored) and target.dtype == stored.dtype and not keep_sums:
                plane = np.ascontiguousarray(change[index], np.float32)
                low, high = self.picture.limits or type_range(stored.dtype)
                add_rounded(
                    stored, plane, self.unit[index], low, high, target, active_instruction_set()
                )
                continue
            with np.errstate(all="ignore"):
                values = np.multiply(change[index], self.unit[index], dtype=self.unit.dtype)
                if stored.dtype.kind != "f":
                    np.rint(values + dither(box) if keep_sums else values, out=values)
                values += stored
                np.copyto(target, clipped(values, self.picture), casting="unsafe")
            if math.isnan(change[index].min()):
                np.copyto(target, stored, where=np.isnan(change[index]))
        if self.grey:
            # The sample may have missed a coloured label, which is best left as it is.
            for channel in range(1, self.picture.channels):
                coloured = pixels[..., channel] != pixels[..., 0]
                if coloured.any():
                    result[box][coloured] = pixels[coloured]


def open_view(picture: Picture, sample: Pixels, visible: NDArray[np.bool_] | None) -> PlaneView:
    """Choose offsets, units and the bounds of real data from a sample of the pixels."""
    working = working_type(sample.dtype)
    values = sample.reshape(-1, picture.channels) if visible is None else sample[visible]
    # An odd step does not keep to the same columns of the sample's patches.
    values = values[:: len(values) // SURVEYED | 1]
    grey = picture.channels > 1 and _is_grey(values)
    channels = (0,) if grey else tuple(range(picture.channels))
    with np.errstate(all="ignore"):
        exact = np.promote_types(working, np.float64)
        ranges = [_usual_range(values[:, channel].astype(exact)) for channel in channels]
        first, last = np.array(ranges, exact).T
        half_spread = last / 2 - first / 2
        size = np.where(half_spread > 0, half_spread, np.abs(first) + (first == 0))
        if (picture.rgb or picture.mosaic) and size.max() < ABSURD * size.min():
            size[:] = size.max()
        unit = np.maximum(size, np.finfo(working).tiny * 4).astype(working)
        # Zero stays zero unless that would waste digits, as methods are published without offset.
        offset = np.where(np.abs(first) > 32 * size, first - size, 0).astype(working)
        if picture.mosaic:
            offset[:] = offset.min()
        bounded = (half_spread > 0) & (sample.dtype.kind in "if" or sample.dtype.itemsize > 2)
        reach = np.where(bounded, 2 * ABSURD, 1e12)
        low, high = (first - offset) / unit - reach, (last - offset) / unit + reach
        for code in NO_DATA_CODES:
            above_code = np.maximum(low, (code * 0.99999 - offset) / unit)
            low = np.where(bounded & (code < first - 4 * size), above_code, low)
    return PlaneView(
        picture, channels, offset, unit, low.astype(np.float64), high.astype(np.float64), grey
    )


def type_range(dtype: np.dtype[Any]) -> tuple[Any, Any]:
    if dtype.kind == "b":
        return 0, 1
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    return limits.min, limits.max


def working_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The narrowest float that holds every stored value."""
    if dtype.kind in "iu" and dtype.itemsize == 8:
        return np.dtype(np.longdouble)
    return np.promote_types(dtype, np.float32)


def _as_rows(samples: Pixels) -> Pixels:
    return samples.reshape(-1, samples.shape[-1]) if samples.size else samples


def _is_usual(samples: Pixels) -> bool:
    """Whether the kernels can take them."""
    return samples.dtype in USUAL_TYPES and samples.ndim == 2 and samples.flags.aligned


def _is_grey(values: Pixels) -> bool:
    first = values[:, :1]
    return bool(((values == first) | (first != first)).all() and (first != first[:1]).any())


def _usual_range(values: NDArray[Any]) -> tuple[Any, Any]:
    """The range without its extremes, which may be codes for missing data however common."""
    values = np.sort(values[np.isfinite(values)])
    if len(values) == 0:
        return 0, 0
    inner = values[values.searchsorted(values[0], "right") : values.searchsorted(values[-1])]
    trim = len(inner) // 200
    if len(inner) and inner[trim] < inner[-1 - trim]:
        return inner[trim], inner[-1 - trim]
    return values[0], values[-1]


def clipped(values: NDArray[Any], picture: Picture) -> NDArray[Any]:
    """In place, to what the picture can store."""
    dtype = picture.pixels.dtype
    lowest, highest = picture.limits or type_range(dtype)
    if dtype.kind != "f" and int(values.dtype.type(highest)) > highest:
        # Where long double is only a double, the largest 64-bit integer rounds up out of range.
        highest = np.nextafter(values.dtype.type(highest), 0)
    return values.clip(values.dtype.type(lowest), values.dtype.type(highest), out=values)
