"""The fitted part of the estimator: from a survey to the noise in each cell.

It only measures. `training/` fits its weights by running this same code under JAX, which is why
the array library is an argument.
"""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from denoisecli.kernels.survey import multiply
from denoisecli.noise.estimate.survey import BLOCK, FINE_RING, LOG_SPAN, SCALES, TINY, Survey
from denoisecli.runtime.simd import active_instruction_set

Array: TypeAlias = Any

WEIGHTS = Path(__file__).with_name("weights.npz")
HIDDEN_SHARE = 0.005
"""Noise below this share of a cell's energy cannot be seen. It is added to what is predicted."""
TRAITS = ("noiseless", "independent", "bent", "compressed")
"""There is no noise; it is unrelated between pixels and channels; a tone curve came after it;
JPEG did."""
SHARED = 48
"""How many of a cell's hidden numbers its neighbours see."""
TRUST_SPAN = 3
"""The log weight of a cell is within this of zero, so that no one cell can speak for all."""
CONTEXT_REACH = 4
"""In cells: how far a cell's level looks."""
SLIGHT = 0.3
"""In log variance: the departure from a flat spectrum that is magnified to order 1."""
_HALVINGS = np.log(4, dtype=np.float32) * np.arange(SCALES, dtype=np.float32)[:, None, None]


class Cells(NamedTuple):
    """Every array starts with (..., row, column). Variances are logarithms."""

    quantiles: Array
    """(channel, 3): the least, likeliest and most variance of the noise, if there is any."""
    mistaken: Array
    """The log odds that most of that variance is texture, though the picture does have noise."""
    guess: Array
    """(channel): that variance from the cell alone."""
    summary: Array
    trust: Array
    """(scale): the weight of the cell in what is said of the whole picture."""


class Whole(NamedTuple):
    spectra: Array
    """(..., scale, channel, 64): log variances, over that of a pixel of the channel."""
    traits: Array
    """(..., trait): the log odds of each."""


class Network(NamedTuple):
    weights: Mapping[str, Array]
    arrays: Any
    """NumPy, or a library like it."""
    product: Callable[[Array, Array], Array]

    def read_cells(self, survey: Survey) -> Cells:
        arrays, energy = self.arrays, survey.energy
        hidden = self._rectified("second", self._rectified("first", survey.features))
        first = self._layer("guess", hidden)
        guess, votes = energy + first[..., :3], self._bounded(first[..., 3:4])
        votes = votes * survey.varied[..., None]
        # Differences from the cell's own energy keep the result free of the picture's units.
        near = self._sum_around(votes * self._join(votes**0, guess, hidden[..., :SHARED]), 1)
        context = []
        for sums in (near, self._sum_around(near, 3)):
            means = sums[..., 1:] / (sums[..., :1] + TINY)
            offsets = arrays.tanh((means[..., :3] - energy) / LOG_SPAN)
            context += [offsets, means[..., 3:], arrays.log1p(sums[..., :1]) / LOG_SPAN]
        summary = self._rectified("third", self._join(hidden, first[..., :3] / LOG_SPAN, *context))
        summary = self._rectified("fourth", summary)
        last = self._layer("cell", summary)
        middle, below, above = last[..., 0:3], last[..., 3:6], last[..., 6:9]
        spans = (-arrays.logaddexp(below, 0), 0 * middle, arrays.logaddexp(above, 0))
        quantiles = (energy + middle)[..., None] + arrays.stack(spans, axis=-1)
        trust = self._bounded(last[..., 10:]) * survey.varied[..., None]
        return Cells(quantiles, last[..., 9], guess, summary, trust)

    def read_whole(self, cells: Cells, survey: Survey) -> Whole:
        """From cells that are laid out along one axis instead of two."""
        arrays, variance = self.arrays, cells.quantiles[..., 1]
        # The spectrum that matters is that of the noisier parts.
        loudness = arrays.where(survey.varied > 0, variance[..., 0], -arrays.inf)
        loudness = arrays.exp((loudness - loudness.max(-1, keepdims=True)) / 2)
        trust = cells.trust * loudness[..., None]
        trust = trust / trust.sum(-2, keepdims=True)
        bands = (trust[..., None, None] * (survey.bands - variance[..., None, :, None])).sum(-4)
        summary = (trust[..., :1] * cells.summary).sum(-2)
        # Faint grain tilts the spectrum by a few per cent, which would be lost among the rest.
        tilt = bands + _HALVINGS - bands[..., :1, :, FINE_RING, None]
        slight = arrays.tanh(tilt / SLIGHT)
        flat = bands.reshape(*bands.shape[:-3], -1) / LOG_SPAN
        hidden = self._rectified("whole", self._join(summary, flat, slight.reshape(flat.shape)))
        change = self._layer("spectra", hidden).reshape(*hidden.shape[:-1], SCALES, 3, BLOCK**2)
        return Whole(self._layer("bands", bands) + change, self._layer("traits", hidden))

    def _layer(self, name: str, values: Array) -> Array:
        result = self.product(values.reshape(-1, values.shape[-1]), self.weights[name])
        return (result + self.weights[f"{name}_offset"]).reshape(*values.shape[:-1], -1)

    def _rectified(self, name: str, values: Array) -> Array:
        return self.arrays.maximum(self._layer(name, values), 0)

    def _bounded(self, values: Array) -> Array:
        return self.arrays.exp(TRUST_SPAN * self.arrays.tanh(values / TRUST_SPAN))

    def _join(self, *parts: Array) -> Array:
        return self.arrays.concatenate(parts, axis=-1)

    def _sum_around(self, values: Array, apart: int) -> Array:
        """Over the cell and the eight that lie so far from it."""
        spare = [(0, 0)] * (values.ndim - 3)
        padded = self.arrays.pad(values, [*spare, (apart, apart), (apart, apart), (0, 0)])
        parts = (slice(None, -2 * apart), slice(apart, -apart), slice(2 * apart, None))
        rows = sum(padded[..., part, :, :] for part in parts)
        return sum(rows[..., part, :] for part in parts)  # type: ignore[index]


@functools.cache
def fitted_networks() -> list[Network]:
    """Each has its own quirks on real noise, which their mean has far less of."""
    with np.load(WEIGHTS) as stored:
        weights = {name: values.astype(np.float32) for name, values in stored.items()}
    return [
        Network(dict(zip(weights, own, strict=True)), np, _product)
        for own in zip(*weights.values(), strict=True)
    ]


def _product(left: Array, right: Array) -> Array:
    return multiply(left, right, active_instruction_set())
