import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes

def filter_stacks(
    places: NDArray[np.int32],
    sizes: NDArray[np.uint8],
    noisy: Planes,
    pilot: Planes | None,
    shrinkage: object,
    result: Planes,
    instruction_set: int,
) -> Planes:
    """One pass over one channel, as (z, y, x), with `places` as (group, member).

    Fills `result`, and returns the noise variance left in a block of each group.
    """
