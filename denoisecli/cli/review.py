"""`--review`: telling the review page of each file, and writing it when the run ends."""

import statistics
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from denoisecli import __version__
from denoisecli.batch.endpoints import open_dest
from denoisecli.batch.plan.job import BatchError, Result, Status, cause_of
from denoisecli.cli.command import Command
from denoisecli.cli.journal import describe_noise
from denoisecli.cli.messages import printable
from denoisecli.comparison.review.page import render
from denoisecli.comparison.review.ranking import Entry, Review
from denoisecli.noise.report import cautions

MOST_NOTED = 3
"""Of a file's groups of pages, and of its warnings."""


@contextmanager
def reviewing(path: str, command: Command) -> Iterator[Callable[[Result], None]]:
    """The file is opened first, so that a wrong path stops the run before any work."""
    review, failure = Review(), None
    with ExitStack() as stack:
        with _writing(path):
            file = stack.enter_context(open_dest(path, True, 0o666))
        try:
            yield lambda result: review.add(_entry(result))
        except BatchError as error:
            failure = error  # What was done until then is still worth seeing.
        with _writing(path):
            heading = printable(f"denoise {command} (version {__version__})")
            file.write(render(review.entries, heading))
            stack.close()
    if failure:
        raise failure


@contextmanager
def _writing(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise BatchError(f"cannot write the review {path}: {cause_of(error)}") from error


def _entry(result: Result) -> Entry:
    records = [group.record for group in result.groups]
    notes = [f"{describe_noise(x.noise)}; method: {x.method}" for x in records[:MOST_NOTED]]
    warnings = [*result.warnings, *(line for x in records for line in cautions(x.noise))]
    if result.status is Status.FAILED:
        warnings.insert(0, str(result.reason))
    elif result.status is not Status.DONE:
        notes.append(": ".join(filter(None, [result.status, result.reason])))
    entry = Entry(
        printable(result.job.source),
        result.status.value,
        tuple(map(printable, notes)),
        tuple(map(printable, dict.fromkeys(warnings)))[:MOST_NOTED],
    )
    if not records:
        return entry
    return entry._replace(
        model=records[0].noise["model"],
        sigma=statistics.fmean(records[0].noise["sigma"]),
        doubt=max(x.noise["doubt"] for x in records),
        excerpt=result.excerpt,
        given_back=result.excerpt.given_back if result.excerpt else 0.0,
    )
