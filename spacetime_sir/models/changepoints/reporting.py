"""From one region's new infections n to its expected reports c, with adjoints as in ``dynamics``.

    delay     r(j) = sum_x g(x) n(t - x) / sum_x g(x) over x = 1..t, with lognormal g; or n(t - delay), interpolated
    weekday   c(j) = r(j) (1 - f u(j)),  with u = 1 - |sin(pi weekday / 7 + phase / 2)|, or 1 on the weekend alone

Day j = t - run_in counts from the first observation.
"""

import math
from typing import NamedTuple

import numpy as np

from spacetime_sir.models.changepoints.dynamics import lognormal_lags
from spacetime_sir.models.changepoints.layout import DELAY, DELAY_SCALE, PHASE, WEEKEND, Variant
from spacetime_sir.numerics.compiled import inlined, internal

# Delays are cut off five standard deviations out, which leaves out three in ten million.
_DELAY_REACH, _LONGEST_DELAY = 5.0, 365


class Delay(NamedTuple):
    """g for lags of 0, 1, ... days, and its derivatives, up to a factor that they share."""

    weights: np.ndarray
    by_delay: np.ndarray
    by_scale: np.ndarray


class Delayed(NamedTuple):
    reports: np.ndarray  # r(j).
    mass: np.ndarray  # The sum of g over the lags that day j's history holds.


class Weekday(NamedTuple):
    """1 - f u, and its derivatives."""

    share: float
    by_weekend: float
    by_phase: float


@internal
def delay_weights(row: np.ndarray, variant: Variant) -> Delay:
    delay, scale, run_in = row[DELAY], row[DELAY_SCALE], variant.run_in
    if variant.sharp:
        last = 1 + (int(delay) if 0.0 < delay < run_in - 1 else 0 if delay < 1.0 else run_in - 1)
    else:
        reach = delay * math.exp(_DELAY_REACH * scale) + 1.0
        last = int(reach) if 1.0 <= reach < _LONGEST_DELAY else _LONGEST_DELAY
    weights, by_delay, by_scale = np.zeros(last + 1), np.zeros(last + 1), np.zeros(last + 1)
    if variant.sharp:
        weights[last - 1], weights[last] = last - delay, delay - (last - 1)
        by_delay[last - 1], by_delay[last] = -1.0, 1.0
    else:
        lags = lognormal_lags(delay, scale, last)
        for x in range(last):
            weight, score = lags.weights[x], lags.scores[x]
            weights[x + 1] = weight
            by_delay[x + 1] = weight * score / (scale * delay)
            by_scale[x + 1] = weight * score * score / scale
    return Delay(weights, by_delay, by_scale)


@internal
def _correlate(values: np.ndarray, weights: np.ndarray, result: np.ndarray) -> None:
    """Add sum_k weights[k] values[j + k] to each result[j]. Four weights go at once, to spare loads and stores."""
    # Unsigned positions need no check for wrapping around, which would stop the loops from vectorising.
    one, two, three, whole = np.uint64(1), np.uint64(2), np.uint64(3), len(weights) // 4 * 4
    for k in range(0, whole, 4):
        a, b, c, d = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for j in range(len(result)):
            at = np.uint64(j + k)
            result[j] += a * values[at] + b * values[at + one] + c * values[at + two] + d * values[at + three]
    for k in range(whole, len(weights)):
        a = weights[k]
        for j in range(len(result)):
            result[j] += a * values[np.uint64(j + k)]


@internal
def _history(new: np.ndarray, lags: int, run_in: int) -> np.ndarray:
    """n from the earliest day that the first report could draw on, with zeros before the run-in."""
    history = np.empty(len(new) - run_in + lags - 1)
    for x in range(len(history)):
        t = x + run_in + 1 - lags
        history[x] = new[np.uint64(t)] if t >= 0 else 0.0
    return history


@internal
def delayed(new: np.ndarray, weights: np.ndarray, run_in: int) -> Delayed:
    lags, total = len(weights), 0.0
    reports, mass, backwards = np.zeros(len(new) - run_in), np.empty(len(new) - run_in), np.empty(lags)
    for lag in range(lags):
        backwards[lags - 1 - lag] = weights[lag]
        total += weights[lag] if lag < run_in else 0.0
    _correlate(_history(new, lags, run_in), backwards, reports)
    for j in range(len(reports)):
        total += weights[run_in + j] if run_in + j < lags else 0.0
        reports[j] /= total
        mass[j] = total
    return Delayed(reports, mass)


@internal
def delayed_adjoint(
    new: np.ndarray, delay: Delay, result: Delayed, d_reports: np.ndarray, d_row: np.ndarray
) -> np.ndarray:
    """Returns ``d_new``, and overwrites ``d_reports``."""
    (reports, mass), days, lags = result, len(new), len(delay.weights)
    run_in, d_mass = days - len(reports), 0.0
    d_new, d_backwards, d_padded = np.zeros(days), np.zeros(lags), np.zeros(days + lags)
    for j in range(len(reports)):
        d_reports[j] /= mass[j]
        d_mass -= d_reports[j] * reports[j]
        d_padded[np.uint64(run_in + j)] = d_reports[j]
    _correlate(d_padded, delay.weights, d_new)
    _correlate(_history(new, lags, run_in), d_reports, d_backwards)
    for lag in range(lags):
        if run_in < lag <= days:
            d_mass += d_reports[lag - run_in - 1] * reports[lag - run_in - 1]
        d_row[DELAY] += (d_backwards[lags - 1 - lag] + d_mass) * delay.by_delay[lag]
        d_row[DELAY_SCALE] += (d_backwards[lags - 1 - lag] + d_mass) * delay.by_scale[lag]
    return d_new


@inlined
def weekday(row: np.ndarray, variant: Variant, j: int) -> Weekday:
    # The paper's parameter is the share kept, and the library's the share lost.
    lost, sign = (1.0 - row[WEEKEND], -1.0) if variant.published else (row[WEEKEND], 1.0)
    day = (j + variant.first_weekday) % 7
    if variant.weekend_days:
        depth, d_depth = float((variant.weekend_days >> day) & 1), 0.0
    else:
        angle = math.pi * day / 7.0 + 0.5 * row[PHASE]
        sine = math.sin(angle)
        depth, d_depth = 1.0 - abs(sine), (-0.5 if sine > 0.0 else 0.5) * math.cos(angle)
    return Weekday(1.0 - lost * depth, -sign * depth, -lost * d_depth)
