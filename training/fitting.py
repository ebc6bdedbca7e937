"""Fitting the network's weights to examples."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.typing import NDArray

from denoisecli.noise.estimate.network import HIDDEN_SHARE, SHARED, TRAITS, Network
from denoisecli.noise.estimate.survey import BANDS, BLOCK, SCALES
from training import store
from training.examples import Example

WIDTH = 128
BATCH = 32
LEARNING_RATE, WARM_UP = 5e-3, 100
WEIGHT_DECAY = 0.05
CHECKPOINT_STEPS = 3000
"""About a minute's work."""
LOSSES = ("levels", "guesses", "mistakes", "spectra", "traits")
SPECTRUM_FLOOR = 1e-3
"""A frequency with less than this share of a pixel's variance holds no noise that matters."""
RANGE = (0.1, 0.9)
"""The quantiles that bound a cell's likely levels."""
CHEAPER_SIDE = (0.4, 0.7)
"""The quantile that is learnt where all is signal, and where all is noise. Too high a level costs
detail in the first case, and too low a one leaves ripples in the second."""
MISTAKE = 4
"""A variance so many times too high does more harm than leaving the noise would."""
CAMERAS = 4
"""How many examples one with a tone curve stands for, in judging that trait. Half of the colour
noise here has no such curve, but nearly all real colour noise has."""

Weights = dict[str, Any]


