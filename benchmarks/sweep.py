"""The worst that `auto` does, with no options, on thousands of made-up cases.

`python -m benchmarks.sweep --help` says how to run a part of it.
"""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from PIL import Image as Pillow
from PIL import ImageDraw
from scipy import ndimage

from benchmarks.data import Image, mse
from benchmarks.real_sets import best_blur, find_specks
from benchmarks.sweep_cases import AVERAGES, KINDS, SIDE, Case, make_case
from benchmarks.tools import DOCS, table
from denoisecli import denoise
from denoisecli.runtime.workers import Workers

TITLE = "The sweep"
CASES, DRAWN = 3000, 20
UNDER_INPUT, UNDER_BLUR = -0.1, -0.3
"""In dB: the losses that are counted."""
LEVEL_WIDTH = 8
"""In pixels: of the blur that finds the true level of the noise around each place."""
LABEL_HEIGHT = 14


class Score(NamedTuple):
    seed: int
    kind: str
    over_input: float
    over_blur: float
    """Both in dB."""
    specks: float
    """In a megapixel."""
    shift: float
    """Of the mean, in sigma."""
    noisy_truth: bool


def denoised(case: Case) -> Image:
    return denoise(case.noisy, channel_axis=-1 if case.noisy.ndim == 3 else None, threads=1)


def score(case: Case, result: Image) -> Score:
    noisy, clean = case.noisy, case.clean
    error, before = mse(result, clean), mse(noisy, clean)
    blurred = best_blur(noisy, clean)
    # No file of whole numbers could hold a blur that is not rounded.
    blurred = blurred if noisy.dtype.kind == "f" else np.rint(blurred)
    gains = 10 * np.log10(np.array([before, mse(blurred, clean)]) / error)
    squares = np.square(noisy - clean, dtype=np.float32)
    sigma = np.sqrt(ndimage.gaussian_filter(squares, LEVEL_WIDTH, axes=(0, 1), truncate=2))
    # A speck that the truth has, even at half the height, is no fault.
    specks = find_specks(result, sigma, np.abs(result - clean) > sigma)
    specks &= ~find_specks(clean, sigma / 2, specks)
    # Clipping and magnitudes move the input's mean, and anything between the two means is fair.
    mean, (low, high) = result.mean(dtype=float), sorted([noisy.mean(dtype=float), clean.mean()])
    shift = (mean - np.clip(mean, low, high)) / before**0.5
    averaged = str(case.notes["picture"]).startswith(AVERAGES)
    return Score(case.seed, str(case.notes["kind"]), *gains, 1e6 * specks.mean(), shift, averaged)


def run(seeds: Sequence[int], threads: int | None = None) -> list[Score]:
    with warnings.catch_warnings(action="ignore"), Workers(threads) as workers:
        return workers.map(lambda seed: score(case := make_case(seed), denoised(case)), seeds)


def _row(name: str, scores: Sequence[Score]) -> list[object]:
    over_input, over_blur, specks, shift = np.array([score[2:6] for score in scores]).T
    return [
        name,
        len(scores),
        np.sum(over_input < UNDER_INPUT),
        f"{over_input.min():+.2f}",
        f"{np.mean(over_blur < UNDER_BLUR):.1%}",
        f"{over_blur.min():+.2f}",
        f"{over_blur.mean():+.2f}",
        f"{specks.mean():.0f}",
        f"{specks.max():.0f}",
        f"{np.abs(shift).max():.2f}",
    ]


def summary(scores: Sequence[Score]) -> str:
    groups = {kind.capitalize(): [x for x in scores if x.kind == kind] for kind in KINDS}
    groups |= {"All": list(scores), "Odd seeds": [x for x in scores if x.seed % 2]}
    groups["All but the micrographs"] = [x for x in scores if not x.noisy_truth]
    header = ["Noise", "Cases", f"{-UNDER_INPUT} dB under the input", "Worst"]
    header += [f"{-UNDER_BLUR} dB under the best blur", "Worst", "Mean", "Specks", "Most"]
    return table([*header, "Largest shift"], [_row(*x) for x in groups.items() if x[1]])


def worst(scores: Sequence[Score]) -> list[Score]:
    """Those furthest beyond either of the losses that are counted."""
    return sorted(scores, key=lambda x: min(x.over_input - UNDER_INPUT, x.over_blur - UNDER_BLUR))[
        :DRAWN
    ]


def _describe(score: Score) -> str:
    return f"{score.seed}: {score.over_input:+.2f} over input, {score.over_blur:+.2f} over blur"


def draw(scores: Sequence[Score], path: Path) -> None:
    """Two cases to a row. Each shows the input, the result and the truth, stretched alike."""
    height, width = SIDE + LABEL_HEIGHT, 3 * SIDE + LABEL_HEIGHT
    sheet = Pillow.new("RGB", (2 * width, -(-len(scores) // 2) * height), "white")
    for index, found in enumerate(scores):
        case = make_case(found.seed)
        low, high = np.quantile(case.clean, [0.005, 0.995])
        panels = np.hstack([case.noisy, denoised(case), case.clean])
        shown = np.interp(panels, [1.1 * low - 0.1 * high, 1.1 * high - 0.1 * low], [0, 255])
        left, top = index % 2 * width, index // 2 * height
        sheet.paste(Pillow.fromarray(shown.astype(np.uint8)), (left, top + LABEL_HEIGHT))
        ImageDraw.Draw(sheet).text((left, top), f"{_describe(found)}; {found.kind}", "black")
    path.parent.mkdir(exist_ok=True)
    sheet.save(path)


def measure() -> str:
    scores = run(range(CASES))
    draw(worst(scores), DOCS.parent / "build" / "sweep.png")
    return (
        f"`auto` with no options on {CASES} pictures of {SIDE}x{SIDE} pixels, none of them trained "
        "on, each under its own noise from `benchmarks/sweep_cases.py`. The odd seeds have "
        "pictures of their own, and few were seen while tuning: the first and the worst. The "
        "truths of the micrographs are means of noisy frames, and removing the noise that is left "
        "in them counts as a loss. Losses are in dB, and the best blur is stored in the type of "
        "the input. A speck is a "
        "sample that lies more than the noise's sigma from the truth and from the median of its "
        "5x5 surroundings, where the truth has none; they are counted in a megapixel. The shift "
        "is how far the result's mean lies outside those of the truth and the input, in sigma. "
        f"The worst {DRAWN} cases are drawn in `build/sweep.png`.\n\n{summary(scores)}"
    )


@click.command()
@click.option("--cases", default=200, help="How many even seeds to run, if none is named.")
@click.option("--sheet", type=click.Path(path_type=Path), help="Draw the worst into this PNG.")
@click.option("--threads", type=int)
@click.argument("seeds", nargs=-1, type=int)
def main(cases: int, sheet: Path | None, threads: int | None, seeds: tuple[int, ...]) -> None:
    """Run a part of the sweep, and list its worst cases."""
    scores = run(seeds or range(0, 2 * cases, 2), threads)
    print(summary(scores))
    for found in worst(scores):
        print(f"{_describe(found)}; {make_case(found.seed).label}")
    if sheet:
        draw(worst(scores), sheet)


if __name__ == "__main__":
    main()
