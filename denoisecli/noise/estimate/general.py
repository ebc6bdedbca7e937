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
from denoisecli.noise.estimate.reading import Reading
from denoisecli.noise.estimate.survey import BLOCKS_ACROSS, CELL, TINY
from denoisecli.noise.models import rician
from denoisecli.noise.models.curve import stabilising_curve
from denoisecli.noise.models.field import Field
from denoisecli.noise.models.model import Linear, PlaneNoise, Stabiliser

Values = NDArray[np.float64]

DOUBTFUL_RANGES, DOUBTS = (0.9, 1.3, 3.0), (0, 0.5, 1)
"""Of log variance, in the cells that tell most. Real noise seldom passed the first, and at the
last sigma is uncertain by a factor of over 4."""
NEGLIGIBLE, LEAST_WEIGHT = 1e-9, 1e-30
"""Beside numbers of order 1, and beside any weight. They only keep a divisor from being zero."""
KNOTS = 10
"""Of the curve. They are spaced half by rank and half by value, as the exact models' groups are."""
STIFFNESS = 0.01
"""Of the curve, against all the cells together. It bridges brightnesses that no cell shows well."""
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
SURROUNDINGS = 1.5
"""In cells: the width of the Gaussian that gathers evidence, and of the field's local mean."""
DISTANT_SHARE = 0.01
"""Of the evidence near a typical cell: what the rest of the picture counts for."""
STEEPEST = 0.4
"""In log variance from cell to cell. A steeper fall is a seam, which may lie anywhere in a cell."""
NEAR_FLOOR = 0.5
"""In log variance: a cell whose mean is within 30% of its floor is taken for background."""
EDGES, RINGING = (0.4, 1.2), 2.0
"""Around edges JPEG adds an error of its own, which the smooth blocks do not show. Over this range
of patchiness the level rises by this factor. Found on camera JPEGs."""
WIDEST_RATIO = 30
"""The level is never taken to be lower than the typical one over this."""


def doubt_in(reading: Reading) -> float:
    """From 0 to 1: how far what looks like noise might as well be texture."""
    low, _, high = np.moveaxis(reading.variances()[..., 0, :], -1, 0)
    # No more can be noise than is there.
    high = np.minimum(high, np.maximum(reading.energy[..., 0], low))
    spread = np.average(high - low, weights=cell_weights(reading)[..., 0])
    return float(np.interp(spread, DOUBTFUL_RANGES, DOUBTS))


def general_model(reading: Reading, white: bool) -> list[PlaneNoise]:
    """For each channel of the reading. `white` says that the spectrum is known to be flat."""
    low, middle, high = np.moveaxis(reading.variances().astype(np.float64), -1, 0)
    weights = cell_weights(reading)
    ranges = np.where(reading.varied[..., None] > 0, high - low, np.inf)
    knots = _knots(reading.brightness)
    shares = _knot_shares(reading.brightness, knots)
    planes = []
    for channel in range(middle.shape[-1]):
        seen, weight = middle[..., channel], weights[..., channel]
        curve = _fit_curve(shares, seen, weight)
        expected = np.log(np.einsum("...k,k", shares, curve))
        level = expected + _agreeing(seen - expected, weight, ranges[..., channel])
        bounded = level.clip(low[..., channel] - CHANCE, high[..., channel] + CHANCE)
        level = np.where(reading.varied > 0, bounded, level)
        planes.append(_plane_noise(reading, channel, level, expected, knots, curve, white))
    return planes


