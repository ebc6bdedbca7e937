"""Window medians, and the removal of impulses."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.kernels import ici as kernel
from denoisecli.methods.ici.windows import Window


def take_medians(framed: Planes, window: Window, medians: Planes, instruction_set: int) -> None:
    kernel.take_medians(framed, *window, _median_network(window.side**2), medians, instruction_set)


def median_variance(window: Window) -> float:
    """For unit Gaussian noise: exact for one pixel, and within 2% from nine."""
    return 1 / (1 + (window.side**2 - 1) * 2 / np.pi)


def median_filter(plane: Planes, side: int, instruction_set: int) -> Planes:
    """On centred windows, with rows padded to whole vectors."""
    radius = side // 2
    medians = np.empty((len(plane), kernel.padded_width(plane.shape[1])), np.float32)
    take_medians(
        kernel.frame(plane, radius), Window(side, radius, radius), medians, instruction_set
    )
    return medians


@cache
def _median_network(count: int) -> NDArray[np.int32]:
    """The exchanges of a sorting network on which its middle one or two values depend."""
    needed = {(count - 1) // 2, count // 2}
    exchanges = []
    for pair in reversed(_sorting_network(count)):
        if needed.intersection(pair):
            needed.update(pair)
            exchanges.append(pair)
    return np.array(exchanges[::-1] or [(0, 0)], np.int32)


def _sorting_network(count: int) -> list[tuple[int, int]]:
    """Batcher's odd-even merge sort."""
    powers = [1 << bit for bit in range((count - 1).bit_length())]
    return [
        (low, low + gap)
        for run in powers
        for gap in reversed(powers[: run.bit_length()])
        for start in range(gap % run, count - gap, 2 * gap)
        for low in range(start, min(start + gap, count - gap))
        if low // (2 * run) == (low + gap) // (2 * run)
    ]
