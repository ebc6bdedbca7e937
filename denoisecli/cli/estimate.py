"""`denoise estimate`: the noise model and its levels, as a table or as JSON."""

import json
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import click

from denoisecli.batch.endpoints import read_source
from denoisecli.batch.plan.walk import Found, find_images
from denoisecli.cli.messages import printable, say_error
from denoisecli.cli.parameters import common_option, flag, max_pixels_option, threads_option
from denoisecli.errors import ImageError
from denoisecli.formats import is_store
from denoisecli.noise.report import remarks
from denoisecli.pipeline.pages import estimate_noise
from denoisecli.pipeline.request import make_request
from denoisecli.pipeline.steps import Task
from denoisecli.runtime.workers import Workers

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
        common_option("noise"),
        flag("--volume", help="Measure a stack as one volume instead of as separate images."),
        flag("-r", "--recursive", help="Also look in the subfolders of a folder."),
        threads_option(),
        max_pixels_option(),
    ],
)
def command(
    sources: tuple[str, ...],
    as_json: bool,
    noise: str | None,
    volume: bool,
    recursive: bool,
    threads: int | None,
    max_pixels: int,
) -> int:
    """Describe the noise in images: its model and its levels.

    Levels are in each file's own units, with one for each channel. FILES may be folders, or - for
    standard input. Nothing is written.
    """
    failed = False
    rows = []
    with Workers(threads) as workers:
        for path, _, error in _files(sources, recursive):
            try:
                if error:
                    raise error
                estimates = _estimate(path, noise or "auto", volume, max_pixels, workers)
            except (ImageError, OSError, MemoryError) as failure:
                say_error(failure, path)
                failed = True
                continue
            for estimate in estimates:
                if as_json:
                    click.echo(_as_json(estimate))
                else:
                    rows.append(_as_row(estimate))
    if rows:
        click.echo(_as_table(rows))
    return int(failed)


def _files(sources: tuple[str, ...], recursive: bool) -> Iterator[Found]:
    for source in sources:
        if source != "-" and os.path.isdir(source) and not is_store(source):
            yield from find_images(source, recursive)
        else:
            yield Found(source, source)


def _estimate(
    path: str, kind: str, volume: bool, max_pixels: int, workers: Workers
) -> list[Estimate]:
    # The codecs are slow to load, and --help needs none.
    from denoisecli.pipeline.files import read_pictures

    if is_store(path):
        reports = _estimate_store(path, kind, workers)
    else:
        pictures = read_pictures(read_source(path), volume=volume, max_pixels=max_pixels)
        reports = estimate_noise(pictures, workers, kind)
    return [Estimate(path, page, len(reports), noise) for page, noise in enumerate(reports, 1)]


def _estimate_store(path: str, kind: str, workers: Workers) -> list[dict[str, Any]]:
    from denoisecli.formats.codec import load_module

    load_module("zarr")
    from denoisecli.pipeline.chunks import estimate_store

    return estimate_store(path, Task(make_request("auto", noise=kind, preset="fast"), workers))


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
