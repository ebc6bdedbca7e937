"""A method's subcommand and its help, made from the method's declaration."""

from collections.abc import Iterable
from typing import Any

import click

from denoisecli.batch.plan.job import cause_of
from denoisecli.cli.batch import Choices, run_batch
from denoisecli.cli.command import Command
from denoisecli.cli.parameters import (
    as_text,
    click_option,
    common_option,
    flag,
    max_pixels_option,
    threads_option,
)
from denoisecli.errors import UsageError
from denoisecli.formats import DEPTHS
from denoisecli.formats.video.containers import video_extension
from denoisecli.methods.declaration import PRESETS, Method
from denoisecli.methods.options import Option
from denoisecli.pipeline.finish.finisher import MAPS
from denoisecli.pipeline.request import COMMON_OPTIONS, make_request
from denoisecli.sources.maps import REMOVED

PATHS_HELP = (
    "Paths follow cp. With several sources, or a folder, DEST is a folder, is created if need be, "
    "and mirrors the tree. - is standard input or output."
)


class MethodCommand(click.Command):
    """Shows its options in sections, and then its maps."""

    def __init__(self, method: Method) -> None:
        self.method = method
        self.sections = {
            f"Options of {method.name}": [
                click_option(option, _defaults(method, option)) for option in method.options
            ],
            **shared_sections(),
        }
        paths = click.Argument(["paths"], nargs=-1, type=click.Path(), metavar="SOURCE... DEST")
        super().__init__(
            method.name,
            params=[*(option for section in self.sections.values() for option in section), paths],
            callback=self._run,
            short_help=method.summary,
            help=method.description,
            epilog=PATHS_HELP,
        )

    def _run(self, **values: Any) -> int:
        names = [option.name for option in (*COMMON_OPTIONS, *self.method.options)]
        if values.get("frames") and all(
            map(video_extension, values["paths"][:-1] or values["paths"])
        ):
            values["video"] = True  # Otherwise --frames would be refused as unused.
        deciding = [
            option
            for title, options in self.sections.items()
            for option in options
            if title not in ("Batches", "Messages") and option.name != "save_maps"
        ]
        command = Command.of(self.method.name, deciding, values)
        options = {name: values.pop(name) for name in names}
        request = make_request(self.method.name, _profile(values["profile"]), **options)
        return run_batch(request, Choices(**values), command)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, options in self.sections.items():
            write_section(formatter, title, [option.get_help_record(ctx) for option in options])
        maps = {REMOVED: "The noise that was taken out.", **MAPS, **self.method.maps}
        write_section(formatter, "Maps that --save-maps writes", maps.items())


def _profile(path: str | None) -> dict[str, Any] | None:
    if not path:
        return None
    from denoisecli.pipeline.profile.format import load

    try:
        return load(path)
    except (UsageError, OSError) as error:
        raise UsageError(f"--profile {path}: {cause_of(error)}") from error


def write_section(
    formatter: click.HelpFormatter, title: str, rows: Iterable[tuple[str, str] | None]
) -> None:
    if shown := list(filter(None, rows)):
        with formatter.section(title):
            formatter.write_dl(shown, col_max=20)


def shared_sections() -> dict[str, list[click.Option]]:
    """The options that are the same on every method."""
    return {
        "Denoising": [
            *(common_option(option.name) for option in COMMON_OPTIONS),
            click.Option(
                ["--profile"],
                type=click.Path(),
                metavar="FILE",
                help="Measure nothing: treat every image as this profile says. "
                "`denoise estimate --save-profile` makes one.",
            ),
            click.Option(
                ["--mask"],
                type=click.Path(),
                metavar="FILE",
                help="Denoise where this image is white, leave black as it is, and blend between.",
            ),
        ],
        "Output": _output_options(),
        "Batches": _batch_options(),
        "Messages": _message_options(),
    }


def _output_options() -> list[click.Option]:
    quality = Option("quality", int, "The quality of lossy output.", minimum=1, maximum=100)
    depth = Option("depth", str, "The sample type to write.", choices=tuple(DEPTHS))
    return [
        click.Option(
            ["--format"],
            metavar="EXT",
            help="The format to write, such as png; `denoise info` lists them.  "
            "[default: that of DEST's name, or else the source's]",
        ),
        click_option(quality, "default: the source's"),
        click_option(depth, "default: the source's"),
        flag(
            "--keep-scale",
            help="With --depth, keep the numbers instead of stretching them to the new range.",
        ),
        flag("--strip", help="Leave out the metadata."),
        flag("--keep-times", help="Give each output its source's modification time."),
        click.Option(
            ["--save-maps"],
            type=click.Path(),
            metavar="DIR",
            help="Also write the removed noise and the method's own maps, as images.",
        ),
    ]


def _batch_options() -> list[click.Option]:
    return [
        flag("-r", "--recursive", help="Take the images in subfolders too."),
        flag("-u", "--update", help="Skip outputs that are at least as new as their source."),
        flag("-n", "--no-clobber", help="Never replace an existing file."),
        flag("--in-place", help="Replace the sources. Takes no DEST."),
        click.Option(
            ["--unchanged-since"],
            metavar="WHEN",
            help="Skip sources modified after WHEN: a time such as 2025-03-01T14:30, or a file "
            "that was modified then. This finishes an interrupted --in-place.",
        ),
        flag("--dry-run", help="List what would be written, and write no image."),
        threads_option(),
        click.Option(
            ["--scheduler"],
            metavar="ADDRESS",
            help="Run on a Dask cluster whose workers see the same files.",
        ),
        max_pixels_option(),
    ]


def _message_options() -> list[click.Option]:
    return [
        click.Option(
            ["--report"],
            type=click.Path(),
            metavar="FILE",
            help="Write one line of JSON for each file; - is standard output.",
        ),
        click.Option(
            ["--review"],
            type=click.Path(),
            metavar="FILE",
            help="Write one web page that shows each file before and after, with those that most "
            "need a look first.",
        ),
        flag("-q", "--quiet", help="Print errors only."),
        flag("-v", "--verbose", help="Say what noise was found and which settings were chosen."),
    ]


def _defaults(method: Method, option: Option) -> str:
    """The default value, and that of each preset which differs."""
    default = method.presets["default"][option.name]
    presets: dict[str, list[str]] = {_describe(default): ["default"]}
    for preset in PRESETS:
        value = method.presets[preset].get(option.name, default)
        if value != default:
            presets.setdefault(_describe(value), []).append(preset)
    return "; ".join(f"{', '.join(names)}: {value}" for value, names in presets.items())


def _describe(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return "from the image" if value is None else as_text(value)
