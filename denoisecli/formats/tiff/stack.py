"""The axes and voxel spacing of ImageJ, OME and tifffile stacks."""

import math
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np

from denoisecli.errors import ImageError
from denoisecli.formats import exif
from denoisecli.formats.directory import SHORT, Directory, Tags, make_tag
from denoisecli.formats.document import Page, Stack
from denoisecli.formats.tiff.tags import DESCRIPTION, text_tag

_MICRO = ("um", "micron", "microns", "\\u00B5m", "\N{MICRO SIGN}m", "\N{GREEK SMALL LETTER MU}m")
_MICROMETRES = {"m": 1e6, "cm": 1e4, "mm": 1e3, "nm": 1e-3, "pm": 1e-6} | dict.fromkeys(_MICRO, 1.0)


def find_stack(file: Any, pages: list[Page]) -> Stack:
    """`file` is the `tifffile.TiffFile` that the pages came from."""
    whole = [number for number, page in enumerate(pages) if not page.reduced]
    try:
        if file.is_ome:
            stack = Stack(list(_series_volumes(file, pages)), *_ome_spacing(file.ome_metadata))
        elif file.is_imagej:
            stack = _imagej_stack(file.imagej_metadata, pages[0].native.directory, whole)
        elif file.is_shaped and any(len(each["shape"]) > 3 for each in file.shaped_metadata):
            stack = Stack(list(_series_volumes(file, pages)))
        else:
            stack = Stack([whole])
    except Exception as error:
        raise ImageError("the description of its axes is damaged") from error
    placed = [number for volume in stack.volumes for number in volume]
    if len(placed) != len(set(placed)) or not set(placed) <= set(whole):
        raise ImageError("the description of its axes does not match its pages")
    alone = [[number] for number in sorted(set(whole) - set(placed))]
    return stack._replace(volumes=stack.volumes + alone)


def _along_depth(numbers: list[int], axes: str, shape: tuple[int, ...]) -> list[list[int]]:
    """Z is the depth. Without one, it is the innermost axis that is not of channels."""
    long = [axis for axis, size in enumerate(shape) if size > 1 and axes[axis] != "C"]
    if not long:
        return [[number] for number in numbers]
    depth = next((axis for axis in long if axes[axis] == "Z"), long[-1])
    grid = np.moveaxis(np.reshape(numbers, shape), depth, -1)
    volumes: list[list[int]] = grid.reshape(-1, shape[depth]).tolist()
    return volumes


def _series_volumes(file: Any, pages: list[Page]) -> Iterator[list[int]]:
    numbers = {page.native.directory.offset: number for number, page in enumerate(pages)}
    if len(numbers) < len(pages):
        yield list(range(len(pages)))
        return
    for series in file.series:
        # Pages in the other files of a set count as -1.
        found = [-1 if page is None else numbers[page.offset] for page in series.pages]
        count = next(n for n in range(series.ndim) if math.prod(series.shape[:n]) == len(found))
        for volume in _along_depth(found, series.axes, series.shape[:count]):
            if present := [number for number in volume if number >= 0]:
                yield present


def _usable(sizes: list[float]) -> tuple[float, float, float] | None:
    deep, down, across = sizes
    return (deep, down, across) if all(0 < size < math.inf for size in sizes) else None


def _ome_spacing(xml: str) -> tuple[tuple[float, float, float] | None, str]:
    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    fields = {} if pixels is None else pixels.attrib
    sizes = [
        float(fields.get(f"PhysicalSize{axis}", 0))
        * _MICROMETRES.get(fields.get(f"PhysicalSize{axis}Unit", "um"), 0)
        for axis in "ZYX"
    ]
    return _usable(sizes), "um"


def _imagej_stack(fields: dict[str, Any], first: Directory, numbers: list[int]) -> Stack:
    shape = tuple(fields.get(name, 1) for name in ("frames", "slices", "channels"))
    volumes = _along_depth(numbers, "TZC", shape) if math.prod(shape) == len(numbers) else [numbers]
    if "spacing" not in fields and ("unit" not in fields or shape[1] == 1):
        return Stack(volumes)
    per_unit = (first.number(code, 1) or 1 for code in (exif.Y_RESOLUTION, exif.X_RESOLUTION))
    sizes = [abs(float(fields.get("spacing", 1))), *(1 / count for count in per_unit)]
    unit = fields.get("unit")
    if unit not in _MICROMETRES:
        return Stack(volumes, _usable(sizes))
    if unit == "mm":
        return Stack(volumes, _usable(sizes), unit)
    return Stack(volumes, _usable([size * _MICROMETRES[unit] for size in sizes]), "um")


def imagej_tags(stack: Stack) -> Tags:
    """Tags for the first page that keep another format's axes and spacing, if it has any."""
    frames, slices = len(stack.volumes), len(stack.volumes[0])
    if frames * slices == 1 or (frames == 1 and stack.spacing is None):
        return {}
    lines = ["ImageJ=1.11a", f"images={frames * slices}", f"slices={slices}"]
    lines += [f"frames={frames}", "hyperstack=true"] if frames > 1 else []
    tags: Tags = {}
    if stack.spacing:
        deep, down, across = stack.spacing
        lines += [f"spacing={deep:.9g}", f"unit={stack.unit or 'pixel'}"]
        tags = exif.display_tags(1, (1 / across, 1 / down))
        tags[exif.RESOLUTION_UNIT] = make_tag(SHORT, [1])
    return tags | {DESCRIPTION: text_tag("\n".join(lines) + "\n")}
