"""Which build of the vector loops runs."""

import os

from denoisecli.errors import UsageError
from denoisecli.kernels.cpu import best_instruction_set

INSTRUCTION_SETS = ("baseline", "avx2", "avx512")


def supported_instruction_sets() -> tuple[str, ...]:
    return INSTRUCTION_SETS[: best_instruction_set() + 1]


def active_instruction_set() -> int:
    """The number that kernels take: the widest set, unless DENOISE_SIMD forces one."""
    forced = os.environ.get("DENOISE_SIMD")
    if not forced:
        return best_instruction_set()
    if forced not in supported_instruction_sets():
        available = ", ".join(supported_instruction_sets())
        raise UsageError(f"DENOISE_SIMD is {forced!r}, but this processor runs only: {available}")
    return INSTRUCTION_SETS.index(forced)
