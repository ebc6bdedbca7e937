import numpy as np
from numpy.typing import NDArray

def pool(planes: NDArray[np.float32], instruction_set: int) -> NDArray[np.float32]: ...
def add_weighted(
    sums: NDArray[np.float32],
    planes: NDArray[np.float32],
    weights: NDArray[np.float32],
    instruction_set: int,
) -> None: ...