def with_rician_field(law: PlaneNoise, reading: Reading) -> PlaneNoise:
    """Sigma in each cell is that which gives its variance at its brightness."""
    low, seen, high = np.moveaxis(reading.variances()[..., 0, :].astype(np.float64), -1, 0)
    known = np.isfinite(reading.brightness)
    brightness = np.where(known, reading.brightness, 0).astype(np.float64)
    shares = known / np.maximum(known.sum(-1, keepdims=True), 1)
    level = seen
    for _ in range(ROUNDS):
        variances = rician.variance_at(brightness, np.exp(level / 2)[..., None], law.coils)
        level = level + seen - np.log(np.sum(variances * shares, -1) + TINY)
        level = np.where(reading.varied > 0, level, seen)
    ranges = np.where(reading.varied > 0, high - low, np.inf)
    level = _agreeing(level, cell_weights(reading)[..., 0], ranges)
    # No mean lies under the floor, and one that is near it gives sigma better than the spread does.
    dark = np.sort(np.where(known, brightness, np.inf), -1)[..., BLOCKS_ACROSS**2 // 2 - 1]
    most = 2 * np.log(dark / rician.floor_of(law.coils) + TINY)
    sigma = np.exp(np.where(level > most - NEAR_FLOOR, most, level) / 2) / law.sigma
    return law._replace(field=_field(reading, sigma, np.zeros_like(sigma)))


def cell_weights(reading: Reading) -> Values:
    """(..., channel): high where the range of likely levels is narrow and noise is much of all."""
    low, middle, high = np.moveaxis(reading.variances().astype(np.float64), -1, 0)
    share = np.exp(np.minimum(middle - reading.energy, 0))
    return np.asarray(reading.varied[..., None] * share / ((high - low) ** 2 + (2 * CHANCE) ** 2))


def _plane_noise(
    reading: Reading,
    channel: int,
    level: Values,
    expected: Values,
    knots: Values,
    curve: Values,
    white: bool,
) -> PlaneNoise:
    # A cell's level leaves out the noise in the means of its blocks, which a pixel has too.
    gain = 1.0 if white else float(reading.spectra[0, channel].mean())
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
        ringing = np.log(np.interp(reading.patchiness, EDGES, (1, RINGING)))
        relative += 2 * reading.chances["compressed"] * ringing
    else:
        # Colour has no curve: bending the channels apart would leak luminance noise into it.
        relative = level - np.log(variance)
    means = np.ascontiguousarray(reading.means[..., channel])
    fill_holes(means)
    stabiliser.forward(means)
    field = _field(reading, np.exp(_reaching(relative) / 2), blur(means, SURROUNDINGS, range(1, 3)))
    spectra = None if white else reading.spectra[:, channel] / gain
    return PlaneNoise("correlated", variance**0.5, stabiliser, None, spectra, by_brightness, field)


def _field(reading: Reading, *grids: NDArray[np.floating]) -> Field:
    places = [CELL * (np.arange(length) + 0.5) for length in grids[0].shape[1:]]
    if reading.axis is None:
        return Field(tuple(places), *(values[0].astype(np.float32) for values in grids))
    places.insert(reading.axis, reading.slices.astype(np.float64))
    turned = (np.moveaxis(values, 0, reading.axis).astype(np.float32) for values in grids)
    return Field(tuple(places), *turned)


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


def _fit_curve(shares: Values, seen: Values, weight: Values) -> Values:
    """The variance at each knot. Differences between nearby cells leave out what position does."""
    first, second = _pairs(seen.shape)
    shares, seen, weight = shares.reshape(-1, KNOTS), seen.ravel(), weight.ravel()
    typical = np.average(seen, weights=weight)
    trust = weight[first] * weight[second] / (weight[first] + weight[second] + LEAST_WEIGHT)
    trust /= trust.sum() + LEAST_WEIGHT
    wanted, ends = seen[first] - seen[second], shares[np.array([first, second])]
    steps = np.diff(np.eye(KNOTS), axis=0)
    # Differences leave the curve's height free; the constant term holds it where it is.
    stiffness = STIFFNESS / KNOTS * (steps.T @ steps + 1 / KNOTS)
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


def _agreeing(values: Values, weight: Values, ranges: Values) -> Values:
    """The weighted mean around each cell, of the values that its own range does not rule out.

    Far from any weight, it is the mean of the whole picture.
    """
    taps = gaussian_taps(SURROUNDINGS, reach=2)
    reach = len(taps) // 2
    padded = np.pad(np.array([values, weight], np.float32), [(0, 0)] * 2 + [(reach, reach)] * 2)
    near, weights = sliding_window_view(padded, (len(taps),) * 2, axis=(2, 3))
    own, allowed = (array.astype(np.float32)[..., None, None] for array in (values, ranges + JUMP))
    weights = weights * np.outer(taps, taps) * _agreement((near - own) / allowed)
    overall = np.average(values, weights=weight)
    prior = DISTANT_SHARE * weight.mean() * _agreement((overall - values) / (ranges + JUMP))
    total = np.einsum("...ij,...ij", near, weights) + prior * overall
    return np.asarray(total / (weights.sum((-2, -1)) + prior))
