"""Turning declared options into click's, and the options that several commands share."""

import math
import re
from typing import Any

import click

from denoisecli.formats import DEFAULT_MAX_PIXELS
from denoisecli.methods.options import Option
from denoisecli.pipeline.request import COMMON_OPTIONS, Request


class _Declared(click.ParamType):  # type: ignore[type-arg]
    """Checks text as the Python function checks values, with the same messages."""

    def __init__(self, option: Option) -> None:
        self.option = option
        self.name = option.name

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return self.option.convert(value)

    def shell_complete(self, ctx: Any, param: Any, incomplete: str) -> list[Any]:
        return click.Choice(list(map(str, self.option.choices))).shell_complete(
            ctx, param, incomplete
        )


def click_option(option: Option, default: str = "") -> click.Option:
    """Its value is typed and checked, or None if not given. `default` is for the help only."""
    notes = "; ".join(filter(None, (_range_of(option), default)))
    text = f"{option.help}  [{notes}]" if notes else option.help
    if option.kind is bool:
        flags = f"{option.flag}/--no-{option.flag[2:]}"
        return click.Option([flags, option.name], default=None, help=text)
    return click.Option(
        [option.flag, option.name], type=_Declared(option), metavar=_metavar(option), help=text
    )


def common_option(name: str) -> click.Option:
    """One of those that every method has."""
    option = next(option for option in COMMON_OPTIONS if option.name == name)
    if option.kind is bool:
        return flag(option.flag, help=option.help)
    default = {"preset": "default", **Request._field_defaults}.get(name)
    return click_option(option, "" if default is None else f"default: {as_text(default)}")


def threads_option() -> click.Option:
    option = Option("threads", int, "The whole CPU budget.", minimum=1, maximum=1024)
    return click_option(option, "default: the cores that this process may use")


def max_pixels_option() -> click.Option:
    option = Option("max_pixels", int, "Refuse larger images, from their header.", minimum=1)
    parameter = click_option(option, f"default: {DEFAULT_MAX_PIXELS}")
    parameter.default = DEFAULT_MAX_PIXELS
    return parameter


def flag(*names: str, help: str) -> click.Option:
    return click.Option(names, is_flag=True, help=help)


def as_text(value: Any) -> str:
    """A setting as it would be typed."""
    if isinstance(value, list | tuple):
        return ",".join(map(as_text, value))
    return re.sub(r"\.0$", "", str(value)) if isinstance(value, float) else str(value)


def _metavar(option: Option) -> str:
    one = "|".join(map(str, option.choices)) or ("N" if option.kind is int else "X")
    return f"{one},..." if option.many else one


def _range_of(option: Option) -> str:
    if option.choices or option.kind is bool:
        return ""
    if option.maximum < math.inf:
        limits = f"{option.minimum:g} to {option.maximum:g}"
    else:
        limits = f"at least {option.minimum:g}" if option.minimum > -math.inf else ""
    return ", ".join(filter(None, ("odd" if option.odd else "", limits)))
