"""The three components of the mean, and the log likelihood with its gradient. ``model`` has the equations.

Each rate is a factor by region times a factor by date, so only a covariate that varies by both costs an exponential
in each cell. Imports are summed before the lags are, because then the regions with no case on a date are skipped.
A name that starts with ``d_`` holds the log likelihood's derivative by that thing.
"""

import math
from typing import NamedTuple

import numpy as np

from spacetime_sir.core.workers import core_count, map_threads
from spacetime_sir.numerics.compiled import inlined, internal, kernel
from spacetime_sir.numerics.densities import negative_binomial, negative_binomial_coefficient
from spacetime_sir.numerics.elementary import exp, log

ENDEMIC, OWN, IMPORTED = range(3)
TINY_MEAN = 1e-100
# Counts times draws, from which a thread saves more time than it takes to start.
_WORTH_A_THREAD = 50_000


class Data(NamedTuple):
    counts: np.ndarray  # By (date, region); NaN where the likelihood sees nothing.
    history: np.ndarray  # The counts that drive later ones. Date t is in row t + the number of lags.
    distinct: np.ndarray  # The values among the counts, and how often each occurs.
    repeats: np.ndarray
    covariates: np.ndarray  # By (covariate, date, region), and the component that each belongs to.
    components: np.ndarray
    orders: np.ndarray  # The borders between two regions, or 0 where no case travels.
    normalise: bool


class Values(NamedTuple):
    """Each has a row for each draw. As a gradient, the factors' and the size's are by their logarithms."""

    by_region: np.ndarray  # The rates' factors, by (draw, component, region) and by (draw, component, date).
    by_date: np.ndarray
    slopes: np.ndarray  # Of ``Data.covariates``.
    lag_weights: np.ndarray  # u.
    decay: np.ndarray
    size: np.ndarray  # 1 / psi.


class Work(NamedTuple):
    """What one draw's dates share, and then one date's values by (component, region)."""

    weights: np.ndarray  # By source: w to each destination, followed by its derivatives by the decay.
    arrivals: np.ndarray  # For each row of the history, the sums of those rows times the counts.
    rates: np.ndarray
    drivers: np.ndarray  # 1, x, and the sum of w x. The mean is the sum of the rates times the drivers.


def _work(regions: int, rows: int) -> Work:
    return Work(np.empty((regions, 2 * regions)), np.empty((rows, 2 * regions)), *np.ones((2, 3, regions)))


@internal
def _fill_weights(orders: np.ndarray, normalise: bool, decay: float, weights: np.ndarray) -> None:
    regions = len(orders)
    powers, slopes = np.zeros(regions), np.zeros(regions)
    for order in range(1, regions):
        powers[order] = float(order) ** -decay
        slopes[order] = -math.log(order) * powers[order]
    for j in range(regions):
        row, by_decay, total, slope = weights[j, :regions], weights[j, regions:], 0.0, 0.0
        for i in range(regions):
            row[i], by_decay[i] = powers[orders[j, i]], slopes[orders[j, i]]
            total += row[i]
            slope += by_decay[i]
        if normalise and total > 0.0:
            for i in range(regions):
                row[i] /= total
                by_decay[i] = (by_decay[i] - row[i] * slope) / total


@internal
def _fill_arrivals(history: np.ndarray, weights: np.ndarray, arrivals: np.ndarray) -> None:
    """``history @ weights``. Four sources go at once, to spare loads and stores."""
    regions, width = weights.shape
    sources, counts = np.zeros(regions + 4, np.uint64), np.empty(regions + 4)
    for t in range(len(history)):
        found = 0
        for j in range(regions):
            sources[found], counts[found] = j, history[t, j]
            found += history[t, j] > 0.0
        for k in range(found, found + 4):
            counts[k] = 0.0
        for i in range(width):
            arrivals[t, i] = 0.0
        for k in range(0, found, 4):
            a, b, c, d = counts[k], counts[k + 1], counts[k + 2], counts[k + 3]
            p, q, r, s = sources[k], sources[k + 1], sources[k + 2], sources[k + 3]
            for i in range(width):
                arrivals[t, i] += a * weights[p, i] + b * weights[q, i] + c * weights[r, i] + d * weights[s, i]


