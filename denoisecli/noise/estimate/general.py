"""The general model: from each cell's level to a curve over brightness and a field over position.

A cell that is full of texture says little, so it takes the level that the curve and its
surroundings suggest, as far as its own range of likely levels allows.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from denoisecli.image.blur import blur, gaussian_taps
from denoisecli.image.resample import fill_holes
from denoisecli.image.scene import Planes
from denoisecli.noise.estimate.reading import Reading, Values
from denoisecli.noise.models.curve import stabilising_curve
from denoisecli.noise.models.model import Linear, PlaneNoise, Stabiliser

NEGLIGIBLE, LEAST_WEIGHT = 1e-9, 1e-30
"""Beside numbers of order 1, and beside any weight. They only keep a divisor from being zero."""
KNOTS = 10
"""Of the curve. They are spaced half by rank and half by value, as the exact models' groups are."""
STIFFNESS = 0.01
"""Of the curve, against all the cells together. It bridges brightnesses that no cell shows well."""
SMEAR = 3
"""In standard deviations: the range of brightness over which the samples of one value lie."""
ROUNDS = 6
"""Of Gauss and Newton's method, after which the curve moves by under 1%."""
LAGS = (2, 5)
"""In cells, between those that are compared. Next neighbours share much of their evidence."""
MOST_PAIRS = 4000
"""Many more than the knots need."""
JUMP = 0.8
"""In log variance. A larger misfit between two cells is mostly put down to their positions."""
CHANCE = 0.15
"""How far a cell's log variance strays by chance alone."""
NARROW = 0.4
"""In log variance. A cell with a range so wide counts for as much as all its surroundings."""
SURROUNDINGS = 1.5
"""In cells: the width of the Gaussian that gathers evidence, and of the field's local mean."""
DISTANT_SHARE = 0.01
"""Of the evidence near a typical cell: what the rest of the picture counts for."""
STEEPEST = 0.5
"""In log variance from cell to cell. A steeper fall is a seam, which may lie anywhere in a cell."""
EVEN, FAINTEST_FIELD = 0.15, 0.05
"""In log variance: a cell this near the curve is on it, and a field of this RMS is none."""
DOUBTS = (0.4, 0.8)
"""The chances of texture over which a place goes from being denoised to being left alone."""
WIDEST_RATIO = 30
"""The level is never taken to be lower than the typical one over this."""


def general_model(reading: Reading) -> list[PlaneNoise]:
    """The noise of each channel of the reading."""
    low, middle, high = np.moveaxis(reading.levels, -1, 0)
    weights, knots = cell_weights(reading), _knots(reading.brightness)
    shares = _knot_shares(reading.brightness, knots)
    # Noise moves a sample by more than sigma, so no curve can bend within less than that.
    sigma = np.exp(np.average(middle[..., 0], weights=weights[..., 0]) / 2)
    stiffness = STIFFNESS * (1 + (SMEAR * sigma / np.maximum(np.diff(knots), sigma / 100)) ** 2)
    planes = []
    for channel in range(middle.shape[-1]):
        seen = middle[..., channel]
        curve = _fit_curve(shares, seen, weights[..., channel], stiffness)
        expected = np.log(np.einsum("...k,k", shares, curve))
        level = expected + agreeing(seen - expected, reading, channel)
        least, most = low[..., channel], high[..., channel]
        own = (reading.varied > 0) / (1 + np.square((most - least) / NARROW))
        level = np.where(reading.varied > 0, level.clip(least, most), level)
        level += own * (seen - level)
        planes.append(_plane_noise(reading, channel, level, expected, knots, curve))
    return planes


def doubt_by_place(reading: Reading) -> Values:
    """From 0 to 1. A cell takes its level from those that tell most, and so their doubt too."""
    mistaken = agreeing(np.zeros_like(reading.mistaken), reading, 0, reading.mistaken)
    chance = 1 - (1 - reading.chances["noiseless"]) * (1 - mistaken)
    return np.asarray(np.interp(chance, DOUBTS, (0, 1)))


def cell_weights(reading: Reading) -> Values:
    """(..., channel): high where the range of likely levels is narrow and noise is much of all."""
    low, middle, high = np.moveaxis(reading.levels, -1, 0)
    share = np.exp(np.minimum(middle - reading.energy, 0))
    return np.asarray(reading.varied[..., None] * share / ((high - low) ** 2 + (2 * CHANCE) ** 2))


def _plane_noise(
    reading: Reading, channel: int, level: Values, expected: Values, knots: Values, curve: Values
) -> PlaneNoise:
    # A cell's level leaves out the noise in the means of its blocks, which a pixel has too.
    gain = float(reading.spectra[0, channel].mean())
    level = level + np.log(gain)
    variance = float(np.average(np.exp(level), weights=reading.varied))
    level = np.maximum(level, np.log(variance / WIDEST_RATIO**2))
    stabiliser: Stabiliser = Linear(variance**0.5)
    by_brightness: tuple[tuple[float, float], ...] = ()
    if channel == 0:
        sigmas = np.sqrt(curve * variance / np.average(np.exp(expected), weights=reading.varied))
        stabiliser = stabilising_curve(knots, sigmas)
        by_brightness = tuple(zip(knots.tolist(), sigmas.tolist(), strict=True))
        relative = level - expected - np.log(sigmas[0] ** 2 / curve[0])
    else:
        # Colour has no curve: bending the channels apart would leak luminance noise into it.
        relative = level - np.log(variance)
    # Breiman's garrote takes away what chance could give, and spares a large departure.
    relative *= 1 - EVEN**2 / np.maximum(relative**2, EVEN**2)
    field = None
    if np.average(relative**2, weights=reading.varied) > FAINTEST_FIELD**2:
        means = np.ascontiguousarray(reading.means[..., channel])
        fill_holes(means)
        stabiliser.forward(means)
        smooth = blur(means, SURROUNDINGS, range(1, 3))
        field = reading.field(np.exp(_reaching(relative) / 2), smooth)
    spectra = None if reading.white else reading.spectra[:, channel] / gain
    return PlaneNoise("correlated", variance**0.5, stabiliser, None, spectra, by_brightness, field)


