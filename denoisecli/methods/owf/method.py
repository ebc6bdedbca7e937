"""The optimal weights filter of Jin, Grama and Liu, with an optional second pass."""

from denoisecli.methods.common.patches import (
    PATCH_OPTIONS,
    check_kernel,
)
from denoisecli.methods.declaration import Method
from denoisecli.methods.options import Option
from denoisecli.methods.owf.filtering import prepare

METHOD = Method(
    name="owf",
    summary="Non-local means with optimal weights: quick, for photographs.",
    description=(
        "Average each pixel with the neighbours whose surroundings look like its own, using the "
        "weights that minimise a bound on the error there.\n\n"
        "Use it for photographs when bm3d is too slow. It has no strength to "
        "tune: each pixel gets its own bandwidth, so edges and texture are smoothed less than "
        "flat areas."
    ),
    options=(
        *PATCH_OPTIONS,
        Option("refine", bool, "Filter a second time, with weights taken from the first result."),
        Option(
            "split",
            bool,
            "Take the weights from one colour of a chequerboard and the mean from the other, as "
            "the paper's proofs do. It removes less noise.",
        ),
    ),
    presets={
        "default": {
            "patch": 15,
            "search": 11,
            "kernel": "k0",
            "kernel_width": 3.0,
            "refine": True,
            "split": False,
        },
        "fast": {"patch": 11, "search": 7},
        "best": {"patch": 21, "search": 13},
        "paper": {"published": True, "patch": 21, "search": 13, "refine": False},
    },
    prepare=prepare,
    maps={
        "bandwidth": "The variation at which a weight falls to 0, in units of the noise",
        "variance": "The share of the noise's variance that the first pass leaves",
    },
    check=check_kernel,
)
