"""One region's infections, from its row of parameters (Dehning and others 2020, Science 369, eabb9789).

    rate     log l(t) = log l_0 + sum_k (log l_k - log l_k-1) logistic(4 (t - t_k) / len_k)
             as published,  l(t) = l_0 + sum_k (l_k - l_k-1) clip((t - t_k) / len_k, 0, 1)
    spread   e(t) = l(t) S I / N;  S -= e(t);  I += n(t) - mu I
             n(t) = e(t), or with incubation sum_k b_k e(t - k) for k = 1..10 and lognormal weights b

Day t counts from the start of the run-in. A name that starts with ``d_`` holds the derivative of some final result
with respect to that thing. Each step's ``*_adjoint`` takes those of its output, and adds its share to ``d_row``.
"""

import math
from typing import NamedTuple

import numpy as np

from spacetime_sir.models.changepoints.layout import (
    EXPOSED,
    INCUBATION,
    INCUBATION_DAYS,
    INFECTIOUS,
    MU,
    PER_CHANGE,
    RATE,
    Variant,
    change_at,
)
from spacetime_sir.numerics.compiled import internal
from spacetime_sir.numerics.elementary import exp, log1p

INCUBATION_SCALE = 0.4
_LEAST_RATE = 1e-9


class Rates(NamedTuple):
    daily: np.ndarray  # l(t).
    progress: np.ndarray  # How far each change has come, from 0 to 1, by (change, day).


class Lags(NamedTuple):
    """A lognormal distribution over lags of 1, 2, ... days."""

    weights: np.ndarray
    scores: np.ndarray  # (log lag - log median) / scale.


class Epidemic(NamedTuple):
    """By day. The levels are the morning's."""

    new: np.ndarray  # n(t).
    infectious: np.ndarray  # I.
    susceptible: np.ndarray  # S / N.
    exposed: np.ndarray  # e(t), which starts INCUBATION_DAYS earlier.


@internal
def rates(row: np.ndarray, variant: Variant, days: int) -> Rates:
    linear, changes = variant.published, (len(row) - RATE) // PER_CHANGE
    rate, progress = np.empty(days), np.empty((changes, days))
    first = row[RATE] if linear else math.log(row[RATE])
    for t in range(days):
        rate[t] = first
    for k in range(changes):
        at = change_at(k)
        day, speed, done = row[at.day], 1.0 / row[at.length], progress[k]
        if linear:
            size = row[at.rate_after] - row[at.rate_before]
            for t in range(days):
                done[t] = min(max((t - day) * speed, 0.0), 1.0)
        else:
            size = math.log(row[at.rate_after] / row[at.rate_before])
            for t in range(days):
                done[t] = 1.0 / (1.0 + exp(min(4.0 * speed * (day - t), 60.0)))
        for t in range(days):
            rate[t] += size * done[t]
    for t in range(days):
        # Ramps that overtake one another can add up to less than zero.
        rate[t] = max(rate[t], _LEAST_RATE) if linear else exp(rate[t])
    return Rates(rate, progress)


@internal
def rates_adjoint(row: np.ndarray, variant: Variant, rate: Rates, d_rate: np.ndarray, d_row: np.ndarray) -> None:
    """Overwrites ``d_rate``, which may stop short of the last day."""
    linear, daily, total = variant.published, rate.daily, 0.0
    for t in range(len(d_rate)):
        d_rate[t] *= (1.0 if daily[t] > _LEAST_RATE else 0.0) if linear else daily[t]
        total += d_rate[t]
    d_row[RATE] += total if linear else total / row[RATE]
    for k in range(len(rate.progress)):
        at, done = change_at(k), rate.progress[k]
        before, day, length, after = row[at.rate_before], row[at.day], row[at.length], row[at.rate_after]
        d_size, d_shift, d_stretch = 0.0, 0.0, 0.0
        for t in range(len(d_rate)):
            slope = 4.0 * done[t] * (1.0 - done[t])
            slope = (1.0 if slope > 0.0 else 0.0) if linear else slope
            d_size += d_rate[t] * done[t]
            d_shift += d_rate[t] * slope
            d_stretch += d_rate[t] * slope * (t - day)
        size = after - before if linear else math.log(after / before)
        d_row[at.rate_before] -= d_size if linear else d_size / before
        d_row[at.day] -= size * d_shift / length
        d_row[at.length] -= size * d_stretch / (length * length)
        d_row[at.rate_after] += d_size if linear else d_size / after


