import numpy as np
from numpy.typing import NDArray

def transform_blocks(
    patches: NDArray[np.float32], corners: NDArray[np.intp]
) -> NDArray[np.float32]: ...
def count_repeats(
    patches: NDArray[np.float32], corners: NDArray[np.intp], lowest: float, highest: float
) -> NDArray[np.uint8]: ...
def look_up(
    values: NDArray[np.float32], table: NDArray[np.float64], start: float, step: float
) -> None: ...
def convolve(
    values: NDArray[np.float32], weights: NDArray[np.float32], instruction_set: int
) -> NDArray[np.float32]: ...
def scale_about(
    values: NDArray[np.float32],
    centres: NDArray[np.float32],
    factors: NDArray[np.float32],
    positions: NDArray[np.float64],
    divide: bool,
) -> None: ...
def mix_three(planes: NDArray[np.float32], matrix: NDArray[np.float32]) -> None: ...
