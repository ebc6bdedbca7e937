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
        self.subwindows = functools.lru_cache(200)(self._subwindows)

    def _subwindows(self, part, square):
        part = np.frombuffer(part, bool)
        inside = self.splits[square][~self.splits[square][:, ~part].any(axis=1)]
        subwindows = np.vstack([inside, part & ~inside])
        return subwindows, subwindows.sum(axis=1)

    def accepts(self, window, own_square, values, critical):
        mean, size = values[window].mean(axis=0), window.sum()
        for square in range(own_square + 1):
            subwindows, counts = self.subwindows((window & self.squares[square]).tobytes(), square)
            tested = (counts >= 2) & (counts < size)
            gaps = subwindows[np.ix_(tested, window)] @ values[window] / counts[tested, None] - mean
            if np.any(np.sum(gaps**2, axis=1) > critical * (1 / counts[tested] - 1 / size)):
                return False
        return True

    def estimate(self, planes, y, x, threshold):
        """The largest accepted size, and the mean of each accepted window of that size."""
        padded = np.pad(planes, [(0, 0)] + [(self.side // 2,) * 2] * 2, "symmetric")
        values = padded[:, y : y + self.side, x : x + self.side].reshape(len(planes), -1).T
        values = values.astype(np.float64)
        critical = stats.chi2.isf(2 * stats.norm.sf(threshold), len(planes))
        for size, windows in itertools.groupby(self.windows, lambda window: window[1].sum()):
            means = [
                values[window].mean(axis=0)
                for square, window in windows
                if self.accepts(window, square, values, critical)
            ]
            if means:
                return size, np.array(means)
        return 1, planes[None, :, y, x]
