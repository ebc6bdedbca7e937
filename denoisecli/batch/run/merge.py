"""Running a merge: many sources, and one destination."""

import os
from collections.abc import Sequence
from typing import Any

from denoisecli.batch.endpoints import read_source
from denoisecli.batch.plan.job import Job, Observer, Result, cause_of, failure
from denoisecli.batch.run.execute import attempt, write_products
from denoisecli.errors import ImageError, UsageError
from denoisecli.merging.arrays import LEFT_OUT
from denoisecli.merging.files import (
    Burst,
    FrameError,
    burst_of_files,
    burst_of_pages,
    merge_burst,
)
from denoisecli.merging.total import Share
from denoisecli.runtime.workers import Workers
from denoisecli.sources.recipe import Recipe

FRAMES_LIKE_FILTERING = 4
"""For the progress display: denoising the merge takes about as long as adding so many frames."""


def run_merge(
    sources: Sequence[str],
    base: str | None,
    job: Job,
    recipe: Recipe,
    workers: Workers,
    observer: Observer,
) -> Result:
    """The result's source is the base, or else the frame that caused the failure."""

    if len(sources) > 1:
        number = _number_of(base, sources, len(sources))

    def work() -> Result:
        try:
            if len(sources) > 1:
                burst = burst_of_files(sources, read_source, recipe)
                return _merge(burst, sources, number, job, recipe, workers, observer)
            burst = burst_of_pages(read_source(sources[0]), sources[0], recipe)
            if burst.length < 2:
                raise ImageError("a merge needs at least two frames, and this is one image")
            page = _number_of(base, (), burst.length)
            return _merge(burst, sources, page, job, recipe, workers, observer)
        except FrameError as error:
            if len(sources) > 1:
                return failure(job._replace(source=sources[error.index]), error.cause)
            raise ImageError(f"page {error.index + 1}: {cause_of(error.cause)}") from error

    return attempt(job, work)


def _merge(
    burst: Burst,
    sources: Sequence[str],
    base: int | None,
    job: Job,
    recipe: Recipe,
    workers: Workers,
    observer: Observer,
) -> Result:
    counted, total = iter(range(1, burst.length + 1)), 1

    def advance(pixels: int) -> None:
        nonlocal total
        total = pixels + burst.length * pixels // FRAMES_LIKE_FILTERING
        observer.advance(job, pixels // FRAMES_LIKE_FILTERING, total)
        observer.count_frames(job, next(counted), burst.length)

    task = recipe.task(workers)._replace(advance=lambda done: observer.advance(job, done, total))
    product, base, shares = merge_burst(burst, recipe, task, base, advance)
    names = sources if len(sources) > 1 else [f"page {n + 1}" for n in range(burst.length)]
    left_out = [f"{name} {LEFT_OUT}" for name, x in zip(names, shares, strict=True) if x is None]
    product = product._replace(warnings=[*left_out, *product.warnings])
    own = job._replace(source=sources[base] if len(sources) > 1 else sources[0])
    frames = [_described(name, share) for name, share in zip(names, shares, strict=True)]
    merge = {"base": names[base], "merged": burst.length - len(left_out), "frames": frames}
    return write_products(own, recipe, iter([product]))._replace(details=merge)


def _number_of(base: str | None, files: Sequence[str], count: int) -> int | None:
    """From 0. The user gives a file's path or its name alone, or counts from 1."""
    if base is None:
        return None
    for wanted, name_of in ((os.path.realpath(base), os.path.realpath), (base, os.path.basename)):
        if wanted in (names := [name_of(file) for file in files]):
            return names.index(wanted)
    if base.isdecimal() and 1 <= int(base) <= count:
        return int(base) - 1
    raise UsageError(f"--base {base} is not one of the frames, nor a number from 1 to {count}")


def _described(name: str, share: Share | None) -> dict[str, Any]:
    if share is None:
        return {"source": name, "aligned": False}
    (down, across), *figures = share
    rounded = {key: round(x, 4) for key, x in zip(Share._fields[1:], figures, strict=True)}
    return {"source": name, "aligned": True, "shift": [round(down, 3), round(across, 3)], **rounded}
