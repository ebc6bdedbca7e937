"""The images in a store and their arrays, through zarr."""

import itertools
import math
import os
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import zarr
from numpy.typing import NDArray

from denoisecli.errors import ImageError
from denoisecli.formats.ome_zarr.layout import chunk_place, walk
from denoisecli.image.scene import Box, Pixels

_NOT_PICTURES = {"labels", "tables"}
_MOST_CHUNK_BYTES = 1 << 31
_EMPTY_SHARE = 0.1
"""Of the size of an array's largest file."""
_METRES = {
    "picometer": 1e-12, "angstrom": 1e-10, "nanometer": 1e-9, "micrometer": 1e-6,
    "millimeter": 1e-3, "centimeter": 1e-2, "meter": 1.0, "kilometer": 1e3,
}  # fmt: skip
_COMPARED_SIDE, _COMPARED_PLACES = 256, 8
_MOST_REMOVED = 1.1
"""Of a picture's spread, or that of its finest detail. Denoising removes at most all of it, while
the difference from another noisy picture holds the noise of both."""

warnings.filterwarnings("ignore", module="zarr|numcodecs")


class Pyramid(NamedTuple):
    levels: list[str]
    """Paths within the store, from the largest."""
    kinds: list[str]
    """Of each axis: "time", "channel", "space" or another."""
    scales: list[list[float]]
    """For each level, the size of a sample along each axis."""
    units: list[float]
    """Of each axis of space, in metres. All are 1 unless each has a known unit."""


