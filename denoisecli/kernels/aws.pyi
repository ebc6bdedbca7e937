from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes

class Smoother:
    def __init__(
        self,
        planes: Planes,
        reach: Sequence[int],
        patch: Sequence[int] | None,
        uniform: bool,
        eta: float,
        instruction_set: int,
    ) -> None: ...
    def start(self, offsets: NDArray[np.intp], region: Sequence[tuple[int, int]]) -> None: ...
    def step(
        self,
        offsets: NDArray[np.intp],
        closeness: NDArray[np.float32],
        scale: float,
        bands: Sequence[Sequence[tuple[int, int]]],
        spread: Callable[[Any, Any], object],
    ) -> None: ...
    def state(self) -> tuple[Planes, Planes, Planes]: ...
