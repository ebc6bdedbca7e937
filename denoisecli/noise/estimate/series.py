"""The noise of repeated measurements, from what their principal components leave unexplained.

That remainder is free of the scene however fine its detail is, and each sample's fitted value is
known, so the law of the noise can be fitted sample by sample.
"""

import itertools
import math
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.blur import blur
from denoisecli.image.picture import Picture
from denoisecli.image.resample import fill_holes
from denoisecli.image.view import PlaneView
from denoisecli.noise.estimate.general import WIDEST_RATIO
from denoisecli.noise.estimate.magnitudes import RICIAN_TRIALS
from denoisecli.noise.estimate.measure import LEAST_SIGMA, Measured
from denoisecli.noise.estimate.sample import open_sample
from denoisecli.noise.models import rician
from denoisecli.noise.models.field import Field
from denoisecli.noise.models.model import Line, Noise, PlaneNoise, white_noise
from denoisecli.noise.models.poisson import poisson_noise

Values = NDArray[np.float64]

LAWS = ("white", "poisson", "rician")
FEWEST_MEASUREMENTS, FEWEST_SQUARES = 8, 200
"""With less, the noise's principal components are too few or too rough to be told from signal."""
MOST_SAMPLES, MOST_FITTED = 2**20, 2**15
"""Of 2x2 squares times measurements: in all, and for choosing the law."""
EDGE_SLACK = 1.1
"""On Marchenko and Pastur's edge. Real noise is never quite alike in all measurements."""
LEAST_NOISE = 1 / 4
"""The share of the components that is taken for noise in any case."""
SURELY_NOISE = 0.6
"""If this share of them is alike, as the noise edge has it, no scene can be the cause."""
UNSEEN = 2
"""A remainder with this many times the sigma that one page shows is not noise."""
LEAST_FINE, PLAIN = 0.5, 0.75
"""The remainder's finest detail over the rest of it is 1 for white noise. Where measurements do not
repeat it is under the first number everywhere. Under the second times the best, there is signal."""
BEST_SHARE = 0.2
"""Of the places: those that show what that ratio is for this noise."""
LEAST_LEFT = 0.3
"""Of a measurement's own noise, in its remainder. With less, as at b = 0, it tells nothing."""
EVIDENCE = 0.002
"""Log likelihood for each sample, by which a law must beat a simpler one."""
UNLIKE, UNEVEN = 1.2, 1.5
"""Factors in sigma, beyond which a measurement has its own level, and the level has a field."""
CELL_SAMPLES = 300
"""Of noise under the field's blur, which give a level within 4%."""
LEFT_OVER = 0.2
"""Of the noise, after filtering. A signal that has decayed into the floor must not come out as
zero, since fits to a series take its logarithm."""
ROUNDS = 4
"""Of fits in which the level and the law each depend on the other."""
USUAL_PLACES = (0.05, 0.95)
"""Quantiles of the level. A few odd places do not make it uneven."""
_CORNER = np.array([1, -1, -1, 1]) / 2
"""The diagonal detail of a 2x2 square, which keeps the variance of white noise."""


def noise_edge(planes: int, samples: float) -> float:
    """The largest variance that a principal component of unit noise has."""
    return EDGE_SLACK * (1 + math.sqrt(planes / samples)) ** 2


class _Remainder(NamedTuple):
    fitted: Values
    """(measurement, square, 4)."""
    energy: Values
    """(measurement, square): the squared difference across the square, in what was not fitted."""
    coarse: Values
    """The same for the other three patterns of a square, on average."""
    mixing: Values
    """How much of each measurement's noise variance goes into each one's remainder."""

    def expected(self, variances: Values) -> Values:
        """The energy, if the samples had noise of these variances."""
        return np.asarray(np.einsum("ij,js", self.mixing, variances.mean(-1)))

    def misfit(self, law: "_Law") -> float:
        expected = self.expected(law.variance_at(self.fitted)) + LEAST_SIGMA * self.energy.mean()
        return float(np.mean(np.log(expected) + self.energy / expected) / 2)

    def select(self, squares: slice | NDArray[np.bool_]) -> Self:
        fitted, energy, coarse = (values[:, squares] for values in self[:3])
        return self._replace(fitted=fitted, energy=energy, coarse=coarse)

    def around(self, values: Values, where: NDArray[np.bool_]) -> Values:
        """The sum over the measurements and nearby squares. Ours lie `where` on their grid."""
        samples = float(np.sqrt(np.diag(self.mixing)).sum())
        width = (CELL_SAMPLES / samples) ** (1 / where.ndim) / math.sqrt(4 * math.pi)
        spread = np.zeros(where.shape, np.float32)
        spread[where] = (values / self.energy.mean(1, keepdims=True)).sum(0)
        return np.asarray(
            blur(spread, width, range(where.ndim))[where] + LEAST_SIGMA**2, np.float64
        )


