"""Pointwise adaptive estimation, after Polzehl and Spokoiny."""

from collections.abc import Set

from denoisecli.errors import UsageError
from denoisecli.methods.declaration import FILL_OPTION, Method, Settings, refuse_unused
from denoisecli.methods.options import Option
from denoisecli.methods.pointwise.filling import filler
from denoisecli.methods.pointwise.filtering import prepare


def check(settings: Settings, named: Set[str]) -> None:
    radius = settings["max_radius"]
    if radius <= 3:
        refuse_unused(named, {"dense"}, f"with --max-radius {radius}")
    # A whole square has this many points on its centre line or beyond it.
    most = (radius + 1) * (2 * radius + 1)
    if settings["overlap"] > most:
        raise UsageError(f"--overlap can be at most {most} with --max-radius {radius}")


METHOD = Method(
    name="pointwise",
    summary="The largest flat window at each pixel: for masks and smooth boundaries.",
    description=(
        "Give each pixel the mean of the largest window around it that holds nothing but noise. "
        "The windows are squares, each cut by one straight line.\n\n"
        "Use it for masks, phantoms and other images made of flat regions with smooth "
        "boundaries. It turns shading into steps, so it does not suit photographs. Time grows "
        "steeply with --max-radius and --directions."
    ),
    options=(
        Option(
            "max_radius",
            int,
            "The radius of the largest square (D). More removes more noise from wide regions.",
            minimum=1,
            maximum=16,
        ),
        Option(
            "dense",
            bool,
            "Try every radius and every line, not only radii 1, 2, 4, 8, 12 and the largest, cut "
            "about a pixel apart.",
        ),
        Option(
            "directions",
            int,
            "Cut along slopes p/q with p and q up to this (q*): 1 gives 4 directions, 2 gives 8, "
            "3 gives 16 and 5 gives 40.",
            minimum=1,
            maximum=6,
        ),
        Option(
            "overlap",
            int,
            "The fewest pixels that any two windows share (K). More keeps cuts from the centre.",
            minimum=1,
        ),
        Option(
            "threshold",
            float,
            "How many standard deviations a part's mean may stray from its window's (t*). More "
            "is smoother.",
            minimum=0.5,
            maximum=10,
        ),
        FILL_OPTION,
    ),
    presets={
        "default": {
            "max_radius": 8,
            "dense": False,
            "directions": 2,
            "overlap": 1,
            "threshold": 3.0,
            "fill": False,
        },
        "fast": {"max_radius": 5, "directions": 1},
        "best": {"max_radius": 12, "directions": 3},
        "paper": {"published": True, "dense": True, "directions": 5, "overlap": 5},
    },
    prepare=prepare,
    maps={"size": "The number of pixels in the chosen window"},
    filler=filler,
    check=check,
)
