"""The log likelihood with its gradient, and the paths of many draws at once.

    y(j) ~ Student-t(nu, c(j), sigma sqrt(c(j) + offset)),  as published with r(j) under the root
    or   ~ negative binomial with mean c(j) and size 1 / overdispersion^2

The data fix the epidemic's size in mid-course, so the starting number of infectious people must cancel every change
in the growth before then: a thin, curved ridge. The sampler therefore moves a *level*, and

    log I_begin = level - gain,

where the gain is a weighted mean of log n(t) for an epidemic that starts from one person. Starting exposures are moved
as log ratios to I_begin. That shear has Jacobian one, so it changes no prior.
"""

import math
from typing import NamedTuple

import numpy as np

from spacetime_sir.models.changepoints.dynamics import (
    Lags,
    Rates,
    incubation,
    rates,
    rates_adjoint,
    spread,
    spread_adjoint,
)
from spacetime_sir.models.changepoints.layout import (
    DELAY,
    EXPOSED,
    INCUBATION_DAYS,
    INFECTIOUS,
    MU,
    NOISE,
    NU,
    OFFSET,
    PHASE,
    RATE,
    WEEKEND,
    Variant,
)
from spacetime_sir.models.changepoints.reporting import delay_weights, delayed, delayed_adjoint, weekday
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.densities import negative_binomial, negative_binomial_coefficient
from spacetime_sir.numerics.elementary import exp, log, log1p
from spacetime_sir.numerics.special import log_gamma

TINY_MEAN = 1e-100


class Observed(NamedTuple):
    """Each has a row or a value for each region. The last three serve the gain alone, so they may be rough."""

    counts: np.ndarray  # NaN where missing.
    per_head: np.ndarray  # 1 / N.
    susceptible: np.ndarray  # S / N on each day, from the start of the run-in.
    middle: np.ndarray  # The mean and sd of the days whose counts say most about the epidemic's size.
    width: np.ndarray


class Evaluation(NamedTuple):
    """Three values for each region, then their gradients with respect to its row."""

    log_likelihood: np.ndarray  # Less log y! for counts.
    log_start: np.ndarray  # log I_begin.
    log_growth: np.ndarray  # Of the first reports for each person infectious at the start.
    d_log_likelihood: np.ndarray
    d_log_start: np.ndarray
    d_log_growth: np.ndarray


class Simulated(NamedTuple):
    """By (draw, day), from the start of the run-in. Levels are the evening's, and reports start after the run-in."""

    rate: np.ndarray
    new: np.ndarray
    infectious: np.ndarray
    susceptible: np.ndarray  # S / N.
    exposed: np.ndarray
    reports: np.ndarray  # r, before the weekly dip.
    expected: np.ndarray  # c.


@internal
def _negative_binomial(
    row: np.ndarray, counts: np.ndarray, expected: np.ndarray, d_expected: np.ndarray, d_row: np.ndarray
) -> float:
    size, total, d_log_size = 1.0 / row[NOISE] ** 2, 0.0, 0.0
    for j in range(len(counts)):
        seen = 1.0 if counts[j] >= 0.0 else 0.0
        y, mean = counts[j] if counts[j] >= 0.0 else 0.0, expected[j] + TINY_MEAN
        term, coefficient = negative_binomial(y, log(mean), mean, size), negative_binomial_coefficient(y, size)
        total += seen * (term.value + coefficient.value)
        d_expected[j] = seen * term.by_log_mean / mean
        d_log_size += seen * (term.by_log_size + coefficient.by_log_size)
    d_row[NOISE] -= 2.0 * d_log_size / row[NOISE]
    return total


