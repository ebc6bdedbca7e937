"""Analysing files without denoising them, for `denoise estimate`."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

from denoisecli.batch.endpoints import STANDARD, is_stream, read_source
from denoisecli.batch.plan.job import Job, Result, cause_of
from denoisecli.batch.plan.stacks import FileStack, find_stacks
from denoisecli.batch.plan.walk import Found, find_images
from denoisecli.batch.run.stacks import as_one_source, open_stack
from denoisecli.batch.run.stores import open_stores
from denoisecli.errors import ImageError
from denoisecli.formats import is_store
from denoisecli.pipeline.analyse import estimate
from denoisecli.pipeline.source import Source
from denoisecli.runtime.workers import Workers
from denoisecli.sources.file import Files, OpenFile
from denoisecli.sources.recipe import Recipe

Estimated: TypeAlias = tuple[Job, list[dict[str, Any]] | str]
"""A file, with the noise of each of its pictures or the reason why it failed."""

FAILURES = (ImageError, OSError, MemoryError)


def find_files(sources: Sequence[str], recursive: bool) -> Iterator[Found]:
    for source in sources:
        if source != STANDARD and os.path.isdir(source) and not is_store(source):
            yield from find_images(source, recursive)
        else:
            yield Found(source, source)


def open_sources(path: str, recipe: Recipe) -> Sequence[Source]:
    if is_store(path):
        return open_stores(path, recipe)
    return [Files([OpenFile(read_source(path), recipe, name=path)], recipe)]


def estimate_files(
    sources: Sequence[str], recursive: bool, recipe: Recipe, workers: Workers
) -> Iterator[Estimated]:
    jobs = []
    for path, _, error in find_files(sources, recursive):
        if error:
            yield Job(path, ""), cause_of(error)
        else:
            jobs.append(Job(path, "", size_of_file(path)))
    if recipe.request.stack:
        stacks, jobs = find_stacks(jobs, [], recipe)
        for stack in stacks:
            yield from _estimate_stack(stack, recipe, workers)
    for job in jobs:
        try:
            found = [estimate(x, recipe.task(workers)) for x in open_sources(job.source, recipe)]
        except FAILURES as error:
            yield job, cause_of(error)
        else:
            yield job, [noise for each in found for noise in each]


def _estimate_stack(stack: FileStack, recipe: Recipe, workers: Workers) -> list[Estimated]:
    failures: list[Result] = []
    opened = list(open_stack(stack, list(range(len(stack.jobs))), recipe, failures.append))
    told: list[Estimated] = [(result.job, str(result.reason)) for result in failures]
    try:
        source = as_one_source(stack, [file for *_, file in opened], recipe)
        found = estimate(source, recipe.task(workers))
    except FAILURES as error:
        return told + [(job, cause_of(error)) for job, *_ in opened]
    each = ([found[index] for index in source.pictures_in(at)] for at in range(len(opened)))
    return told + [(job, own) for (job, *_), own in zip(opened, each, strict=True)]


def size_of_file(path: str) -> int:
    """As in a job: 0 for anything but a regular file."""
    with suppress(OSError):
        if not is_stream(path) and os.path.isfile(path):
            return os.path.getsize(path)
    return 0
