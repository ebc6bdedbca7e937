"""Section 3.4: lambda and the largest radius that best restore resampled copies of the result."""

import itertools
from collections.abc import Callable

import numpy as np

from denoisecli.image.scene import Planes, Scene
from denoisecli.image.tiles import sample_boxes
from denoisecli.methods.aws.procedure import Procedure, State
from denoisecli.runtime.workers import Workers

LOSSES: dict[str, Callable[[Planes], float]] = {
    "squared": lambda errors: float(np.mean(np.square(errors), dtype=np.float64)),
    "absolute": lambda errors: float(np.mean(np.abs(errors), dtype=np.float64)),
    "quantile": lambda errors: float(np.quantile(np.abs(errors), 0.95)),
}
LAMBDA_FACTORS = (0.8, 0.87, 0.93, 1.0, 1.07, 1.13, 1.2, 1.33)
# The side of a piece, in one, two and three dimensions. Smaller images are used whole.
PIECE_SIZES = {1: 1 << 16, 2: 256, 3: 40}
MOST_PIECES = 4
SEED = 1998
# One resampling cannot tell a smaller gain over the starting settings from chance.
LEAST_GAIN = 0.05


def variance_terms(observed: Planes, pilot: State) -> Planes:
    """Each squared residual of the first channel over its expected share of the noise variance."""
    # The paper's W1^2 / (W2 + W1^2 - 2 W1), with W2 / W1^2 being the estimate's variance.
    share = 1 + 1 / pilot.precision - 2 / pilot.weights
    # A pixel that weights only itself leaves no residual to learn from.
    usable = share > 1e-3
    return np.asarray(np.square(observed[0] - pilot.estimate[0])[usable] / share[usable])


def tune(scene: Scene, procedure: Procedure, loss: str, workers: Workers) -> Procedure:
    boxes = sample_boxes(scene.shape, PIECE_SIZES[len(scene.shape)], MOST_PIECES)
    pieces = [scene.read(box) for box in boxes]
    pilots = workers.map(procedure.run, pieces)
    terms = np.concatenate(list(map(variance_terms, pieces, pilots)))
    if not terms.any():
        return procedure
    sigma = float(np.sqrt(np.mean(terms, dtype=np.float64)))

    generator = np.random.default_rng(SEED)
    truths = [pilot.estimate / np.float32(sigma) for pilot in pilots]
    samples = [truth + generator.standard_normal(truth.shape, np.float32) for truth in truths]

    # Lambda is kept in units of the first sigma, so that the printed options repeat this run.
    scaled = [round(procedure.lambda_ * factor * sigma, 2) for factor in LAMBDA_FACTORS]
    lambdas = [procedure.lambda_, *(min(max(value, 0.1), 100) for value in scaled)]

    def losses(task: tuple[float, int]) -> list[float]:
        lambda_, piece = task
        states = procedure._replace(lambda_=lambda_ / sigma).iterate(samples[piece])
        return [LOSSES[loss](state.estimate - truths[piece]) for state in states]

    table = np.array(workers.map(losses, itertools.product(lambdas, range(len(pieces)))))
    table = table.reshape(len(lambdas), len(pieces), -1).mean(axis=1)
    if table.min() >= (1 - LEAST_GAIN) * table[0, -1]:
        return procedure
    row, column = np.unravel_index(table.argmin(), table.shape)
    return procedure._replace(lambda_=lambdas[row], max_radius=procedure.radii()[column])
