"""Reading a set of files to make a profile of them, and to check each against it."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from denoisecli.batch.endpoints import is_stream
from denoisecli.batch.plan.job import Job, Result, cause_of
from denoisecli.batch.plan.stacks import FileStack, find_stacks
from denoisecli.batch.run.estimate import FAILURES, find_files, open_sources, size_of_file
from denoisecli.batch.run.stacks import as_one_source, open_stack
from denoisecli.errors import ImageError
from denoisecli.noise.stored import Stored
from denoisecli.pipeline.profile.measuring import MOST_SAMPLED, SetSample, misfits_of
from denoisecli.pipeline.source import Source
from denoisecli.runtime.workers import Workers
from denoisecli.sources.recipe import Recipe

MOST_STACKED = 64
"""Of the numbered files that make up one stack, so many from the middle are read."""
CHECKED_AT_ONCE = 64


class Member(NamedTuple):
    """One file of a set, or the files of one stack."""

    name: str
    open: Callable[[], Sequence[Source]]


def find_members(sources: Sequence[str], recursive: bool, recipe: Recipe) -> list[Member]:
    found = list(find_files(sources, recursive))
    members = [Member(x.path, functools.partial(_fail, x.error)) for x in found if x.error]
    jobs = [Job(x.path, "", size_of_file(x.path)) for x in found if not x.error]
    if recipe.request.stack:
        stacks, jobs = find_stacks(jobs, [], recipe)
        for stack in stacks:
            members.append(Member(stack.jobs[0].source, functools.partial(_open, stack, recipe)))
    for job in jobs:
        opening = functools.partial(open_sources, job.source, recipe)
        # A pipe cannot be read a second time.
        members.append(
            Member(job.source, functools.cache(opening) if is_stream(job.source) else opening)
        )
    return members


def measure_members(
    members: Sequence[Member], recipe: Recipe, workers: Workers
) -> tuple[Stored, list[str]]:
    """The profile, and any warnings. Raises ImageError if no member holds a picture."""
    sample = SetSample(min(len(members), MOST_SAMPLED), recipe.task(workers))
    for at in _spread_order(len(members)):
        if sample.is_full:
            break
        with suppress(*FAILURES):  # `check_members` tells of it.
            for source in members[at].open():
                sample.add(source)
    return sample.profile()


def check_members(
    members: Sequence[Member], profile: Stored | None, recipe: Recipe, workers: Workers
) -> Iterator[tuple[str, str | None, list[str]]]:
    """For each: its name, why it cannot be read, and how it differs from the profile."""

    def check(member: Member) -> tuple[str, str | None, list[str]]:
        try:
            sources, task = member.open(), recipe.task(workers)
            found = [misfits_of(x, profile, task) for x in sources] if profile else []
        except FAILURES as error:
            return member.name, cause_of(error), []
        return member.name, None, list(dict.fromkeys(x for each in found for x in each))

    for start in range(0, len(members), CHECKED_AT_ONCE):
        yield from workers.map(check, members[start : start + CHECKED_AT_ONCE])


def _spread_order(count: int) -> list[int]:
    """Every number, in an order whose every beginning is spread over them all."""
    return sorted(range(count), key=lambda at: f"{at:032b}"[::-1])


def _fail(error: BaseException) -> Sequence[Source]:
    raise error


def _open(stack: FileStack, recipe: Recipe) -> Sequence[Source]:
    start = max(len(stack.jobs) - MOST_STACKED, 0) // 2
    is_whole = recipe.request.stack == "series" and stack.layout
    places = list(range(len(stack.jobs)))[
        slice(None) if is_whole else slice(start, start + MOST_STACKED)
    ]
    failures: list[Result] = []
    files = [file for *_, file in open_stack(stack, places, recipe, failures.append)]
    if failures:
        raise ImageError(f"{failures[0].job.source}: {failures[0].reason}")
    return [as_one_source(stack, files, recipe)]
