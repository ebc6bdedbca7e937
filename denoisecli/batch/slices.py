"""DICOM files that are the slices of one volume."""

import time
from collections import Counter
from collections.abc import Hashable
from contextlib import suppress

import numpy as np

from denoisecli.batch.endpoints import read_source
from denoisecli.batch.plan.job import Job, Observer, failure
from denoisecli.batch.run.execute import run_job
from denoisecli.batch.sequences import Finished, Frame
from denoisecli.formats import HEAD_BYTES, codec, identify
from denoisecli.formats.document import Place
from denoisecli.pipeline.frames import denoise_slices
from denoisecli.pipeline.open_file import OpenFile, Recipe
from denoisecli.pipeline.steps import Task
from denoisecli.runtime.workers import Workers

Volume = list[tuple[Place, Frame]]


def find_volumes(jobs: list[Job], skipped: list[Job]) -> tuple[list[Volume], list[Job]]:
    """Also gives the jobs that are in none. A series may pass through its depths several times."""
    frames = [Frame(job, True) for job in jobs] + [Frame(job, False) for job in skipped]
    placed = [(place, frame) for frame in frames if (place := _place(frame.job))]
    groups: dict[tuple[Hashable, int], Volume] = {}
    passes: Counter[tuple[Hashable, float]] = Counter()
    for place, frame in sorted(placed, key=lambda pair: (pair[0].depth, pair[0].number)):
        groups.setdefault((place.series, passes[place[:2]]), []).append((place, frame))
        passes[place[:2]] += 1
    volumes = [group for group in groups.values() if any(frame.wanted for _, frame in group)]
    taken = {frame.job for volume in volumes for _, frame in volume}
    return volumes, [job for job in jobs if job not in taken]


def _place(job: Job) -> Place | None:
    if job.size:
        with suppress(OSError), open(job.source, "rb") as file:
            if identify(file.read(HEAD_BYTES)) == "dcm":
                return codec.place_of(read_source(job.source))
    return None


def run_volume(volume: Volume, recipe: Recipe, workers: Workers, observer: Observer) -> None:
    """A slice that cannot be read or written fails alone."""
    start, each = time.perf_counter(), recipe._replace(request=recipe.request._replace(stack=None))
    opened = []
    for _, frame in volume:
        try:
            data = bytes(read_source(frame.job.source))
            opened.append((frame, data, OpenFile(data, each, recipe.request)))
        except Exception as error:
            if frame.wanted:
                observer.finish(failure(frame.job, error))
    steps = np.diff([place.depth for place, _ in volume])
    spacing = (float(np.median(steps)) if len(steps) else 1.0, *volume[0][0].spacing)
    try:
        task = Task(recipe.request, workers, recipe.wants_maps)
        outcomes = denoise_slices([file for *_, file in opened], spacing, task) if opened else []
        results = [
            run_job(frame.job, recipe, Finished(data, file, [outcome]))
            for (frame, data, file), outcome in zip(opened, outcomes, strict=True)
            if frame.wanted
        ]
    except Exception as error:
        results = [failure(frame.job, error) for frame, *_ in opened if frame.wanted]
    for result in results:
        observer.finish(result._replace(seconds=(time.perf_counter() - start) / len(results)))
