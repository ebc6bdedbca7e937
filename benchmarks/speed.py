"""The time that each method takes, by thread count and instruction set."""

import os
from functools import partial
from multiprocessing import get_context
from multiprocessing.pool import Pool
from unittest.mock import patch

import numpy as np

from benchmarks.data import Image, megapixel
from benchmarks.tools import all_times, table, yardstick
from denoisecli import denoise
from denoisecli.runtime.simd import supported_instruction_sets

TITLE = "Threads and instruction sets"
REPEATS = 9
CASES = (
    ("nlm", "default"),
    ("owf", "default"),
    ("aws", "default"),
    ("aws", "paper"),
    ("ici", "default"),
    ("bm3d", "default"),
    ("bm3d", "fast"),
    ("auto", "default"),
    ("ssh", "default"),
    ("pointwise", "default"),
)


def _run(image: Image, method: str, preset: str, instruction_set: str, threads: int) -> None:
    with patch.dict(os.environ, DENOISE_SIMD=instruction_set):
        denoise(image, method, preset=preset, threads=threads)


def _ratio(times: dict[str, list[float]], first: str, second: str) -> str:
    return f"{np.median(np.divide(times[first], times[second])):.2f}"


def _row(image: Image, method: str, preset: str, pool: Pool) -> list[object]:
    widest, *others = supported_instruction_sets()[::-1]
    run = partial(_run, image, method, preset)
    runs = {"alone": partial(run, widest, 1), widest: partial(run, widest, 2)}
    runs |= {"unit": partial(yardstick, image, 2)} | {it: partial(run, it, 2) for it in others}
    runs["apart"] = partial(pool.starmap, run, [(widest, 1)] * 2, 1)
    times = all_times(runs, REPEATS)
    ratios = [_ratio(times, instruction_set, "unit") for instruction_set in (widest, *others)]
    times["half"] = [seconds / 2 for seconds in times["apart"]]
    return [method, preset, *ratios, *(_ratio(times, it, widest) for it in ("alone", "half"))]


def measure() -> str:
    image = megapixel()
    header = ["Method", "Preset", *supported_instruction_sets()[::-1], "Two threads over one"]
    header.append("That, over the gain of two processes")
    with get_context("spawn").Pool(2) as pool:
        rows = [_row(image, *case, pool) for case in CASES]
    own = all_times({str(count): partial(yardstick, image, count) for count in (1, 2)}, REPEATS)
    method = (
        "Time over the yardstick, with sigma not given, so measuring the noise is included; the "
        f"median of {REPEATS} rounds. The yardstick took {np.median(own['2']):.2f} s, and itself "
        f"ran {_ratio(own, '1', '2')} times as fast on two threads as on one."
    )
    return f"{method}\n\n{table(header, rows)}"
