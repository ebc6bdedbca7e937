"""Running a job whose source is an OME-Zarr folder, here or on a cluster."""

import functools
import itertools
import math
import os
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from denoisecli.batch.endpoints import is_stream
from denoisecli.batch.plan.job import Job, Observer, Result, Status
from denoisecli.batch.run.execute import (
    attempt,
    make_folder_for,
    require_unchanged,
    stamp_of,
    write_maps,
    writing,
)
from denoisecli.batch.write.privacy import file_mode
from denoisecli.batch.write.store import atomic_store
from denoisecli.errors import ImageError
from denoisecli.formats import codec
from denoisecli.formats.catalogue import BY_EXTENSION
from denoisecli.formats.encoding import find_conflict
from denoisecli.formats.ome_zarr.layout import copy_files, copy_layout
from denoisecli.image.scene import box_shape
from denoisecli.pipeline.analyse import analyse
from denoisecli.pipeline.analysis import Analysis
from denoisecli.pipeline.prepare.sigma_warning import doubts_about_sigma
from denoisecli.runtime.workers import Workers
from denoisecli.sources.recipe import Recipe

if TYPE_CHECKING:  # These need zarr, which is an extra.
    from denoisecli.sources.store import Store
    from denoisecli.sources.store_results import StoreResults

BLOCKS_AT_ONCE = 2
"""One is read or written while the other is filtered. More would only take memory."""
BATCH = 256
"""Blocks, between reports of progress."""
LEAST_CHUNK = 50
"""What a chunk counts for under --max-pixels, which by default allows ten million."""

Step: TypeAlias = Callable[[Workers], Any]
Spread: TypeAlias = Callable[[Sequence[Step]], Iterable[Any]]
"""Runs steps that do not depend on each other, and gives their results. They can be pickled."""


def spread_here(workers: Workers, steps: Sequence[Step]) -> list[Any]:
    pairs = (steps[at : at + BLOCKS_AT_ONCE] for at in range(0, len(steps), BLOCKS_AT_ONCE))
    return [found for pair in pairs for found in workers.map(lambda step: step(workers), pair)]


def open_stores(path: str, recipe: Recipe) -> "list[Store]":
    """Each image in the folder. Every level of each is checked before any work."""
    codec.load_module("zarr")
    from denoisecli.formats.ome_zarr.levels import Level, find_pyramids
    from denoisecli.sources.store import Store

    pyramids = find_pyramids(path := os.path.abspath(path))
    for level in (Level(path, name) for pyramid in pyramids for name in pyramid.levels):
        # The whole is never held, so --max-pixels has little to guard but time.
        if (files := math.prod(level.file_counts)) > recipe.max_pixels // LEAST_CHUNK:
            raise ImageError(
                f"{files:,} chunks is more than --max-pixels {recipe.max_pixels:,} allows"
            )
    return [Store(path, pyramid, recipe.request) for pyramid in pyramids]


def run_store(
    job: Job, recipe: Recipe, workers: Workers, spread: Spread, observer: Observer
) -> None:
    observer.finish(attempt(job, _StoreRun(job, recipe, workers, spread, observer).run))


class _StoreRun:
    def __init__(
        self, job: Job, recipe: Recipe, workers: Workers, spread: Spread, observer: Observer
    ) -> None:
        self._job, self._recipe, self._workers = job, recipe, workers
        self._spread, self._observer = spread, observer

    def run(self) -> Result:
        job, recipe = self._job, self._recipe
        _require_store_as_dest(job, recipe)
        require_unchanged(job, stamp := stamp_of(job.source))
        stores = open_stores(job.source, recipe)
        from denoisecli.sources.store_results import StoreResults

        results = StoreResults(stores, recipe)
        with writing(job.dest):
            if job.makes_folder:
                make_folder_for(job.dest, job)
            levels = _levels(stores)
            with atomic_store(
                job.source, job.dest, levels, recipe.replace, job.kept_time
            ) as folder:
                self._fill(folder, stores, results)
                side = recipe.excerpt_side
                excerpt = stores[0].excerpt(folder, side) if side else None
                mode = file_mode() & os.stat(job.source).st_mode | 0o600
                write_maps(job, recipe, results.maps(), mode)
                require_unchanged(job, stamp)
        result = Result(job, Status.DONE, warnings=results.warnings, pixels=results.pixels)
        if excerpt:
            result = result._replace(excerpt=excerpt._replace(given_back=results.given_back))
        return result.including(results.records())

    def _fill(self, folder: str, stores: "list[Store]", results: "StoreResults") -> None:
        request, changed = self._recipe.request, []
        for store in stores:
            samples = (store.preview(stack[0]).picture for stack in store.stacks[:1])
            results.warnings += tuple(doubts_about_sigma(request.sigma, samples))
            analysis = analyse(store, self._recipe.task(self._workers))
            results.expect(store, analysis)
            store.forget()
            mends = request.hot_pixels or request.stripes or request.settings.get("fill")
            if mends or any(treatment.choice for treatment in analysis.values()):
                changed.append((store, analysis))
        source = self._job.source
        withheld = copy_layout(source, folder, _levels(store for store, _ in changed))
        for store, analysis in changed:
            self._filter(store, analysis, folder, results)
            self._reduce(store, folder)
        os.sync()  # So that after a power cut no store has its metadata but lacks chunks.
        copy_files(source, folder, withheld)

    def _filter(
        self, store: "Store", analysis: Analysis, folder: str, results: "StoreResults"
    ) -> None:
        from denoisecli.sources.store import Block

        recipe, dest = self._recipe, os.path.join(folder, store.pyramid.levels[0])
        recipe = recipe._replace(mask=recipe.mask and store.axes.fit(recipe.mask))
        boxes = store.axes.blocks(store.level, recipe.request)
        for some in (boxes[at : at + BATCH] for at in range(0, len(boxes), BATCH)):
            blocks = [Block.of(store, dest, box, recipe, analysis).run for box in some]
            for told in itertools.chain.from_iterable(self._spread(blocks)):
                results.add(store, *told)
            done = sum(math.prod(box_shape(box)) for box in some)
            self._observer.advance(self._job, done, results.pixels)

    def _reduce(self, store: "Store", folder: str) -> None:
        from denoisecli.formats.ome_zarr.reduction import Reduction

        for index in range(1, len(store.pyramid.levels)):
            reduction = Reduction.of(self._job.source, store.pyramid, index)
            write = functools.partial(reduction.write, folder)
            boxes = reduction.blocks(self._job.source)
            self._spread([functools.partial(_call, write, box) for box in boxes])


def _require_store_as_dest(job: Job, recipe: Recipe) -> None:
    if recipe.encoding.format not in (None, "zarr") or is_stream(job.dest):
        raise ImageError("OME-Zarr is denoised block by block, which does not allow another format")
    if conflict := find_conflict(recipe.encoding, BY_EXTENSION["zarr"]):
        raise ImageError(conflict)


def _levels(stores: "Iterable[Store]") -> dict[str, int]:
    return {path: len(x.level.shape) for x in stores for path in x.pyramid.levels}


def _call(function: Callable[[Any], None], argument: Any, workers: Workers) -> None:
    function(argument)
