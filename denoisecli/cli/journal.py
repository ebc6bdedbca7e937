"""Telling the user of each file: messages, the report and the progress display."""

import os
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from enum import IntEnum
from typing import Any, BinaryIO

import click

from denoisecli.batch.endpoints import STDERR, STDOUT, descriptor_of, open_stream
from denoisecli.batch.plan.job import Job, Result, Status, cause_of
from denoisecli.batch.write.report import report_line
from denoisecli.cli.command import Command
from denoisecli.cli.messages import printable, say, say_warning
from denoisecli.cli.parameters import as_text
from denoisecli.cli.progress import Progress
from denoisecli.formats.catalogue import unread_format, unread_warning
from denoisecli.noise.report import cautions, remarks
from denoisecli.pipeline.request import Request

_UNLISTED = (
    "model", "by_brightness", "doubt", "left_alone", "mosaic", "amplitude", "hot_pixels", "mended",
    "few_counts", "unsure", "misnamed", "impulses", "faint_repeats",
)  # fmt: skip
"""Fields of the noise that are too long to list, or that the remarks put in words."""


class Verbosity(IntEnum):
    QUIET = -1
    NORMAL = 0
    VERBOSE = 1


class Journal:
    """A batch's observer."""

    def __init__(self, request: Request, command: Command, verbosity: Verbosity) -> None:
        self.failed = False
        self.listeners: list[Callable[[Result], None]] = []
        self._request, self._command = request, command
        self._verbosity = verbosity
        self._lock = threading.Lock()
        self._progress: Progress | None = None
        self._report: BinaryIO | None = None
        self._report_path = ""
        self._cautioned: dict[str, list[str]] = {}

    @contextmanager
    def reporting_to(self, path: str) -> Iterator[None]:
        self._report, self._report_path = open_stream(path), path
        try:
            yield
        finally:
            self._close_report()

    @contextmanager
    def showing_progress(self, jobs: list[Job]) -> Iterator[None]:
        shown = self._verbosity > Verbosity.QUIET and os.isatty(STDERR)
        with Progress(jobs) if shown else nullcontext() as self._progress:
            yield

    def advance(self, job: Job, pixels: int, total: int) -> None:
        if self._progress:
            self._progress.advance(job, pixels, total)

    def count_frames(self, job: Job, done: int, total: int) -> None:
        if self._progress:
            self._progress.count_frames(done, total)

    def finish(self, result: Result) -> None:
        with self._lock:
            self.failed |= result.status is Status.FAILED
            with self._making_room_for(result):
                self._tell(result)
                self._record(result)
            for listener in self.listeners:
                listener(result)
            if self._progress:
                self._progress.finish(result)

    def passed_over(self, names: Sequence[str]) -> None:
        """Tells of the files in source folders that are not images that we read."""
        unread = Counter(filter(None, map(unread_format, names)))
        if unread and self._verbosity > Verbosity.QUIET:
            say_warning(unread_warning(unread))
        if names and self._verbosity is Verbosity.VERBOSE:
            say(f"passed over {len(names):,} other {'file' if len(names) == 1 else 'files'}")

    def sum_up(self) -> None:
        """Say each caution once, however many files it is about."""
        for caution, sources in self._cautioned.items():
            more = f" and {len(sources) - 1} more" if sources[1:] else ""
            say_warning(caution, f"{min(sources)}{more}")

    def _making_room_for(self, result: Result) -> AbstractContextManager[None]:
        is_verbose = self._verbosity is Verbosity.VERBOSE
        reports_on_screen = self._report is not None and self._report.isatty()
        prints = result.reason or result.warnings or is_verbose or reports_on_screen
        return self._progress.hidden() if self._progress and prints else nullcontext()

    def _tell(self, result: Result) -> None:
        source = result.job.source
        if result.status is Status.FAILED:
            say(str(result.reason), source)
        if self._verbosity is Verbosity.QUIET:
            return
        if result.status is Status.PLANNED and descriptor_of(self._report_path, STDOUT) != STDOUT:
            click.echo(printable(f"{source} -> {result.job.dest}"))
        for warning in result.warnings:
            say_warning(warning, source)
        for caution in dict.fromkeys(x for each in result.records for x in cautions(each.noise)):
            self._cautioned.setdefault(caution, []).append(source)
        if self._verbosity is Verbosity.VERBOSE:
            for line in _details(result, self._request, self._command):
                say(line, source)

    def _record(self, result: Result) -> None:
        if self._report is None:
            return
        try:
            self._report.write(report_line(result, self._request.method, self._command.words()))
            self._report.flush()
        except OSError as error:
            say(f"cannot write the report {self._report_path}: {cause_of(error)}")
            self.failed = True
            self._close_report()

    def _close_report(self) -> None:
        report, self._report = self._report, None
        if report is not None:
            with suppress(OSError):  # Each line was flushed, so any failure has been told.
                report.close()


def _details(result: Result, request: Request, command: Command) -> Iterator[str]:
    if result.status is Status.SKIPPED:
        yield f"skipped: {result.reason}"
    for treatment, names in result.layers._asdict().items():
        if names:
            yield f"{treatment}: {', '.join(names)}"
    for number, outcome in enumerate(result.records, 1):
        page = f"page {number}: " if len(result.records) > 1 else ""
        yield f"{page}{describe_noise(outcome.noise)}"
        if outcome.chosen or outcome.method != request.method:
            yield f"{page}chose: {(again := command.repeating(outcome))}"
            if again.options == command.options:
                yield f"{page}settings: {outcome.settings_in_words()}"
    if "merged" in result.details:
        yield "merged {merged} frames onto {base}".format_map(result.details)
    if result.images > 1 and request.stack is None and not result.job.is_video:
        yield "denoised one image at a time; --video, --volume or --series would use the others"
    if result.status is Status.DONE:
        yield f"wrote {result.job.dest} in {result.seconds:.2f} s"


def describe_noise(noise: dict[str, Any]) -> str:
    levels = [f"{name} {_rounded(value)}" for name, value in noise.items() if name not in _UNLISTED]
    return "; ".join([f"noise: {noise.get('model')}", *levels, *remarks(noise)])


def _rounded(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_rounded, value))
    return as_text(float(f"{value:.4g}") if isinstance(value, float) else value)
