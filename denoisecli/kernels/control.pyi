import numpy as np
from numpy.typing import NDArray

def score_squares(
    values: NDArray[np.float32],
    variances: NDArray[np.float32],
    limit: float,
    cap: float,
    instruction_set: int,
) -> tuple[NDArray[np.float32], NDArray[np.intp]]: ...
def lone_heights(
    padded: NDArray[np.float32], plain: float, instruction_set: int
) -> NDArray[np.float32]: ...
def find_peaks(
    ground: NDArray[np.float32],
    lost: NDArray[np.float32],
    ring: NDArray[np.intp],
    least_lost: float,
    least_height: float,
    instruction_set: int,
) -> NDArray[np.intp]: ...
