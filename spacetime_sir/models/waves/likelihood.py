"""The log likelihood of all regions, with every constant, given their expected values n and the error parameters.

    Gaussian:           q (y - n) ~ N(0, tau^2 (D - lambda W)^-1 + diag(sigma_a + sigma_m n)^2) on each day
    Poisson:            q log Poisson(y; n)
    negative binomial:  q log NB(y; mean n, variance n + n^2 / alpha)

q is the day's error weight.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from spacetime_sir.models.waves.spatial_errors import Network, Residuals, conditional_log_densities, joint_log_density
from spacetime_sir.numerics.compiled import inlined, internal, kernel
from spacetime_sir.numerics.densities import negative_binomial, negative_binomial_coefficient, poisson
from spacetime_sir.numerics.elementary import log
from spacetime_sir.numerics.special import HALF_LOG_TWO_PI

NEGATIVE_BINOMIAL, POISSON, GAUSSIAN = range(3)
# The vector of error parameters has these slots whatever the likelihood, and then any region's own two sigmas.
LN_ALPHA, LN_TAU2, LAMBDA, LN_SIGMA_A, LN_SIGMA_M = range(5)
# A case before every wave has no probability at all. A finite cost lets a search find its way out from there.
LEAST_MEAN = 1e-12


class Observed(NamedTuple):
    """The likelihood's data, by region and step. ``weights`` is 0, and ``values`` too, where nothing was seen."""

    likelihood: int
    spatial: bool
    values: np.ndarray
    weights: np.ndarray
    sigma_slots: np.ndarray  # Where each region's ln sigma_a is among the errors; ln sigma_m follows it.
    distinct: np.ndarray  # The different counts, so that few gamma functions are needed.
    distinct_weights: np.ndarray
    constant: float  # The terms of the log likelihood that hold no parameter.

    @classmethod
    def of(cls, likelihood: int, spatial: bool, seen: np.ndarray, q: np.ndarray, sigma_slots: np.ndarray) -> "Observed":
        """``seen`` has NaN where nothing was."""
        values, weights = np.nan_to_num(seen), np.where(np.isnan(seen), 0.0, q)
        distinct, positions = np.unique(values.ravel(), return_inverse=True)
        tally = np.bincount(positions, weights.ravel())
        free = (
            np.log(weights[weights > 0]) - HALF_LOG_TWO_PI if likelihood == GAUSSIAN else -tally * gammaln(distinct + 1)
        )
        return cls(likelihood, spatial, values, weights, sigma_slots, distinct, tally, float(free.sum()))


@inlined
def is_coupled(observed: Observed, region: int) -> bool:
    """Whether the region has a share in the spatial error."""
    return observed.spatial and observed.sigma_slots[region] == LN_SIGMA_A


@kernel
def log_likelihood(observed: Observed, network: Network | None, curves: np.ndarray, errors: np.ndarray) -> float:
    if observed.likelihood != GAUSSIAN:
        return observed.constant + _count_terms(observed, curves, math.exp(errors[LN_ALPHA]))
    total = observed.constant + _independent_gaussian_terms(observed, curves, errors)
    if network is not None and observed.spatial:
        total += joint_log_density(network, spatial_residuals(observed, curves, errors))
    return total


@internal
def _count_terms(observed: Observed, curves: np.ndarray, alpha: float) -> float:
    values, weights, total = observed.values.ravel(), observed.weights.ravel(), 0.0
    means = curves.ravel()
    if observed.likelihood == POISSON:
        for i in range(len(values)):
            mean = means[i] + LEAST_MEAN
            total += weights[i] * poisson(values[i], log(mean), mean).value
        return total
    for i in range(len(values)):
        mean = means[i] + LEAST_MEAN
        total += weights[i] * negative_binomial(values[i], log(mean), mean, alpha).value
    counts, tally = observed.distinct, observed.distinct_weights
    for i in range(len(counts)):
        total += tally[i] * negative_binomial_coefficient(counts[i], alpha).value
    return total


@internal
def _independent_gaussian_terms(observed: Observed, curves: np.ndarray, errors: np.ndarray) -> float:
    values, weights, total = observed.values, observed.weights, 0.0
    for region in range(len(curves)):
        if is_coupled(observed, region):
            continue
        slot = observed.sigma_slots[region]
        additive, multiplicative = math.exp(errors[slot]), math.exp(errors[slot + 1])
        for i in range(curves.shape[1]):
            sd = additive + multiplicative * curves[region, i]
            score = weights[region, i] * (values[region, i] - curves[region, i]) / sd
            total -= 0.5 * score * score + log(sd) if weights[region, i] > 0.0 else 0.0
    return total


@kernel
def spatial_residuals(observed: Observed, curves: np.ndarray, errors: np.ndarray) -> Residuals:
    """q (y - n), with a precision of 0 where it says nothing of the spatial error."""
    residuals, precisions = np.zeros(curves.shape), np.zeros(curves.shape)
    values, weights = observed.values, observed.weights
    additive, multiplicative = math.exp(errors[LN_SIGMA_A]), math.exp(errors[LN_SIGMA_M])
    for region in range(len(curves)):
        if not is_coupled(observed, region):
            continue
        for i in range(curves.shape[1]):
            residuals[region, i] = weights[region, i] * (values[region, i] - curves[region, i])
            precision = 1.0 / (additive + multiplicative * curves[region, i]) ** 2
            precisions[region, i] = precision if weights[region, i] > 0.0 else 0.0
    return Residuals(residuals, precisions, math.exp(errors[LN_TAU2]), errors[LAMBDA])


def log_densities(observed: Observed, network: Network | None, curves: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Each observation's log density given the others, by draw, region and step, as are ``curves``; NaN where unseen.

    A count's weight is left out, so that the result is a probability that other models' can be ranked against.
    """
    values, slots = np.where(observed.weights > 0, observed.values, np.nan), observed.sigma_slots
    if observed.likelihood != GAUSSIAN:
        densities = values * np.log(curves + LEAST_MEAN) - gammaln(values + 1)
        if observed.likelihood == POISSON:
            return densities - curves
        alpha, counts = np.exp(errors[:, LN_ALPHA, None]), observed.distinct
        coefficients = gammaln(counts + alpha) - gammaln(alpha) - counts * np.log(alpha)
        densities += coefficients[:, np.searchsorted(counts, observed.values)]
        return densities - (values + alpha[..., None]) * np.log1p(curves / alpha[..., None])
    weights = np.where(observed.weights > 0, observed.weights, np.nan)
    sds = np.exp(errors[:, slots, None]) + np.exp(errors[:, slots + 1, None]) * curves
    densities = -0.5 * (weights * (values - curves) / sds) ** 2 - np.log(sds) - HALF_LOG_TWO_PI
    if network is not None and observed.spatial:
        coupled = slots == LN_SIGMA_A
        for draw, curve in enumerate(curves):
            residuals = spatial_residuals(observed, curve, errors[draw])
            densities[draw, coupled] = conditional_log_densities(network, residuals)[coupled]
    return densities + np.log(weights)
