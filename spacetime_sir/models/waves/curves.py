"""The forward model: cases a day from waves of infections, and its gradient.

A wave infects N people at times s + u, with u ~ Gamma(k, theta) of density f. G is the incubation's lognormal cdf, so

    n(d) = N * integral of f(u) [G(d - s - u) - G(d - 1 - s - u)] du.

The bracket is smooth, and its values a day apart sum to one, so the trapezoid rule with nodes at u = 0, 1, 2, ... errs
by only about 2 |1 + 2 pi i theta|^-k of the wave's size. Where that is too much, because f starts abruptly, the nodes
of the first days crowd towards u = 0, and their weights are handed back to whole days by interpolation.

The model is that of Safta, Ray and Sargsyan (2020), Computational Mechanics 66, with several waves as in Blonigan, Ray
and Safta (2021), Scientific Reports 11.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfc, expit

from spacetime_sir.numerics.compiled import inlined, internal, kernel
from spacetime_sir.numerics.elementary import dot, exp, log
from spacetime_sir.numerics.special import normal_cdf_and_density

# A wave is a row of s (in days after day0), N, k and theta.
START, SIZE, SHAPE, SCALE = range(4)
PER_WAVE = 4
MU, SIGMA = range(2)  # The mean and sd of the log incubation.
# The rows of a wave's workspace. "By x" is a derivative with respect to x.
_WEIGHTS, _BY_SHAPE, _BY_SCALE, _DELAYS, _BY_START, _MASSES, _DAILY = range(7)
_LAST_CROWDED_DAY, _STENCIL = 16, 6
_ABRUPT = 22.0  # Nodes crowd where -2 log of the trapezoid rule's error is below this.


class Convolution(NamedTuple):
    """All that turns waves into a curve."""

    mu: float
    sigma: float
    delays: int  # The days of incubation that are followed, a multiple of four.
    first_day: float  # Of the curve, in days after day0.
    step: int  # The days that each of its values sums.
    unit: float  # The cases that N = 1 stands for.


class _Quadrature(NamedTuple):
    nodes: np.ndarray
    spacings: np.ndarray
    shares: np.ndarray  # By whole day and node, the share of the node's weight that the day takes.


def _crowded_nodes() -> _Quadrature:
    def position(t: np.ndarray) -> np.ndarray:
        return t + np.logaddexp(0, -t / 2) * erfc((t - 8) / 3)

    t = np.arange(-15.0, _LAST_CROWDED_DAY + 1)
    nodes = position(t)
    spacings = np.where(t < -8, expit(t / 2), (position(t + 1e-4) - position(t - 1e-4)) / 2e-4)
    shares = np.zeros((_LAST_CROWDED_DAY + _STENCIL // 2 + 1, len(t)))
    for node, u in enumerate(nodes):
        days = max(0, int(u) - _STENCIL // 2 + 1) + np.arange(_STENCIL)
        shares[days, node] = [np.prod((u - days[days != day]) / (day - days[days != day])) for day in days]
    return _Quadrature(nodes, spacings, shares)


_NODES, _SPACINGS, _SHARES = _crowded_nodes()
_LOG_NODES = np.log(_NODES)


def longest_delay(mu: float, sigma: float) -> int:
    """The days of incubation that are followed: all but 1 case in 100,000, in whole groups of four."""
    return 4 * math.ceil((math.exp(mu + 4.3 * sigma) + 1) / 4)


@internal
def new_workspace(waves: int, days: int, delays: int) -> np.ndarray:
    return np.zeros((waves, _DAILY + 1, days + delays + len(_NODES)))


@internal
def fill_curve(waves: np.ndarray, how: Convolution, with_gradient: bool, work: np.ndarray, curve: np.ndarray) -> None:
    """The expected cases in each step. ``with_gradient`` leaves ``work`` ready for ``fill_wave_gradient``."""
    days, delays = len(curve) * how.step, how.delays
    daily = work[0, _DAILY, :days]
    for day in range(days):
        daily[day] = 0.0
    for wave in range(len(waves)):
        start, size, rows = waves[wave, START] - how.first_day, waves[wave, SIZE] * how.unit, work[wave]
        if not -1e6 < start < days:
            continue
        whole = math.floor(start)
        _fill_delays(start - whole, how.mu, how.sigma, delays, rows)
        _fill_infections(whole + delays, days + delays, waves[wave, SHAPE], waves[wave, SCALE], with_gradient, rows)
        first = max(whole, 0)
        cases = daily[first:]
        for lag in range(0, delays, 4):  # Four at once, to read and write each day less often.
            h0, h1 = size * rows[_DELAYS, lag], size * rows[_DELAYS, lag + 1]
            h2, h3 = size * rows[_DELAYS, lag + 2], size * rows[_DELAYS, lag + 3]
            infected = work[wave, _WEIGHTS, first + delays - lag - 4 :]
            for i in range(len(cases)):
                cases[i] += h3 * infected[i] + h2 * infected[i + 1] + h1 * infected[i + 2] + h0 * infected[i + 3]
    _sum_days(daily, how.step, curve)


@internal
def fill_wave_gradient(
    waves: np.ndarray, how: Convolution, work: np.ndarray, by_step: np.ndarray, by_wave: np.ndarray
) -> None:
    """The chain rule: from a function's derivatives by each step's cases, those by each wave's s, N, k and theta."""
    days, delays = len(by_step) * how.step, how.delays
    # Padded with zeros, so that every day of infection has a full set of days of onset.
    by_day = np.zeros(days + 2 * delays + 4)
    for day in range(delays, delays + how.step):
        for i in range(len(by_step)):
            by_day[day + i * how.step] = by_step[i]
    by_weight, by_shift = np.empty(days + delays), np.empty(days + delays)
    for wave in range(len(waves)):
        start, size, rows = waves[wave, START] - how.first_day, waves[wave, SIZE] * how.unit, work[wave]
        if not -1e6 < start < days:
            by_wave[wave, START] = by_wave[wave, SIZE] = by_wave[wave, SHAPE] = by_wave[wave, SCALE] = 0.0
            continue
        first = max(math.floor(start) + delays, 0)
        count = days + delays - first
        for i in range(count):
            by_weight[i] = by_shift[i] = 0.0
        for lag in range(0, delays, 4):
            later = by_day[first + lag + 1 :]
            _add_four(by_weight, count, rows[_DELAYS], lag, later)
            _add_four(by_shift, count, rows[_BY_START], lag, later)
        weights = work[wave, _WEIGHTS, first : first + count]
        by_wave[wave, START] = size * dot(weights, by_shift)
        by_wave[wave, SIZE] = how.unit * dot(weights, by_weight)
        by_wave[wave, SHAPE] = size * dot(work[wave, _BY_SHAPE, first : first + count], by_weight)
        by_wave[wave, SCALE] = size * dot(work[wave, _BY_SCALE, first : first + count], by_weight)


