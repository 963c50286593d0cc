"""The epidemic and its reporting, compiled for the particle filter. Compartments are shares of the population.

    S' = -F,  E' = F - E / T_E,  I' = E / T_E - I / T_I,  Z' = E / T_E,  F = beta S I,  d log beta = sigma dB

SIR is the limit T_E = 0. Within a day log beta moves in a straight line. The steps are fourth-order Runge-Kutta
on S, E + I and E, in which the decay of E is exact (Cox and Matthews 2002), so no latent period is too short for it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spacetime_sir.inference.particles.filter import Runs, run_filters
from spacetime_sir.models.statespace.parameters import DEFAULT_PRIORS
from spacetime_sir.numerics.compiled import inlined, kernel
from spacetime_sir.numerics.elementary import log1p
from spacetime_sir.numerics.single_precision import clamp, exp, fill_normal, log, single

# The columns of a row of parameters, and the rows of a state.
T_I, T_E, SIGMA, X_0, I_0, E_0, RHO, P_1, P_2, ETA = range(len(DEFAULT_PRIORS))
COMPONENTS = ("susceptible", "exposed", "infectious", "transmission_rate", "infections")
S, E, I, BETA, Z = range(len(COMPONENTS))  # noqa: E741

# E and I start out of balance, and settle faster than a step of one day can follow.
_FIRST_DAY_STEPS = 8
# Below this many days one step a day is stable, but errs by over 1% in a fast epidemic.
_SHORT_LATENCY = 1.0
# Products of shares must stay clear of the denormal numbers, which are slow.
_LEAST_SHARE = 1e-15
_BLOCK = 512


class Series(NamedTuple):
    """One region's weekly counts, NaN where missing. ``early_weeks`` of them fall under early reporting."""

    counts: np.ndarray
    population: float
    early_weeks: int
    negative_binomial: bool


@kernel
def start(state: np.ndarray, parameters: np.ndarray, series: Series, stream: np.ndarray) -> None:
    susceptible = 1 - parameters[RHO]
    exposed = susceptible * min(math.exp(parameters[E_0]), 1.0) if parameters[T_E] > 0 else 0.0
    infectious = (susceptible - exposed) * min(math.exp(parameters[I_0]), 1.0)
    for i in range(state.shape[1]):
        state[S, i], state[E, i], state[I, i] = susceptible - exposed - infectious, exposed, infectious
        state[BETA, i] = math.exp(parameters[X_0])


@kernel
def advance(state: np.ndarray, week: int, parameters: np.ndarray, series: Series, stream: np.ndarray) -> None:
    # A block of particles stays in the processor's nearest cache for the whole week.
    noise = np.empty(8 * min(_BLOCK, state.shape[1]), single)
    for first in range(0, state.shape[1], _BLOCK):
        count = min(_BLOCK, state.shape[1] - first)
        fill_normal(stream, noise[: 7 * count + count % 2])
        move_week(state, first, noise[: 7 * count].reshape(7, count), week, parameters)


@kernel
def move_week(state: np.ndarray, first: int, noise: np.ndarray, week: int, parameters: np.ndarray) -> None:
    """Move particles from ``first`` on, given standard normal ``noise`` of shape (day, particle), which is spent."""
    stop = first + noise.shape[1]
    s, e, i = state[S, first:stop], state[E, first:stop], state[I, first:stop]
    beta, z = state[BETA, first:stop], state[Z, first:stop]
    for k in range(len(z)):
        z[k] = 0
    for day in range(7):
        steps = 2 if 0 < parameters[T_E] < _SHORT_LATENCY else 1
        steps = _FIRST_DAY_STEPS if parameters[T_E] > 0 and week == 0 and day == 0 else steps
        # The factor by which beta grows in half a step. A loop of its own keeps the chains of dependent sums short.
        growth, spread = noise[day], single(parameters[SIGMA] / (2 * steps))
        for k in range(len(growth)):
            growth[k] = exp(spread * growth[k])
        for _ in range(steps):
            if parameters[T_E] > 0:
                _seir_step(s, e, i, beta, z, growth, parameters, 1 / steps)
            else:
                _sir_step(s, i, beta, z, growth, parameters)


@inlined
def _contact_rates(beta: Any, growth: Any) -> tuple[Any, Any]:
    """The contact rate at the middle and at the end of a step."""
    return beta * growth, clamp(beta * growth * growth, 1e-8, 1e4)


@kernel
def _sir_step(
    s: np.ndarray, i: np.ndarray, beta: np.ndarray, z: np.ndarray, growth: np.ndarray, parameters: np.ndarray
) -> None:
    recovery, half, sixth = single(1 / parameters[T_I]), single(1 / 2), single(1 / 6)
    for k in range(len(s)):
        middle, end = _contact_rates(beta[k], growth[k])
        s0, i0 = s[k], i[k]
        f0 = beta[k] * s0 * i0
        i1 = i0 + half * (f0 - recovery * i0)
        f1 = middle * _left(s0, half * f0) * i1
        i2 = i0 + half * (f1 - recovery * i1)
        f2 = middle * _left(s0, half * f1) * i2
        i3 = i0 + f2 - recovery * i2
        f3 = end * _left(s0, f2) * i3
        infected = clamp(sixth * (f0 + f1 + f1 + f2 + f2 + f3), 0, s0)
        recovered = sixth * recovery * (i0 + i1 + i1 + i2 + i2 + i3)
        s[k], beta[k] = s0 - infected, end
        i[k] = clamp(i0 + infected - recovered, _LEAST_SHARE, i0 + infected)
        z[k] += infected


