"""The axes and voxel spacing of ImageJ, OME and tifffile stacks."""

import math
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
            spacing, unit = _ome_spacing(file.ome_metadata)
            stack = _series_stack(file, pages)._replace(spacing=spacing, unit=unit)
        elif file.is_imagej:
            stack = _imagej_stack(file.imagej_metadata, pages[0].native.directory, whole)
        elif file.is_shaped and any(len(each["shape"]) > 3 for each in file.shaped_metadata):
            stack = _series_stack(file, pages)
        else:
            stack = Stack([whole])
    except Exception as error:
        raise ImageError("the description of its axes is damaged") from error
    placed = [number for volume in stack.volumes for number in volume]
    if len(placed) != len(set(placed)) or not set(placed) <= set(whole):
        raise ImageError("the description of its axes does not match its pages")
    alone = [[number] for number in sorted(set(whole) - set(placed))]
    return stack._replace(volumes=stack.volumes + alone)


def _along_axes(numbers: list[int], axes: str, shape: tuple[int, ...]) -> Stack:
    """Z is the depth. Without one, it is the innermost axis that is not of channels.

    T is time, and so is the first of several axes with no name.
    """
    long = [axis for axis, size in enumerate(shape) if size > 1 and axes[axis] != "C"]
    if not long:
        return Stack([[number] for number in numbers])

    def along(axis: int) -> list[list[int]]:
        grid = np.moveaxis(np.reshape(numbers, shape), axis, -1).reshape(-1, shape[axis])
        return [run for row in grid.tolist() if (run := [number for number in row if number >= 0])]

    depth = next((axis for axis in long if axes[axis] == "Z"), long[-1])
    times = [axis for axis in long if axes[axis] == "T"] or [x for x in long if x != depth]
    return Stack(along(depth), clips=along(times[0]) if times else None)


def _series_stack(file: Any, pages: list[Page]) -> Stack:
    numbers = {page.native.directory.offset: number for number, page in enumerate(pages)}
    if len(numbers) < len(pages):
        return Stack([list(range(len(pages)))])
    stacks = []
    for series in file.series:
        # Pages in the other files of a set count as -1.
        found = [-1 if page is None else numbers[page.offset] for page in series.pages]
        count = next(n for n in range(series.ndim) if math.prod(series.shape[:n]) == len(found))
        stacks.append(_along_axes(found, series.axes, series.shape[:count]))
    volumes = [volume for stack in stacks for volume in stack.volumes]
    clips = [clip for stack in stacks for clip in stack.clips or stack.volumes]
    return Stack(volumes, clips=clips if any(stack.clips for stack in stacks) else None)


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
    fits = math.prod(shape) == len(numbers)
    stack = _along_axes(numbers, "TZC", shape) if fits else Stack([numbers])
    if "spacing" not in fields and ("unit" not in fields or shape[1] == 1):
        return stack
    per_unit = (first.number(code, 1) or 1 for code in (exif.Y_RESOLUTION, exif.X_RESOLUTION))
    sizes = [abs(float(fields.get("spacing", 1))), *(1 / count for count in per_unit)]
    unit = fields.get("unit")
    if unit not in _MICROMETRES:
        unit = None
    elif unit != "mm":
        sizes, unit = [size * _MICROMETRES[unit] for size in sizes], "um"
    return stack._replace(spacing=_usable(sizes), unit=unit)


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