@internal
def _student_t(
    row: np.ndarray,
    counts: np.ndarray,
    expected: np.ndarray,
    scaling: np.ndarray,
    d_expected: np.ndarray,
    d_scaling: np.ndarray,
    d_row: np.ndarray,
) -> float:
    """``scaling`` is what stands under the root."""
    sigma, nu, offset = row[NOISE], row[NU], row[OFFSET]
    (upper, d_upper), (lower, d_lower) = log_gamma(0.5 * (nu + 1.0)), log_gamma(0.5 * nu)
    base = upper - lower - 0.5 * math.log(math.pi * nu) - math.log(sigma)
    total, d_log_sigma, d_nu, d_offset = 0.0, 0.0, 0.0, 0.0
    for j in range(len(counts)):
        seen = 1.0 if counts[j] >= 0.0 else 0.0
        error, variance = (counts[j] if counts[j] >= 0.0 else 0.0) - expected[j], scaling[j] + offset
        width = nu * sigma * sigma * variance
        tail, pull = log1p(error * error / width), (nu + 1.0) * error / (width + error * error)
        total += seen * (base - 0.5 * log(variance) - 0.5 * (nu + 1.0) * tail)
        d_log_scale = seen * (pull * error - 1.0)
        d_variance = 0.5 * d_log_scale / variance
        d_expected[j], d_scaling[j] = seen * pull, d_variance
        d_log_sigma += d_log_scale
        d_nu += 0.5 * (seen * (d_upper - d_lower - tail) + d_log_scale / nu)
        d_offset += d_variance
    d_row[NOISE] += d_log_sigma / sigma
    d_row[NU] += d_nu
    d_row[OFFSET] += d_offset
    return total


@internal
def _observe(
    row: np.ndarray, variant: Variant, counts: np.ndarray, reports: np.ndarray, d_reports: np.ndarray, d_row: np.ndarray
) -> float:
    """The log likelihood, given r. It fills ``d_reports``."""
    days = len(counts)
    expected, d_expected, d_scaling = np.empty(days), np.empty(days), np.zeros(days)
    for first in range(7):
        share = weekday(row, variant, first).share
        for j in range(first, days, 7):
            expected[j] = reports[j] * share
    if variant.negative_binomial:
        total = _negative_binomial(row, counts, expected, d_expected, d_row)
    else:
        scaling = reports if variant.published else expected
        total = _student_t(row, counts, expected, scaling, d_expected, d_scaling, d_row)
    for first in range(7):
        dip, d_share = weekday(row, variant, first), 0.0
        for j in range(first, days, 7):
            slope = d_expected[j] + (0.0 if variant.published else d_scaling[j])
            d_share += slope * reports[j]
            d_reports[j] = slope * dip.share + (d_scaling[j] if variant.published else 0.0)
        d_row[WEEKEND] += d_share * dip.by_weekend
        d_row[PHASE] += d_share * dip.by_phase
    return total


@internal
def _log_likelihood(
    row: np.ndarray, variant: Variant, rate: Rates, onset: Lags, counts: np.ndarray, per_head: float, d_row: np.ndarray
) -> float:
    path, delay = spread(row, onset, rate.daily, per_head), delay_weights(row, variant)
    late, d_reports = delayed(path.new, delay.weights, variant.run_in), np.empty(len(counts))
    total = _observe(row, variant, counts, late.reports, d_reports, d_row)
    d_new = delayed_adjoint(path.new, delay, late, d_reports, d_row)
    rates_adjoint(row, variant, rate, spread_adjoint(row, onset, rate.daily, per_head, path, d_new, d_row), d_row)
    return total


@internal
def _mean_log(
    row: np.ndarray, new: np.ndarray, middle: float, width: float, d_new: np.ndarray, d_row: np.ndarray
) -> float:
    """Of n(t), under normal weights about the day of infection of those reported on day ``middle``."""
    centre, precision, logs = middle - row[DELAY], 1.0 / width**2, np.empty(len(new))
    total, mean, mean_day, moment = 0.0, 0.0, 0.0, 0.0
    for t in range(len(new)):
        d_new[t], logs[t] = exp(-min(0.5 * precision * (t - centre) ** 2, 100.0)), log(new[t])
    for t in range(len(new)):
        total += d_new[t]
        mean += d_new[t] * logs[t]
        mean_day += d_new[t] * t
        moment += d_new[t] * logs[t] * t
    mean /= total
    d_row[DELAY] -= precision * (moment - mean * mean_day) / total
    for t in range(len(new)):
        d_new[t] /= total * new[t]
    return mean


@internal
def _gain(
    row: np.ndarray, variant: Variant, rate: Rates, onset: Lags, observed: Observed, i: int, d_row: np.ndarray
) -> float:
    share = observed.susceptible[i]
    effective, d_new = np.empty(len(share)), np.empty(len(share))
    for t in range(len(share)):
        effective[t] = rate.daily[t] * share[t]
    path = spread(row, onset, effective, 0.0)
    gain = _mean_log(row, path.new, observed.middle[i], observed.width[i], d_new, d_row)
    d_rate = spread_adjoint(row, onset, effective, 0.0, path, d_new, d_row)
    for t in range(len(share)):
        d_rate[t] *= share[t]
    rates_adjoint(row, variant, rate, d_rate, d_row)
    return gain


