from denoisecli.image.scene import Planes
from denoisecli.methods.pointwise.family import Family

def estimate(
    planes: Planes,
    result: Planes,
    sizes: Planes,
    family: Family,
    critical: float,
    instruction_set: int,
) -> None: ...
