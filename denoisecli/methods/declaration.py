"""What a method declares about itself."""

from collections.abc import Callable, Mapping, Set
from typing import Any, NamedTuple, TypeAlias

from denoisecli.errors import UsageError
from denoisecli.image.scene import Planes, Scene
from denoisecli.image.tiles import Filter
from denoisecli.methods.options import Option, flag_for
from denoisecli.runtime.workers import Workers

PRESETS = ("fast", "default", "best", "paper")

Settings: TypeAlias = Mapping[str, Any]
"""A preset's row, with the options that the user named. None means "from the image".

A row may also hold values that no option sets. One of them, "published", any method may have: it
runs alone, under its paper's noise model. Another, "coarse", holds what coarser scales use in
place of the fast preset's values.
The row's name, under "preset", is for reports alone.
"""


class Needs(NamedTuple):
    """How a method, with given settings, wants its scene prepared."""

    sigma_estimator: Callable[[Planes], float] | None = None
    """The method's own estimate of white noise, from one channel in the file's units, shaped
    (*spatial). It replaces the noise models unless --sigma or --noise says otherwise."""
    opponent: bool = True
    """Rotate RGB into luminance and colour differences."""
    counts: bool = False
    """Prefers photon counts to stabilised values when the noise is Poisson."""
    spectrum: bool = False
    """Makes use of `Scene.spectrum`."""
    impulses: bool = False
    """Is meant to remove what does not look like the measured noise, so nothing checks that."""


class Filler(NamedTuple):
    """Estimates pixels that were not observed."""

    reach: int
    estimate: Callable[[Planes], Planes]
    """From the square around each, with noise of level 1 and NaN for all that is missing. It gives
    NaN where it cannot tell."""


FILL_OPTION = Option(
    "fill", bool, "Estimate missing pixels (NaN, infinite or no-data) from those around them."
)


class Method(NamedTuple):
    name: str
    summary: str
    """One line, for the list of commands."""
    description: str
    """The help text: when to use it, and what it costs."""
    options: tuple[Option, ...]
    presets: Mapping[str, Settings]
    """"default" gives every option a value; the other presets give what differs from it."""
    prepare: Callable[[Scene, Settings, Workers], Filter]
    """Makes the choices that need the whole image, from a bounded sample of it."""
    maps: Mapping[str, str] = {}
    """The name and meaning of each map."""
    dimensions: tuple[int, ...] = (2,)
    frames: Callable[[Settings], int] = lambda settings: 1
    """How many frames it filters together, in a scene that is marked as video."""
    filler: Callable[[Settings], Filler] | None = None
    """For a method that has `FILL_OPTION`."""
    needs: Callable[[Settings], Needs] = lambda settings: Needs()
    check: Callable[[Settings, Set[str]], None] = lambda settings, named: None
    """Raises UsageError if an option that the user named would conflict or have no effect."""

    def settings(self, preset: str = "default", named: Settings | None = None) -> Settings:
        """The preset's settings, overridden by the named options that are not None."""
        options = {option.name: option for option in self.options}
        given = {name: value for name, value in (named or {}).items() if value is not None}
        for name in given.keys() - options.keys():
            raise UsageError(f"{self.name} has no option {flag_for(name)}")
        settings: dict[str, Any] = {"preset": preset, "published": False}
        settings |= {**self.presets["default"], **self.presets[preset]}
        settings.update({name: options[name].convert(value) for name, value in given.items()})
        self.check(settings, given.keys())
        return settings

    def reported(self, settings: Settings) -> dict[str, Any]:
        """The settings that a user could give again."""
        names = {"preset", *(option.name for option in self.options)}
        return {name: value for name, value in settings.items() if name in names}


def refuse_unused(named: Set[str], unused: Set[str], reason: str) -> None:
    """For `Method.check`: `reason` reads on from "has no effect", as in "with --filter dct"."""
    for name in sorted(named & unused):
        raise UsageError(f"{flag_for(name)} has no effect {reason}")
