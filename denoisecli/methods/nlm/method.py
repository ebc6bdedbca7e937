"""Non-local means, after Buades, Coll and Morel."""

from denoisecli.methods.common.patches import (
    PATCH_OPTIONS,
    check_kernel,
)
from denoisecli.methods.declaration import Method
from denoisecli.methods.nlm.filtering import prepare
from denoisecli.methods.options import Option

METHOD = Method(
    name="nlm",
    summary="Classic non-local means: a quick, familiar baseline.",
    description=(
        "Average each pixel with the neighbours whose surroundings look like its own.\n\n"
        "Use it when time matters most, or to compare with the non-local means of other tools. "
        "Its strength follows from the noise level. On photographs owf keeps more detail, in "
        "about twice the time."
    ),
    options=(
        *PATCH_OPTIONS,
        Option(
            "bandwidth",
            float,
            "How unlike two patches may be and still be averaged (h), in units of the noise's "
            "standard deviation. More is smoother.",
            minimum=0.05,
            maximum=10,
        ),
        Option(
            "falloff",
            float,
            "Favour near neighbours: weights fall by exp(-FALLOFF) from the centre of the search "
            "window to its side.",
            minimum=0,
            maximum=5,
        ),
        Option(
            "own_weight",
            float,
            "A pixel counts as much as its best neighbour, but at least this much; a perfect "
            "match counts 1. More keeps lone details, and more of their noise.",
            minimum=0,
            maximum=1,
        ),
        Option("joint", bool, "Give luminance and colour the same weights."),
    ),
    presets={
        "default": {
            "patch": 11,
            "search": 11,
            "kernel": "k0",
            "kernel_width": 2.0,
            "bandwidth": 0.8,
            "falloff": 1.5,
            "own_weight": 0.01,
            "joint": False,
        },
        "fast": {"patch": 7, "search": 7, "bandwidth": 0.95, "falloff": 0.7},
        "best": {"patch": 15, "search": 19, "bandwidth": 0.75, "falloff": 4.0, "own_weight": 0.005},
        "paper": {
            "published": True,
            "patch": 5,
            "search": 21,
            "kernel": "rectangular",
            "bandwidth": 0.4,
            "falloff": 0.0,
            "own_weight": 0.0,
            "joint": True,
        },
    },
    prepare=prepare,
    maps={
        "support": "The sum of the weights over the largest: about how many pixels were averaged"
    },
    check=check_kernel,
)
