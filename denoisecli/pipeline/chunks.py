"""An array too large to hold, denoised in blocks that overlap.

The noise of each channel is measured, and its method chosen, once from a sample. So blocks agree
where they meet, and each can be done anywhere.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from denoisecli.errors import ImageError
from denoisecli.formats.ome_zarr.levels import Level, Pyramid, find_pyramids
from denoisecli.image.picture import Picture
from denoisecli.image.scene import Box, Pixels
from denoisecli.image.tiles import within
from denoisecli.methods.catalogue import load_method
from denoisecli.noise.estimate.measure import Measured
from denoisecli.noise.estimate.stack import measure_pages
from denoisecli.noise.report import describe
from denoisecli.pipeline.open_file import PageOutcome
from denoisecli.pipeline.request import Request
from denoisecli.pipeline.steps import Task
from denoisecli.runtime.workers import Workers

BLOCK_SAMPLES, LONGEST_SIDE, LEAST_DEPTH = 1 << 23, 2048, 96
OVERLAPS = {2: 64, 3: 16}
"""By dimensions. What lies further off moves a pixel by a small share of the noise left in it."""
CROP, CROPS, TRIES = 256, 16, 128
TRIAL_DEPTH = 32


class Treatment(NamedTuple):
    """Of one channel."""

    request: Request
    """With every choice made."""
    measured: Measured
    outcome: PageOutcome

    @property
    def changes(self) -> bool:
        request = self.request
        is_noisy = bool(self.measured.noise.planes) and request.strength > 0
        return is_noisy or request.hot_pixels or bool(request.settings.get("fill"))


class Layout(NamedTuple):
    """The axes of the largest level."""

    path: str
    spatial: tuple[int, ...]
    """Those that are filtered together."""
    channel: int | None
    spacing: tuple[float, ...]

    @classmethod
    def of(cls, pyramid: Pyramid, level: Level, volume: bool) -> "Layout":
        space = [axis for axis, kind in enumerate(pyramid.kinds) if kind == "space"]
        if len(space) < 2:
            raise ImageError("it has fewer than two axes of space")
        if volume and (len(space) < 3 or level.shape[space[-3]] < 2):
            raise ImageError("--volume needs a stack of slices, and this file has none")
        spatial = tuple(space[-3 if volume else -2 :])
        channel = pyramid.kinds.index("channel") if "channel" in pyramid.kinds else None
        return cls(
            pyramid.levels[0], spatial, channel, tuple(pyramid.scales[0][x] for x in spatial)
        )

    def blocks(self, level: Level, samples: int = BLOCK_SAMPLES) -> list[Box]:
        wanted = list(level.files)
        for axis in self.spatial[:-2]:
            wanted[axis] = max(wanted[axis], LEAST_DEPTH)
        flat = self.spatial[-2:]
        planes = math.prod(min(x, level.shape[at]) for at, x in enumerate(wanted) if at not in flat)
        for axis in flat:
            wanted[axis] = min(math.isqrt(samples // planes), LONGEST_SIDE)
        return level.blocks(wanted)

    def picture(self, level: Level, box: Box, values: Pixels) -> Picture:
        """`values` has only the spatial axes. A chunk that is all fill value was never stored."""
        empty, visible = values == level.fill, np.ones(values.shape, bool)
        cuts = (_cuts(box[axis], level.chunks[axis]) for axis in self.spatial)
        for chunk in itertools.product(*cuts) if empty.any() else ():
            visible[chunk] = not empty[chunk].all()
        return Picture(
            values[..., None], visible=None if visible.all() else visible, spacing=self.spacing
        )


def _cuts(axis: slice, chunk: int) -> list[slice]:
    starts = range(-(axis.start % chunk), axis.stop - axis.start, chunk)
    return [slice(max(start, 0), start + chunk) for start in starts]


def plan_channels(level: Level, layout: Layout, task: Task) -> list[Treatment]:
    count = 1 if layout.channel is None else level.shape[layout.channel]
    return [_plan(level, layout, channel, task) for channel in range(count)]


def estimate_store(store: str, task: Task) -> list[dict[str, Any]]:
    """The noise of each channel of each image."""
    reports = []
    for pyramid in find_pyramids(store):
        level = Level(store, pyramid.levels[0])
        treatments = plan_channels(level, Layout.of(pyramid, level, False), task)
        reports += [each.outcome.noise for each in treatments]
    return reports


def _plan(level: Level, layout: Layout, channel: int, task: Task) -> Treatment:
    flat = layout._replace(spatial=layout.spatial[-2:], spacing=layout.spacing[-2:])
    crops = (_crop(level, flat, corner) for corner in _corners(level, flat, channel))
    first = next(crops)
    varied = (
        x for x in itertools.chain([first], crops) if np.any(x[1].pixels != x[1].pixels.flat[0])
    )
    corners, pictures = zip(*(list(itertools.islice(varied, CROPS)) or [first]), strict=True)
    # Where a crop lay says nothing of the places between the crops.
    measured = measure_pages(pictures, task.measure)[0]
    planes = tuple(plane._replace(field=None) for plane in measured.noise.planes)
    measured = measured._replace(noise=measured.noise._replace(planes=planes))
    busiest = int(np.argmax([np.nan_to_num(picture.pixels).std() for picture in pictures]))
    trial = _crop(level, layout, corners[busiest])[1]
    done = task.denoise(task.prepare(trial, whole=True), measured.applied_to(trial))
    settings = {**load_method(done.method).settings(done.settings["preset"]), **done.settings}
    request = task.request._replace(method=done.method, settings=settings)
    outcome = PageOutcome(done.method, done.settings, done.chosen, done.noise | describe(*measured))
    return Treatment(request, measured.applied_to(Picture(trial.pixels[:1, :1].copy())), outcome)


def _corners(level: Level, layout: Layout, channel: int) -> Iterator[list[int]]:
    """Of separate crops, in a fixed order that soon reaches every part of the array."""
    sides = [CROP if axis in layout.spatial else 1 for axis in range(len(level.shape))]
    counts = [max(length // side, 1) for length, side in zip(level.shape, sides, strict=True)]
    if layout.channel is not None:
        counts[layout.channel] = 1
    total = math.prod(counts)
    for number in np.random.default_rng(0).choice(total, min(total, TRIES), replace=False):
        corner: list[int] = np.multiply(np.unravel_index(number, counts), sides).tolist()
        if layout.channel is not None:
            corner[layout.channel] = channel
        yield corner


def _crop(level: Level, layout: Layout, corner: list[int]) -> tuple[list[int], Picture]:
    sides = dict(zip(layout.spatial[::-1], (CROP, CROP, TRIAL_DEPTH), strict=False))
    box = tuple(
        slice(
            max(min(start, length - sides.get(axis, 1)), 0), min(start + sides.get(axis, 1), length)
        )
        for axis, (start, length) in enumerate(zip(corner, level.shape, strict=True))
    )
    others = tuple(axis for axis in range(len(box)) if axis not in layout.spatial)
    return corner, layout.picture(level, box, level.read(box).squeeze(others))


def denoise_block(
    source: str, dest: str, layout: Layout, treatments: list[Treatment], box: Box, workers: Workers
) -> None:
    level, overlap = Level(source, layout.path), OVERLAPS[len(layout.spatial)]
    wide = tuple(
        slice(max(x.start - overlap, 0), min(x.stop + overlap, length))
        if axis in layout.spatial
        else x
        for axis, (x, length) in enumerate(zip(box, level.shape, strict=True))
    )
    values = level.read(wide)
    places: list[Any] = [
        [slice(None)] if axis in layout.spatial else range(length)
        for axis, length in enumerate(values.shape)
    ]

    def denoise_plane(place: tuple[Any, ...]) -> None:
        channel = 0 if layout.channel is None else box[layout.channel].start + place[layout.channel]
        request, measured, _ = treatments[channel]
        picture, task = layout.picture(level, wide, values[place]), Task(request, workers)
        if picture.visible is None or picture.visible.any():
            prepared = task.prepare(picture, whole=True)
            values[place] = task.denoise(prepared, measured.applied_to(prepared.picture)).pixels[
                ..., 0
            ]

    workers.map(denoise_plane, itertools.product(*places))
    Level(dest, layout.path, "r+").write(box, values[within(box, wide)])
