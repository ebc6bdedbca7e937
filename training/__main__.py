"""Makes the examples, fits the networks, and writes their weights into the package."""

import functools
import multiprocessing
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click
import cv2
import numpy as np

from benchmarks.data import DATA
from denoisecli.noise.estimate import network, survey
from denoisecli.runtime.quotas import allowed_threads
from training import store
from training.examples import Example, make_example

COUNTS = {
    "ordinary": 30000,
    "lookalike": 11000,
    "converted": 5000,
    "sand": 2500,
    "bare": 5000,
    "detector": 20000,
    "film": 3500,
    "drawing": 2000,
    "clean": 6000,
    "deep": 1250,
    "night": 1500,
    "grit": 6000,
}
"""Of each kind of example. Lookalikes, sand and grit teach a network to spare texture."""
MEMBERS, STEPS = 2, 18000
"""Networks that differ only in their seeds, and the steps of each."""
BUNDLE = 250
"""Examples in a file. The first file of each kind is kept out of the fitting, to check it."""
HERE = Path(__file__).parent
FITTING = (HERE / "fitting.py", Path(network.__file__))
MAKING = (
    *sorted({*HERE.glob("*.py")} - {*FITTING, Path(__file__), Path(store.__file__)}),
    Path(survey.__file__),
)


def _make_bundle(path: Path, kind: str, number: int) -> None:
    if not path.exists():
        seeds = range(number * BUNDLE, (number + 1) * BUNDLE)
        store.save(path, [made for seed in seeds if (made := make_example(seed, kind))])


def _read(paths: Iterable[Path]) -> list[Example]:
    return [example for path in paths for example in store.load(path, list[Example])]


def _fit_member(bundles: list[tuple[Path, str, int]], steps: int, seed: int) -> dict[str, Any]:
    # The batches are too small to gain from threads. JAX reads this as it loads.
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    from training.fitting import fit

    checks = {kind: _read([path]) for path, kind, number in bundles if not number}
    examples = _read(path for path, _, number in bundles if number)
    name = f"network_{store.digest(*FITTING)}_{len(examples)}_{steps}_{seed}.pickle"
    return fit(examples, checks, steps, seed, bundles[0][0].with_name(name))


@click.command()
@click.option("--folder", type=Path, default="build/training", help="For examples and checkpoints.")
@click.option("--share", default=1.0, help="Of the examples and of the steps, for a trial.")
@click.option("--weights", type=Path, default=network.WEIGHTS, help="Where to write the result.")
def main(folder: Path, share: float, weights: Path) -> None:
    """Everything is seeded, and a run that was stopped goes on where it was."""
    if not all((DATA / name).is_dir() for name in ("kodak_more", "clean", "scenes")):
        raise click.ClickException(f"the training pictures are not in {DATA}; see docs/data.md")
    folder /= store.digest(*MAKING)
    bundles = [
        (folder / f"{kind}_{number}.pickle", kind, number)
        for kind, count in COUNTS.items()
        for number in range(1 + round(share * count / BUNDLE))
    ]
    steps = round(share * STEPS)
    with multiprocessing.Pool(allowed_threads(), cv2.setNumThreads, (1,)) as pool:
        pool.starmap(_make_bundle, bundles, chunksize=1)
        fitted = pool.map(functools.partial(_fit_member, bundles, steps), range(MEMBERS))
    np.savez_compressed(
        weights, **{name: np.array([each[name] for each in fitted]) for name in fitted[0]}
    )


if __name__ == "__main__":
    main()
