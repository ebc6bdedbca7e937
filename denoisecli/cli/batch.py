"""From a method's command line to a finished batch."""

import os
from contextlib import AbstractContextManager, ExitStack
from typing import NamedTuple

from denoisecli.batch.endpoints import (
    STANDARD,
    STDERR,
    STDIN,
    STDOUT,
    is_stream,
    read_source,
    refuse_terminal,
)
from denoisecli.batch.plan.clashes import without_clashes
from denoisecli.batch.plan.job import Job, Observer, Result, Status, cause_of
from denoisecli.batch.plan.pairs import (
    Places,
    Plan,
    format_for,
    keeping_times,
    make_dest_folder,
    make_plan,
    skip_existing,
)
from denoisecli.batch.plan.resuming import moment_of, skip_changed, time_to_resume_from
from denoisecli.batch.plan.slips import (
    refuse_account_over_image,
    refuse_dest_in_place,
    refuse_maps_over_images,
)
from denoisecli.batch.run.interrupts import on_interrupt
from denoisecli.batch.run.local import run_locally
from denoisecli.cli.command import Command
from denoisecli.cli.journal import Journal, Verbosity
from denoisecli.cli.messages import say_warning
from denoisecli.errors import ImageError, UsageError
from denoisecli.formats import Encoding, check_encoding
from denoisecli.formats.catalogue import unread_format
from denoisecli.formats.video.containers import CONTAINERS, video_extension
from denoisecli.methods.options import flag_for
from denoisecli.pipeline.finish.mask import Mask
from denoisecli.pipeline.request import Request
from denoisecli.runtime.workers import Workers
from denoisecli.sources.maps import map_suffixes
from denoisecli.sources.masks import read_mask
from denoisecli.sources.recipe import Recipe

_EXCLUSIVE = (
    ("quiet", "verbose"),
    ("update", "no_clobber"),
    ("in_place", "update"),
    ("in_place", "no_clobber"),
    ("in_place", "format"),
    ("keep_times", "unchanged_since"),
)


class Choices(NamedTuple):
    """The command line, but for what makes up the request."""

    paths: tuple[str, ...]
    profile: str | None
    mask: str | None
    format: str | None
    quality: int | None
    depth: str | None
    keep_scale: bool
    strip: bool
    keep_times: bool
    save_maps: str | None
    recursive: bool
    update: bool
    no_clobber: bool
    in_place: bool
    unchanged_since: str | None
    dry_run: bool
    threads: int | None
    scheduler: str | None
    max_pixels: int
    report: str | None
    review: str | None
    quiet: bool
    verbose: bool

    def given(self, *names: str) -> dict[str, str]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


def run_batch(request: Request, choices: Choices, command: Command) -> int:
    """Check, plan and run; return the exit status."""
    _check_choices(choices)
    places = _places(choices, videos=request.stack == "video")
    recipe = _recipe(request, choices, places)
    _check_streams(choices, places)
    plan = _plan(request, choices, places)
    takes_only_new = choices.update or choices.no_clobber or choices.unchanged_since
    has_images = plan.jobs or plan.settled or any(map(unread_format, plan.passed_over))
    if not (has_images or choices.quiet or takes_only_new):
        hints = [] if choices.recursive else ["-r looks in subfolders"]
        hints += ["--video takes video files"] * any(map(video_extension, plan.passed_over))
        say_warning("; ".join(["no images found", *hints]))
    if not choices.dry_run:
        make_dest_folder(places)
    with ExitStack() as stack:
        journal = Journal(request, command, Verbosity(choices.verbose - choices.quiet))
        if choices.review is not None:
            from denoisecli.cli.review import reviewing
            from denoisecli.comparison.review.page import crop_side

            journal.listeners.append(stack.enter_context(reviewing(choices.review, command)))
            recipe = recipe._replace(excerpt_side=crop_side(len(plan.jobs)))
        if choices.report is not None:
            stack.enter_context(journal.reporting_to(choices.report))
        journal.passed_over(plan.passed_over)
        for result in plan.settled:
            journal.finish(result)
        if choices.dry_run:
            for job in plan.jobs:
                journal.finish(Result(job, Status.PLANNED))
        elif plan.jobs:
            can_resume = choices.in_place and len(plan.jobs) > 1 and not choices.keep_times
            if can_resume and not choices.quiet and os.isatty(STDERR):
                stack.enter_context(_saying_how_to_resume(plan.jobs))
            stack.enter_context(journal.showing_progress(plan.jobs))
            _run(plan, recipe, choices, journal)
    journal.sum_up()
    return 1 if journal.failed else 0


def _check_choices(choices: Choices) -> None:
    for first, second in _EXCLUSIVE:
        if getattr(choices, first) and getattr(choices, second):
            raise UsageError(f"{flag_for(first)} cannot go with {flag_for(second)}")
    for name, value in choices._asdict().items():
        if value == "":
            raise UsageError(f"{flag_for(name)} cannot be empty")
    if "" in choices.paths:
        raise UsageError("a path cannot be empty")
    if len(choices.paths) < (1 if choices.in_place else 2):
        missing = "DEST (or --in-place)" if choices.paths else "SOURCE"
        raise UsageError(f"missing {missing}; see --help")
    if choices.in_place:
        refuse_dest_in_place(choices.paths)


