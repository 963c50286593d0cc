"""The distribution of one count: silent (zero), a backlog (geometric), or an ordinary report (negative binomial).

    p(y) = s [y = 0] + (1 - s) (b Geometric(y; 3 mean) + (1 - b) NegativeBinomial(y; mean, size))

The kernels are many short loops over few arrays, since those are what the compiler turns into vector instructions.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from spacetime_sir.models.forecaster.recent.constants import BACKLOG_MULTIPLE
from spacetime_sir.numerics.compiled import inlined, internal, kernel
from spacetime_sir.numerics.densities import negative_binomial, negative_binomial_coefficient
from spacetime_sir.numerics.elementary import add_multiple, dot, exp, log, log1p

_LOG_BACKLOG_MULTIPLE = float(np.log(BACKLOG_MULTIPLE))
# Beyond these bounds, differences of log gammas and sums of probabilities lose their digits.
_LOG_MEAN_LIMIT, _LOG_SIZE_LIMIT, _LOGIT_LIMIT = 60.0, 12.0, 25.0
_LARGEST_POISSON_MEAN = 1e15
_CELLS_IN_CACHE = 350


class Cells(NamedTuple):
    """One state's counts and what predicts them. Cells lie along the last axis, and run through a region's dates."""

    cases: np.ndarray
    log_factorial: np.ndarray
    weight: np.ndarray  # Zero if the count is missing.
    rates: np.ndarray
    terms: np.ndarray
    part_of_term: np.ndarray  # The field of ``Linear`` that each row of ``terms`` adds to.


class Linear(NamedTuple):
    """The linear predictors."""

    log_mean: np.ndarray
    log_size: np.ndarray
    silence_logit: np.ndarray


class Density(NamedTuple):
    """Each cell's log density and its derivatives, with room for the steps that lead to them."""

    value: np.ndarray
    by_log_mean: np.ndarray
    by_log_size: np.ndarray
    by_silence: np.ndarray
    by_backlog: np.ndarray
    mean: np.ndarray
    size: np.ndarray
    factor: np.ndarray


@internal
def empty_density(cells: int) -> Density:
    x = np.empty((8, cells))
    return Density(x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7])


@inlined
def _within(x: float, limit: float) -> float:
    x = limit if x > limit else x
    return -limit if x < -limit else x


@internal
def _ordinary(cases: np.ndarray, log_factorial: np.ndarray, linear: Linear, out: Density) -> None:
    """The negative binomial."""
    count, log_mean, log_size = len(cases), linear.log_mean, linear.log_size
    value, by_log_mean, by_log_size, mean, size = out.value, out.by_log_mean, out.by_log_size, out.mean, out.size
    for i in range(count):
        log_mean[i] = _within(log_mean[i], _LOG_MEAN_LIMIT)
    for i in range(count):
        size[i], mean[i] = exp(_within(log_size[i], _LOG_SIZE_LIMIT)), exp(log_mean[i])
    for i in range(count):
        term = negative_binomial_coefficient(cases[i], size[i])
        value[i], by_log_size[i] = term.value, term.by_log_size
    for i in range(count):
        term = negative_binomial(cases[i], 0.0, mean[i], size[i])
        value[i] += term.value
        by_log_size[i] += term.by_log_size
        by_log_mean[i] = term.by_log_mean
    for i in range(count):
        value[i] += cases[i] * log_mean[i] - log_factorial[i]


@internal
def _add_backlog(cases: np.ndarray, log_mean: np.ndarray, backlog: float, out: Density) -> None:
    """A report of either kind then has the density exp(value) factor, of which by_backlog is the geometric's share."""
    count, value, factor, share, mean = len(cases), out.value, out.factor, out.by_backlog, out.mean
    by_log_mean, by_log_size = out.by_log_mean, out.by_log_size
    for i in range(count):
        factor[i] = cases[i] * (log_mean[i] + _LOG_BACKLOG_MULTIPLE)
        factor[i] -= (cases[i] + 1.0) * log1p(BACKLOG_MULTIPLE * mean[i])
    for i in range(count):
        wider, ratio = factor[i] > value[i], exp(-abs(factor[i] - value[i]))
        large, usual = backlog * (1.0 if wider else ratio), (1.0 - backlog) * (ratio if wider else 1.0)
        value[i], factor[i], share[i] = factor[i] if wider else value[i], large + usual, large / (large + usual)
    for i in range(count):
        large = BACKLOG_MULTIPLE * mean[i]
        by_log_size[i] *= 1.0 - share[i]
        by_log_mean[i] = (1.0 - share[i]) * by_log_mean[i] + share[i] * (cases[i] - large) / (1.0 + large)


