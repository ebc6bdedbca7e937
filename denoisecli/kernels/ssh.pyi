import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes

SIDE: int

class Templates:
    def __init__(
        self, weights: Planes, features: Planes, counts: bool, instruction_set: int
    ) -> None: ...
    def fit(
        self, planes: Planes, corners: NDArray[np.int32]
    ) -> tuple[Planes, NDArray[np.int32], Planes]: ...
    def paint(
        self,
        corners: NDArray[np.int32],
        models: NDArray[np.int32],
        parameters: Planes,
        alphas: Planes,
        layer: Planes,
        cover: Planes,
    ) -> None: ...

def relax(neighbours: NDArray[np.int32], overlaps: Planes, rounds: int) -> Planes: ...
