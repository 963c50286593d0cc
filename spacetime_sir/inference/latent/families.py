"""The likelihoods, as functions of the linear predictor eta and of the log of a scale s.

    Poisson             mean exp(eta)
    negative binomial   mean exp(eta), variance mean + (s mean)^2, so its size is 1 / s^2
    lognormal           log(y + 1) ~ N(eta, s^2)
    binomial            probability 1 / (1 + exp(-eta))

As in a generalised linear model, each is called a *family*. To add one:

1. Write its density in numerics/densities.py. Derivatives there are in the log mean and in log size, which is -2 log s.
2. Give it a code below, and a branch in ``cell_term`` and ``draw_counts``; in ``Cells.of`` unless its constant is
   -log y!; in ``mean_of`` unless its mean is exp(eta); and in ``scale_term`` if a part depends on y and s alone.
3. Add its PyMC distribution in pymc_model.py.
4. Name it and its scale in models/county/regression/likelihoods.py, in ``LIKELIHOODS`` of each model that takes it,
   and in cli/regression.py. Say what its scale means in report/families/county/meanings.py.
5. Add a model with it to tests/small_map.py, which checks it against PyMC and by calibration.

The general sampler then fits it. The additive sampler and ranges.py each list the families that they take. A branch of
its own in ``to_scores`` and ``to_log_densities`` only makes it faster.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln

from spacetime_sir.numerics.compiled import inlined, internal, kernel
from spacetime_sir.numerics.densities import Term, binomial, negative_binomial, negative_binomial_coefficient, poisson
from spacetime_sir.numerics.elementary import exp

POISSON, NEGATIVE_BINOMIAL, LOGNORMAL, BINOMIAL = range(4)
_NO_SCALE_TERM = POISSON, LOGNORMAL, BINOMIAL
# NumPy refuses to draw from a Poisson whose mean is much larger than the exponential of this.
_LARGEST_ETA = 30.0


class Cells(NamedTuple):
    """The observations, row after row. A cell that was not ``seen`` has the response 0."""

    family: int
    response: np.ndarray  # The count, or the least that a suppressed one can be; log(y + 1) for the lognormal.
    seen: np.ndarray  # 1 or 0, as floats, so that loops need no branch.
    trials: np.ndarray
    constant: np.ndarray  # The part of the log density that depends on the data alone.
    ranged: np.ndarray  # The positions of the suppressed counts,
    most: np.ndarray  # and the most that each can be.
    levels: np.ndarray  # The distinct responses above zero, where ``scale_term`` needs them,
    frequencies: np.ndarray  # and how many cells have each.

    @classmethod
    def of(cls, family: int, least: np.ndarray, most: np.ndarray, trials: np.ndarray | float = 0.0) -> Cells:
        """From each count's range, which for most is one number; NaN where nothing was seen."""
        seen, y = ~np.isnan(least).ravel(), np.nan_to_num(least).ravel()
        n = np.broadcast_to(trials, least.shape).astype(float).flatten()
        constant = -gammaln(y + 1)
        if family == LOGNORMAL:
            y = np.log1p(y)
            constant = -0.5 * math.log(2 * math.pi) - y  # With the Jacobian, so it is a density of y.
        elif family == BINOMIAL:
            constant += gammaln(n + 1) - gammaln(n - y + 1)
            most = np.minimum(most, n.reshape(most.shape))
        ranged = np.flatnonzero(most > least)
        levels, frequencies = np.unique(y[(y > 0) & (family not in _NO_SCALE_TERM)], return_counts=True)
        return cls(family, y, seen * 1.0, n, constant, ranged, most.ravel()[ranged], levels, frequencies * 1.0)

    def without(self, hidden: np.ndarray) -> Cells:
        """As if the cells that a mask picks had not been seen."""
        least = np.expm1(self.response) if self.family == LOGNORMAL else self.response
        least = np.where(hidden | (self.seen == 0), np.nan, least)
        most = least.copy()
        most[self.ranged] = self.most
        return Cells.of(self.family, least, most, self.trials)


@inlined
def cell_term(family: int, y: float, seen: float, trials: float, eta: float, log_scale: float, size: float) -> Term:
    """The part of one cell's log density that depends on eta, or zero if it was not seen. ``size`` is 1 / s^2."""
    if family == POISSON:
        return poisson(y, eta, seen * exp(eta))
    if family == NEGATIVE_BINOMIAL:
        return negative_binomial(y, eta, seen * exp(eta), size)
    if family == BINOMIAL:
        return binomial(y, seen * trials, eta, exp(eta))
    if family != LOGNORMAL:  # A family with no branch must not pass for another.
        return Term(np.nan, np.nan, np.nan, np.nan)
    error = seen * (y - eta)
    squares = size * error * error
    return Term(-0.5 * squares - seen * log_scale, size * error, 0.5 * (seen - squares), seen * size)


@inlined
def scale_term(family: int, y: float, size: float) -> Term:
    """The part that depends on the response and the scale alone."""
    if family == NEGATIVE_BINOMIAL:
        return negative_binomial_coefficient(y, size)
    return Term(0.0, 0.0, 0.0, 0.0)


