"""How the two passes search and shrink: as published, improved, or for grain."""

from collections.abc import Sequence
from typing import NamedTuple

from denoisecli.image.scene import Planes
from denoisecli.kernels.bm3d import Groups
from denoisecli.methods.bm3d.grain import Grain, leading_channels
from denoisecli.methods.bm3d.matching import Search, grain_penalty, match
from denoisecli.methods.bm3d.stacks import StackShrinkage, plan_stacks
from denoisecli.methods.declaration import Settings

# The first pass gains next to nothing from a taller stack or a wider search.
FIRST_STACK = 16
FIRST_RADIUS = 12

# The published cut-offs, 2500 and 400 squared grey levels, at a sigma of 25.
FIRST_CUTOFF = 4.0
SECOND_CUTOFF = 0.64

COLOUR_WEIGHT = 1.0
"""Wiener's noise term for colour differences. It is twice luminance's, since their variances leave
out the noise that overlapping patches share."""


class Pass(NamedTuple):
    search: Search | None
    """None to use the groups of the pass before."""
    matched: int
    """How many channels, from the first, the patches are compared on."""
    plans: list[StackShrinkage]
    """For the channels, from the first. Any others keep the result of the pass before."""

    def match(self, guide: Planes, origin: Sequence[int]) -> Groups:
        assert self.search
        return match(guide[: self.matched], self.search, origin)


def published_passes(grains: list[Grain], settings: Settings) -> tuple[Pass, Pass]:
    search = Search(settings["step"], settings["radius"], settings["stack"], square=True)
    leading = leading_channels(grains)
    first = Pass(
        search._replace(size=min(search.size, FIRST_STACK), cutoff=FIRST_CUTOFF),
        leading,
        [plan_stacks(grain, settings["threshold"] ** 2, wavelet=True) for grain in grains],
    )
    plans = [plan_stacks(grain, 1) for grain in grains]
    return first, Pass(search._replace(cutoff=SECOND_CUTOFF), leading, plans)


def improved_passes(grains: list[Grain], settings: Settings) -> tuple[Pass, Pass]:
    """With exact variances, and no cut-offs, so that they suit any level and grain of noise."""
    search = Search(settings["step"], settings["radius"], settings["stack"])
    leading = leading_channels(grains)
    factor = settings["threshold"] ** 2
    first = Pass(
        search._replace(
            radius=min(search.radius, FIRST_RADIUS),
            size=min(search.size, FIRST_STACK),
            penalty=grain_penalty(grains[:leading], 2),
        ),
        leading,
        [plan_stacks(grain, factor, wavelet=True, shared_noise=True) for grain in grains],
    )
    matched = len(grains) if settings["matches_colour"] else leading
    # The pilot understates the signal, which a lighter noise term makes up for. Of coarse noise
    # it keeps enough to cancel that.
    plans = [
        plan_stacks(grain, 0.5 + 0.6 * grain.coarseness, residue=0.1, shared_noise=True)
        for grain in grains
    ]
    second = Pass(search._replace(penalty=grain_penalty(grains[:matched], 0.3)), matched, plans)
    return first, second


def grainy_passes(grains: list[Grain], settings: Settings) -> tuple[Pass, Pass]:
    """For correlated noise. It changes little from one pixel to the next, so adjacent patches add
    little to a stack, and a pilot, which keeps much of it, matches no better than the picture."""
    leading = leading_channels(grains)
    penalty = grain_penalty(grains[:leading], 2)
    search = Search(settings["step"], settings["radius"], settings["stack"], penalty, sparse=True)
    # Grey takes a third of the time as it is, so its stacks are never cut short.
    pilot, luminance, colour = settings["heights"] if len(grains) > 1 else (search.size,) * 3
    factor = settings["threshold"] ** 2
    first, second = [], []
    for channel, grain in enumerate(grains):
        # Colour differences hold little detail, and gain nothing from exact variances.
        exact = channel < leading
        weight, height = (0.5, luminance) if exact else (COLOUR_WEIGHT, colour)
        plan = plan_stacks(grain, factor, wavelet=True, shared_noise=exact)
        first.append(plan._replace(tallest=pilot))
        if height:
            plan = plan_stacks(grain, weight + 0.6 * grain.coarseness, 0.1, shared_noise=exact)
            second.append(plan._replace(tallest=height))
    return Pass(search, leading, first), Pass(None, leading, second)
