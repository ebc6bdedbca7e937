"""Section 3.4: lambda and the largest radius that best restore resampled copies of the result."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes, Scene
from denoisecli.image.tiles import sample_boxes
from denoisecli.methods.aws.procedure import Procedure, State
from denoisecli.methods.declaration import Settings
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


def tune(scene: Scene, procedure: Procedure, settings: Settings, workers: Workers) -> Procedure:
    boxes = sample_boxes(scene.shape, PIECE_SIZES[len(scene.shape)], MOST_PIECES)
    pieces, tuned = [scene.read(box) for box in boxes], procedure
    for _ in range(settings["iterations"]):
        pilots = workers.map(tuned.run, pieces)
        terms = np.concatenate(list(map(variance_terms, pieces, pilots)))
        if not terms.any():
            break
        sigma = float(np.sqrt(np.mean(terms, dtype=np.float64)))
        truths = [pilot.estimate / np.float32(sigma) for pilot in pilots]
        # Lambda is kept in units of the first sigma, so that the printed options repeat this run.
        scaled = [round(procedure.lambda_ * factor * sigma, 2) for factor in LAMBDA_FACTORS]
        lambdas = [tuned.lambda_, *(min(max(value, 0.1), 100) for value in scaled)]
        trials = [procedure._replace(lambda_=value / sigma) for value in lambdas]
        table, radii = _losses(trials, truths, settings, workers), procedure.radii()
        least_gain = LEAST_GAIN / math.sqrt(settings["resamplings"])
        if table.min() >= (1 - least_gain) * table[0, radii.index(tuned.max_radius)]:
            break
        row, column = np.unravel_index(table.argmin(), table.shape)
        tuned = procedure._replace(lambda_=lambdas[row], max_radius=radii[column])
    return tuned


def _losses(
    trials: list[Procedure], truths: list[Planes], settings: Settings, workers: Workers
) -> NDArray[np.float64]:
    """(trial, radius): the mean over the pieces and their resamplings."""
    generator, loss, tables = np.random.default_rng(SEED), LOSSES[settings["loss"]], []

    def losses(task: tuple[Procedure, tuple[Planes, Planes]]) -> list[float]:
        trial, (truth, sample) = task
        return [loss(state.estimate - truth) for state in trial.iterate(sample)]

    for _ in range(settings["resamplings"]):
        pairs = [(x, x + generator.standard_normal(x.shape, np.float32)) for x in truths]
        tables.append(workers.map(losses, itertools.product(trials, pairs)))
    return np.asarray(np.reshape(tables, (len(tables), len(trials), len(truths), -1)).mean((0, 2)))