def _knots(brightness: Planes) -> Values:
    values = np.sort(brightness[np.isfinite(brightness)]).astype(np.float64)
    by_rank = values[np.linspace(0, len(values) - 1, KNOTS).astype(np.intp)]
    # The last term keeps the knots apart where all blocks are equally bright.
    return np.asarray(
        (by_rank + np.linspace(values[0], values[-1], KNOTS)) / 2 + NEGLIGIBLE * np.arange(KNOTS)
    )


def _knot_shares(brightness: Planes, knots: Values) -> Values:
    """(..., knot): a cell's variance is the mean of the knots' variances with these weights."""
    seen = np.isfinite(brightness)
    position = np.interp(np.where(seen, brightness, 0), knots, np.arange(KNOTS)).astype(np.float32)
    sums = [(np.maximum(1 - np.abs(position - knot), 0) * seen).sum(-1) for knot in range(KNOTS)]
    shares = np.stack(sums, -1) + NEGLIGIBLE
    return np.asarray(shares / shares.sum(-1, keepdims=True), np.float64)


def _fit_curve(shares: Values, seen: Values, weight: Values, firm: Values) -> Values:
    """The variance at each knot. Differences between nearby cells leave out what position does."""
    first, second = _pairs(seen.shape)
    shares, seen, weight = shares.reshape(-1, KNOTS), seen.ravel(), weight.ravel()
    typical = np.average(seen, weights=weight)
    trust = weight[first] * weight[second] / (weight[first] + weight[second] + LEAST_WEIGHT)
    trust /= trust.sum() + LEAST_WEIGHT
    wanted, ends = seen[first] - seen[second], shares[np.array([first, second])]
    steps = np.diff(np.eye(KNOTS), axis=0)
    # Differences leave the curve's height free; the constant term holds it where it is.
    stiffness = (steps.T * firm @ steps + STIFFNESS / KNOTS) / KNOTS
    curve = np.zeros(KNOTS)
    for _ in range(ROUNDS):
        parts = ends * np.exp(curve)
        totals = parts.sum(-1)
        slopes = parts[0] / totals[0, :, None] - parts[1] / totals[1, :, None]
        misfit = wanted - np.log(totals[0] / totals[1])
        weighted = slopes * (trust * _agreement(misfit / JUMP))[:, None]
        curvature = np.einsum("pk,pl->kl", weighted, slopes) + stiffness
        curve += np.linalg.solve(curvature, np.einsum("pk,p", weighted, misfit) - stiffness @ curve)
    return np.asarray(np.exp(curve + typical))


def _pairs(shape: tuple[int, ...]) -> NDArray[np.intp]:
    """(2, pair): the flat indices of cells that lie each lag apart, down and across."""
    index = np.arange(np.prod(shape)).reshape(shape)
    pairs = [
        np.array([turned[:, :-lag].ravel(), turned[:, lag:].ravel()])
        for turned in (index, index.swapaxes(1, 2))
        for lag in LAGS
    ]
    joined = np.concatenate(pairs, axis=1)
    return joined[:, :: joined.shape[1] // MOST_PAIRS | 1]


def _reaching(level: Values) -> Values:
    """The noisier side of a seam reaches one cell further, to be denoised up to the seam."""
    highest = level
    for axis in (1, 2):
        places = np.arange(level.shape[axis])
        highest = np.max([highest.take(places + step, axis, mode="clip") for step in (-1, 0, 1)], 0)
    return np.maximum(level, highest - STEEPEST)


def _agreement(distance: NDArray[np.floating]) -> NDArray[np.floating]:
    """Geman and McClure's weight: next to nothing from a distance of 2."""
    return np.asarray(1 / np.square(1 + np.square(distance)))


def agreeing(
    levels: Values, reading: Reading, channel: int, values: Values | None = None
) -> Values:
    """The weighted mean around each cell, of the `levels` that its own range does not rule out.

    Far from any weight, it is the mean of the whole picture. Given `values`, it averages those.
    """
    low, _, high = np.moveaxis(reading.levels[..., channel, :], -1, 0)
    allowed = np.where(reading.varied > 0, high - low, np.inf) + JUMP
    weight, values = cell_weights(reading)[..., channel], levels if values is None else values
    taps = gaussian_taps(SURROUNDINGS, reach=2)
    around = [(0, 0)] * 2 + [(len(taps) // 2,) * 2] * 2
    padded = np.pad(np.array([levels, values, weight], np.float32), around)
    near, found, weights = sliding_window_view(padded, (len(taps),) * 2, axis=(2, 3))
    own, reach = (array.astype(np.float32)[..., None, None] for array in (levels, allowed))
    weights = weights * np.outer(taps, taps) * _agreement((near - own) / reach)
    distance = (np.average(levels, weights=weight) - levels) / allowed
    prior = DISTANT_SHARE * weight.mean() * _agreement(distance)
    total = np.einsum("...ij,...ij", found, weights) + prior * np.average(values, weights=weight)
    return np.asarray(total / (weights.sum((-2, -1)) + prior))
