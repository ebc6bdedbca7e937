"""Write commands.md from the program's own help: `python docs/commands.py`."""

from pathlib import Path

import click

from denoisecli.cli.main import TOOL_NAMES, denoise
from denoisecli.cli.method import MethodCommand, shared_sections, write_section
from denoisecli.methods.catalogue import METHOD_NAMES, load_method

PAGE = Path(__file__).with_suffix(".md")
WIDTH = 96

INTRODUCTION = """\
# Command reference

`python docs/commands.py` makes this page from the program's help. [batches.md](batches.md)
explains paths, pipes and the report. `DENOISE_SIMD=baseline|avx2|avx512` in the environment forces
an instruction set."""

COMPLETION = """\
## Shell completion

Commands, options and their choices complete once the shell's start-up file has this line:

| Shell | File | Line |
|---|---|---|
| bash 4.4 or later | `~/.bashrc` | `eval "$(_DENOISE_COMPLETE=bash_source denoise)"` |
| zsh | `~/.zshrc`, after `compinit` | `eval "$(_DENOISE_COMPLETE=zsh_source denoise)"` |
| fish | `~/.config/fish/completions/denoise.fish` | `_DENOISE_COMPLETE=fish_source denoise \\| source` |
"""  # noqa: E501


def page() -> str:
    root = click.Context(
        denoise, info_name="denoise", terminal_width=WIDTH, **denoise.context_settings
    )
    parts = [INTRODUCTION, _block(root.get_help())]
    parts += ["## Options of every method", _block(_shared_help(root))]
    for name in METHOD_NAMES:
        parts += [f"## denoise {name}", _block(_method_help(name, root))]
    for name in TOOL_NAMES:
        context = click.Context(denoise.get_command(root, name), root, name)
        parts += [f"## denoise {name}", _block(context.get_help())]
    return "\n\n".join([*parts, COMPLETION])


def _shared_help(root: click.Context) -> str:
    formatter = root.make_formatter()
    for title, options in shared_sections().items():
        write_section(formatter, title, [option.get_help_record(root) for option in options])
    return formatter.getvalue()


def _method_help(name: str, root: click.Context) -> str:
    """Without what every method has."""
    command = MethodCommand(load_method(name))
    for title in shared_sections():
        del command.sections[title]
    command.epilog = None
    return click.Context(command, root, name).get_help()


def _block(text: str) -> str:
    return f"```text\n{text.strip()}\n```"


if __name__ == "__main__":
    PAGE.write_text(page())
