"""Makes the examples, fits the networks, and writes their weights into the package."""

import multiprocessing
from typing import NamedTuple

import click
import cv2
import numpy as np

from benchmarks.data import DATA
from denoisecli.noise.estimate.network import WEIGHTS
from denoisecli.runtime.quotas import allowed_threads
from training.examples import make_example

CHECKED = 400
"""Examples that are kept out of the fitting, to show any overfitting."""


class Stage(NamedTuple):
    counts: dict[str, int]
    """Of each kind of example."""
    steps: int

    def seeds(self) -> list[tuple[int, str]]:
        return [(seed, kind) for kind, count in self.counts.items() for seed in range(count)]


MEMBERS = (
    (Stage({"ordinary": 36000}, 20000),),
    (
        Stage({"ordinary": 56000, "lookalike": 14000}, 48000),
        Stage(
            {"ordinary": 28000, "lookalike": 7000, "converted": 7000, "sand": 3000, "bare": 14000},
            18000,
        ),
    ),
)
"""Each network's stages. Lookalikes teach it to spare texture, and make it less exact on plain
noise. A later stage adds a kind of picture at a fraction of the cost of starting again."""


@click.command()
def main() -> None:
    """Everything is seeded: example N of each kind comes from seed N."""
    if not (DATA / "kodak_more").is_dir():
        raise click.ClickException(f"the training pictures are not in {DATA}; see docs/data.md")
    seeds = sorted({seed for stages in MEMBERS for stage in stages for seed in stage.seeds()})
    with multiprocessing.Pool(allowed_threads(), cv2.setNumThreads, (1,)) as pool:
        made = dict(zip(seeds, pool.starmap(make_example, seeds, chunksize=100), strict=True))
    # JAX starts threads, so it must not be loaded before the pool forks.
    from training.fitting import fit

    fitted = []
    for stages in MEMBERS:
        weights = {}
        for stage in stages:
            examples = list(filter(None, map(made.get, stage.seeds())))
            weights = fit(examples[CHECKED:], examples[:CHECKED], stage.steps, weights)
        fitted.append(weights)
    np.savez_compressed(
        WEIGHTS, **{name: np.array([each[name] for each in fitted]) for name in fitted[0]}
    )


if __name__ == "__main__":
    main()