@inlined
def _to_scores(family: int, cells: Cells, first: int, eta: np.ndarray, log_scale: float) -> tuple[float, float]:
    response, seen, trials = cells.response[first:], cells.seen[first:], cells.trials[first:]
    total, by_log_size, size = 0.0, 0.0, exp(-2.0 * log_scale)
    for i in range(len(eta)):
        term = cell_term(family, response[i], seen[i], trials[i], eta[i], log_scale, size)
        total += term.value
        by_log_size += term.by_log_size
        eta[i] = term.by_log_mean
    return total, -2.0 * by_log_size


@kernel
def to_scores(cells: Cells, first: int, eta: np.ndarray, log_scale: float) -> tuple[float, float]:
    """Overwrite the eta of the cells from ``first`` on with their scores, the slopes of their log densities in it.

    Returns the sum of their ``cell_term`` and its slope in log s.
    """
    # With a constant for the family, each loop loses its branches and can use vector instructions.
    if cells.family == POISSON:
        return _to_scores(POISSON, cells, first, eta, log_scale)
    if cells.family == NEGATIVE_BINOMIAL:
        return _to_scores(NEGATIVE_BINOMIAL, cells, first, eta, log_scale)
    if cells.family == LOGNORMAL:
        return _to_scores(LOGNORMAL, cells, first, eta, log_scale)
    return _to_scores(cells.family, cells, first, eta, log_scale)


@internal
def scale_terms(cells: Cells, log_scale: float) -> tuple[float, float]:
    """The sum of every cell's ``scale_term``, and its slope in log s."""
    total, by_log_size, size = 0.0, 0.0, exp(-2.0 * log_scale)
    levels, frequencies = cells.levels, cells.frequencies
    for i in range(len(levels)):
        term = scale_term(cells.family, levels[i], size)
        total += frequencies[i] * term.value
        by_log_size += frequencies[i] * term.by_log_size
    return total, -2.0 * by_log_size


@kernel
def curvatures(cells: Cells, eta: np.ndarray, log_scale: float) -> np.ndarray:
    """Minus the second derivative of each cell's log density in its eta."""
    result, size = np.empty(len(eta)), exp(-2.0 * log_scale)
    family, response, seen, trials = cells.family, cells.response, cells.seen, cells.trials
    for i in range(len(eta)):
        result[i] = cell_term(family, response[i], seen[i], trials[i], eta[i], log_scale, size).curvature
    return result


@kernel
def to_log_densities(
    cells: Cells, chosen: np.ndarray, eta: np.ndarray, log_scales: np.ndarray, sizes: np.ndarray
) -> None:
    """Overwrite eta, by chosen cell and draw, with the whole log density. It is quickest if equal responses adjoin."""
    family, shared, level = cells.family, np.empty(len(sizes)), np.nan
    for k in range(len(chosen)):
        y, trials, constant, draws = (
            cells.response[chosen[k]],
            cells.trials[chosen[k]],
            cells.constant[chosen[k]],
            eta[k],
        )
        if y != level:
            level = y
            for s in range(len(sizes)):
                shared[s] = scale_term(family, y, sizes[s]).value
        if family == POISSON:
            _to_log_density(POISSON, y, trials, constant, shared, draws, log_scales, sizes)
        elif family == NEGATIVE_BINOMIAL:
            _to_log_density(NEGATIVE_BINOMIAL, y, trials, constant, shared, draws, log_scales, sizes)
        else:
            _to_log_density(family, y, trials, constant, shared, draws, log_scales, sizes)


@inlined
def _to_log_density(
    family: int,
    y: float,
    trials: float,
    constant: float,
    shared: np.ndarray,
    eta: np.ndarray,
    log_scales: np.ndarray,
    sizes: np.ndarray,
) -> None:
    for s in range(len(eta)):
        eta[s] = constant + shared[s] + cell_term(family, y, 1.0, trials, eta[s], log_scales[s], sizes[s]).value


def mean_of(family: int, eta: np.ndarray, scale: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """The expected count."""
    if family == LOGNORMAL:
        return np.expm1(eta + scale**2 / 2).clip(0)
    return trials * expit(eta) if family == BINOMIAL else np.exp(eta)


def draw_counts(
    family: int, eta: np.ndarray, scale: np.ndarray, trials: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    if family == LOGNORMAL:
        return np.expm1(np.clip(eta + scale * rng.standard_normal(eta.shape), 0, _LARGEST_ETA))
    if family == BINOMIAL:
        return rng.binomial(trials.astype(np.int64), expit(eta)).astype(float)
    mean = np.exp(np.minimum(eta, _LARGEST_ETA))
    if family == NEGATIVE_BINOMIAL:
        mean *= rng.gamma(scale**-2, scale**2, eta.shape)
    elif family != POISSON:
        raise NotImplementedError(f"Family {family} has no draws.")
    return rng.poisson(mean).astype(float)