@inlined
def _fill_rates(data: Data, values: Values, draw: int, t: int, rates: np.ndarray) -> None:
    for c in range(3):
        by_date = values.by_date[draw, c, t]
        for i in range(rates.shape[1]):
            rates[c, i] = values.by_region[draw, c, i] * by_date
    for k in range(len(data.components)):
        c, slope = data.components[k], values.slopes[draw, k]
        for i in range(rates.shape[1]):
            rates[c, i] *= exp(slope * data.covariates[k, t, i])


@inlined
def _fill_drivers(history: np.ndarray, lag_weights: np.ndarray, t: int, work: Work) -> None:
    """From the rows of the history that start at t."""
    drivers, lags = work.drivers, len(lag_weights)
    for i in range(drivers.shape[1]):
        drivers[OWN, i], drivers[IMPORTED, i] = 0.0, 0.0
    for lag in range(lags):
        row, weight = t + lags - 1 - lag, lag_weights[lag]
        for i in range(drivers.shape[1]):
            drivers[OWN, i] += weight * history[row, i]
            drivers[IMPORTED, i] += weight * work.arrivals[row, i]


@inlined
def _observe(counts: np.ndarray, t: int, work: Work, size: float, d_mean: np.ndarray) -> tuple[float, float]:
    """One date's log likelihood without the coefficients, and its derivative by log size. It fills ``d_mean``."""
    rates, drivers, total, d_log_size = work.rates, work.drivers, 0.0, 0.0
    for i in range(len(d_mean)):
        seen, y = 1.0 if counts[t, i] >= 0.0 else 0.0, counts[t, i] if counts[t, i] >= 0.0 else 0.0
        epidemic = rates[OWN, i] * drivers[OWN, i] + rates[IMPORTED, i] * drivers[IMPORTED, i]
        mean = rates[ENDEMIC, i] + epidemic + TINY_MEAN
        term = negative_binomial(y, log(mean), mean, size)
        total += seen * term.value
        d_log_size += seen * term.by_log_size
        d_mean[i] = seen * term.by_log_mean / mean
    return total, d_log_size


@inlined
def _rates_adjoint(data: Data, draw: int, t: int, work: Work, d_mean: np.ndarray, d_values: Values) -> None:
    rates, drivers = work.rates, work.drivers
    for c in range(3):
        total = 0.0
        for i in range(len(d_mean)):
            d_log_rate = d_mean[i] * rates[c, i] * drivers[c, i]
            d_values.by_region[draw, c, i] += d_log_rate
            total += d_log_rate
        d_values.by_date[draw, c, t] = total
    for k in range(len(data.components)):
        c, total = data.components[k], 0.0
        for i in range(len(d_mean)):
            total += d_mean[i] * rates[c, i] * drivers[c, i] * data.covariates[k, t, i]
        d_values.slopes[draw, k] += total


@inlined
def _drivers_adjoint(
    history: np.ndarray, lag_weights: np.ndarray, draw: int, t: int, work: Work, d_mean: np.ndarray, d_values: Values
) -> None:
    rates, arrivals, lags, regions = work.rates, work.arrivals, len(lag_weights), np.uint64(len(d_mean))
    for lag in range(lags):
        row, d_weight, d_decay = t + lags - 1 - lag, 0.0, 0.0
        for i in range(len(d_mean)):
            d_weight += d_mean[i] * (rates[OWN, i] * history[row, i] + rates[IMPORTED, i] * arrivals[row, i])
            d_decay += d_mean[i] * rates[IMPORTED, i] * arrivals[row, regions + np.uint64(i)]
        d_values.lag_weights[draw, lag] += d_weight
        d_values.decay[draw] += lag_weights[lag] * d_decay


@internal
def _coefficient(y: float, size: float) -> tuple[float, float]:
    """What ``_observe`` leaves out, and its derivative by log size."""
    term = negative_binomial_coefficient(y, size)
    return term.value - math.lgamma(y + 1.0), term.by_log_size


