"""The epidemic with its noise steered towards the counts, for the particle filter; see ``particles.lookahead``.

When growth slows as sharply as New York's did in March 2020, thousands of blind particles can all miss it. Here
Gauss-Newton steps find the likeliest path for the given parameters, and the model is linearised about it. The features
are the logs of S, E, I and beta, and the signal is the log of the week's incidence.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from spacetime_sir.inference.particles.filter import Batch, Runs, run_filters
from spacetime_sir.inference.particles.lookahead import (
    Approximation,
    backward_pass,
    forward_pass,
    propose_noise,
    update_psi,
)
from spacetime_sir.models.statespace.dynamics import BETA, E, I, S, Z, move_week, set_first_day
from spacetime_sir.models.statespace.parameters import Parameters
from spacetime_sir.models.statespace.reporting import Observations, reported_share, weigh
from spacetime_sir.numerics.compiled import inlined, internal, kernel, merged
from spacetime_sir.numerics.single_precision import exp, fill_normal, log, single, variable

# A week's inputs are its days' noise, and then the features in the order of the state's rows.
_DAYS, _FEATURES = 7, 4
_INPUTS = _DAYS + _FEATURES
# Two more rows of the state: the log of the week's extra weight, and log psi.
_CORRECTION, _LOG_PSI = Z + 1, Z + 2
# The finite difference in a logarithm. Single precision allows no smaller one.
_NUDGE = 0.02
# Gauss-Newton steps: those against the trend, and the most in all. They end once no log changes by _CLOSE_ENOUGH.
_ROUGH_STEPS, _MOST_STEPS, _CLOSE_ENOUGH = 2, 10, 0.1
# These three were set by the noise of the filter on sharp, backlogged and sparse series. They cannot bias it.
_WIDENING, _BEND, _FEW_CASES = 1.1, 0.7, 30
_TINY = 1e-25


class _Guide(NamedTuple):
    """``changes`` and ``signals`` receive each Gauss-Newton step, from ``forward_pass``."""

    seen: Observations
    trend: np.ndarray
    approximation: Approximation
    changes: np.ndarray
    signals: np.ndarray


def log_trend(counts: np.ndarray) -> np.ndarray:
    """Log counts without gaps and lone outliers, from which the search for the likeliest path starts."""
    logs = pd.Series(np.log(counts + 0.5)).interpolate(limit_direction="both")
    return logs.rolling(3, center=True).median().fillna(logs).to_numpy(copy=True)


def filter_guided(
    seen: Observations, trend: np.ndarray, parameters: np.ndarray, particles: np.ndarray, seeds: np.ndarray
) -> Runs:
    """As ``filter_bootstrap``, given the counts' ``log_trend``."""
    weeks, batch = len(trend), Batch.of(_LOG_PSI + 1, parameters, particles, seeds)
    approximation = Approximation.empty(weeks, _DAYS, _FEATURES)
    _run(_Guide(seen, trend, approximation, np.zeros((weeks + 1, _INPUTS)), np.zeros(weeks)), batch)
    return batch.runs._replace(path=batch.runs.path[..., : Z + 1])


@kernel
def _run(guide: _Guide, batch: Batch) -> None:
    run_filters(_start, _advance, _weigh, guide, batch)


@merged
def _start(state: np.ndarray, parameters: Parameters, guide: _Guide, stream: np.ndarray) -> None:
    """Set the first day, and approximate the model about its likeliest path."""
    seen, trend, approximation, changes, signals = guide
    set_first_day(state, parameters)
    for k in range(state.shape[1]):
        state[_LOG_PSI, k] = 0
    _first_guess(approximation.inputs, state, parameters, seen, trend)
    for attempt in range(_MOST_STEPS):
        _linearise(approximation.inputs, parameters, approximation.outputs, approximation.jacobian)
        _expand_densities(approximation, parameters, seen, trend, attempt < _ROUGH_STEPS)
        backward_pass(approximation, _DAYS, _FEATURES)
        forward_pass(approximation, _DAYS, _FEATURES, changes, signals)
        if not _take_step(approximation.inputs, changes, attempt):
            break
    _loosen(approximation, signals, parameters.volatility, trend)
    backward_pass(approximation, _DAYS, _FEATURES)


