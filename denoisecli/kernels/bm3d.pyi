import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes

class Groups:
    def __init__(
        self,
        guide: Planes,
        grid: tuple[int, int, int, int, int],
        offsets: NDArray[np.int32],
        penalties: Planes,
        size: int,
        cutoff: float,
        instruction_set: int,
    ) -> None: ...
    @property
    def grid(self) -> tuple[int, int, int, int, int]: ...
    @property
    def distances(self) -> Planes:
        """(row, column): the mean squared difference of the last member, with its penalty."""
    @property
    def sizes(self) -> NDArray[np.uint8]: ...
    @property
    def places(self) -> NDArray[np.int32]:
        """(row, column, member): where each patch starts in the flattened plane."""

def tally_noise(
    groups: Groups,
    pilot: Planes,
    current: Planes,
    removed: Planes,
    shrinkage: object,
    target: float,
) -> Planes:
    """(y, x, 4), as `bm3d_ridge` in csrc/bm3d_loops.h describes."""
