"""Pointwise adaptive estimation by brute force, with every window a set of pixels."""

import functools
import itertools
import math

import numpy as np
from scipy import stats


def lines(radius, directions, dense):
    """(a, b, intercept) for each half-plane a * y + b * x <= intercept that meets the square."""
    for a, b in itertools.product(range(-directions, directions + 1), repeat=2):
        slope = abs(a) + abs(b)
        for intercept in range(-radius * slope, radius * slope + 1) if math.gcd(a, b) == 1 else ():
            distance = intercept if intercept >= 0 else -intercept - 1
            if dense or radius < 4 or distance < 2 or distance % slope == 0:
                yield a, b, intercept


class Family:
    """The sets of section 4.1, each a row of booleans over the largest square."""

    def __init__(self, *, max_radius, directions, overlap, dense, **_):
        radii = [r for r in range(1, max_radius + 1) if dense or r in (1, 2, 4, 8, 12, max_radius)]
        self.side = 2 * max_radius + 1
        y, x = np.indices((self.side, self.side)).reshape(2, -1) - max_radius
        self.squares = [np.maximum(abs(y), abs(x)) <= radius for radius in radii]
        self.splits, self.windows = [], []
        for index, (radius, square) in enumerate(zip(radii, self.squares, strict=True)):
            splits, windows = {}, {}
            for a, b, intercept in lines(radius, directions, dense):
                split = square & (a * y + b * x <= intercept)
                splits[split.tobytes()] = split
                if np.sum(split & (a * y + b * x >= 0)) >= overlap:
                    windows[split.tobytes()] = (index, split)
            self.splits.append(np.array(list(splits.values())))
            self.windows += windows.values()
        self.windows.sort(key=lambda window: -window[1].sum())
        self.counts = [splits.sum(axis=1) for splits in self.splits]
        self.bits = [np.packbits(splits, axis=1).T.copy() for splits in self.splits]
        self.splits_within = functools.lru_cache(4096)(self._splits_within)

    def _splits_within(self, part, square):
        outside = np.packbits(~np.frombuffer(part, bool))
        return np.flatnonzero(~np.any(self.bits[square] & outside[:, None], axis=0))

    def subwindows(self, values, split_sums, part, square):
        """The means and sizes of the splits within `part`, and of what each leaves of it."""
        inside, part = self.splits_within(part, square), np.frombuffer(part, bool)
        sums, counts = split_sums[square][inside], self.counts[square][inside]
        sums = np.concatenate([sums, part @ values - sums])
        counts = np.concatenate([counts, np.count_nonzero(part) - counts])
        return sums[counts >= 2] / counts[counts >= 2, None], counts[counts >= 2]

    def accepts(self, window, own_square, values, subwindows, critical):
        size = np.count_nonzero(window)
        mean = window @ values / size
        for square in range(own_square + 1):
            means, counts = subwindows((window & self.squares[square]).tobytes(), square)
            differs = ((means - mean) ** 2).sum(axis=1) > critical * (1 / counts - 1 / size)
            if (differs & (counts < size)).any():
                return False
        return True

    def estimate(self, planes, y, x, threshold):
        """The largest accepted size, and the mean of each accepted window of that size."""
        padded = np.pad(planes, [(0, 0)] + [(self.side // 2,) * 2] * 2, "symmetric")
        values = padded[:, y : y + self.side, x : x + self.side].reshape(len(planes), -1).T
        values = values.astype(np.float64)
        critical = stats.chi2.isf(2 * stats.norm.sf(threshold), len(planes))
        split_sums = [splits @ values for splits in self.splits]
        subwindows = functools.lru_cache(1024)(
            functools.partial(self.subwindows, values, split_sums)
        )
        for size, windows in itertools.groupby(self.windows, lambda it: np.count_nonzero(it[1])):
            means = [
                values[window].mean(axis=0)
                for square, window in windows
                if self.accepts(window, square, values, subwindows, critical)
            ]
            if means:
                return size, np.array(means)
        return 1, planes[None, :, y, x]

    def fill(self, around, threshold):
        """Section 2 on the finite pixels: the mean of each largest window that is not rejected."""
        values, accepted = around.ravel(), []
        seen = np.isfinite(values)
        for own_square, window in self.windows:
            if (size := np.sum(window & seen)) < max([2, *(size for size, _ in accepted)]):
                continue
            mean, tests = values[window & seen].mean(), []
            for square in range(own_square + 1):
                part = window & self.squares[square]
                inside = self.splits[square][self.splits_within(part.tobytes(), square)]
                tests += [inside & seen, part & ~inside & seen]
            tests = np.vstack(tests)
            tests = tests[(tests.sum(1) >= 2) & (tests.sum(1) < size)]
            means, deviations = (
                tests @ np.nan_to_num(values) / tests.sum(1),
                1 / tests.sum(1) - 1 / size,
            )
            if np.all(np.abs(means - mean) <= threshold * np.sqrt(deviations)):
                accepted.append((size, mean))
        return [mean for size, mean in accepted if size == max(accepted)[0]]
