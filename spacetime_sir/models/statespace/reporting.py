"""How a week's infections Z become its count y. With the share p reported, m = p Z and the overdispersion eta,

    truncated normal     y ~ Normal(m, variance max((1 - p) m + (eta m)^2, 1)), given that y >= 0
    negative binomial    y has mean m and variance m + (eta m)^2

``weigh`` gives the density to the particle filter. The rest is in NumPy, for what follows a fit.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import betaln, log_ndtr, ndtr, ndtri

from spacetime_sir.models.statespace.parameters import Parameters
from spacetime_sir.numerics import elementary
from spacetime_sir.numerics.compiled import inlined, internal
from spacetime_sir.numerics.densities import negative_binomial, negative_binomial_coefficient
from spacetime_sir.numerics.single_precision import clamp, exp, log, single

# These keep the negative binomial's size and the logarithm of its mean finite.
_LEAST_DISPERSION, _LEAST_MEAN = 1e-9, 1e-30


class Observations(NamedTuple):
    """One region's weekly counts, NaN where missing. ``early_weeks`` of them fall under early reporting."""

    counts: np.ndarray
    population: float
    early_weeks: int
    negative_binomial: bool


class CountLaw(NamedTuple):
    """m, p and eta, as arrays that broadcast together."""

    mean: np.ndarray
    reported: np.ndarray
    overdispersion: np.ndarray
    negative_binomial: bool

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Whole numbers."""
        if self.negative_binomial:
            return rng.poisson(rng.gamma(self._size(), self.mean / self._size())).astype(float)
        sd = self._sd()
        return np.abs(self.mean - sd * ndtri((1 - rng.random(self.mean.shape)) * ndtr(self.mean / sd))).round()

    def log_density(self, counts: np.ndarray) -> np.ndarray:
        if self.negative_binomial:
            # SciPy's own has no value at the fractions that a source's counts can hold.
            size, mean = self._size(), np.maximum(self.mean, _LEAST_MEAN)
            coefficient = -np.log(counts + size) - betaln(size, counts + 1)
            return coefficient - counts * np.log1p(size / mean) - size * np.log1p(mean / size)
        return stats.norm.logpdf(counts, self.mean, self._sd()) - log_ndtr(self.mean / self._sd())

    def _size(self) -> np.ndarray:
        return 1 / np.maximum(self.overdispersion**2, _LEAST_DISPERSION)

    def _sd(self) -> np.ndarray:
        return np.sqrt(np.maximum((1 - self.reported) * self.mean + (self.overdispersion * self.mean) ** 2, 1))


def reported_shares(values: Mapping[str, np.ndarray], early_weeks: int, weeks: int) -> np.ndarray:
    """p, from the parameters by name, with the weeks along a new last axis."""
    early, late = values.get("early_reporting", values["reporting"]), values["reporting"]
    return np.where(np.arange(weeks) < early_weeks, early[..., None], late[..., None])


@inlined
def reported_share(parameters: Parameters, early_weeks: int, week: int) -> float:
    return parameters.early_reporting if week < early_weeks else parameters.reporting


@internal
def weigh(
    incidence: np.ndarray, week: int, parameters: Parameters, seen: Observations, log_weights: np.ndarray
) -> None:
    """The log density of the week's count, for each incidence, which is a share of the population."""
    count, reported = seen.counts[week], reported_share(parameters, seen.early_weeks, week)
    if math.isnan(count):
        for k in range(len(log_weights)):
            log_weights[k] = 0
    elif seen.negative_binomial:
        _negative_binomial(count, incidence, reported * seen.population, parameters.overdispersion, log_weights)
    else:
        _truncated_normal(
            count, incidence, reported * seen.population, reported, parameters.overdispersion, log_weights
        )


@internal
def _truncated_normal(
    count: float, incidence: np.ndarray, scale: float, reported: float, overdispersion: float, log_weights: np.ndarray
) -> None:
    for k in range(len(incidence)):
        mean = single(scale) * incidence[k]
        variance = clamp(mean * (single(1 - reported) + single(overdispersion * overdispersion) * mean), 1.0, 1e30)
        precision = single(1) / np.sqrt(variance)
        error = (single(count) - mean) * precision
        height = single(1 / math.sqrt(2 * math.pi)) * precision / _normal_cdf(mean * precision)
        log_weights[k] = log(height) - single(0.5) * error * error


@inlined
def _normal_cdf(x: single) -> single:
    """For x of 0 or more, to 1e-7 (Abramowitz and Stegun, 26.2.17)."""
    t = single(1) / (single(1) + single(0.2316419) * x)
    high = single(1.781477937) + t * (single(-1.821255978) + t * single(1.330274429))
    series = t * (single(0.319381530) + t * (single(-0.356563782) + t * high))
    return single(1) - single(1 / math.sqrt(2 * math.pi)) * exp(single(-0.5) * x * x) * series


@internal
def _negative_binomial(
    count: float, incidence: np.ndarray, scale: float, overdispersion: float, log_weights: np.ndarray
) -> None:
    """In double precision, since its terms are large and nearly cancel."""
    size = 1 / max(overdispersion * overdispersion, _LEAST_DISPERSION)
    constant = negative_binomial_coefficient(count, size).value - math.lgamma(count + 1)
    for k in range(len(incidence)):
        mean = max(scale * incidence[k], _LEAST_MEAN)
        log_weights[k] = constant + negative_binomial(count, elementary.log(mean), mean, size).value
