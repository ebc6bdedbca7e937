"""The command that was meant, when the first word is not a method."""

import difflib
import os
import shlex
from collections.abc import Sequence

from denoisecli.batch.endpoints import STANDARD
from denoisecli.cli.method import MethodCommand
from denoisecli.methods.catalogue import METHOD_NAMES, load_method


def complaint_about(words: Sequence[str], commands: Sequence[str]) -> str | None:
    """None where the words give no hint, and the usual error will do."""
    first, places = words[0], _places_of_arguments(words)
    if not places:
        return None
    for place in places:
        if words[place] in commands and (place == places[0] or not os.path.exists(words[place])):
            rest = [*words[:place], *words[place + 1 :]]
            return _suggest(f"{words[place]} must come first", words[place], rest)
    place = places[0]
    word = words[place]
    if word == STANDARD or os.path.exists(word) or os.sep in word or os.extsep in word:
        fault = f"unknown method {first!r}" if place == 0 else "no method given"
        return _suggest(fault, "auto", words)
    for similar in difflib.get_close_matches(word.lower(), commands, n=1):
        return _suggest(f"unknown method {word!r}", similar, [*words[:place], *words[place + 1 :]])
    return None if place == 0 else _suggest("no method given", "auto", words)


def _suggest(fault: str, command: str, rest: Sequence[str]) -> str:
    return f"{fault}; did you mean: {shlex.join(['denoise', command, *rest])}"


def _places_of_arguments(words: Sequence[str]) -> list[int]:
    """Not of options, nor of their values: the `auto` of `--noise auto` is no method."""
    valued = {
        flag
        for name in METHOD_NAMES
        for options in MethodCommand(load_method(name)).sections.values()
        for option in options
        if not option.is_flag
        for flag in option.opts
    }
    return [
        place
        for place, (before, word) in enumerate(zip(["", *words], words, strict=False))
        if before not in valued and (word == STANDARD or not word.startswith("-"))
    ]
