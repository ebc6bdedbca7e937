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
REPEATS, SIGMA = 5, 25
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


def _run(
    image: Image, method: str, preset: str, sigma: float | None, instruction_set: str, threads: int
) -> None:
    with patch.dict(os.environ, DENOISE_SIMD=instruction_set):
        denoise(image, method, preset=preset, sigma=sigma, threads=threads)


def _ratio(times: dict[str, list[float]], first: str, second: str) -> str:
    return f"{np.median(np.divide(times[first], times[second])):.2f}"


def _row(image: Image, method: str, preset: str, pool: Pool) -> list[object]:
    widest, *others = supported_instruction_sets()[::-1]
    run = partial(_run, image, method, preset)
    runs = {"alone": partial(run, SIGMA, widest, 1), "unit": partial(yardstick, image, 2)}
    runs |= {name: partial(run, SIGMA, name, 2) for name in (widest, *others)}
    runs["apart"] = partial(pool.starmap, run, [(SIGMA, widest, 1)] * 2, 1)
    runs["blind"] = partial(run, None, widest, 2)
    runs["blind apart"] = partial(pool.starmap, run, [(None, widest, 1)] * 2, 1)
    times = all_times(runs, REPEATS)
    times |= {name: [seconds / 2 for seconds in times[name]] for name in ("apart", "blind apart")}
    pairs = [(name, "unit") for name in (widest, *others)]
    pairs += [("alone", widest), ("apart", widest), ("blind apart", "blind")]
    return [method, preset, *(_ratio(times, *pair) for pair in pairs)]


def measure() -> str:
    image = megapixel()
    header = ["Method", "Preset", *supported_instruction_sets()[::-1], "Two threads over one"]
    header += ["That, over the gain of two processes", "The same, with the noise measured"]
    with get_context("spawn").Pool(2) as pool:
        rows = [_row(image, *case, pool) for case in CASES]
    own = all_times({str(count): partial(yardstick, image, count) for count in (1, 2)}, REPEATS)
    method = (
        "Time over the yardstick on a grey megapixel, on two threads, with sigma given; the median "
        f"of {REPEATS} rounds. The yardstick took {np.median(own['2']):.2f} s, and itself ran "
        f"{_ratio(own, '1', '2')} times as fast on two threads as on one. Much of measuring the "
        "noise runs on one thread, which lowers the last column."
    )
    return f"{method}\n\n{table(header, rows)}"
