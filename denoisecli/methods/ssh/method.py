"""Basu and Sengupta, "A spatio-spectral hybridization for edge preservation and noisy image
restoration via local parametric mixtures and Lagrangian relaxation"."""

from collections.abc import Set

from denoisecli.errors import UsageError
from denoisecli.methods.declaration import Method, Needs, Settings, refuse_unused
from denoisecli.methods.options import Option
from denoisecli.methods.ssh.filtering import prepare

OPTIONS = (
    Option(
        "alpha",
        float,
        "The chance of finding any edge in an image that has none. 0 leaves out the edge stage.",
        minimum=0,
        maximum=1,
    ),
    Option("stride", int, "The distance between the windows tested.", minimum=1, maximum=4),
    Option("directions", int, "How many edge directions are tried.", minimum=2, maximum=90),
    Option(
        "template",
        str,
        "What is fitted at an edge: a step or thin line, or the paper's crease.",
        choices=("step", "crease"),
    ),
    Option("tau", float, "The spread of the weights in a window.", minimum=3, maximum=100),
    Option("border_edges", bool, "Count the image's border as an edge."),
    Option(
        "solver",
        str,
        "How the edge windows are weighted: by the linear programme, or by relaxation, which "
        "reaches the same answer far sooner.",
        choices=("relaxation", "programme"),
    ),
    Option(
        "lambda_",
        float,
        "The spline's stiffness, for all channels or for each. It smooths over about the fourth "
        "root of this, in pixels. The default comes from the image.",
        minimum=0,
        maximum=10000,
        many=True,
    ),
    Option(
        "residual",
        bool,
        "Pass a second spline over what the templates leave at the edges: the default with "
        "--no-detail.",
    ),
    Option(
        "residual_lambda",
        float,
        "The second spline's stiffness. With --no-detail the default comes from the image.",
        minimum=0,
        maximum=100,
        many=True,
    ),
    Option("detail", bool, "Put back texture wherever it stands out from the noise."),
    Option(
        "orientations",
        int,
        "How many orientations of texture are told apart.",
        minimum=1,
        maximum=12,
    ),
)

PRESETS: dict[str, Settings] = {
    "default": {
        "alpha": 0.01,
        "stride": 3,
        "directions": 16,
        "template": "step",
        "tau": 5.0,
        "border_edges": False,
        "solver": "relaxation",
        "lambda_": None,
        "residual": None,
        "residual_lambda": None,
        "detail": True,
        "orientations": 4,
    },
    "fast": {"directions": 8, "residual": False, "orientations": 1},
    "best": {"directions": 32, "orientations": 6},
    "paper": {
        "published": True,
        "directions": 12,
        "template": "crease",
        "solver": "programme",
        "residual": False,
        "detail": False,
    },
}


def check(settings: Settings, named: Set[str]) -> None:
    if settings["residual"] is False:
        refuse_unused(named, {"residual_lambda"}, "without --residual")
    if not settings["detail"]:
        refuse_unused(named, {"orientations"}, "without --detail")
    # Closer windows leave the programme with many answers, on which tiles would disagree.
    if settings["solver"] == "programme" and settings["stride"] < 3:
        raise UsageError("--stride below 3 needs --solver relaxation")


METHOD = Method(
    name="ssh",
    summary="Edge templates plus a thin plate spline: photon counts.",
    description=(
        "Tests small windows for an edge, fits a template to those that have one, and smooths the "
        "rest with a thin plate spline. It models photon counts directly (--noise poisson), so it "
        "suits dim, mostly smooth images, and gives an edge map as well. Other noise works too."
    ),
    options=OPTIONS,
    presets=PRESETS,
    prepare=prepare,
    maps={
        "edge_lines": "The line along each detected edge.",
        "edge_layer": "The first channel's templates, fading out with their cover.",
        "smooth_layer": "The rest of the first channel's result.",
    },
    needs=lambda settings: Needs(counts=True),
    check=check,
)