@internal
def lognormal_lags(median: float, scale: float, count: int) -> Lags:
    weights, scores = np.empty(count), np.empty(count)
    centre, top, total = math.log(median), -1e300, 0.0
    for x in range(count):
        log_lag = log1p(float(x))
        scores[x] = (log_lag - centre) / scale
        weights[x] = -0.5 * scores[x] * scores[x] - log_lag
    for x in range(count):
        top = max(top, weights[x])
    for x in range(count):
        weights[x] = exp(max(weights[x] - top, -300.0))
        total += weights[x]
    for x in range(count):
        weights[x] /= total
    return Lags(weights, scores)


@internal
def incubation(row: np.ndarray, variant: Variant) -> Lags:
    """The weights b, or none in an SIR model."""
    return lognormal_lags(row[INCUBATION], INCUBATION_SCALE, INCUBATION_DAYS * variant.seir)


@internal
def spread(row: np.ndarray, onset: Lags, rate: np.ndarray, per_head: float) -> Epidemic:
    """``per_head`` is 1 / N."""
    days, seir, weights = len(rate), len(onset.weights) > 0, onset.weights
    new, infectious, susceptible = np.empty(days), np.empty(days), np.empty(days)
    exposed = np.empty(days + INCUBATION_DAYS)
    active, taken, staying = row[INFECTIOUS], row[INFECTIOUS], max(1.0 - row[MU], 0.0)
    for k in range(INCUBATION_DAYS):
        exposed[k] = row[EXPOSED + k] if seir else 0.0
        taken += exposed[k]
    left = max(1.0 - taken * per_head, 0.0)
    for t in range(days):
        infectious[t], susceptible[t] = active, left
        risk = rate[t] * per_head * active
        flow = rate[t] * left * active
        if risk > 1.0:
            flow, risk = left / per_head, 1.0
        left -= left * risk
        exposed[t + INCUBATION_DAYS] = flow
        if seir:
            flow = 0.0
            for k in range(INCUBATION_DAYS):
                flow += weights[k] * exposed[t + INCUBATION_DAYS - 1 - k]
        new[t] = flow
        active = staying * active + flow
    return Epidemic(new, infectious, susceptible, exposed)


@internal
def spread_adjoint(
    row: np.ndarray,
    onset: Lags,
    rate: np.ndarray,
    per_head: float,
    path: Epidemic,
    d_new: np.ndarray,
    d_row: np.ndarray,
) -> np.ndarray:
    """Returns ``d_rate``."""
    (new, infectious, susceptible, exposed), (weights, scores) = path, onset
    days, seir, staying = len(rate), len(weights) > 0, max(1.0 - row[MU], 0.0)
    d_rate, d_exposed = np.empty(days), np.zeros(days + INCUBATION_DAYS)
    mean_score, d_active, d_left, d_mu, d_centre = 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(len(weights)):
        mean_score += weights[k] * scores[k]
    for t in range(days - 1, -1, -1):
        d_flow = d_new[t] + d_active
        d_mu -= d_active * infectious[t]
        d_active *= staying
        if seir:
            d_centre -= d_flow * new[t] * mean_score
            for k in range(INCUBATION_DAYS):
                source = t + INCUBATION_DAYS - 1 - k
                d_exposed[source] += d_flow * weights[k]
                d_centre += d_flow * weights[k] * scores[k] * exposed[source]
            d_flow = d_exposed[t + INCUBATION_DAYS]
        d_flow -= d_left * per_head
        if rate[t] * per_head * infectious[t] > 1.0:
            d_rate[t] = 0.0
            d_left += d_flow / per_head
        else:
            d_rate[t] = d_flow * infectious[t] * susceptible[t]
            d_active += d_flow * (rate[t] * susceptible[t])
            d_left += d_flow * (rate[t] * infectious[t])
    d_taken = -d_left * per_head if susceptible[0] > 0.0 else 0.0
    d_row[MU] += d_mu if staying > 0.0 else 0.0
    d_row[INFECTIOUS] += d_active + d_taken
    if seir:
        d_row[INCUBATION] += d_centre / (INCUBATION_SCALE * row[INCUBATION])
        for k in range(INCUBATION_DAYS):
            d_row[EXPOSED + k] += d_exposed[k] + d_taken
    return d_rate