def _places(choices: Choices, videos: bool) -> Places:
    paths = choices.paths
    sources, dest = (paths, None) if choices.in_place else (paths[:-1], paths[-1])
    extension = choices.format and (choices.format.lower().removeprefix(".") or ".")
    return Places(sources, dest, choices.recursive, extension, choices.save_maps, videos)


def _recipe(request: Request, choices: Choices, places: Places) -> Recipe:
    encoding = Encoding(
        format_for(places), choices.quality, choices.depth, choices.strip, choices.keep_scale
    )
    check_encoding(encoding._replace(format=None) if encoding.format in CONTAINERS else encoding)
    return Recipe(
        request,
        encoding,
        choices.max_pixels,
        wants_maps=choices.save_maps is not None,
        replace=not choices.no_clobber,
        mask=None if choices.mask is None else _mask(choices.mask, choices.max_pixels),
    )


def _mask(path: str, max_pixels: int) -> Mask:
    if path == STANDARD:
        raise UsageError("--mask needs a file, not standard input")
    try:
        return read_mask(read_source(path), max_pixels)
    except (ImageError, UsageError, OSError) as error:
        raise UsageError(f"--mask {path}: {cause_of(error)}") from error


def _check_streams(choices: Choices, places: Places) -> None:
    stream = next(filter(is_stream, choices.paths), None)
    for name in ("update", "unchanged_since", "scheduler", "keep_times"):
        if stream and getattr(choices, name):
            raise UsageError(f"{flag_for(name)} needs regular files, and {stream} is not one")
    if not choices.dry_run:
        refuse_terminal(places.sources[0], STDIN)
        refuse_terminal(choices.paths[-1], STDOUT)


def _plan(request: Request, choices: Choices, places: Places) -> Plan:
    suffixes = map_suffixes(request.method) if places.maps else ()
    accounts, aids = choices.given("report", "review"), choices.given("mask", "profile")
    plan = without_clashes(make_plan(places), choices.in_place, suffixes, accounts, aids)
    _check_videos(plan.jobs, choices, places)
    if choices.update or choices.no_clobber:
        plan = skip_existing(plan, only_if_fresh=choices.update)
    if choices.unchanged_since is not None:
        plan = skip_changed(plan, moment_of(choices.unchanged_since))
    if choices.keep_times:
        plan = keeping_times(plan)
    for name, path in accounts.items():
        refuse_account_over_image(name, path)
    if not choices.no_clobber:
        refuse_maps_over_images(plan.jobs, suffixes)
    return plan


def _check_videos(jobs: list[Job], choices: Choices, places: Places) -> None:
    if choices.scheduler and any(job.is_video for job in jobs):
        raise UsageError("--scheduler cannot share out video files")
    if format_for(places) in CONTAINERS and (
        other := next((x for x in jobs if not x.is_video), None)
    ):
        raise UsageError(f"a video is written only from a video file, and {other.source} is none")


def _saying_how_to_resume(jobs: list[Job]) -> AbstractContextManager[None]:
    advice = f"to finish only the rest, add --unchanged-since {time_to_resume_from(jobs)}"
    # Past sys.stderr, whose lock the interrupted thread may hold.
    return on_interrupt(lambda: os.write(STDERR, f"\ndenoise: stopped; {advice}\n".encode()))


def _run_together(plan: Plan, recipe: Recipe, choices: Choices, observer: Observer) -> list[Job]:
    """Runs the files that make up stacks, and returns the other jobs."""
    from denoisecli.batch.plan.stacks import find_stacks
    from denoisecli.batch.run.stacks import run_stack

    # In place, the files that are skipped have no noise left to compare.
    skipped = [x.job for x in plan.settled if x.status is Status.SKIPPED and not choices.in_place]
    stacks, others = find_stacks(plan.jobs, skipped, recipe)
    if stacks and choices.scheduler:
        raise UsageError(
            "--scheduler cannot share out numbered frames or slices, which need each other"
        )
    with Workers(choices.threads) as workers:
        for stack in stacks:
            run_stack(stack, {*plan.jobs}, recipe, workers, observer)
    return others


def _run(plan: Plan, recipe: Recipe, choices: Choices, observer: Observer) -> None:
    if videos := [job for job in plan.jobs if job.is_video]:
        from denoisecli.batch.run.videos import run_video

        with Workers(choices.threads) as workers:
            for job in videos:
                run_video(job, recipe, workers, observer)
    plan = Plan(
        [job for job in plan.jobs if not job.is_video],
        [result for result in plan.settled if not result.job.is_video],
    )
    jobs = _run_together(plan, recipe, choices, observer) if recipe.request.stack else plan.jobs
    if choices.scheduler is None:
        run_locally(jobs, recipe, choices.threads, observer)
    else:
        from denoisecli.batch.run.cluster import run_on_cluster

        run_on_cluster(choices.scheduler, jobs, recipe, choices.threads, observer)
