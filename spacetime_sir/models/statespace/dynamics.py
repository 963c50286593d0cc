"""The epidemic, compiled for the particle filter. Compartments are shares of the population.

    S' = -F,  E' = F - E / T_E,  I' = E / T_E - I / T_I,  Z' = E / T_E,  F = beta S I,  d log beta = sigma dB

SIR is the limit T_E = 0. Within a day log beta moves in a straight line. The steps are fourth-order Runge-Kutta
on S, E + I and E, in which the decay of E is exact (Cox and Matthews 2002), so no latent period is too short for it.
"""

import math
from typing import NamedTuple

import numpy as np

from spacetime_sir.models.statespace.parameters import Parameters
from spacetime_sir.numerics.compiled import inlined, internal, kernel
from spacetime_sir.numerics.single_precision import clamp, exp, single, variable

# The rows of a state. Z counts the infections of the present week.
COMPONENTS = ("susceptible", "exposed", "infectious", "transmission_rate", "infections")
S, E, I, BETA, Z = range(len(COMPONENTS))  # noqa: E741

# E and I start out of balance, and settle faster than a step of one day can follow.
_FIRST_DAY_STEPS = 8
# Below this many days one step a day is stable, but errs by over 1% in a fast epidemic.
_SHORT_LATENCY = 1.0
# Products of shares must stay clear of the denormal numbers, which are slow.
_LEAST_SHARE = single(1e-15)


class _Decay(NamedTuple):
    """What stays of E and of its inflow over half a step; then what stays of E and of each stage's over a whole one."""

    stay: single
    gain: single
    stay_whole: single
    first: single
    inner: single
    last: single


@internal
def set_first_day(state: np.ndarray, parameters: Parameters) -> None:
    susceptible = 1 - parameters.initial_removed
    exposed = susceptible * min(math.exp(parameters.initial_log_exposed), 1.0) if parameters.latent_period > 0 else 0.0
    infectious = (susceptible - exposed) * min(math.exp(parameters.initial_log_infectious), 1.0)
    for i in range(state.shape[1]):
        state[S, i], state[E, i], state[I, i] = susceptible - exposed - infectious, exposed, infectious
        state[BETA, i] = math.exp(parameters.initial_log_transmission_rate)


@internal
def move_week(state: np.ndarray, first: int, noise: np.ndarray, week: int, parameters: Parameters) -> None:
    """Move particles from ``first`` on, given standard normal ``noise`` of shape (day, particle), which is spent."""
    stop = first + noise.shape[1]
    s, e, i = state[S, first:stop], state[E, first:stop], state[I, first:stop]
    beta, z = state[BETA, first:stop], state[Z, first:stop]
    for k in range(len(z)):
        z[k] = 0
    infectious_period, latent_period = parameters.infectious_period, parameters.latent_period
    for day in range(7):
        steps = 2 if 0 < latent_period < _SHORT_LATENCY else 1
        steps = _FIRST_DAY_STEPS if latent_period > 0 and week == 0 and day == 0 else steps
        # The factor by which beta grows in half a step. A loop of its own keeps the chains of dependent sums short.
        growth, spread = noise[day], single(parameters.volatility / (2 * steps))
        for k in range(len(growth)):
            growth[k] = exp(spread * growth[k])
        for _ in range(steps):
            if latent_period > 0:
                _seir_step(s, e, i, beta, z, growth, infectious_period, latent_period, 1 / steps)
            else:
                _sir_step(s, i, beta, z, growth, infectious_period)


@inlined
def _contact_rates(beta: single, growth: single) -> tuple[single, single]:
    """The contact rate at the middle and at the end of a step."""
    return beta * growth, clamp(beta * growth * growth, 1e-8, 1e4)


@internal
def _sir_step(
    s: np.ndarray, i: np.ndarray, beta: np.ndarray, z: np.ndarray, growth: np.ndarray, infectious_period: float
) -> None:
    """One day. f0 to f3 are the flows F at the four stages."""
    recovery, half, sixth = single(1 / infectious_period), single(1 / 2), single(1 / 6)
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
        infected = clamp(sixth * (f0 + f1 + f1 + f2 + f2 + f3), single(0), s0)
        recovered = sixth * recovery * (i0 + i1 + i1 + i2 + i2 + i3)
        s[k], beta[k] = s0 - infected, end
        i[k] = clamp(i0 + infected - recovered, _LEAST_SHARE, i0 + infected)
        z[k] += infected


@internal
def _seir_step(
    s: np.ndarray,
    e: np.ndarray,
    i: np.ndarray,
    beta: np.ndarray,
    z: np.ndarray,
    growth: np.ndarray,
    infectious_period: float,
    latent_period: float,
    days: float,
) -> None:
    """Flows are per step, and j is E + I."""
    recovery = single(days / infectious_period)
    half, sixth, length = single(1 / 2), single(1 / 6), single(days)
    stay, gain, stay_whole, first, inner, last = _decay_weights(days / latent_period)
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
        infected = clamp(sixth * (f0 + f1 + f1 + f2 + f2 + f3), single(0), s0)
        recovered = sixth * recovery * (i0 + i1 + i1 + i2 + i2 + i3)
        exposed = clamp(stay_whole * e0 + first * f0 + inner * (f1 + f2) + last * f3, _LEAST_SHARE, e0 + infected)
        onsets = e0 + infected - exposed
        s[k], e[k], beta[k] = s0 - infected, exposed, end
        i[k] = clamp(i0 + onsets - recovered, _LEAST_SHARE, i0 + onsets)
        z[k] += onsets


@inlined
def _left(susceptible: single, infected: single) -> single:
    return susceptible - infected if infected < susceptible else single(0)


@inlined
def _decay_weights(rate: float) -> _Decay:
    rate = max(rate, 1e-5)
    phi_1 = -math.expm1(-rate) / rate
    phi_2 = (1 - phi_1) / rate
    phi_3 = (0.5 - phi_2) / rate
    return _Decay(
        single(math.exp(-min(rate / 2, 30.0))),
        single(-math.expm1(-rate / 2) / rate),
        single(math.exp(-min(rate, 30.0))),
        single(phi_1 - 3 * phi_2 + 4 * phi_3),
        single(2 * phi_2 - 4 * phi_3),
        single(4 * phi_3 - phi_2),
    )


@kernel
def continue_paths(states: np.ndarray, parameters: np.ndarray, noise: np.ndarray, incidence: np.ndarray) -> None:
    """Fill ``incidence`` (draw, week), from states (draw, component, 1) and noise (draw, week, day, 1)."""
    for draw in range(len(states)):
        for week in range(noise.shape[1]):
            move_week(states[draw], variable(0), noise[draw, week], week + 1, parameters[draw])
            incidence[draw, week] = states[draw, Z, 0]
