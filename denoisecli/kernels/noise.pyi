import numpy as np
from numpy.typing import NDArray

def transform_blocks(
    patches: NDArray[np.float32], corners: NDArray[np.intp]
) -> NDArray[np.float32]: ...
def count_repeats(
    patches: NDArray[np.float32], corners: NDArray[np.intp], lowest: float, highest: float
) -> NDArray[np.uint8]: ...
