"""Fitting the network's weights to examples."""

import itertools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from denoisecli.noise.estimate.network import HIDDEN_SHARE, QUANTILES, SHARED, TRAITS, Network
from denoisecli.noise.estimate.survey import BANDS, BLOCK, SCALES
from training.examples import Example

WIDTH = 128
BATCH = 48
LEARNING_RATE = 3e-3
REFINING_RATE = 4e-4
"""For a network that is already fitted, and should keep what it knows."""
WEIGHT_DECAY = 0.08
SPECTRUM_FLOOR = 1e-3
"""A frequency with less than this share of a pixel's variance holds no noise that matters."""
SPECTRUM_QUANTILE = 0.45
"""Just under the median: too much of a frequency costs more than too little."""

Weights = dict[str, Any]


def initial_weights(features: int, random: np.random.Generator) -> Weights:
    hidden = {
        "first": (features, WIDTH),
        "second": (WIDTH, WIDTH),
        "third": (WIDTH + 3 + 2 * (SHARED + 4), WIDTH),
        "fourth": (WIDTH, WIDTH // 2),
        "whole": (WIDTH // 2 + SCALES * 3 * len(BANDS), WIDTH),
    }
    outputs = {
        "guess": (WIDTH, 4),
        "cell": (WIDTH // 2, 3 * len(QUANTILES) + SCALES),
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


def losses(weights: Weights, batch: Example) -> Any:
    """For the levels, the first guess at them, the spectra and the traits."""
    survey = batch.survey._replace(features=batch.survey.features.astype(jnp.float32))
    network = Network(weights, jnp, jnp.matmul)
    cells = network.read_cells(survey)
    in_a_row = jax.tree.map(lambda x: x.reshape(len(x), -1, *x.shape[3:]), (cells, survey))
    fixed = in_a_row[0]._replace(quantiles=jax.lax.stop_gradient(in_a_row[0].quantiles))
    whole = network.read_whole(fixed, in_a_row[1])

    truth = jnp.log(batch.variance + HIDDEN_SHARE * jnp.exp(survey.energy))
    counted = survey.varied[..., None] * batch.channels[:, None, None] * jnp.array([2, 1, 1])
    levels = _pinball(truth[..., None] - cells.quantiles, jnp.array(QUANTILES)).mean(-1)
    spectra = _pinball(jnp.log(batch.spectra + SPECTRUM_FLOOR) - whole.spectra, SPECTRUM_QUANTILE)
    noisy = (1 - batch.traits[:, :1]) * batch.channels
    # The low frequencies are few, and matter most.
    importance = (np.arange(BLOCK**2) > 0) * np.sqrt(BANDS.max(0))
    return jnp.array([
        3 * _mean(levels, counted),
        0.3 * _mean(_pinball(truth - cells.guess, 0.5), counted),
        _mean(spectra, noisy[:, None, :, None] * importance),
        0.5 * optax.sigmoid_binary_cross_entropy(whole.traits, batch.traits).mean(),
    ])  # fmt: skip


def stack(examples: list[Example]) -> Example:
    return jax.tree.map(lambda *parts: np.stack(parts), *examples)


def _batches(examples: list[Example], random: np.random.Generator) -> Iterator[Example]:
    while True:
        order = random.permutation(len(examples))
        for chosen in order[: len(order) // BATCH * BATCH].reshape(-1, BATCH):
            yield stack([examples[index] for index in chosen])


def fit(examples: list[Example], check: list[Example], steps: int, start: Weights) -> Weights:
    """Prints the losses on `check`, which is not fitted to, as it goes.

    `start` is empty, or an earlier result. The result is in half precision, as it is stored.
    """
    random = np.random.default_rng(0)
    weights = {name: values.astype(np.float32) for name, values in start.items()}
    weights = weights or initial_weights(examples[0].survey.features.shape[-1], random)
    rate = REFINING_RATE if start else LEARNING_RATE
    schedule = optax.warmup_cosine_decay_schedule(0, rate, steps // 30, steps)
    optimiser = optax.chain(
        optax.clip_by_global_norm(1), optax.adamw(schedule, b2=0.99, weight_decay=WEIGHT_DECAY)
    )

    @jax.jit
    def step(weights: Weights, state: Any, batch: Example) -> tuple[Weights, Any]:
        gradients = jax.grad(lambda weights: losses(weights, batch).sum())(weights)
        updates, state = optimiser.update(gradients, state, weights)
        return optax.apply_updates(weights, updates), state

    state, score, checked = optimiser.init(weights), jax.jit(losses), stack(check)
    for done, batch in enumerate(itertools.islice(_batches(examples, random), steps), 1):
        weights, state = step(weights, state, batch)
        if done % (steps // 10) == 0:
            print(f"step {done} of {steps}:", np.round(score(weights, checked), 3), flush=True)
    return {name: np.array(values, np.float16) for name, values in weights.items()}
