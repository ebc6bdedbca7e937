"""How nlm and owf compare patches: the options they share, and the weights over a patch."""

import math
from collections.abc import Set
from typing import NamedTuple

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.methods.declaration import Settings, refuse_unused
from denoisecli.methods.options import Option

PATCH_OPTIONS = (
    Option(
        "patch",
        int,
        "The side of the patches that are compared. Smaller ones suit drawings and light noise.",
        minimum=3,
        maximum=41,
        odd=True,
    ),
    Option(
        "search",
        int,
        "The side of the window in which pixels are averaged. Time grows with its square.",
        minimum=3,
        maximum=41,
        odd=True,
    ),
    Option(
        "kernel",
        str,
        "The weights over a patch: equal, a bell, or k0, which peaks sharply at the centre.",
        choices=("rectangular", "gaussian", "k0"),
    ),
    Option(
        "kernel_width",
        float,
        "The standard deviation of the gaussian kernel, in pixels.",
        minimum=0.3,
        maximum=100,
    ),
)

# Keeps the corners of a narrow bell clear of denormal floats, which are slow.
SMALLEST_TAP = 1e-10


class Comparison(NamedTuple):
    """Which patches are compared, and how."""

    patch: int
    search: int
    kernel: str = "rectangular"
    kernel_width: float = 1.0

    @classmethod
    def from_settings(cls, settings: Settings) -> "Comparison":
        return cls(*(settings[name] for name in cls._fields))

    @property
    def reach(self) -> int:
        return self.search // 2

    @property
    def margin(self) -> int:
        return self.search // 2 + self.patch // 2

    @property
    def nested(self) -> bool:
        """The kernel is a sum of squares of every radius, rather than a row times a column."""
        return self.kernel == "k0"

    def taps(self, total: float) -> list[float]:
        """The kernel as the compiled loops take it, scaled to sum to `total` over the patch."""
        radius = self.patch // 2
        if self.nested:
            return [0.0] + [total / radius / (2 * k + 1) ** 2 for k in range(1, radius + 1)]
        width = self.kernel_width if self.kernel == "gaussian" else math.inf
        bell = [max(math.exp(-0.5 * (k / width) ** 2), SMALLEST_TAP) for k in range(radius + 1)]
        scale = math.sqrt(total) / (2 * sum(bell) - bell[0])
        return [scale * tap for tap in bell]

    def odd_share(self) -> float:
        """Of the kernel's weight, on the pixels an odd number of steps from its centre."""
        taps = np.array(self.taps(1.0))
        if self.nested:
            return float(taps @ ((2 * np.arange(len(taps)) + 1) ** 2 // 2))
        odd = 2 * taps[1::2].sum()
        return float(2 * odd * (1 - odd))

    def tile_size(self) -> int:
        """Smaller for costly settings, so that no tile holds up Ctrl-C."""
        return 256 if self.search**2 * (self.patch + 20) < 20_000 else 128


def check_kernel(settings: Settings, named: Set[str]) -> None:
    if settings["kernel"] != "gaussian":
        refuse_unused(named, {"kernel_width"}, f"with --kernel {settings['kernel']}")


def channel_groups(channels: int) -> list[slice]:
    """The channels that share weights.

    Colour differences are far smoother than luminance. Pooled with it they would hide its edges,
    and be held back by its texture.
    """
    return [slice(0, 1), slice(1, 3)] if channels == 3 else [slice(0, channels)]


def empty_core(planes: Planes, margin: int) -> Planes:
    channels, height, width = planes.shape
    return np.empty((channels, height - 2 * margin, width - 2 * margin), np.float32)
