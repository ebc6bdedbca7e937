"""Makes the examples, fits the network, and writes its weights into the package."""

import multiprocessing

import click
import cv2
import numpy as np

from benchmarks.data import DATA
from denoisecli.noise.estimate.network import WEIGHTS
from denoisecli.runtime.quotas import allowed_threads
from training.examples import make_example

CHECKED = 400
"""Examples that are kept out of the fitting, to show any overfitting."""


@click.command()
@click.option("--examples", "count", default=36000, show_default=True)
@click.option("--steps", default=20000, show_default=True)
def main(count: int, steps: int) -> None:
    """Everything is seeded: example N comes from seed N."""
    if not (DATA / "kodak_more").is_dir():
        raise click.ClickException(f"the training pictures are not in {DATA}; see docs/data.md")
    with multiprocessing.Pool(allowed_threads(), cv2.setNumThreads, (1,)) as pool:
        examples = list(filter(None, pool.imap(make_example, range(count), chunksize=100)))
    # JAX starts threads, so it must not be loaded before the pool forks.
    from training.fitting import fit

    weights = fit(examples[CHECKED:], examples[:CHECKED], steps, seed=0)
    np.savez_compressed(WEIGHTS, **{name: np.asarray(x, np.float16) for name, x in weights.items()})


if __name__ == "__main__":
    main()
