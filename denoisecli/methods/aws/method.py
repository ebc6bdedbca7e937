"""Adaptive weights smoothing, after Polzehl and Spokoiny."""

from collections.abc import Set

from denoisecli.methods.aws.bootstrap import LOSSES
from denoisecli.methods.aws.filtering import prepare, pseudo_residual_sigma
from denoisecli.methods.aws.neighbourhoods import START_RADII
from denoisecli.methods.declaration import Method, Needs, Settings, refuse_unused
from denoisecli.methods.options import Option

DESCRIPTION = """\
Averages each pixel over a neighbourhood that grows step by step and stops at edges. Use it for
flat regions with sharp borders: drawings, masks, MRI, radar, and volumes.

Comparing single pixels gives flat regions; comparing patches keeps shading and texture. Unless
told which, it tries both on a sample of the image. Time grows with the square of the radius.
"""

OPTIONS = (
    Option("variant", str, "Compare single pixels or patches.", choices=("auto", "pixel", "patch")),
    Option(
        "lambda_",
        float,
        "How many standard deviations apart two estimates may be and still be averaged. "
        "Larger is smoother. Unless given, it suits the variant.",
        minimum=0.1,
        maximum=100,
    ),
    Option(
        "eta",
        float,
        "How many standard deviations an estimate may move from earlier ones; 0 skips this "
        "control step. Unless given, 4 for pixels and 0 for patches.",
        minimum=0,
        maximum=100,
    ),
    Option(
        "max_radius",
        float,
        "The radius of the last neighbourhood, in pixels. Unless given, it is chosen from the "
        "image; 'paper' uses 20, or 256 for signals and 6 for volumes.",
        minimum=1,
        maximum=1000,
    ),
    Option(
        "start",
        str,
        "The first neighbourhood: 1, 5 or 9 pixels. More suits contrast under twice the noise.",
        choices=tuple(START_RADII),
    ),
    Option("kernel", str, "How weights fall with difference.", choices=("gaussian", "uniform")),
    Option(
        "patch",
        int,
        "The side of a patch. Unless given, 5, or 3 in volumes.",
        minimum=3,
        maximum=17,
        odd=True,
    ),
    Option(
        "spacing",
        float,
        "The distance between samples along each axis, as Z,Y,X for a volume. "
        "Unless given, the file's.",
        minimum=1e-9,
        many=True,
    ),
    Option("tune", bool, "Choose lambda and the largest radius by the paper's bootstrap."),
    Option("loss", str, "The error that --tune minimises.", choices=tuple(LOSSES)),
    Option("resamplings", int, "How many noisy copies --tune tries (M).", minimum=1, maximum=1000),
    Option(
        "iterations",
        int,
        "The most rounds of --tune, each of which resamples the result of the last.",
        minimum=1,
        maximum=20,
    ),
)

PRESETS: dict[str, Settings] = {
    "default": {
        "variant": "auto",
        "lambda_": None,
        "eta": None,
        "max_radius": None,
        "start": "point",
        "kernel": "gaussian",
        "patch": None,
        "spacing": None,
        "tune": False,
        "loss": "squared",
        "resamplings": 1,
        "iterations": 1,
        # The largest radius of each variant, in one, two and three dimensions.
        "radius_limits": {"pixel": (256, 20, 5), "patch": (55, 7, 3.5)},
        "chooses_radius": True,
    },
    "fast": {"radius_limits": {"pixel": (96, 8, 3), "patch": (20, 5, 2.3)}},
    "best": {"radius_limits": {"pixel": (256, 26, 6), "patch": (108, 14, 5)}},
    "paper": {
        "published": True,
        "variant": "pixel",
        "lambda_": 3.0,
        "eta": 4.0,
        "radius_limits": {"pixel": (256, 20, 6), "patch": (55, 7, 3.5)},
        "chooses_radius": False,
    },
}


def check(settings: Settings, named: Set[str]) -> None:
    if settings["variant"] == "pixel":
        refuse_unused(named, {"patch"}, "with --variant pixel")
    if not settings["tune"]:
        refuse_unused(named, {"loss", "resamplings", "iterations"}, "without --tune")


def needs(settings: Settings) -> Needs:
    return Needs(sigma_estimator=pseudo_residual_sigma if settings["published"] else None)


METHOD = Method(
    name="aws",
    summary="Adaptive weights smoothing: flat regions with sharp edges, MRI, volumes.",
    description=DESCRIPTION,
    options=OPTIONS,
    presets=PRESETS,
    prepare=prepare,
    maps={
        "variance": "The variance of each estimate, as a share of the noise's.",
        "weights": "The sum of each pixel's weights: about how many pixels it averages.",
    },
    dimensions=(1, 2, 3),
    needs=needs,
    check=check,
)
