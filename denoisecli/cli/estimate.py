"""`denoise estimate`: the noise model and its levels, as a table or as JSON."""

import json
from typing import Any, NamedTuple

import click

from denoisecli.cli.messages import printable, say, say_warning
from denoisecli.cli.parameters import common_option, flag, max_pixels_option, threads_option
from denoisecli.formats import Encoding
from denoisecli.noise.report import remarks
from denoisecli.pipeline.request import ESTIMATE_OPTIONS, make_request
from denoisecli.runtime.workers import Workers
from denoisecli.sources.recipe import Recipe

HEADER = ("file", "model", "sigma", "details")
DETAILS = (
    "gain",
    "offset",
    "read_noise",
    "looks",
    "coils",
    "luma",
    "chroma",
    "correlation",
    "by_position",
)


class Estimate(NamedTuple):
    source: str
    page: int
    pages: int
    noise: dict[str, Any]


@click.command(
    "estimate",
    params=[
        click.Argument(["sources"], nargs=-1, required=True, metavar="FILES..."),
        flag("--json", "as_json", help="Print one JSON line for each image, and no table."),
        click.Option(
            ["--save-profile"],
            type=click.Path(),
            metavar="FILE",
            help="Measure the files together, and save the result for --profile. "
            "Files that do not fit the rest are named.",
        ),
        *map(common_option, ESTIMATE_OPTIONS),
        flag("-r", "--recursive", help="Also look in the subfolders of a folder."),
        threads_option(),
        max_pixels_option(),
    ],
)
def command(
    sources: tuple[str, ...],
    as_json: bool,
    save_profile: str | None,
    recursive: bool,
    threads: int | None,
    max_pixels: int,
    **options: Any,
) -> int:
    """Describe the noise in images: its model and its levels.

    Levels are in each file's own units, with one for each channel. FILES may be folders, or - for
    standard input. No image is written.
    """
    # The codecs are slow to load, and --help needs none.
    from denoisecli.batch.run.estimate import estimate_files

    recipe = Recipe(make_request("auto", **options), Encoding(), max_pixels)
    failed, rows = False, []
    with Workers(threads) as workers:
        if save_profile is None:
            estimates = estimate_files(sources, recursive, recipe, workers)
        else:
            from denoisecli.cli.profiles import make_profile

            estimates = make_profile(save_profile, sources, recursive, recipe, workers)
        for job, found in estimates:
            if isinstance(found, str):
                say(found, job.source)
                failed = True
                continue
            if not found:
                say_warning("it holds no picture", job.source)
            for page, noise in enumerate(found, 1):
                estimate = Estimate(job.source, page, len(found), noise)
                if as_json:
                    click.echo(_as_json(estimate))
                else:
                    rows.append(_as_row(estimate))
    if rows:
        click.echo(_as_table(rows))
    return int(failed)


def _as_json(estimate: Estimate) -> str:
    return json.dumps({"source": estimate.source, "page": estimate.page, **estimate.noise})


def _as_row(estimate: Estimate) -> tuple[str, ...]:
    name, noise = printable(estimate.source), estimate.noise
    details = [f"{key.replace('_', ' ')} {_numbers(noise[key])}" for key in DETAILS if key in noise]
    return (
        name if estimate.pages == 1 else f"{name} [{estimate.page}]",
        noise["model"],
        _numbers(noise["sigma"]),
        "; ".join([*details, *remarks(noise)]),
    )


def _numbers(values: float | list[float]) -> str:
    listed = values if isinstance(values, list) else [values]
    return ", ".join(f"{float(f'{value:.3g}'):g}" for value in listed)


def _as_table(rows: list[tuple[str, ...]]) -> str:
    lines = [HEADER, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
