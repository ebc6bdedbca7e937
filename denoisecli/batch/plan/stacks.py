"""Finding the files that are the frames, slices or measurements of one stack."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from denoisecli.batch.endpoints import read_source
from denoisecli.batch.plan.job import Job
from denoisecli.errors import ImageError
from denoisecli.formats import HEAD_BYTES, codec, identify
from denoisecli.formats.document import Place, Stack
from denoisecli.formats.volumes import group_by, group_in_time, group_passes, group_slices
from denoisecli.sources.file import is_one_frame
from denoisecli.sources.parts import has_several_bands
from denoisecli.sources.recipe import Recipe
from denoisecli.sources.stream import size_of

CONTEXT = 8
"""Frames on each side of one that is to be written, which are read even if they are up to date."""
_NUMBERED = re.compile(r"(.*?)([0-9]+)([^0-9]*)", re.DOTALL)


class FileStack(NamedTuple):
    jobs: list[Job]
    """In the stack's order."""
    size: str
    """That of most of the files. Others fail alone."""
    layout: Stack | None = None
    """How they make up volumes, by their places in `jobs`, if the files say."""

    def needed(self, wanted: set[Job], kind: str | None) -> list[int]:
        """The places of the files that must be read to write these."""
        reach = CONTEXT if kind == "video" else len(self.jobs)
        marks = [job in wanted for job in self.jobs]
        return [at for at in range(len(marks)) if any(marks[max(at - reach, 0) : at + reach + 1])]


def find_stacks(
    jobs: list[Job], skipped: list[Job], recipe: Recipe
) -> tuple[list[FileStack], list[Job]]:
    """Those with anything to write, and the jobs that are in none.

    DICOM files say where they belong. Other files' names differ only in their last number.
    """
    files, wanted = [job for job in jobs + skipped if job.size], {*jobs}
    candidates = list(_series(files, recipe.request.stack))
    placed = {job for members, _ in candidates for job in members}
    candidates += [(members, None) for members in _numbered([x for x in files if x not in placed])]
    stacks = [
        FileStack(members, size, layout)
        for members, layout in candidates
        if not wanted.isdisjoint(members) and (size := _usual_size(members, recipe))
    ]
    taken = {job for stack in stacks for job in stack.jobs}
    return stacks, [job for job in jobs if job not in taken]


def _numbered(jobs: list[Job]) -> list[list[Job]]:
    groups: dict[tuple[str, ...], list[tuple[int, Job]]] = {}
    for job in jobs:
        folder, name = os.path.split(job.source)
        if match := _NUMBERED.fullmatch(name):
            groups.setdefault((folder, match[1], match[3]), []).append((int(match[2]), job))
    return [[job for _, job in sorted(group)] for group in groups.values() if len(group) > 1]


def _series(jobs: list[Job], kind: str | None) -> Iterator[tuple[list[Job], Stack | None]]:
    """The stacks among the DICOM files."""
    placed = [(place, job) for job in jobs if (place := _place(job))]
    for numbers in group_by(range(len(placed)), lambda at: placed[at][0].series):
        own = [placed[at] for at in numbers]
        places = [place for place, _ in own]
        if kind == "video" and len(clips := group_in_time(places)) < len(places):
            yield from (([own[at][1] for at in clip], None) for clip in clips)
        elif kind == "series" and len(passes := group_passes(places)) > 1:
            yield _as_stack([[own[at] for at in sweep] for sweep in passes])
        else:
            volumes = [x for x in group_slices(places) if len(x) > 1 or kind == "volume"]
            yield from (_as_stack([[own[at] for at in volume]]) for volume in volumes)


def _as_stack(volumes: list[list[tuple[Place, Job]]]) -> tuple[list[Job], Stack]:
    jobs, places = [job for volume in volumes for _, job in volume], [x for x, _ in volumes[0]]
    steps, numbers = np.diff([place.depth for place in places]), iter(range(len(jobs)))
    spacing = (float(np.median(steps)) if len(steps) else 1.0, *places[0].spacing)
    return jobs, Stack([[next(numbers) for _ in volume] for volume in volumes], spacing)


def _place(job: Job) -> Place | None:
    with suppress(OSError), open(job.source, "rb") as file:
        if identify(file.read(HEAD_BYTES)) == "dcm":
            return codec.place_of(read_source(job.source))
    return None


def _usual_size(jobs: list[Job], recipe: Recipe) -> str | None:
    """The first size that two files have, from the middle on. None if each is a stack itself."""
    sizes: list[str] = []
    for job in jobs[len(jobs) // 2 :] + jobs[: len(jobs) // 2]:
        with suppress(ImageError, OSError, MemoryError):
            if identify((data := read_source(job.source))[:HEAD_BYTES]) == "y4m":
                return None
            document = codec.decode(data, recipe.max_pixels, job.source)
            is_series = recipe.request.stack == "series" and has_several_bands(document.pages[0])
            if is_series or not is_one_frame(document):
                if sizes:
                    continue
                return None
            if (size := size_of(document)) in sizes:
                return size
            sizes.append(size)
    return next(iter(sizes), None)