class Level:
    """One array. Errors say that the store is damaged."""

    def __init__(self, store: str, path: str = "", mode: Any = "r") -> None:
        self.folder = os.path.join(store, path).rstrip(os.sep)
        self._array = zarr.open_array(self.folder, mode=mode)
        self.shape, self.dtype, self.fill = (
            self._array.shape,
            self._array.dtype,
            self._array.fill_value,
        )
        self.chunks, self.files = self._array.chunks, self._array.shards or self._array.chunks
        """The shape of a chunk, and of what one file holds."""

    @property
    def file_counts(self) -> list[int]:
        """How many files the array has along each axis."""
        return [-(-length // side) for length, side in zip(self.shape, self.files, strict=True)]

    def occupied_files(self) -> NDArray[np.bool_]:
        """Marks the files that hold a picture. Empty ones are absent, or compress to nothing."""
        sizes = np.zeros(self.file_counts, np.float32)
        for path, is_folder in walk(self.folder):
            place = chunk_place(path, len(self.shape))
            if place and not is_folder and np.less(place, sizes.shape).all():
                sizes[place] = os.path.getsize(os.path.join(self.folder, path))
        return np.asarray(sizes > _EMPTY_SHARE * sizes.max())

    def has_undeclared_nesting(self) -> bool:
        """Early writers nested chunks in folders without saying so. zarr reads those as empty."""
        if getattr(self._array.metadata, "dimension_separator", None) != ".":
            return False
        with os.scandir(self.folder) as entries:
            return any(entry.name.isdigit() and entry.is_dir() for entry in entries)

    def read(self, box: Box) -> Pixels:
        try:
            return np.asarray(self._array[box], self.dtype.newbyteorder("="))
        except (OSError, MemoryError):
            raise
        except Exception as error:
            raise ImageError(
                f"damaged OME-Zarr: a chunk of {os.path.basename(self.folder)} cannot be read"
            ) from error

    def write(self, box: Box, values: Pixels) -> None:
        self._array[box] = values

    def blocks(self, wanted: list[int]) -> list[Box]:
        """Of whole files, so that no two write to one, and about as large as `wanted`."""
        sides = [
            length if side >= length else max(side // unit, 1) * unit
            for side, unit, length in zip(wanted, self.files, self.shape, strict=True)
        ]
        axes = (
            [slice(start, min(start + side, length)) for start in range(0, length, side)]
            for side, length in zip(sides, self.shape, strict=True)
        )
        return list(itertools.product(*axes))


def find_pyramids(store: str) -> list[Pyramid]:
    try:
        pyramids = list(_walk(store, ""))
        for pyramid in pyramids:
            for path, scale in zip(pyramid.levels, pyramid.scales, strict=True):
                _check(Level(store, path), len(pyramid.kinds), scale)
    except (ImageError, PermissionError):
        raise
    except Exception as error:
        raise ImageError("damaged OME-Zarr: its metadata cannot be read") from error
    if not pyramids:
        raise ImageError("this Zarr folder holds no OME image; it has no multiscales")
    return pyramids


def could_be_result(result: str, source: str) -> bool:
    """Whether a store has the source's arrays, and in a sample holds what denoising would leave."""
    pyramids = find_pyramids(source)
    if pyramids != find_pyramids(result):
        return False
    for pyramid in pyramids:
        pair = [Level(store, pyramid.levels[0]) for store in (source, result)]
        if len({(level.shape, level.dtype, level.files) for level in pair}) > 1:
            return False
        before, after = map(_squares_of, pair)
        pairs = zip(_spreads(before - after), _spreads(before), strict=True)
        if any(removed > _MOST_REMOVED * whole for removed, whole in pairs):
            return False
    return True


def _spreads(squares: Pixels) -> tuple[float, float]:
    """Of the values, and of their finest detail, which is mostly noise."""
    corners = np.diff(np.diff(squares, axis=-1), axis=-2)
    return float(squares.std()), float(np.abs(corners).sum())


def _squares_of(level: Level) -> Pixels:
    """A few, along the array's diagonal."""
    sides = np.minimum([1] * (len(level.shape) - 2) + [_COMPARED_SIDE] * 2, level.shape)
    shares = (np.arange(_COMPARED_PLACES) + 0.5) / _COMPARED_PLACES
    corners = np.outer(shares, level.shape - sides + 1).astype(int)
    squares = [level.read(tuple(map(slice, x.tolist(), (x + sides).tolist()))) for x in corners]
    return np.asarray(np.nan_to_num(np.array(squares, float), posinf=0, neginf=0))


def _check(level: Level, axes: int, scale: list[float]) -> None:
    if level.dtype.kind not in "iuf":
        raise ImageError(f"cannot denoise samples of type {level.dtype}")
    if (
        not 2 <= len(level.shape) == axes == len(scale)
        or min(*level.shape, *level.files, *scale) <= 0
    ):
        raise ImageError("damaged OME-Zarr: an array does not match its axes")
    if level.has_undeclared_nesting():
        raise ImageError(
            'its chunks are nested in folders; add "dimension_separator": "/" to each .zarray'
        )
    if math.prod(level.files) * level.dtype.itemsize > _MOST_CHUNK_BYTES:
        raise ImageError("its chunks are too large to hold; store it in smaller ones")


def _walk(store: str, path: str) -> Iterator[Pyramid]:
    folder = os.path.join(store, path)
    if not any(os.path.isfile(os.path.join(folder, name)) for name in (".zgroup", "zarr.json")):
        return
    node = zarr.open(folder, mode="r")
    if isinstance(node, zarr.Array):
        return
    attributes: Any = node.attrs.get("ome", node.attrs)
    if "image-label" in attributes:
        return
    for entry in attributes.get("multiscales", ()):
        levels = [os.path.normpath(os.path.join(path, str(x["path"]))) for x in entry["datasets"]]
        if any(os.path.isabs(level) or level.startswith(os.pardir) for level in levels):
            raise ImageError("damaged OME-Zarr: a level lies outside its folder")
        kinds = list(map(_kind_of, entry.get("axes", "tczyx")))
        shapes = [Level(store, level).shape for level in levels]
        guesses = ([a / b for a, b in zip(shapes[0], shape, strict=True)] for shape in shapes)
        scales = list(map(_scale_of, entry["datasets"], guesses))
        yield Pyramid(levels, kinds, scales, _units(entry, kinds))
    for name in sorted(set(os.listdir(folder)) - _NOT_PICTURES):
        yield from _walk(store, os.path.join(path, name))


def _kind_of(axis: Any) -> str:
    name, kind = (axis, None) if isinstance(axis, str) else (axis["name"], axis.get("type"))
    return str(kind or {"t": "time", "c": "channel"}.get(name, "space"))


def _units(entry: Any, kinds: list[str]) -> list[float]:
    """With any scale that the store gives once for all its levels."""
    names = [x.get("unit") if isinstance(x, dict) else None for x in entry.get("axes", "tczyx")]
    known = all(x in _METRES for x, kind in zip(names, kinds, strict=True) if kind == "space")
    common = _scale_of(entry, [1.0] * len(kinds))
    return [
        x * (_METRES.get(name or "", 1) if known else 1)
        for name, x in zip(names, common, strict=True)
    ]


def _scale_of(dataset: Any, guess: list[float]) -> list[float]:
    steps = dataset.get("coordinateTransformations", ())
    return next(([float(x) for x in step["scale"]] for step in steps if "scale" in step), guess)
