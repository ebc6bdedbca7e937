from typing import Any

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes

class Window:
    def __init__(self, penalties: NDArray[Any]) -> None:
        """(deep, down, across), each of odd length, with zero offset in the middle."""

class Blocks:
    def __init__(
        self,
        guide: Planes,
        cubes: bool,
        references: NDArray[np.intp],
        size: int,
        instruction_set: int,
    ) -> None:
        """`guide` is (channel, z, y, x). A place is an index into one channel, flattened."""
    @property
    def places(self) -> NDArray[np.int32]:
        """(group, member), with the reference first and the rest from the nearest."""
    @property
    def sizes(self) -> NDArray[np.uint8]: ...
    @property
    def distances(self) -> Planes:
        """The mean squared difference of each group's last member, with its penalty."""
    def search_around(self, window: Window, cutoff: float) -> None: ...
    def follow_motion(self, noisy: Planes, shifts: NDArray[np.int32], pursuit: object) -> None:
        """`shifts` is (frame, 2): how far the whole picture moves down and across to the next."""
