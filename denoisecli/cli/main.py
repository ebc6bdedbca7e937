"""The `denoise` command: its subcommands, each loaded only when used, and its exit status."""

import importlib
import os
import sys
from contextlib import suppress

import click

from denoisecli import __version__
from denoisecli.batch.plan.job import BatchError
from denoisecli.cli.messages import say, say_error
from denoisecli.cli.method import MethodCommand
from denoisecli.errors import ImageError, UsageError
from denoisecli.methods.catalogue import METHOD_NAMES, load_method

TOOL_NAMES = ("merge", "estimate", "compare", "info")
FAILED, WRONG_USAGE = 1, 2


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*METHOD_NAMES, *TOOL_NAMES]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        commands = self.list_commands(ctx)
        own = [flag for option in self.get_params(ctx) for flag in option.opts]
        if args and args[0] not in (*commands, *own, "--") and not ctx.resilient_parsing:
            from denoisecli.cli.suggestions import complaint_about

            if complaint := complaint_about(args, commands):
                raise UsageError(complaint)
        return super().parse_args(ctx, args)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in METHOD_NAMES:
            return MethodCommand(load_method(cmd_name))
        if cmd_name in TOOL_NAMES:
            tool: click.Command = importlib.import_module(f"denoisecli.cli.{cmd_name}").command
            return tool
        if ctx.resilient_parsing:
            return None
        methods = ", ".join(METHOD_NAMES)
        raise UsageError(f"unknown method {cmd_name!r}; choose from {methods} (if unsure, auto)")

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, names in (("Methods", METHOD_NAMES), ("Other commands", TOOL_NAMES)):
            commands = {name: self.get_command(ctx, name) for name in names}
            with formatter.section(title):
                formatter.write_dl(
                    [(name, it.get_short_help_str(200)) for name, it in commands.items() if it]
                )


@click.group(
    "denoise",
    cls=_Commands,
    subcommand_metavar="METHOD [OPTIONS] SOURCE... DEST",
    options_metavar="",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 all done, 1 some file failed, 2 wrong usage, 130 or 143 interrupted.",
)
@click.version_option(__version__, message="denoise %(version)s")
def denoise() -> None:
    """Remove the noise from images, and change nothing else.

    \b
      denoise auto in.png out.png
      denoise auto -r --update scans/ clean/
      denoise aws --help
    """


def run() -> int:
    """Run the command line and return its exit status. A command may return one of its own."""
    try:
        status = denoise.main(prog_name="denoise", standalone_mode=False)
        if sys.stdout:
            sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return WRONG_USAGE
    except click.ClickException as error:
        say(error.format_message())
        return error.exit_code
    except UsageError as error:
        say_error(error)
        return WRONG_USAGE
    except (ImageError, BatchError, MemoryError) as error:
        say_error(error)
        return FAILED
    except OSError as error:
        say_error(error, error.filename)
        _discard_output()
        return FAILED
    return status or 0


def _discard_output() -> None:
    """Python would try once more to flush it on the way out, and complain."""
    with suppress(OSError, AttributeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
