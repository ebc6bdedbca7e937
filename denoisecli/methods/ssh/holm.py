"""Holm's rule for many chi-squared tests at once."""

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.methods.common.chi_square import critical_value


def holm_threshold(statistics: Planes, tests: int, freedom: int, alpha: float) -> float:
    """The value above which a statistic is significant, given some or all of the `tests`.

    Each rejection eases the test for the rest, until no more follow.
    """
    if not alpha:
        return np.inf
    rejected = 0.0
    while True:
        threshold = critical_value(alpha / max(tests - rejected, 1), freedom)
        found = np.count_nonzero(statistics > threshold) * tests / max(len(statistics), 1)
        if found <= rejected:
            return threshold
        rejected = found
