"""The densities of counts, with their derivatives, for kernels to call one observation at a time.

    Poisson             log p(y) = [y log m - m] - log y!
    negative binomial   log p(y) = [y log m - (y + r) log(1 + m / r)] + [log G(y + r) - log G(r) - y log r] - log y!

m is the mean, r the size (the variance is m + m^2 / r) and G the gamma function. Each bracket is a function here, so
that a caller can leave out what it does not vary, or compute it once for each distinct count. Both of the negative
binomial's stay accurate as r grows, and tend to the Poisson's and to zero.

All is plain arithmetic, so that loops over these use vector instructions, and results that go unused cost nothing.
"""

from typing import NamedTuple

from spacetime_sir.numerics.compiled import inlined
from spacetime_sir.numerics.elementary import log, log1p
from spacetime_sir.numerics.special import SHIFT, rising_factorial, stirling

# Beyond this the rising factorial would overflow, and the Poisson limit has long been reached.
_LARGEST_SIZE = 1e30


class Term(NamedTuple):
    """Part of a log density, and its derivatives."""

    value: float
    by_log_mean: float
    by_log_size: float
    curvature: float  # Minus the second derivative in the log mean.


@inlined
def poisson(y: float, log_mean: float, mean: float) -> Term:
    return Term(y * log_mean - mean, y - mean, 0.0, mean)


@inlined
def negative_binomial(y: float, log_mean: float, mean: float, size: float) -> Term:
    """The bracket that holds the mean."""
    ratio = mean / size
    log_term, rest = log1p(ratio), 1.0 / (1.0 + ratio)
    pull = (y + size) * ratio * rest
    return Term(y * log_mean - (y + size) * log_term, y - pull, pull - size * log_term, pull * rest)


@inlined
def negative_binomial_coefficient(y: float, size: float) -> Term:
    """The bracket that is free of the mean, by Stirling's series at a shifted size."""
    size = size if size < _LARGEST_SIZE else _LARGEST_SIZE
    low, high = size + SHIFT, y + size + SHIFT
    growth = log1p(y / low)
    high_series, high_slope = stirling(high)
    low_series, low_slope = stirling(low)
    high_product, high_rate = rising_factorial(y + size)
    low_product, low_rate = rising_factorial(size)
    value = (high - 0.5) * growth - y + y * log1p(SHIFT / size) + high_series - low_series
    by_size = growth + 0.5 * y / (high * low) + high_slope - low_slope - high_rate + low_rate
    return Term(value - log(high_product / low_product), 0.0, size * by_size - y, 0.0)


@inlined
def binomial(y: float, trials: float, logit: float, odds: float) -> Term:
    """Less the log of the binomial coefficient. The derivatives are in the logit."""
    rest = 1.0 / (1.0 + odds)
    mean = trials * odds * rest
    return Term(y * logit - trials * log1p(odds), y - mean, 0.0, mean * rest)
