from collections.abc import Sequence

from denoisecli.image.scene import Planes

def average(
    guide: Planes,
    values: Planes,
    result: Planes,
    maps: Planes,
    taps: Sequence[float],
    nested: bool,
    reach: int,
    noise_floor: float,
    even_only: bool,
    instruction_set: int,
) -> None: ...