@inlined
def _add_four(total: np.ndarray, count: int, by_lag: np.ndarray, lag: int, later: np.ndarray) -> None:
    h0, h1, h2, h3 = by_lag[lag], by_lag[lag + 1], by_lag[lag + 2], by_lag[lag + 3]
    for i in range(count):
        total[i] += h0 * later[i] + h1 * later[i + 1] + h2 * later[i + 2] + h3 * later[i + 3]


@internal
def _fill_delays(fraction: float, mu: float, sigma: float, delays: int, rows: np.ndarray) -> None:
    """The chance of onset 1, 2, ... days after the whole day of infection, and its derivative by the start."""
    for lag in range(delays):
        elapsed = lag + 1.0 - fraction + 1e-12
        cdf, density = normal_cdf_and_density((log(elapsed) - mu) / sigma)
        rows[_DELAYS, lag], rows[_BY_START, lag] = cdf, -density / (sigma * elapsed)
    for lag in range(delays - 1, 0, -1):
        rows[_DELAYS, lag] -= rows[_DELAYS, lag - 1]
        rows[_BY_START, lag] -= rows[_BY_START, lag - 1]


@internal
def _fill_infections(
    origin: int, length: int, shape: float, scale: float, with_gradient: bool, rows: np.ndarray
) -> None:
    """The quadrature weights of f, with u = 0 at the position ``origin``, and their derivatives by k and theta."""
    constant, rate = -math.lgamma(shape) - shape * math.log(scale), 1.0 / scale
    abrupt = shape * math.log1p((2 * math.pi * scale) ** 2) < _ABRUPT
    first = min(max(origin + 1 + (_LAST_CROWDED_DAY if abrupt else 0), 0), length)
    for i in range(first):
        rows[_WEIGHTS, i] = rows[_BY_SHAPE, i] = rows[_BY_SCALE, i] = 0.0
    weights, by_shape, by_scale = rows[_WEIGHTS, first:], rows[_BY_SHAPE, first:], rows[_BY_SCALE, first:]
    offset = float(first - origin)
    for i in range(length - first):
        by_shape[i] = log(offset + np.int32(i))
    for i in range(length - first):
        weights[i] = exp(constant + (shape - 1.0) * by_shape[i] - rate * (offset + np.int32(i)))
    centre = 0.0  # The mean of log u, which is log theta + digamma(k).
    if with_gradient:
        centre = math.log(scale) + (math.lgamma(shape * 1.0001) - math.lgamma(shape * 0.9999)) / (2e-4 * shape)
        for i in range(length - first):
            by_shape[i] = weights[i] * (by_shape[i] - centre)
            by_scale[i] = weights[i] * rate * (rate * (offset + np.int32(i)) - shape)
    if abrupt and origin + len(_SHARES) > 0:
        _add_first_days(origin, shape, rate, constant, centre, with_gradient, rows)