@internal
def _take_step(path: np.ndarray, changes: np.ndarray, attempt: int) -> bool:
    """Move the path, by at most 1 in log beta and 2 in log I, unless the search is over. Says whether it moved."""
    largest = 0.0
    for week in range(len(path)):
        largest = max(largest, max(abs(changes[week, _DAYS + BETA]), abs(changes[week, _DAYS + I]) / 2))
    if attempt == _MOST_STEPS - 1 or (attempt >= _ROUGH_STEPS and largest < _CLOSE_ENOUGH):
        return False
    for week in range(len(path)):
        for i in range(_INPUTS):
            path[week, i] += changes[week, i] / max(1.0, largest)
    return True


@internal
def _loosen(approximation: Approximation, signals: np.ndarray, volatility: float, trend: np.ndarray) -> None:
    """The model bends away from its approximation, so the particles are aimed at the same path but less tightly."""
    slope, curvature = approximation.slope, approximation.curvature
    for week in range(len(trend)):
        bend, sharp = 0.0, curvature[week]
        for day in range(_DAYS):
            bend += (_BEND * volatility * approximation.jacobian[week, Z, day]) ** 2
        curvature[week] = sharp / (_WIDENING + sharp * bend)
        slope[week] += (curvature[week] - sharp) * signals[week]
        # Small counts allow paths far from the likeliest, which steering would miss, and blind particles suit them.
        trust = 1 / (1 + (_FEW_CASES * math.exp(-trend[week])) ** 2)
        slope[week] *= trust
        curvature[week] *= trust


@inlined
def _count_per_incidence(parameters: Parameters, seen: Observations, week: int) -> float:
    return max(reported_share(parameters, seen.early_weeks, week), 1e-9) * seen.population


@internal
def _first_guess(
    path: np.ndarray, state: np.ndarray, parameters: Parameters, seen: Observations, trend: np.ndarray
) -> None:
    """Each week starts as it would under steady growth at the rate of the counts."""
    infectious_period, latent_period = parameters.infectious_period, parameters.latent_period
    for feature in range(_FEATURES):
        path[0, _DAYS + feature] = math.log(max(state[feature, 0], _TINY))
    susceptible = float(state[S, 0])
    for week in range(1, len(trend) + 1):
        following = min(week, len(trend) - 1)
        before = math.exp(trend[week - 1]) / _count_per_incidence(parameters, seen, week - 1)
        after = math.exp(trend[following]) / _count_per_incidence(parameters, seen, following)
        growth = max(math.log(after / before) / 7, -0.6 / max(infectious_period, latent_period))
        onsets = math.sqrt(before * after) / 7
        infectious, susceptible = onsets / (growth + 1 / infectious_period), max(susceptible - before, susceptible / 2)
        path[week, _DAYS + S], path[week, _DAYS + I] = math.log(max(susceptible, _TINY)), math.log(infectious)
        path[week, _DAYS + E] = math.log(max(onsets * latent_period, _TINY))
        contacts = onsets * (1 + growth * latent_period) / infectious
        path[week, _DAYS + BETA] = math.log(contacts) - path[week, _DAYS + S]
        for day in range(_DAYS):
            change = path[week, _DAYS + BETA] - path[week - 1, _DAYS + BETA]
            path[week - 1, day] = change / (_DAYS * max(parameters.volatility, 1e-3))


