"""One-line messages on standard error."""

import sys
from contextlib import suppress

from denoisecli.batch.endpoints import STANDARD
from denoisecli.batch.plan.job import cause_of


def printable(text: str) -> str:
    """With escapes for whatever could end the line, drive a terminal, or is not text at all."""
    return text if text.isprintable() else "".join(map(_escaped, text))


def _escaped(character: str) -> str:
    if "\udc80" <= character <= "\udcff":  # How Python holds a byte that it could not decode.
        return f"\\x{ord(character) - 0xDC00:02x}"
    return character if character.isprintable() else repr(character)[1:-1]


def say(text: str, about: str | None = None) -> None:
    """Print `denoise: ABOUT: TEXT`, where `about` is a source's path."""
    name = "standard input" if about == STANDARD else about
    line = printable(text if name is None else f"{name}: {text}")
    # Nobody listening is no reason to abandon the files.
    with suppress(OSError, AttributeError):
        sys.stderr.write(f"denoise: {line}\n")
        sys.stderr.flush()


def say_error(error: BaseException, about: str | None = None) -> None:
    say(cause_of(error), about)


def say_warning(text: str, about: str | None = None) -> None:
    say(f"warning: {text}", about)
