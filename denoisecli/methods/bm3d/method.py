"""Dabov, Foi, Katkovnik and Egiazarian: "Image denoising by sparse 3-D transform-domain
collaborative filtering"."""

from denoisecli.methods.bm3d.filtering import prepare
from denoisecli.methods.declaration import Method, Needs
from denoisecli.methods.options import Option

FRAMES = (2, 4, 8, 16, 32)

METHOD = Method(
    name="bm3d",
    summary="Block matching with collaborative filtering: the best for photographs.",
    description=(
        "Stacks similar 8x8 patches and keeps what they have in common. Use it for photographs "
        "and micrographs: it keeps texture best, and follows the grain of camera noise. "
        "For drawings and masks, aws is better. In a volume it stacks cubes, and in video it "
        "follows the motion."
    ),
    options=(
        Option("step", int, "Pixels between reference patches. Less is slower.", 2, 6),
        Option("radius", int, "How far to look for similar patches.", 1, 32),
        Option("stack", int, "The most patches filtered together.", choices=(2, 4, 8, 16, 32)),
        Option("threshold", float, "The first pass's threshold, in units of the noise.", 0, 10),
        Option(
            "rounds",
            int,
            "Rounds of ridge shrinkage after the two passes. They sharpen edges and fine texture.",
            0,
            12,
        ),
        Option("frames", int, "Under --video, how many are filtered together.", choices=FRAMES),
    ),
    presets={
        "default": {
            "step": None,
            "radius": None,
            "thorough": {"step": 3, "radius": 16},
            "grainy": {"step": 6, "radius": 12},
            "stack": 16,
            "threshold": 2.75,
            "rounds": 0,
            "frames": 16,
            "matches_colour": True,
            # The tallest stacks for colour with grain: in the first pass, and in the second for
            # luminance and for colour differences. Stacks of 16 throughout gain up to 0.04 dB.
            "heights": (8, 32, 8),
            # With a step of 6, the grids of all scales repeat together every 48 pixels.
            "coarse": {"heights": (8, 8, 8), "thorough": {"step": 6, "radius": 6}},
        },
        "fast": {
            "thorough": {"step": 5, "radius": 6},
            "grainy": {"step": 6, "radius": 8},
            "frames": 8,
            "matches_colour": False,
            "heights": (8, 8, 0),
            "coarse": {},
        },
        "best": {"rounds": 6},
        "paper": {
            "published": True,
            "step": 3,
            "radius": 19,
            "stack": 32,
            "threshold": 2.7,
        },
    },
    maps={
        "variance": "The share of the noise variance that the second pass let through.",
        "mismatch": "The RMS difference, in units of the noise, from a patch to its worst match.",
    },
    prepare=prepare,
    dimensions=(2, 3),
    frames=lambda settings: settings["frames"],
    needs=lambda settings: Needs(spectrum=True),
)