@internal
def _add_silence(cases: np.ndarray, linear: Linear, backlog: float, out: Density) -> None:
    count, logit, log_size, value, factor = len(cases), linear.silence_logit, linear.log_size, out.value, out.factor
    by_log_mean, by_log_size, by_silence, by_backlog = out.by_log_mean, out.by_log_size, out.by_silence, out.by_backlog
    # The mean and the size are done with. ``reported`` is the chance that a count is a report, given its value.
    odds, reported = out.mean, out.size
    for i in range(count):
        odds[i], reported[i] = exp(_within(logit[i], _LOGIT_LIMIT)), exp(-value[i])
    for i in range(count):
        either, speaks = factor[i] + (odds[i] * reported[i] if cases[i] == 0.0 else 0.0), 1.0 / (1.0 + odds[i])
        reported[i], factor[i] = factor[i] / either, either * speaks
        by_silence[i] = speaks - reported[i]
    for i in range(count):
        value[i] += log(factor[i])
    for i in range(count):
        by_log_mean[i], by_backlog[i] = reported[i] * by_log_mean[i], reported[i] * (by_backlog[i] - backlog)
    for i in range(count):
        by_log_size[i] *= reported[i] if abs(log_size[i]) < _LOG_SIZE_LIMIT else 0.0


@internal
def log_density(
    cases: np.ndarray, log_factorial: np.ndarray, linear: Linear, backlog_logit: float, out: Density
) -> None:
    """Fill the first ``len(cases)`` cells of ``out``."""
    backlog = 1.0 / (1.0 + np.exp(-_within(backlog_logit, _LOGIT_LIMIT)))
    _ordinary(cases, log_factorial, linear, out)
    _add_backlog(cases, linear.log_mean, backlog, out)
    _add_silence(cases, linear, backlog, out)


@internal
def _predict(cells: Cells, first: int, stop: int, parameters: np.ndarray, level: np.ndarray, linear: Linear) -> None:
    """Fill ``level``, the weighted mean of the rates, and ``linear`` for the cells from ``first`` to ``stop``."""
    count, rates, terms, log_mean = stop - first, cells.rates, cells.terms, linear.log_mean
    for i in range(count):
        level[i], linear.log_size[i], linear.silence_logit[i] = 0.0, 0.0, 0.0
    for k in range(len(rates)):
        add_multiple(level[:count], parameters[k], rates[k, first:stop])
    for i in range(count):
        log_mean[i] = log(level[i])
    for k in range(len(terms)):
        add_multiple(linear[cells.part_of_term[k]][:count], parameters[len(rates) + k], terms[k, first:stop])
    shocks = parameters[len(rates) + len(terms) + 1 :]
    for start in range(0, count, len(shocks)):
        add_multiple(log_mean[start : start + len(shocks)], 1.0, shocks)


@internal
def _add_gradient(cells: Cells, first: int, stop: int, density: Density, level: np.ndarray, slopes: np.ndarray) -> None:
    """The chain rule through ``_predict``, whose ``level`` it overwrites."""
    count, rates, terms, weight = stop - first, cells.rates, cells.terms, cells.weight[first:stop]
    by_part, by_log_mean = (density.by_log_mean, density.by_log_size, density.by_silence), density.by_log_mean
    for by_linear in by_part:
        for i in range(count):
            by_linear[i] *= weight[i]
    for i in range(count):
        level[i] = by_log_mean[i] / level[i]
    for k in range(len(rates)):
        slopes[k] += dot(rates[k, first:stop], level)
    for k in range(len(terms)):
        slopes[len(rates) + k] += dot(terms[k, first:stop], by_part[cells.part_of_term[k]])
    slopes[len(rates) + len(terms)] += dot(weight, density.by_backlog)
    by_shock = slopes[len(rates) + len(terms) + 1 :]
    for start in range(0, count, len(by_shock)):
        add_multiple(by_shock, 1.0, by_log_mean[start : start + len(by_shock)])


@kernel
def log_likelihood(cells: Cells, parameters: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Fill ``values`` by draw and cell, and return the gradient of their sum.

    A draw's ``parameters`` are each rate's weight, each term's coefficient, the backlog's logit and each date's shock.
    """
    gradient, backlog = np.zeros(parameters.shape), len(cells.rates) + len(cells.terms)
    dates = parameters.shape[1] - backlog - 1
    block = dates * (1 + _CELLS_IN_CACHE // dates)
    linear, level = Linear(np.empty(block), np.empty(block), np.empty(block)), np.empty(block)
    density = empty_density(block)
    for first in range(0, len(cells.cases), block):
        stop = min(first + block, len(cells.cases))
        cases, log_factorial, weight = (
            cells.cases[first:stop],
            cells.log_factorial[first:stop],
            cells.weight[first:stop],
        )
        for draw in range(len(parameters)):
            _predict(cells, first, stop, parameters[draw], level, linear)
            log_density(cases, log_factorial, linear, parameters[draw, backlog], density)
            weighted, value = values[draw, first:stop], density.value
            for i in range(stop - first):
                weighted[i] = weight[i] * value[i]
            _add_gradient(cells, first, stop, density, level, gradient[draw])
    return gradient


def draw_reports(
    mean: np.ndarray, log_size: np.ndarray, backlog_logit: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Counts from regions that are not silent."""
    backlog = rng.random(mean.shape) < expit(backlog_logit)
    size = np.where(backlog, 1.0, np.exp(np.clip(log_size, -_LOG_SIZE_LIMIT, _LOG_SIZE_LIMIT)))
    rate = rng.standard_gamma(size) / size * mean * np.where(backlog, BACKLOG_MULTIPLE, 1.0)
    return rng.poisson(np.minimum(rate, _LARGEST_POISSON_MEAN)).astype(float)