def initial_weights(features: int, random: np.random.Generator) -> Weights:
    hidden = {
        "first": (features, WIDTH),
        "second": (WIDTH, WIDTH),
        "third": (WIDTH + 3 + 2 * (SHARED + 4), WIDTH),
        "fourth": (WIDTH, WIDTH // 2),
        "whole": (WIDTH // 2 + 2 * SCALES * 3 * len(BANDS), WIDTH),
    }
    outputs = {
        "guess": (WIDTH, 4),
        "cell": (WIDTH // 2, 3 * 3 + 1 + SCALES),
        "spectra": (WIDTH, SCALES * 3 * BLOCK**2),
        "traits": (WIDTH, len(TRAITS)),
    }
    weights = {name: random.normal(0, (2 / size[0]) ** 0.5, size) for name, size in hidden.items()}
    weights |= {name: np.zeros(size) for name, size in outputs.items()}
    # It starts by giving each frequency the mean of the bands that hold it.
    weights["bands"] = BANDS / np.maximum(BANDS.sum(0), 1e-9)
    weights |= {f"{name}_offset": np.zeros(values.shape[1]) for name, values in weights.items()}
    return {name: jnp.asarray(values, jnp.float32) for name, values in weights.items()}


def _pinball(error: Any, quantile: Any) -> Any:
    """Least when this share of the errors, truth less prediction, is negative."""
    return jnp.maximum(quantile * error, (quantile - 1) * error)


def _mean(values: Any, weights: Any) -> Any:
    return (values * weights).sum() / jnp.broadcast_to(weights, values.shape).sum()


def _cheaper_side(noise_share: Any) -> Any:
    return CHEAPER_SIDE[0] + (CHEAPER_SIDE[1] - CHEAPER_SIDE[0]) * noise_share


def losses(weights: Weights, batch: Example) -> Any:
    """One for each of `LOSSES`."""
    survey = batch.survey._replace(features=batch.survey.features.astype(jnp.float32))
    network = Network(weights, jnp, jnp.matmul)
    cells = network.read_cells(survey)
    in_a_row = jax.tree.map(lambda x: x.reshape(len(x), -1, *x.shape[3:]), (cells, survey))
    fixed = in_a_row[0]._replace(quantiles=jax.lax.stop_gradient(in_a_row[0].quantiles))
    whole = network.read_whole(fixed, in_a_row[1])

    noiseless, _, bent, _ = batch.traits.T
    noisy = (1 - noiseless[:, None]) * batch.channels
    counted = survey.varied[..., None] * noisy[:, None, None] * jnp.array([2, 1, 1])
    energy = jnp.exp(survey.energy)
    truth = jnp.log(batch.variance + HIDDEN_SHARE * energy)
    middle = _cheaper_side(jnp.minimum(batch.variance / energy, 1))
    quantiles = jnp.stack(jnp.broadcast_arrays(RANGE[0], middle, RANGE[1]), -1)
    levels = _pinball(truth[..., None] - cells.quantiles, quantiles).mean(-1)
    mistaken = cells.quantiles[..., 0, 1] - truth[..., 0] > np.log(MISTAKE)
    spectra = jnp.log(batch.spectra + SPECTRUM_FLOOR) - whole.spectra
    # The low frequencies are few, and matter most.
    importance = (np.arange(BLOCK**2) > 0) * np.sqrt(BANDS.max(0))
    frequencies = noisy[:, None, :, None] * importance
    surprise = optax.sigmoid_binary_cross_entropy
    by_trait = jnp.ones_like(batch.traits).at[:, TRAITS.index("bent")].add((CAMERAS - 1) * bent)
    return jnp.array([
        4 * _mean(levels, counted),
        0.3 * _mean(_pinball(truth - cells.guess, 0.5), counted),
        0.3 * _mean(surprise(cells.mistaken, mistaken), counted[..., 0]),
        2 * _mean(_pinball(spectra, _cheaper_side(batch.shares)), frequencies),
        0.8 * _mean(surprise(whole.traits, batch.traits), by_trait),
    ])  # fmt: skip


def stack(examples: list[Example]) -> Example:
    return jax.tree.map(lambda *parts: np.stack(parts), *examples)


def _batches(count: int, seed: int) -> Iterator[NDArray[np.intp]]:
    random = np.random.default_rng(seed)
    while True:
        yield from random.permutation(count)[: count // BATCH * BATCH].reshape(-1, BATCH)


def _optimiser(steps: int) -> Any:
    """Muon, which needs far fewer steps than Adam. It leaves the offsets to Adam."""
    schedule = optax.join_schedules(
        [
            optax.linear_schedule(0, LEARNING_RATE, WARM_UP),
            optax.linear_schedule(LEARNING_RATE, 0, steps - WARM_UP),
        ],
        [WARM_UP],
    )
    muon = optax.contrib.muon(schedule, weight_decay=WEIGHT_DECAY, consistent_rms=0.2)
    return optax.chain(optax.clip_by_global_norm(1), muon)


_score = jax.jit(losses)


def fit(
    examples: list[Example], checks: dict[str, list[Example]], steps: int, seed: int, saved: Path
) -> Weights:
    """In half precision, as it is stored. Prints the losses on each kind of `checks` as it goes.

    It goes on from the checkpoint that is `saved`, and ends as if it had never been stopped.
    """
    optimiser = _optimiser(steps)

    def start() -> tuple[int, Weights, Any]:
        features = examples[0].survey.features.shape[-1]
        weights = initial_weights(features, np.random.default_rng(seed))
        return 0, weights, optimiser.init(weights)

    @jax.jit
    def step(weights: Weights, state: Any, batch: Example) -> tuple[Weights, Any]:
        gradients = jax.grad(lambda weights: losses(weights, batch).sum())(weights)
        updates, state = optimiser.update(gradients, state, weights)
        return optax.apply_updates(weights, updates), state

    before, weights, state = store.load(saved, start)
    batches = itertools.islice(_batches(len(examples), seed), before, steps)
    fewest = min(map(len, checks.values()))  # Each other size would be compiled anew.
    for done, chosen in enumerate(batches, before + 1):
        weights, state = step(weights, state, stack([examples[index] for index in chosen]))
        if done % CHECKPOINT_STEPS == 0 or done == steps:
            store.save(saved, jax.device_get((done, weights, state)))
            print(f"network {seed}, step {done} of {steps}:", *LOSSES)
            for kind, check in checks.items():
                scores = _score(weights, stack(check[:fewest]))
                print(f"  {kind:10}", *(f"{score:.3f}" for score in scores), flush=True)
    return {name: np.array(values, np.float16) for name, values in weights.items()}
