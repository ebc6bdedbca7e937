"""Checking parsed JSON against a description of what it may hold."""

import json
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

Check: TypeAlias = Callable[[Any, str], None]
"""Is given a value and the name of its place. Raises ValueError with words for the user."""

LARGEST = 1e300


def require(holds: bool, value: Any, place: str, expected: str) -> None:
    if not holds:
        shown = json.dumps(value)
        raise ValueError(f"{place} must be {expected}, not {shown[:40]}{'...' * (len(shown) > 40)}")


def number(low: float = -LARGEST, high: float = LARGEST, above: bool = False) -> Check:
    """A number in this range. With `above`, `low` itself is refused."""
    limits = [f"{'over' if above else 'at least'} {low:g}"] * (low > -LARGEST)
    limits += [f"at most {high:g}"] * (high < LARGEST)

    def check(value: Any, place: str) -> None:
        holds = type(value) in (int, float) and low <= value <= high
        expected = " ".join(["a number", " and ".join(limits)]).strip()
        require(holds and not (above and value == low), value, place, expected)

    return check


def one_of(*choices: Any) -> Check:
    def check(value: Any, place: str) -> None:
        holds = any(type(value) is type(choice) and value == choice for choice in choices)
        require(holds, value, place, " or ".join(map(json.dumps, choices)))

    return check


def text(value: Any, place: str) -> None:
    require(isinstance(value, str), value, place, "text")


def row(*checks: Check) -> Check:
    """A list with one item for each check."""

    def check(value: Any, place: str) -> None:
        holds = isinstance(value, list) and len(value) == len(checks)
        require(holds, value, place, f"a list of {len(checks)}")
        for at, (each, item) in enumerate(zip(checks, value, strict=True)):
            each(item, f"{place}[{at}]")

    return check


def items(each: Check, fewest: int, most: int) -> Check:
    def check(value: Any, place: str) -> None:
        holds = isinstance(value, list) and fewest <= len(value) <= most
        require(holds, value, place, f"a list of {fewest} to {most}")
        row(*[each] * len(value))(value, place)

    return check


def fields(needed: Mapping[str, Check], optional: Mapping[str, Check] = {}) -> Check:
    """An unknown name is refused, since it is most likely a known one that was mistyped."""

    def check(value: Any, place: str) -> None:
        require(isinstance(value, dict), value, place or "it", "an object")
        for name, item in value.items():
            if (each := needed.get(name) or optional.get(name)) is None:
                raise ValueError(f"{place or 'it'} cannot have {json.dumps(name[:40])}")
            each(item, f"{place}.{name}".lstrip("."))
        if missing := [name for name in needed if name not in value]:
            raise ValueError(f'{place or "it"} lacks "{missing[0]}"')

    return check