@kernel
def _log_likelihood(data: Data, values: Values, work: Work, totals: np.ndarray, d_values: Values) -> None:
    d_mean = np.empty(len(data.orders))
    for draw in range(len(totals)):
        size, lag_weights = values.size[draw], values.lag_weights[draw]
        _fill_weights(data.orders, data.normalise, values.decay[draw], work.weights)
        _fill_arrivals(data.history, work.weights, work.arrivals)
        for t in range(len(data.counts)):
            _fill_rates(data, values, draw, t, work.rates)
            _fill_drivers(data.history, lag_weights, t, work)
            total, d_log_size = _observe(data.counts, t, work, size, d_mean)
            totals[draw] += total
            d_values.size[draw] += d_log_size
            _rates_adjoint(data, draw, t, work, d_mean, d_values)
            _drivers_adjoint(data.history, lag_weights, draw, t, work, d_mean, d_values)
        for k in range(len(data.distinct)):
            total, d_log_size = _coefficient(data.distinct[k], size)
            totals[draw] += data.repeats[k] * total
            d_values.size[draw] += data.repeats[k] * d_log_size


def log_likelihood(data: Data, values: Values) -> tuple[np.ndarray, Values]:
    """Of each draw, constants included, and the gradients."""
    totals, d_values = np.zeros(len(values.size)), Values(*(np.zeros(x.shape) for x in values))

    def fill(draws: slice) -> None:
        some, d_some = (Values(*(x[draws] for x in whole)) for whole in (values, d_values))
        _log_likelihood(data, some, _work(len(data.orders), len(data.history)), totals[draws], d_some)

    threads = min(len(totals) * data.counts.size // _WORTH_A_THREAD, len(totals))
    if threads > 1 and core_count() > 1:
        each = math.ceil(len(totals) / min(threads, core_count()))
        map_threads(fill, [slice(first, first + each) for first in range(0, len(totals), each)])
    else:
        fill(slice(None))
    return totals, d_values


@kernel
def _components(data: Data, values: Values, first: int, histories: np.ndarray, work: Work, means: np.ndarray) -> None:
    draws, _, dates, regions = means.shape
    for draw in range(draws):
        history = histories[draw % len(histories)]
        _fill_weights(data.orders, data.normalise, values.decay[draw], work.weights)
        _fill_arrivals(history, work.weights, work.arrivals)
        for t in range(dates):
            _fill_rates(data, values, draw, first + t, work.rates)
            _fill_drivers(history, values.lag_weights[draw], t, work)
            for c in range(3):
                for i in range(regions):
                    means[draw, c, t, i] = work.rates[c, i] * work.drivers[c, i]


def components(data: Data, values: Values, dates: range, histories: np.ndarray | None = None) -> np.ndarray:
    """The expected cases on these dates, given the counts before them, by (draw, component, date, region).

    ``histories`` gives each draw counts of its own, by (draw, date, region), from the longest lag of the first date.
    """
    if histories is None:
        histories = data.history[None, dates.start : dates.stop + values.lag_weights.shape[1] - 1]
    means, work = np.empty((len(values.size), 3, len(dates), len(data.orders))), _work(*histories.shape[:0:-1])
    _components(data, values, dates.start, histories.copy(), work, means)
    return means


@kernel
def _log_densities(data: Data, counts: np.ndarray, means: np.ndarray, size: np.ndarray, densities: np.ndarray) -> None:
    """``counts`` are positions in ``data.distinct``."""
    coefficients, y = np.empty(len(data.distinct)), np.empty(len(counts))
    for cell in range(len(counts)):
        y[cell] = data.distinct[counts[cell]]
    for draw in range(len(size)):
        for k in range(len(coefficients)):
            coefficients[k] = _coefficient(data.distinct[k], size[draw])[0]
        row, own_size = densities[draw], size[draw]
        for cell in range(len(counts)):
            mean = means[draw, cell] + TINY_MEAN
            row[cell] = negative_binomial(y[cell], log(mean), mean, own_size).value
        for cell in range(len(counts)):
            row[cell] += coefficients[counts[cell]]


def log_densities(data: Data, values: Values, dates: range, means: np.ndarray) -> np.ndarray:
    """Of the counts on these dates, in the shape of their ``means``: (draw, date, region). NaN where there is none."""
    counts, densities = data.counts[dates.start : dates.stop], np.empty(means.shape)
    positions, flat = np.searchsorted(data.distinct, np.nan_to_num(counts).ravel()), (len(means), -1)
    _log_densities(data, positions, means.reshape(flat), values.size, densities.reshape(flat))
    densities[:, np.isnan(counts)] = np.nan
    return densities
