"""Running a merge: many sources, and one destination."""

import functools
import os
from collections.abc import Sequence
from typing import Any

from denoisecli.batch.endpoints import read_source
from denoisecli.batch.plan.job import Job, Observer, Result, cause_of, failure
from denoisecli.batch.run.execute import attempt, write_products
from denoisecli.errors import ImageError, UsageError
from denoisecli.merging.arrays import LEFT_OUT
from denoisecli.merging.burst import Share
from denoisecli.merging.files import (
    Burst,
    FrameError,
    burst_of_files,
    burst_of_pages,
    merge_burst,
)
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

    def work() -> Result:
        if len(sources) > 1:
            burst = burst_of_files([functools.partial(read_source, x) for x in sources], recipe)
        else:
            burst = burst_of_pages(read_source(sources[0]), recipe)
        if burst.length < 2:
            raise ImageError("a merge needs at least two frames, and this is one image")
        try:
            return _merge(burst, sources, _number_of(base, sources, burst), job, recipe, *helpers)
        except FrameError as error:
            if len(sources) > 1:
                return failure(job._replace(source=sources[error.index]), error.cause)
            raise ImageError(f"page {error.index + 1}: {cause_of(error.cause)}") from error

    helpers = workers, observer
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
    height, width, _ = burst.document(base or 0).pages[0].samples.shape
    step = height * width // FRAMES_LIKE_FILTERING
    total, counted = height * width + burst.length * step, iter(range(1, burst.length + 1))

    def advance() -> None:
        observer.advance(job, step, total)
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


def _number_of(base: str | None, sources: Sequence[str], burst: Burst) -> int | None:
    """From 0. The user names a source, or counts from 1."""
    if base is None:
        return None
    if len(sources) > 1:
        for name_of in (os.path.realpath, os.path.basename):
            wanted = name_of(base) if name_of is os.path.realpath else base
            if wanted in (names := [name_of(source) for source in sources]):
                return names.index(wanted)
    if base.isdecimal() and 1 <= int(base) <= burst.length:
        return int(base) - 1
    raise UsageError(f"--base {base} is not a source, nor a number from 1 to {burst.length}")


def _described(name: str, share: Share | None) -> dict[str, Any]:
    if share is None:
        return {"source": name, "aligned": False}
    (down, across), *figures = share
    rounded = {key: round(x, 4) for key, x in zip(Share._fields[1:], figures, strict=True)}
    return {"source": name, "aligned": True, "shift": [round(down, 3), round(across, 3)], **rounded}
