"""The words of a command line that decide its results, so that a run can be repeated."""

import shlex
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import click

from denoisecli.cli.parameters import as_text
from denoisecli.methods.options import flag_for
from denoisecli.pipeline.finish.outcome import Record


class Command(NamedTuple):
    method: str
    options: Mapping[str, Any]
    """Those that were given, by name."""

    @classmethod
    def of(cls, method: str, options: Iterable[click.Option], values: Mapping[str, Any]) -> Self:
        pairs = ((option, values[str(option.name)]) for option in options)
        # False is a flag that was left out, unless the flag has a --no- form.
        given = {
            str(option.name): value
            for option, value in pairs
            if value is not None and (value is not False or option.secondary_opts)
        }
        return cls(method, given)

    def words(self) -> list[str]:
        words = [self.method]
        for name, value in self.options.items():
            if isinstance(value, bool):
                words.append(flag_for(name if value else f"no_{name}"))
            else:
                words += [flag_for(name), as_text(value)]
        return words

    def repeating(self, record: Record) -> "Command":
        """With as much of what was chosen as can be named."""
        # A merge has no method to name, and a profile makes the choices itself.
        if self.method == "merge" or "profile" in self.options:
            return self
        method, settings = record.repeats
        return Command(method, {**self.options, **settings})

    def __str__(self) -> str:
        return shlex.join(self.words())