@internal
def _add_first_days(
    origin: int, shape: float, rate: float, constant: float, centre: float, with_gradient: bool, rows: np.ndarray
) -> None:
    masses = rows[_MASSES, : len(_NODES)]
    for node in range(len(_NODES)):
        masses[node] = _SPACINGS[node] * exp(constant + (shape - 1.0) * _LOG_NODES[node] - rate * _NODES[node])
    # Below the first node the masses fall geometrically, so the first takes their sum.
    below = 1.0 / math.expm1(0.5 * shape)
    masses[0] *= 1.0 + below
    for row in range(_BY_SCALE + 1 if with_gradient else _WEIGHTS + 1):
        for day in range(max(0, -origin), len(_SHARES)):
            total = 0.0
            for node in range(len(_NODES)):
                slope = _LOG_NODES[node] - centre if row == _BY_SHAPE else rate * (rate * _NODES[node] - shape)
                total += _SHARES[day, node] * masses[node] * (1.0 if row == _WEIGHTS else slope)
            rows[row, origin + day] += total - (0.5 * below * masses[0] * _SHARES[day, 0] if row == _BY_SHAPE else 0.0)


@internal
def _sum_days(daily: np.ndarray, step: int, curve: np.ndarray) -> None:
    """Interpolation can leave a day a hair below zero."""
    if step == 1:
        for i in range(len(curve)):
            curve[i] = daily[i] if daily[i] > 0.0 else 0.0
    else:
        for i in range(len(curve)):
            total = 0.0
            for day in range(i * step, (i + 1) * step):
                total += daily[day]
            curve[i] = max(total, 0.0)


@kernel
def expected_cases(waves: np.ndarray, incubation: np.ndarray, delays: int, steps: int, step: int) -> np.ndarray:
    """By draw, region and step. ``waves`` is by draw, region and wave, in people and in days after the first."""
    cases, work = np.empty((waves.shape[0], waves.shape[1], steps)), new_workspace(waves.shape[2], steps * step, delays)
    for draw in range(waves.shape[0]):
        how = Convolution(incubation[draw, MU], incubation[draw, SIGMA], delays, 0.0, step, 1.0)
        for region in range(waves.shape[1]):
            fill_curve(waves[draw, region], how, False, work, cases[draw, region])
    return cases
