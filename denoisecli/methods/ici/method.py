"""Katkovnik, Egiazarian and Astola, "Adaptive window size image de-noising based on intersection
of confidence intervals (ICI) rule"."""

from collections.abc import Set

from denoisecli.errors import UsageError
from denoisecli.methods.declaration import FILL_OPTION, Method, Needs, Settings, refuse_unused
from denoisecli.methods.ici.filling import filler
from denoisecli.methods.ici.filtering import LARGEST_SIZE, largest_size, paper_sigma, prepare
from denoisecli.methods.ici.impulses import sigma_among_impulses
from denoisecli.methods.ici.polynomials import TERMS
from denoisecli.methods.ici.windows import QUADRANTS, WEIGHTINGS, window_series
from denoisecli.methods.options import Option

OPTIONS = (
    Option(
        "filter",
        str,
        "What is done on the chosen windows: DCT shrinkage, the local polynomial fit, or medians, "
        "which remove impulse noise.",
        choices=("dct", "lpa", "median"),
    ),
    Option(
        "window",
        str,
        "Four quadrants that each choose their size, or one centred window.",
        choices=("quadrants", "symmetric"),
    ),
    Option(
        "sizes",
        int,
        "The window sides to choose from; a symmetric window rounds them up to odd numbers. "
        "The default depends on the filter.",
        minimum=1,
        maximum=LARGEST_SIZE,
        many=True,
    ),
    Option("order", int, "The degree of the local polynomial.", choices=(0, 1, 2)),
    Option(
        "terms",
        str,
        "The polynomial's terms after the constant, in place of all those up to --order. "
        "x runs across and y down.",
        choices=tuple(TERMS),
        many=True,
    ),
    Option(
        "weights",
        str,
        "How the pixels of a window count in the polynomial's fit, by their distance.",
        choices=tuple(WEIGHTINGS),
    ),
    Option(
        "gamma",
        float,
        "The half-width of the confidence intervals, in standard deviations. "
        "Larger values choose larger windows.",
        minimum=0.1,
        maximum=100,
    ),
    Option(
        "cross_validate",
        bool,
        "Choose gamma from the image, by cross-validation: the default with --filter lpa.",
    ),
    Option(
        "size_filter",
        str,
        "How stray sizes are removed: not at all, by a 3x3 median, or by a median that is guarded "
        "against growing a window across a strong edge. The default depends on the filter.",
        choices=("none", "median", "guarded"),
    ),
    Option(
        "selector",
        str,
        "Whose estimates choose the windows for the DCT: the polynomial's, or its own (slower).",
        choices=("lpa", "dct"),
    ),
    Option(
        "threshold",
        float,
        "DCT coefficients below this many standard deviations are dropped.",
        minimum=0,
        maximum=100,
    ),
    Option(
        "taper",
        float,
        "How much a DCT block's edges fade (Kaiser's beta). 0 weights all its pixels alike.",
        minimum=0,
        maximum=5,
    ),
    Option("wiener", bool, "Filter the windows again, with Wiener gains from the first result."),
    FILL_OPTION,
)

PRESETS: dict[str, Settings] = {
    "default": {
        "filter": "dct",
        "window": "quadrants",
        "sizes": None,
        "order": 0,
        "terms": None,
        "weights": "rectangular",
        "fill": False,
        "gamma": None,
        "cross_validate": None,
        "size_filter": None,
        "selector": "lpa",
        "threshold": 2.6,
        "taper": 2.0,
        "wiener": True,
        "sizes_by_filter": {"dct": (4, 8, 12), "lpa": (1, 2, 3, 5, 8, 12), "median": (1, 2, 3, 5)},
        "trial_gammas": (0.8, 1.0, 1.2, 1.5, 2.0, 2.5, 3.0, 4.0),
    },
    "fast": {
        "wiener": False,
        "sizes_by_filter": {"dct": (4, 8), "lpa": (1, 2, 4, 8), "median": (1, 2, 3)},
    },
    "best": {
        "taper": 1.5,
        "sizes_by_filter": {
            "dct": (4, 6, 8, 12, 16),
            "lpa": (1, 2, 3, 4, 6, 8, 12, 16),
            "median": (1, 2, 3, 5, 7),
        },
    },
    "paper": {
        "published": True,
        "cross_validate": True,
        "size_filter": "median",
        "threshold": 2.7,
        "taper": 0.0,
        "wiener": False,
        "sizes_by_filter": dict.fromkeys(("dct", "lpa", "median"), (1, 2, 4, 8, 16, 32, 64)),
        "trial_gammas": (1.5, 2.0, 2.5, 3.0, 3.5, 4.0),
    },
}


_OF_THE_FIT = {"order", "terms", "weights"}


def needs(settings: Settings) -> Needs:
    if settings["filter"] == "median":
        # Rotating the colours would spread each impulse over all three.
        return Needs(sigma_among_impulses, opponent=False, impulses=True)
    if settings["published"]:
        return Needs(paper_sigma)
    return Needs(spectrum=settings["filter"] == "dct")


def check(settings: Settings, named: Set[str]) -> None:
    kind, sizes = settings["filter"], settings["sizes"]
    if kind != "dct":
        refuse_unused(named, {"selector", "threshold", "taper", "wiener"}, f"with --filter {kind}")
    if kind == "median":
        refuse_unused(named, _OF_THE_FIT, "with --filter median")
    if settings["selector"] == "dct":
        refuse_unused(named, _OF_THE_FIT, "with --selector dct")
    if "gamma" in named and settings["cross_validate"]:
        refuse_unused(named, {"cross_validate"}, "with --gamma")
    if terms := settings["terms"]:
        refuse_unused(named, {"order"}, "with --terms")
        for missing in sorted({*"".join(terms)} - {*terms}):
            raise UsageError(f"--terms needs {missing} too, since a higher term has it")
    if sizes is None:
        return
    if max(sizes) > (limit := largest_size(settings)):
        cause = "--filter median" if kind == "median" else "--selector dct"
        raise UsageError(f"--sizes must be at most {limit} with {cause}")
    if all(len(windows) == 1 for windows in window_series(settings["window"], sizes).values()):
        choosing = {"gamma", "cross_validate", "size_filter", "selector"}
        refuse_unused(named, choosing | (_OF_THE_FIT if kind == "dct" else set()), "with one size")


METHOD = Method(
    name="ici",
    summary="Window sizes by intersection of confidence intervals.",
    description=(
        "Grows windows around each pixel for as long as their estimates agree, then filters on "
        "the windows chosen. The default, DCT shrinkage, is quick and suits photographs. Use "
        "--filter median for impulse noise: salt and pepper, hot pixels, dropouts."
    ),
    options=OPTIONS,
    presets=PRESETS,
    prepare=prepare,
    maps={
        "window_size": "The side of the first channel's chosen window; for quadrants, their mean.",
        **{name: f"The side of the {name.replace('_', ' ')} quadrant." for name in QUADRANTS},
        **{
            f"derivative_{name}": f"The derivative by {name}, in sigmas and pixels, if --filter "
            "lpa has that term."
            for name in TERMS
        },
    },
    filler=filler,
    needs=needs,
    check=check,
)
