"""`denoise merge`: many frames of one scene into one picture."""

import os
from contextlib import ExitStack
from typing import Any

import click

from denoisecli.batch.endpoints import STANDARD, STDIN, STDOUT, is_stream, refuse_terminal
from denoisecli.batch.plan.clashes import refuse_replacing, without_clashes
from denoisecli.batch.plan.job import Job
from denoisecli.batch.plan.pairs import Places, Plan, format_for
from denoisecli.batch.plan.slips import refuse_account_over_image, refuse_maps_over_images
from denoisecli.batch.plan.walk import find_images
from denoisecli.cli.command import Command
from denoisecli.cli.journal import Journal, Verbosity
from denoisecli.cli.method import shared_sections
from denoisecli.errors import UsageError
from denoisecli.formats import Encoding, check_encoding
from denoisecli.merging.options import OPTIONS, merge_request
from denoisecli.methods.options import flag_for
from denoisecli.runtime.workers import Workers
from denoisecli.sources.maps import FRAMES, map_suffixes
from denoisecli.sources.recipe import Recipe

_OTHERS = (
    "format", "quality", "depth", "keep_scale", "strip", "save_maps", "threads", "max_pixels",
    "report", "quiet", "verbose",
)  # fmt: skip
_SHARES = 1000
"""The progress display counts a job in bytes, and a merge stands in for so many."""


def _shared_options() -> list[click.Option]:
    options = [option for section in shared_sections().values() for option in section]
    return [option for option in options if option.name in (*OPTIONS, *_OTHERS)]


@click.command(
    "merge",
    short_help="Align many frames of one scene, and make one picture of them.",
    params=[
        click.Option(
            ["-o", "--output", "dest"],
            type=click.Path(),
            metavar="DEST",
            required=True,
            help="The file to write; - is standard output.",
        ),
        click.Option(
            ["--base"],
            metavar="FRAME",
            help="The frame that the others are laid on: a file, or its number from 1.  "
            "[default: the sharpest]",
        ),
        *_shared_options(),
        click.Argument(["paths"], nargs=-1, required=True, type=click.Path(), metavar="SOURCE..."),
    ],
)
def command(paths: tuple[str, ...], dest: str, base: str | None, **values: Any) -> int:
    """Align a burst or a night's exposures, merge them, and denoise what is left.

    The frames are files, the images in a folder, or the pages of one stack. What moved is shown
    where the base has it, and trails and cosmic rays stay out. --strength 0 gives the plain merge,
    and --sigma is that of one frame.

    \b
      denoise merge -o clean.jpg burst/
      denoise merge --strength 0 --depth float -o m13.fits lights/*.fits
    """
    from denoisecli.batch.run.merge import run_merge

    if values["quiet"] and values["verbose"]:
        raise UsageError("--quiet cannot go with --verbose")
    for name, value in {"output": dest, "base": base, **values}.items():
        if value == "":
            raise UsageError(f"{flag_for(name)} cannot be empty")
    request = merge_request(**{name: values[name] for name in OPTIONS})
    sources = _frames(paths, dest)
    places = Places(
        sources[:1], dest, format=values["format"] and values["format"].lower().lstrip(".")
    )
    others = (values[name] for name in ("quality", "depth", "strip", "keep_scale"))
    check_encoding(encoding := Encoding(format_for(places), *others))
    recipe = Recipe(request, encoding, values["max_pixels"], values["save_maps"] is not None)
    job = _checked_job(sources, dest, values["save_maps"], values["report"])
    deciding = (x for x in _shared_options() if x.name in (*OPTIONS, *Encoding._fields))
    given = Command.of("merge", deciding, values)
    given = given._replace(options={**given.options, **({"base": base} if base else {})})
    journal = Journal(request, given, Verbosity(values["verbose"] - values["quiet"]))
    with ExitStack() as stack:
        if values["report"] is not None:
            stack.enter_context(journal.reporting_to(values["report"]))
        stack.enter_context(journal.showing_progress([job]))
        workers = stack.enter_context(Workers(values["threads"]))
        journal.finish(run_merge(sources, base, job, recipe, workers, journal))
    return int(journal.failed)


def _frames(paths: tuple[str, ...], dest: str) -> list[str]:
    """In order, and each only once: a repeat would count its noise twice."""
    if os.path.isdir(dest) or dest.endswith(os.sep):
        raise UsageError(f"DEST must be a file, and {dest} is a folder")
    found: dict[str, str] = {}
    for path in paths:
        if path != STANDARD:
            os.stat(path)
        for name in _images_in(path) if path != STANDARD and os.path.isdir(path) else [path]:
            found.setdefault(os.path.realpath(name), name)
    sources = list(found.values())
    if len(sources) > 1 and (stream := next(filter(is_stream, sources), None)):
        raise UsageError(f"each frame is read twice, so {stream} must be a regular file")
    if not sources:
        raise UsageError(f"no images found in {paths[0]}")
    refuse_terminal(sources[0], STDIN)
    refuse_terminal(dest, STDOUT)
    return sources


def _images_in(folder: str) -> list[str]:
    images = list(find_images(folder, recursive=False))
    if error := next((image.error for image in images if image.error), None):
        raise error
    return [image.path for image in images]


def _checked_job(sources: list[str], dest: str, maps: str | None, report: str | None) -> Job:
    """Nothing that is written may replace a frame, or another file's image."""
    name = "merged" if is_stream(dest) else os.path.splitext(os.path.basename(dest))[0]
    job = Job(sources[0], dest, size=_SHARES, maps=maps and os.path.join(maps, name))
    suffixes = {*map_suffixes("auto"), f".{FRAMES}.png", f".{FRAMES}.tif"} if maps else set()
    for path in filter(None, [dest, report, *(f"{job.maps}{suffix}" for suffix in suffixes)]):
        refuse_replacing(sources, path)
    without_clashes(Plan([job], []), False, suffixes, {"report": report} if report else {}, {})
    refuse_maps_over_images([job], suffixes)
    if report is not None:
        refuse_account_over_image("report", report)
    if not is_stream(dest):
        os.stat(os.path.dirname(dest) or os.curdir)  # Better to fail before the work.
    return job
