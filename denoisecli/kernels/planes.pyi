from typing import Any

import numpy as np
from numpy.typing import NDArray

def widen(
    stored: NDArray[Any], factor: float, plane: NDArray[np.float32], instruction_set: int
) -> None: ...
def add_rounded(
    stored: NDArray[Any],
    change: NDArray[np.float32],
    factor: float,
    lowest: float,
    highest: float,
    target: NDArray[Any],
    instruction_set: int,
) -> None: ...
def halve_planes(
    values: NDArray[np.float32], down: bool, across: bool, instruction_set: int
) -> NDArray[np.float32]: ...
def double_planes(
    values: NDArray[np.float32], down: bool, across: bool, instruction_set: int
) -> NDArray[np.float32]: ...
def to_halves(values: NDArray[np.float32], instruction_set: int) -> NDArray[np.float16]: ...
def from_halves(halves: NDArray[np.uint16], instruction_set: int) -> NDArray[np.float32]: ...
def look_up(
    values: NDArray[np.float32],
    table: NDArray[np.float64],
    start: float,
    step: float,
    instruction_set: int,
) -> None: ...
def convolve(
    values: NDArray[np.float32],
    down: bool,
    across: bool,
    instruction_set: int,
    weights: NDArray[np.float32],
    zeros: bool,
) -> NDArray[np.float32]: ...
def scale_about(
    values: NDArray[np.float32],
    centres: NDArray[np.float32],
    factors: NDArray[np.float32],
    positions: NDArray[np.float64],
    divide: bool,
    instruction_set: int,
) -> None: ...
def mix_three(
    planes: NDArray[np.float32], matrix: NDArray[np.float32], instruction_set: int
) -> None: ...
