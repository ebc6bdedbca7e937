"""Running a job whose source is an OME-Zarr folder, here or on a cluster."""

import functools
import math
import os
from collections.abc import Callable, Sequence
from typing import TypeAlias

from denoisecli.batch.endpoints import is_stream
from denoisecli.batch.plan.job import Job, Observer, Result, Status
from denoisecli.batch.run.execute import (
    attempt,
    make_folder_for,
    require_unchanged,
    stamp_of,
    writing,
)
from denoisecli.batch.write.store import atomic_store
from denoisecli.errors import ImageError
from denoisecli.formats import codec
from denoisecli.formats.catalogue import BY_EXTENSION
from denoisecli.formats.encoding import find_conflict
from denoisecli.image.scene import Box, box_shape
from denoisecli.pipeline.open_file import Recipe
from denoisecli.pipeline.steps import Task
from denoisecli.runtime.workers import Workers

BLOCKS_AT_ONCE = 2
"""One is read or written while the other is filtered. More would only take memory."""
BATCH = 256
"""Blocks, between reports of progress."""
LEAST_CHUNK = 50
"""What a chunk counts for under --max-pixels, which by default allows ten million."""

Step: TypeAlias = Callable[[Workers], None]
Spread: TypeAlias = Callable[[Sequence[Step]], None]
"""Runs steps that do not depend on each other. They can be pickled."""


def spread_here(workers: Workers, steps: Sequence[Step]) -> None:
    for start in range(0, len(steps), BLOCKS_AT_ONCE):
        workers.map(lambda step: step(workers), steps[start : start + BLOCKS_AT_ONCE])


def run_store(
    job: Job, recipe: Recipe, workers: Workers, spread: Spread, observer: Observer
) -> None:
    observer.finish(attempt(job, lambda: _denoise(job, recipe, workers, spread, observer)))


def _check(job: Job, recipe: Recipe) -> None:
    codec.load_module("zarr")
    request = recipe.request
    refused = {
        "another format": recipe.encoding.format not in (None, "zarr"),
        f"--{request.stack}": request.stack in ("video", "series"),
        "--stripes": request.stripes,
        "--mask": recipe.mask,
        "--save-maps": recipe.wants_maps,
    }
    for name in filter(refused.get, refused):
        raise ImageError(f"OME-Zarr is denoised block by block, which does not allow {name}")
    if is_stream(job.dest):
        raise ImageError("a Zarr folder cannot be written to a pipe")
    if conflict := find_conflict(recipe.encoding, BY_EXTENSION["zarr"]):
        raise ImageError(conflict)


def _denoise(
    job: Job, recipe: Recipe, workers: Workers, spread: Spread, observer: Observer
) -> Result:
    _check(job, recipe)
    from denoisecli.formats.ome_zarr.levels import Level, find_pyramids

    stamp, pyramids = stamp_of(job.source), find_pyramids(job.source)
    require_unchanged(job, stamp)
    levels = {path: len(pyramid.kinds) for pyramid in pyramids for path in pyramid.levels}
    for level in (Level(job.source, path) for path in levels):
        _require_plausible(math.prod(level.shape) // math.prod(level.files), recipe.max_pixels)
    with writing(job.dest):
        if job.makes_folder:
            make_folder_for(job.dest, job)
        with atomic_store(job.source, job.dest, levels, recipe.replace) as folder:
            result = _fill(job, folder, recipe, workers, spread, observer)
            require_unchanged(job, stamp)
    return result


def _fill(
    job: Job, folder: str, recipe: Recipe, workers: Workers, spread: Spread, observer: Observer
) -> Result:
    from denoisecli.formats.ome_zarr.layout import copy_files, copy_layout
    from denoisecli.formats.ome_zarr.levels import Level, find_pyramids
    from denoisecli.formats.ome_zarr.reduction import Reduction
    from denoisecli.pipeline import chunks

    source, request, plans = os.path.abspath(job.source), recipe.request, []
    for pyramid in find_pyramids(source):
        level = Level(source, pyramid.levels[0])
        layout = chunks.Layout.of(pyramid, level, request.stack == "volume")
        plans.append(
            (pyramid, level, layout, chunks.plan_channels(level, layout, Task(request, workers)))
        )
    total = sum(math.prod(level.shape) for _, level, *_ in plans)
    outcomes = tuple(each.outcome for *_, treatments in plans for each in treatments)
    noisy = [plan for plan in plans if any(each.changes for each in plan[-1])]
    withheld = copy_layout(
        source, folder, {path: len(x.kinds) for x, *_ in noisy for path in x.levels}
    )
    for pyramid, level, layout, treatments in noisy:
        run = functools.partial(chunks.denoise_block, source, folder, layout, treatments)
        blocks = layout.blocks(level)
        for start in range(0, len(blocks), BATCH):
            some = blocks[start : start + BATCH]
            spread([functools.partial(run, box) for box in some])
            observer.advance(job, sum(math.prod(box_shape(box)) for box in some), total)
        for index, path in enumerate(pyramid.levels[1:], 1):
            write = functools.partial(Reduction.of(source, pyramid, index).write, folder)
            blocks = layout.blocks(Level(source, path), chunks.BLOCK_SAMPLES // 8)
            spread([functools.partial(_reduce, write, box) for box in blocks])
    os.sync()  # So that after a power cut no store has its metadata but lacks chunks.
    copy_files(source, folder, withheld)
    return Result(job, Status.DONE, outcomes=outcomes, images=len(plans), pixels=total)


def _require_plausible(files: int, max_pixels: int) -> None:
    """The whole is never held, so --max-pixels has little to guard but time."""
    if files > max_pixels // LEAST_CHUNK:
        raise ImageError(f"{files:,} chunks is more than --max-pixels {max_pixels:,} allows")


def _reduce(write: Callable[[Box], None], box: Box, workers: Workers) -> None:
    write(box)
