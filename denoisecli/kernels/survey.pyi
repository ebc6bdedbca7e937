from denoisecli.image.scene import Planes

def describe_blocks(
    planes: Planes,
    step: int,
    cosines: Planes,
    band_weights: Planes,
    fine_weights: Planes,
    instruction_set: int,
) -> Planes: ...
def multiply(left: Planes, right: Planes, instruction_set: int) -> Planes: ...
