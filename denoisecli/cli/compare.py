"""`denoise compare`."""

import os
from typing import Any

import click

from denoisecli.batch.endpoints import STDOUT, read_source, refuse_terminal, write_dest
from denoisecli.batch.plan.clashes import refuse_replacing
from denoisecli.batch.plan.slips import has_contents
from denoisecli.batch.write.privacy import file_mode
from denoisecli.cli.messages import say_error
from denoisecli.cli.parameters import click_option, common_option, max_pixels_option, threads_option
from denoisecli.errors import ImageError, UsageError
from denoisecli.formats import Encoding, check_encoding, extension_of
from denoisecli.image.picture import Picture
from denoisecli.image.scene import Box
from denoisecli.methods.catalogue import METHOD_NAMES, load_method
from denoisecli.methods.options import Option
from denoisecli.pipeline.request import COMMON_OPTIONS, make_request
from denoisecli.runtime.workers import Workers

DEFAULT_SIZE = 96
METHODS = Option("methods", str, "The methods to show.", choices=METHOD_NAMES, many=True)
CENTRE = Option("at", int, "The centre of the crop, as X,Y.", minimum=0, many=True)
SIZE = Option("size", int, "The side of the crop, in pixels.", minimum=8, maximum=1024)


@click.command(
    "compare",
    params=[
        click.Argument(["source"], type=click.Path()),
        click.Argument(["sheet"], type=click.Path()),
        click.Option(
            ["--reference"],
            type=click.Path(),
            metavar="FILE",
            help="The clean image. Adds PSNR and SSIM.",
        ),
        click_option(METHODS, "default: all"),
        click_option(CENTRE, "default: where there is most detail"),
        click_option(SIZE, f"default: {DEFAULT_SIZE}"),
        *(common_option(option.name) for option in COMMON_OPTIONS),
        threads_option(),
        max_pixels_option(),
    ],
)
def command(
    source: str,
    sheet: str,
    reference: str | None,
    methods: tuple[str, ...] | None,
    at: tuple[int, ...] | None,
    size: int | None,
    threads: int | None,
    max_pixels: int,
    **options: Any,
) -> int:
    """Write a sheet of one crop under each method.

    Each panel shows the enlarged crop, the noise that was removed, and the time taken. Up to
    1024x1024 pixels around the crop are denoised, and the figures are for those. With --video,
    --volume or --series the middle page is shown, denoised with the others. SHEET may replace an
    earlier sheet, but no other image.
    """
    from denoisecli.comparison.sheet import draw_sheet
    from denoisecli.comparison.trials import compare
    from denoisecli.sources.previews import encode_array, read_stack, read_upright

    requests = [make_request(name, **options) for name in methods or _able_methods(options)]
    stack = requests[0].stack
    if at is not None and len(at) != 2:
        raise UsageError("--at takes two numbers, X,Y")
    paths = [source] if reference is None else [source, reference]
    extension = _sheet_format(sheet)
    refuse_replacing(paths, sheet)
    if has_contents(sheet) and not _holds_sheet(sheet):
        raise UsageError(
            f"the sheet would replace {sheet}, which is not one; "
            "name another file, and give a clean image as --reference"
        )

    path = source
    try:
        pictures = []
        for path in paths:
            data = read_source(path)
            pictures.append(
                read_stack(data, stack, max_pixels, path)
                if stack
                else [read_upright(data, max_pixels=max_pixels, name=path)]
            )
        picture, *clean = (pages[len(pages) // 2] for pages in pictures)
        with Workers(threads) as workers:
            crop = _crop(picture, at, size or DEFAULT_SIZE)
            comparison = compare(pictures[0], next(iter(clean), None), crop, requests, workers)
        path = sheet
        write_dest(sheet, encode_array(draw_sheet(comparison), extension), file_mode(*paths))
    except (ImageError, OSError) as error:
        say_error(error, path)
        return 1
    return 0


def _able_methods(options: dict[str, Any]) -> list[str]:
    """All that can take the kind of stack that was named."""
    methods = list(map(load_method, METHOD_NAMES))
    if options["video"]:
        methods = [method for method in methods if method.frames(method.settings()) > 1]
    return [method.name for method in methods if 3 in method.dimensions or not options["volume"]]


def _holds_sheet(path: str) -> bool:
    from denoisecli.comparison.sheet import MOST_PIXELS, is_sheet
    from denoisecli.sources.previews import read_upright

    try:
        return is_sheet(read_upright(read_source(path), max_pixels=MOST_PIXELS).pixels)
    except (ImageError, OSError):
        return False


def _sheet_format(sheet: str) -> str:
    refuse_terminal(sheet, STDOUT)
    extension = extension_of(sheet) or os.path.splitext(sheet)[1][1:] or "png"
    check_encoding(Encoding(extension))
    return extension


def _crop(picture: Picture, at: tuple[int, ...] | None, size: int) -> Box:
    from denoisecli.comparison.trials import box_around, busiest_crop

    if at is None:
        return busiest_crop(picture, size)
    (x, y), (height, width) = at, picture.shape
    if x >= width or y >= height:
        raise UsageError(f"--at {x},{y} is outside the image, which is {width}x{height}")
    return box_around((y, x), size, picture.shape)
