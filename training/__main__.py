"""Makes the examples, fits the network, and writes its weights into the package."""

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


class Member(NamedTuple):
    examples: int
    lookalikes: int
    steps: int


MEMBERS = (Member(36000, 0, 20000), Member(56000, 14000, 48000))
"""Lookalikes teach a network to spare texture, and make it less exact on plain noise."""


@click.command()
def main() -> None:
    """Everything is seeded: example N of each kind comes from seed N."""
    if not (DATA / "kodak_more").is_dir():
        raise click.ClickException(f"the training pictures are not in {DATA}; see docs/data.md")
    seeds = sorted({seed for member in MEMBERS for seed in _seeds(member)})
    with multiprocessing.Pool(allowed_threads(), cv2.setNumThreads, (1,)) as pool:
        made = dict(zip(seeds, pool.starmap(make_example, seeds, chunksize=100), strict=True))
    # JAX starts threads, so it must not be loaded before the pool forks.
    from training.fitting import fit

    fitted = []
    for member in MEMBERS:
        examples = list(filter(None, map(made.get, _seeds(member))))
        fitted.append(fit(examples[CHECKED:], examples[:CHECKED], member.steps, seed=0))
    weights = {name: np.array([each[name] for each in fitted], np.float16) for name in fitted[0]}
    np.savez_compressed(WEIGHTS, **weights)


def _seeds(member: Member) -> list[tuple[int, bool]]:
    ordinary = [(seed, False) for seed in range(member.examples)]
    return ordinary + [(seed, True) for seed in range(member.lookalikes)]


if __name__ == "__main__":
    main()