class _Law(NamedTuple):
    """In the file's units."""

    line: Line
    rice: bool = False

    def variance_at(self, means: Values, factor: Values | float = 1.0) -> Values:
        """With sigma multiplied by the factor."""
        if self.rice:
            return rician.variance_at(means, factor * math.sqrt(self.line.floor))
        return factor**2 * np.maximum(self.line.at(means), self.line.gain**2 / 4)

    def for_plane(self, view: PlaneView, factor: float, brightness: float) -> PlaneNoise:
        unit, offset = float(view.unit[0]), float(view.offset[0])
        gain, floor = factor**2 * self.line.gain / unit, (factor / unit) ** 2 * self.line.floor
        if gain:
            line = Line(gain, floor + gain * offset / unit)
            return poisson_noise(line, (brightness - offset) / unit, line.floor)
        if self.rice and not offset:
            return rician.rician_noise(floor**0.5, error=LEFT_OVER)
        return white_noise(floor**0.5)


def measure_series(
    pictures: Sequence[Picture], models: Collection[str], measure_one: Callable[[Picture], Measured]
) -> list[Measured] | None:
    """None unless they are enough plain grey pictures, which do repeat one another."""
    shape = pictures[0].shape
    if len(pictures) < FEWEST_MEASUREMENTS or pictures[0].channels > 1 or len(shape) < 2:
        return None
    views = [open_sample(picture, fewest_levels=3)[0] for picture in pictures]
    used = [view for view in views if view.channels]
    if len(used) < FEWEST_MEASUREMENTS or sorted(shape)[-2] < 2:
        return None
    places = _places(shape, MOST_SAMPLES // len(used))
    squares = np.array([_squares(view, places) for view in used])
    whole = np.isfinite(squares).all((0, -1)) & (np.ptp(squares, axis=-1) > 0).any(0)
    if np.count_nonzero(whole) < FEWEST_SQUARES or not (rest := _remainder(squares[:, whole])):
        return None
    # Fine texture that moves leaves a remainder like noise, but looks unlike it in a page.
    if np.sqrt(np.diag(rest.mixing)).mean() < SURELY_NOISE:
        alone = measure_one(pictures[len(pictures) // 2])
        seen = alone.noise.planes[0].sigma * alone.view.unit[0] if alone.noise.planes else 0
        if alone.noise.doubt > 1 / 2 or _white_law(rest).line.floor > (UNSEEN * seen) ** 2:
            return None
    fineness = rest.around(rest.energy, whole) / rest.around(rest.coarse, whole)
    if (best := min(np.quantile(fineness, 1 - BEST_SHARE), 1)) < LEAST_FINE:
        return None
    whole[whole] = plain = fineness > PLAIN * best
    rest = rest.select(plain)
    some = rest.select(slice(None, None, rest.energy.size // MOST_FITTED | 1))
    law = _best_law(some, models, magnitudes=bool(np.nanmin(squares) >= 0))
    factors = _own_factors(rest, law)
    field = _field(rest, law, factors, whole, places)
    planes = (
        law.for_plane(view, factor, float(fitted.mean()))._replace(field=field)
        for view, factor, fitted in zip(used, factors.tolist(), rest.fitted, strict=True)
    )
    return [Measured(view, Noise((next(planes),) if view.channels else ())) for view in views]


def _flat_axes(shape: Sequence[int]) -> list[int]:
    return sorted(np.argsort(shape, kind="stable")[-2:].tolist())


def _places(shape: tuple[int, ...], most: int) -> list[NDArray[np.intp]]:
    """Along each axis, where the squares start."""
    sides = [2 if axis in _flat_axes(shape) else 1 for axis in range(len(shape))]
    step = math.ceil((math.prod(shape) / 4 / most) ** (1 / len(shape)))
    return [
        np.arange(0, size - side + 1, side * step) for size, side in zip(shape, sides, strict=True)
    ]


def _squares(view: PlaneView, places: list[NDArray[np.intp]]) -> Values:
    """(*places, 4), in the file's units, with NaN for missing data."""
    picture, corners = view.picture, []
    for steps in itertools.product(range(2), repeat=2):
        moved = dict(zip(_flat_axes(picture.shape), steps, strict=True))
        at = np.ix_(*(along + moved.get(axis, 0) for axis, along in enumerate(places)))
        visible = None if picture.visible is None else picture.visible[at]
        corners.append(view.convert(picture.pixels[at], visible)[0])
    return np.stack(corners, -1, dtype=np.float64) * float(view.unit[0]) + float(view.offset[0])


def _remainder(squares: Values) -> _Remainder | None:
    """The measurements are weighted by their noise, which is found in turns with the components."""
    count, means = len(squares), squares.mean((1, 2), keepdims=True)
    covariance = np.cov(squares.reshape(count, -1))
    scales = np.median(np.abs(squares @ _CORNER), axis=1)
    if not scales.all():
        return None
    for _ in range(ROUNDS):
        variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
        typical = np.cumsum(variances) / np.arange(1, count + 1)
        bulk = np.flatnonzero(variances <= noise_edge(count, squares[0].size) * typical)
        weak = axes[:, : max(bulk.max(initial=0) + 1, math.ceil(LEAST_NOISE * count))]
        leaving = scales[:, None] * (weak @ weak.T) / scales
        left = np.diag(leaving)
        levels = (
            np.diag(leaving @ covariance @ leaving.T) / np.maximum(left, LEAST_LEFT) / scales**2
        )
        if not levels.min() > LEAST_SIGMA**2:
            return None
        scales = scales * np.where(left > LEAST_LEFT, levels / np.median(levels), 1) ** 0.5
    remainder = np.einsum("ij,jsc->isc", leaving, squares - means)
    energy = (remainder @ _CORNER) ** 2
    coarse = (np.square(remainder).sum(-1) - energy) / 3
    return _Remainder(squares - remainder, energy, coarse, leaving**2)


def _white_law(rest: _Remainder) -> _Law:
    return _Law(Line(0.0, float(np.mean(rest.energy / rest.expected(np.ones_like(rest.fitted))))))


def _best_law(rest: _Remainder, models: Collection[str], magnitudes: bool) -> _Law:
    white = _white_law(rest)
    laws = {"white": white, "poisson": _fit_line(rest, white)}
    if magnitudes or "white" not in models:
        trials = (_Law(Line(0.0, white.line.floor * x**2), True) for x in RICIAN_TRIALS[::2])
        laws["rician"] = min(trials, key=rest.misfit)

    def cost(model: str) -> float:
        return rest.misfit(laws[model]) + EVIDENCE * (model != "white")

    return laws[min((model for model in laws if model in models), key=cost)]


def _fit_line(rest: _Remainder, law: _Law) -> _Law:
    """By reweighted least squares. If it does not rise, the `law` that it starts from."""
    centre, start = float(rest.fitted.mean()), law
    terms = np.array([rest.expected(x) for x in (rest.fitted - centre, np.ones_like(rest.fitted))])
    for _ in range(ROUNDS):
        weights = 1 / rest.expected(law.variance_at(rest.fitted))
        weighted = (terms * weights).reshape(2, -1).T
        gain, level = np.linalg.lstsq(weighted, (rest.energy * weights).ravel())[0].tolist()
        if min(gain, level) <= 0:
            return start
        law = _Law(Line(gain, level - gain * centre))
    return law


def _own_factors(rest: _Remainder, law: _Law) -> Values:
    """For each measurement's sigma: all 1, unless some plainly differ, as spectral bands may."""
    factors, telling = np.ones(len(rest.energy)), np.diag(rest.mixing) > LEAST_LEFT**2
    variances = law.variance_at(rest.fitted).mean((1, 2))
    for _ in range(2 * ROUNDS):
        ratios = rest.energy.mean(1) / (rest.mixing @ (factors**2 * variances))
        factors *= np.where(telling, ratios, 1) ** 0.5
    return factors if np.abs(np.log(factors)).max() > math.log(UNLIKE) else np.ones_like(factors)


def _field(
    rest: _Remainder,
    law: _Law,
    factors: Values,
    whole: NDArray[np.bool_],
    places: list[NDArray[np.intp]],
) -> Field | None:
    """The level at which the law gives each place the energy that it has, if that is uneven."""
    seen, level = rest.around(rest.energy, whole), np.ones(rest.energy.shape[1])
    for _ in range(ROUNDS if law.rice else 1):
        variances = law.variance_at(rest.fitted, factors[:, None, None] * level[:, None])
        level = np.sqrt(seen / rest.around(rest.expected(variances) / level**2, whole))
        level = np.maximum(level, 1 / WIDEST_RATIO)
    low, high = np.quantile(level, USUAL_PLACES)
    if high < UNEVEN * low:
        return None
    levels = np.full(whole.shape, np.nan, np.float32)
    levels[whole] = level
    fill_holes(levels)
    return Field(tuple(along.astype(np.float64) for along in places), levels, np.zeros_like(levels))