@kernel
def _seir_step(
    s: np.ndarray,
    e: np.ndarray,
    i: np.ndarray,
    beta: np.ndarray,
    z: np.ndarray,
    growth: np.ndarray,
    parameters: np.ndarray,
    days: float,
) -> None:
    """Flows are per step, and j is E + I."""
    recovery = single(days / parameters[T_I])
    half, sixth, length = single(1 / 2), single(1 / 6), single(days)
    stay, gain, stay_whole, first, inner, last = _decay_weights(days / parameters[T_E])
    for k in range(len(s)):
        middle, end = _contact_rates(beta[k], growth[k])
        s0, e0, i0 = s[k], e[k], i[k]
        j0, f0 = e0 + i0, length * beta[k] * s0 * i0
        e1 = stay * e0 + gain * f0
        i1 = j0 + half * (f0 - recovery * i0) - e1
        f1 = length * middle * _left(s0, half * f0) * i1
        i2 = j0 + half * (f1 - recovery * i1) - (stay * e0 + gain * f1)
        f2 = length * middle * _left(s0, half * f1) * i2
        i3 = j0 + f2 - recovery * i2 - (stay * e1 + gain * (f2 + f2 - f0))
        f3 = length * end * _left(s0, f2) * i3
        infected = clamp(sixth * (f0 + f1 + f1 + f2 + f2 + f3), 0, s0)
        recovered = sixth * recovery * (i0 + i1 + i1 + i2 + i2 + i3)
        exposed = clamp(stay_whole * e0 + first * f0 + inner * (f1 + f2) + last * f3, _LEAST_SHARE, e0 + infected)
        onsets = e0 + infected - exposed
        s[k], e[k], beta[k] = s0 - infected, exposed, end
        i[k] = clamp(i0 + onsets - recovered, _LEAST_SHARE, i0 + onsets)
        z[k] += onsets


@inlined
def _left(susceptible: Any, infected: Any) -> Any:
    return susceptible - infected if infected < susceptible else single(0)


@inlined
def _decay_weights(rate: float) -> tuple[Any, Any, Any, Any, Any, Any]:
    """What stays of E and of its inflow over half a step; then what stays of E and of each stage's over a whole one."""
    rate = max(rate, 1e-5)
    phi_1 = -math.expm1(-rate) / rate
    phi_2 = (1 - phi_1) / rate
    phi_3 = (0.5 - phi_2) / rate
    return (
        single(math.exp(-min(rate / 2, 30.0))),
        single(-math.expm1(-rate / 2) / rate),
        single(math.exp(-min(rate, 30.0))),
        single(phi_1 - 3 * phi_2 + 4 * phi_3),
        single(2 * phi_2 - 4 * phi_3),
        single(4 * phi_3 - phi_2),
    )


@kernel
def weigh(state: np.ndarray, week: int, parameters: np.ndarray, series: Series, log_weights: np.ndarray) -> None:
    count, reported = series.counts[week], parameters[P_1 if week < series.early_weeks else P_2]
    if np.isnan(count):
        for k in range(len(log_weights)):
            log_weights[k] = 0
    elif series.negative_binomial:
        _negative_binomial(count, state[Z], reported * series.population, parameters[ETA], log_weights)
    else:
        _truncated_normal(count, state[Z], reported * series.population, reported, parameters[ETA], log_weights)


@kernel
def _truncated_normal(
    count: float, incidence: np.ndarray, scale: float, reported: float, overdispersion: float, log_weights: np.ndarray
) -> None:
    for k in range(len(incidence)):
        mean = single(scale) * incidence[k]
        variance = clamp(mean * (single(1 - reported) + single(overdispersion**2) * mean), 1, 1e30)
        precision = single(1) / np.sqrt(variance)
        error = (single(count) - mean) * precision
        height = single(1 / math.sqrt(2 * math.pi)) * precision / _normal_cdf(mean * precision)
        log_weights[k] = log(height) - single(0.5) * error * error


@inlined
def _normal_cdf(x: Any) -> Any:
    """For x of 0 or more, to 1e-7 (Abramowitz and Stegun, 26.2.17)."""
    t = single(1) / (single(1) + single(0.2316419) * x)
    high = single(1.781477937) + t * (single(-1.821255978) + t * single(1.330274429))
    series = t * (single(0.319381530) + t * (single(-0.356563782) + t * high))
    return single(1) - single(1 / math.sqrt(2 * math.pi)) * exp(single(-0.5) * x * x) * series


@kernel
def _negative_binomial(
    count: float, incidence: np.ndarray, scale: float, overdispersion: float, log_weights: np.ndarray
) -> None:
    """In double precision, since its terms are large and nearly cancel."""
    size = 1 / max(overdispersion**2, 1e-9)
    constant = math.lgamma(count + size) - math.lgamma(size) - math.lgamma(count + 1)
    for k in range(len(incidence)):
        odds = max(scale * incidence[k], 1e-30) / size
        log_weights[k] = constant - count * log1p(1 / odds) - size * log1p(odds)


@kernel
def filter_series(series: Series, parameters: np.ndarray, particles: np.ndarray, seeds: np.ndarray) -> Runs:
    return run_filters(start, advance, weigh, len(COMPONENTS), series, parameters, particles, seeds)


@kernel
def continue_paths(states: np.ndarray, parameters: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Incidence by (draw, week), from states (draw, component, 1) and noise (draw, week, day, 1)."""
    incidence = np.empty(noise.shape[:2])
    for draw in range(len(states)):
        for week in range(noise.shape[1]):
            move_week(states[draw], np.int64(0), noise[draw, week], week + 1, parameters[draw])
            incidence[draw, week] = states[draw, Z, 0]
    return incidence
