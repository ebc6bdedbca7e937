from typing import Any

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes

LARGEST_MEDIAN: int

def padded_width(width: int) -> int: ...
def frame(plane: Planes, reach: int) -> Planes: ...
def fit_polynomials(
    framed: Planes,
    down: Planes,
    across: Planes,
    up: int,
    left: int,
    estimates: Planes,
    variances: Planes,
    instruction_set: int,
) -> None: ...
def take_medians(
    framed: Planes,
    side: int,
    up: int,
    left: int,
    exchanges: NDArray[np.int32],
    medians: Planes,
    instruction_set: int,
) -> None: ...
def intersect(
    estimates: Planes, variances: Planes, gamma: float, instruction_set: int
) -> Planes: ...
def add_chosen(
    estimates: Planes,
    variances: Planes,
    choices: Planes,
    sums: Planes,
    weights: Planes,
    instruction_set: int,
) -> None: ...
def count_choices(
    choices: Planes, index: int, step: int, uses: Planes, instruction_set: int
) -> None: ...

class BlockFilter:
    side: int
    def __init__(
        self, taper: NDArray[Any], noise: NDArray[Any], threshold: float, instruction_set: int
    ) -> None: ...
    def probe(
        self, framed: Planes, up: int, left: int, estimates: Planes, variances: Planes
    ) -> None: ...
    def add(
        self,
        samples: Planes,
        pilot: Planes | None,
        uses: Planes,
        top: int,
        left: int,
        sums: Planes,
        weights: Planes,
    ) -> None: ...
