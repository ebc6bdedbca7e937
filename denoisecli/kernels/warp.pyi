import numpy as np
from numpy.typing import NDArray

TAPS: int
STEP: int

def resample(
    planes: NDArray[np.float32],
    nodes: NDArray[np.float32],
    height: int,
    width: int,
    instruction_set: int,
) -> NDArray[np.float32]: ...
def cell_moments(
    first: NDArray[np.float32], second: NDArray[np.float32], instruction_set: int
) -> NDArray[np.float32]: ...
