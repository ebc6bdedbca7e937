from collections.abc import Sequence

from denoisecli.image.scene import Planes

def average(
    planes: Planes,
    result: Planes,
    support: Planes,
    taps: Sequence[float],
    nested: bool,
    reach: int,
    noise_floor: float,
    falloff: float,
    least_own_weight: float,
    instruction_set: int,
) -> None: ...
