"""The chi-square distribution, since importing SciPy takes longer than most images do."""

import math

PRECISION = 1e-9
"""Relative; finer than the float32 in which kernels compare."""


def tail(value: float, freedom: int) -> float:
    """The chance of exceeding `value`."""
    half, odd = value / 2, freedom % 2
    powers = (term + odd / 2 for term in range(freedom // 2))
    terms = (math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)
    return odd * math.erfc(math.sqrt(half)) + sum(terms)


def critical_value(probability: float, freedom: int) -> float:
    """The value that is exceeded with this probability, by bisection."""
    # The tail beyond this bound is smaller than any double.
    low, high = 0.0, 4000.0 + 4 * freedom
    while high - low > PRECISION * max(high, 1):
        middle = (low + high) / 2
        low, high = (middle, high) if tail(middle, freedom) > probability else (low, middle)
    return high
