"""How near the main kernels come to the processor's arithmetic rate."""

from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.data import megapixel
from benchmarks.tools import best_times, table
from denoisecli.image.blur import blur, gaussian_taps
from denoisecli.kernels.survey import multiply
from denoisecli.methods.bm3d.grain import SIDE, Grain
from denoisecli.methods.bm3d.matching import Search, match, search_offsets
from denoisecli.methods.bm3d.stacks import plan_stacks, shrink_stacks
from denoisecli.runtime.simd import active_instruction_set

TITLE = "Kernels against the peak rate"
TILE, STEP, RADIUS, STACK = 560, 3, 16, 16
DCT, HAAR, WIENER, WEIGHING = 42 / SIDE, 2 * (STACK - 1) / STACK, 12, 2
"""Operations on a coefficient, counted in csrc/stacks_patches.h and csrc/stacks_shrinkage.h."""

Case = tuple[Callable[[], object], float, str]


def _cases() -> dict[str, Case]:
    tile = megapixel()[None, :TILE, :TILE].astype(np.float32) / 25
    search = Search(STEP, RADIUS, STACK)
    groups, plans = match(tile, search), [plan_stacks(Grain(), 0.5)]
    coefficients = groups.sizes.size * STACK * SIDE**2
    cells, weights = np.ones((2000, 256), np.float32), np.ones((256, 128), np.float32)
    return {
        "Block matching": (
            partial(match, tile, search),
            3 * tile.size * len(search_offsets(RADIUS, False)),
            "An unaligned load for each difference, and the sorting, which is not counted",
        ),
        "Wiener pass over stacks": (
            partial(shrink_stacks, groups, tile, tile, plans),
            coefficients * (3 * (2 * DCT + HAAR) + WIENER + WEIGHING),
            "Sums that cannot be fused with products; transposing the patches",
        ),
        "Blur": (
            partial(blur, tile, 1.6, range(1, 3)),
            2 * 2 * len(gaussian_taps(1.6)) * tile.size,
            "A load for each product",
        ),
        "The estimator's layers": (
            partial(multiply, cells, weights, active_instruction_set()),
            2 * len(cells) * weights.size,
            "Loads of weights, which are not packed first",
        ),
    }


def measure() -> str:
    cases, square = _cases(), np.ones((1536, 1536), np.float32)
    runs = {name: run for name, (run, *_) in cases.items()} | {"peak": lambda: square @ square}
    with threadpool_limits(1):
        seconds = best_times(runs, 15)
    peak = 2 * len(square) ** 3 / seconds["peak"]
    rows = [
        [name, f"{(rate := count / seconds[name]) / 1e9:.0f}", f"{rate / peak:.0%}", bound]
        for name, (_, count, bound) in cases.items()
    ]
    method = (
        "One thread. The peak is that of a large matrix product by NumPy's BLAS in the same run, "
        f"{peak / 1e9:.0f} GFLOP/s, in which every operation is a fused product and sum. "
        "Operations are counted from the source, and the bounds are read from it too."
    )
    return f"{method}\n\n" + table(["Kernel", "GFLOP/s", "Of the peak", "Bound by"], rows)
