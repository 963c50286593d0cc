"""The priors of ``spacetime_sir.priors`` as four numbers each, and their log densities for kernels."""

import math
from typing import NamedTuple

from spacetime_sir import priors
from spacetime_sir.numerics.compiled import inlined

# Floats, so that a form can be a row of a table of floats.
FLAT, NORMAL, STUDENT_T, LOGNORMAL, BETA, GAMMA, LOG_OF_GAMMA = map(float, range(7))


class PriorForm(NamedTuple):
    """A family and its parameters, whose meaning ``log_prior`` shows. Bounds are left to the caller."""

    family: float
    a: float = 0.0
    b: float = 0.0
    c: float = 0.0


def form_of(prior: priors.Prior) -> PriorForm:
    match prior:
        case priors.Uniform():
            return PriorForm(FLAT)
        case priors.Normal(mean, sd) | priors.TruncatedNormal(mean, sd):
            return PriorForm(NORMAL, mean, sd)
        case priors.HalfNormal(scale):
            return PriorForm(NORMAL, 0.0, scale)
        case priors.StudentT(df, mean, scale):
            return PriorForm(STUDENT_T, mean, scale, df)
        case priors.HalfCauchy(scale):
            return PriorForm(STUDENT_T, 0.0, scale, 1.0)
        case priors.LogNormal(median, sigma):
            return PriorForm(LOGNORMAL, median, sigma)
        case priors.Beta(alpha, beta):
            return PriorForm(BETA, alpha, beta)
        case priors.Gamma(shape, rate):
            return PriorForm(GAMMA, shape, rate)
        case priors.Exponential(rate):
            return PriorForm(GAMMA, 1.0, rate)
    raise TypeError(f"{prior} has no compiled density.")


def log_scale_form_of(prior: priors.ScalePrior) -> PriorForm:
    """The density of log(sd), Jacobian included, under a prior on a standard deviation."""
    match prior:
        case priors.GammaPrecision(shape, rate):
            return PriorForm(LOG_OF_GAMMA, shape, rate, -2.0)
        case priors.HalfNormal(scale):
            return PriorForm(LOG_OF_GAMMA, 0.5, 0.5 / scale**2, 2.0)
        case priors.Exponential(rate):
            return PriorForm(LOG_OF_GAMMA, 1.0, rate, 1.0)
    raise TypeError(f"{prior} has no compiled density on the log scale.")


@inlined
def log_prior(family: float, a: float, b: float, c: float, x: float) -> tuple[float, float]:
    """The log density of a ``PriorForm`` at x, up to a constant, and its slope."""
    if family == NORMAL:  # Mean a, sd b.
        return -0.5 * ((x - a) / b) ** 2, (a - x) / (b * b)
    if family == STUDENT_T:  # Centre a, scale b, degrees of freedom c.
        return -0.5 * (c + 1) * math.log1p((x - a) ** 2 / (c * b * b)), (c + 1) * (a - x) / (c * b * b + (x - a) ** 2)
    if family == LOGNORMAL:  # Median a; the logarithm has sd b.
        excess = math.log(x / a)
        return -0.5 * (excess / b) ** 2 - excess, -(excess / (b * b) + 1) / x
    if family == BETA:
        return (a - 1) * math.log(x) + (b - 1) * math.log1p(-x), (a - 1) / x - (b - 1) / (1 - x)
    if family == GAMMA:  # Shape a, rate b.
        return (a - 1) * math.log(x) - b * x, (a - 1) / x - b
    if family == LOG_OF_GAMMA:  # exp(c x) is gamma with shape a and rate b.
        grown = math.exp(c * x)
        return a * c * x - b * grown, c * (a - b * grown)
    return 0.0, 0.0


@inlined
def constrain(free: float, lower: float, upper: float) -> tuple[float, float, float]:
    """Map the real line into the bounds, by exp or the logistic function as they require.

    Returns the value, its slope, and the slope of the log Jacobian.
    """
    if lower == -math.inf and upper == math.inf:
        return free, 1.0, 0.0
    grown = math.exp(free)
    if upper == math.inf:
        return lower + grown, grown, 1.0
    if lower == -math.inf:
        return upper - grown, -grown, 1.0
    share, rest = 1 / (1 + 1 / grown), 1 / (1 + grown)
    return lower + (upper - lower) * share, (upper - lower) * share * rest, rest - share