@internal
def _linearise(path: np.ndarray, parameters: Parameters, outputs: np.ndarray, jacobian: np.ndarray) -> None:
    """By finite differences, with a particle for each week and input so that they all move in one vectorised call."""
    weeks, width = len(outputs), _INPUTS + 1
    state = np.empty((Z + 1, weeks * width), single)
    first, later = np.empty((_DAYS, width), single), np.empty((_DAYS, (weeks - 1) * width), single)
    noise_nudge = _NUDGE / max(parameters.volatility, 1e-3)
    for week in range(weeks):
        noise, offset = (first, 0) if week == 0 else (later, (week - 1) * width)
        for day in range(_DAYS):
            for k in range(width):
                noise[day, offset + k] = path[week, day] + (noise_nudge if k == day else 0.0)
        for feature in range(_FEATURES):
            value = exp(single(path[week, _DAYS + feature]))
            for k in range(width):
                state[feature, week * width + k] = value
            state[feature, week * width + _DAYS + feature] *= math.exp(_NUDGE)
    move_week(state, variable(0), first, variable(0), parameters)
    move_week(state, variable(width), later, variable(1), parameters)
    logs = state.reshape(-1)
    for k in range(len(logs)):
        logs[k] = log(logs[k] + single(_TINY))
    for week in range(weeks):
        for output in range(Z + 1):
            base = state[output, week * width + _INPUTS]
            outputs[week, output] = base
            for k in range(_INPUTS):
                nudge = noise_nudge if k < _DAYS else _NUDGE
                jacobian[week, output, k] = (state[output, week * width + k] - base) / nudge


@internal
def _expand_densities(
    approximation: Approximation, parameters: Parameters, seen: Observations, trend: np.ndarray, rough: bool
) -> None:
    """Each count's log density to second order in the signal.

    Far above a count the truncated normal is flat, so rough steps take the log trend to be normal instead.
    """
    slope, curvature, probes = approximation.slope, approximation.curvature, np.empty((2, 3), single)
    incidence, densities = probes[0], probes[1]
    for week in range(len(trend)):
        signal = approximation.outputs[week, Z]
        if rough:
            gap = trend[week] - math.log(_count_per_incidence(parameters, seen, week)) - signal
            curvature[week] = 1 / (parameters.overdispersion**2 + math.exp(-trend[week]))
            slope[week] = gap * curvature[week]
        else:
            for k in range(3):
                incidence[k] = math.exp(signal + (k - 1) * _NUDGE)
            weigh(incidence, week, parameters, seen, densities)
            below, at, above = float(densities[0]), float(densities[1]), float(densities[2])
            slope[week] = (above - below) / (2 * _NUDGE)
            curvature[week] = max((2 * at - below - above) / _NUDGE**2, abs(slope[week]) / 2)


@internal
def _advance(state: np.ndarray, week: int, parameters: Parameters, guide: _Guide, stream: np.ndarray) -> None:
    count, approximation, correction = state.shape[1], guide.approximation, state[_CORRECTION]
    inputs = np.empty((_INPUTS, count), single)
    fill_normal(stream, inputs.reshape(-1)[: _DAYS * count + count % 2])
    _features(state, approximation.inputs[week], inputs)
    propose_noise(approximation, _DAYS, week, inputs, correction)
    move_week(state, variable(0), inputs[:_DAYS], week, parameters)
    _features(state, approximation.inputs[week + 1], inputs)
    update_psi(approximation, _DAYS, week + 1, inputs, state[_LOG_PSI], correction)


@internal
def _features(state: np.ndarray, reference: np.ndarray, inputs: np.ndarray) -> None:
    """Put the particles' features, less the reference's, into their rows of ``inputs``."""
    for feature in range(_FEATURES):
        values, row, centre = state[feature], inputs[_DAYS + feature], single(reference[_DAYS + feature])
        for k in range(len(row)):
            row[k] = log(values[k] + single(_TINY)) - centre


@internal
def _weigh(state: np.ndarray, week: int, parameters: Parameters, guide: _Guide, log_weights: np.ndarray) -> None:
    weigh(state[Z], week, parameters, guide.seen, log_weights)
    for k in range(len(log_weights)):
        log_weights[k] += state[_CORRECTION, k]