@internal
def _log_growth(row: np.ndarray, variant: Variant, rate: Rates, d_row: np.ndarray) -> float:
    """log of l(d) (1 + l(d / 2) - mu)^d, where d is the reference day."""
    day = variant.reference_day
    d_rate, growth = np.zeros(day + 1), 1.0 + rate.daily[day // 2] - row[MU]
    d_rate[day] += 1.0 / rate.daily[day]
    d_rate[day // 2] += day / growth
    d_row[MU] -= day / growth
    rates_adjoint(row, variant, rate, d_rate, d_row)
    return math.log(rate.daily[day]) + day * math.log(growth)


@internal
def evaluate(rows: np.ndarray, variant: Variant, observed: Observed) -> Evaluation:
    """``rows`` hold the level in place of I_begin, and log ratios in place of the starting exposures."""
    regions, size = rows.shape
    values, slopes, row = np.empty((3, regions)), np.zeros((3, regions, size)), np.empty(size)
    found = Evaluation(values[0], values[1], values[2], slopes[0], slopes[1], slopes[2])
    for i in range(regions):
        d_row, d_start = found.d_log_likelihood[i], found.d_log_start[i]
        for p in range(size):
            row[p] = exp(rows[i, p]) if EXPOSED <= p < RATE else rows[i, p]
        row[INFECTIOUS] = 1.0
        rate, onset = rates(row, variant, observed.susceptible.shape[1]), incubation(row, variant)
        found.log_growth[i] = _log_growth(row, variant, rate, found.d_log_growth[i])
        found.log_start[i] = rows[i, INFECTIOUS] - _gain(row, variant, rate, onset, observed, i, d_start)
        start, d_log_start = math.exp(found.log_start[i]), 0.0
        for p in range(size):
            d_start[p] *= -row[p] if EXPOSED <= p < RATE else -1.0
        d_start[INFECTIOUS] = 1.0
        for p in range(INFECTIOUS, RATE):
            row[p] *= start
        counts, per_head = observed.counts[i], observed.per_head[i]
        found.log_likelihood[i] = _log_likelihood(row, variant, rate, onset, counts, per_head, d_row)
        for p in range(INFECTIOUS, RATE):
            d_row[p] *= row[p]
            d_log_start += d_row[p]
        d_row[INFECTIOUS] = 0.0
        for p in range(size):
            d_row[p] += d_log_start * d_start[p]
    return found


@kernel
def fill_paths(rows: np.ndarray, variant: Variant, per_head: float, multiplier: np.ndarray, paths: Simulated) -> None:
    days, run_in = len(multiplier), variant.run_in
    for draw in range(len(rows)):
        row = rows[draw]
        rate = rates(row, variant, days + 1).daily  # A day more, whose morning is the last evening.
        for t in range(days):
            rate[t] *= multiplier[t]
        path = spread(row, incubation(row, variant), rate, per_head)
        reports = delayed(path.new, delay_weights(row, variant).weights, run_in).reports
        for t in range(days):
            paths.rate[draw, t], paths.new[draw, t] = rate[t], path.new[t]
            paths.infectious[draw, t], paths.susceptible[draw, t] = path.infectious[t + 1], path.susceptible[t + 1]
            paths.exposed[draw, t] = path.exposed[t + INCUBATION_DAYS]
        for first in range(7):
            share = weekday(row, variant, first).share
            for j in range(first, days - run_in, 7):
                paths.reports[draw, run_in + j], paths.expected[draw, run_in + j] = reports[j], reports[j] * share


def simulate(rows: np.ndarray, variant: Variant, population: float, multiplier: np.ndarray) -> Simulated:
    """The paths of draws of one region's row. ``multiplier`` scales each day's rate and sets the number of days."""
    paths = Simulated(*np.zeros((len(Simulated._fields), len(rows), len(multiplier))))
    fill_paths(rows, variant, 1 / population, multiplier, paths)
    return paths
