"""An option's type, range and help, declared once for the command, the function and the manual."""

import math
import numbers
from typing import Any, NamedTuple

from denoisecli.errors import UsageError


def flag_for(name: str) -> str:
    """`max_radius` is `--max-radius`; `lambda_`, named to suit Python, is `--lambda`."""
    return "--" + name.rstrip("_").replace("_", "-")


class Option(NamedTuple):
    name: str
    kind: type
    """int, float, bool, or str with `choices`."""
    help: str
    minimum: float = -math.inf
    maximum: float = math.inf
    choices: tuple[Any, ...] = ()
    odd: bool = False
    many: bool = False
    """Takes a sequence, written with commas on the command line."""

    @property
    def flag(self) -> str:
        return flag_for(self.name)

    def convert(self, value: Any) -> Any:
        """Check a value from Python or text from the command line, and return it typed."""
        if not self.many:
            return self._convert_one(value)
        parts = value.split(",") if isinstance(value, str) else value
        if not hasattr(parts, "__len__") or len(parts) == 0:
            raise UsageError(f"{self.flag} takes a list of values, not {value!r}")
        return tuple(self._convert_one(part) for part in parts)

    def expected(self) -> str:
        """What one value may be, in words."""
        if self.choices:
            return "one of " + ", ".join(map(str, self.choices))
        if self.kind is bool:
            return "true or false"
        noun = "an odd number" if self.odd else "a whole number" if self.kind is int else "a number"
        if self.maximum < math.inf:
            return f"{noun} from {self.minimum:g} to {self.maximum:g}"
        return f"{noun} of at least {self.minimum:g}" if self.minimum > -math.inf else noun

    def _convert_one(self, value: Any) -> Any:
        try:
            typed = self.kind(value)
        except (TypeError, ValueError, OverflowError):
            typed = None
        if typed is None or not self._allows(value, typed):
            raise UsageError(f"{self.flag} must be {self.expected()}, not {value!r}")
        return typed

    def _allows(self, given: Any, typed: Any) -> bool:
        if self.kind is bool:
            return given in (True, False)
        if self.kind is int and isinstance(given, numbers.Real) and given != typed:
            return False
        if self.choices:
            return typed in self.choices
        in_range = abs(typed) < math.inf and self.minimum <= typed <= self.maximum
        return bool(in_range and (not self.odd or typed % 2 == 1))
