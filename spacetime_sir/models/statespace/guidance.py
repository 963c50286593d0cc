"""The epidemic with its noise steered towards the counts, for the particle filter; see ``inference.lookahead``.

When growth slows as sharply as New York's did in March 2020, thousands of blind particles can all miss it. Here
Gauss-Newton steps find the likeliest path for the given parameters, and the model is linearised about it. The features
are the logs of S, E, I and beta, and the signal is the log of the week's incidence.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from spacetime_sir.inference.particles.filter import Runs, run_filters
from spacetime_sir.inference.particles.lookahead import (
    Sketch,
    best_changes,
    empty_sketch,
    look_back,
    renew_promise,
    steer,
)
from spacetime_sir.models.statespace.dynamics import (
    BETA,
    ETA,
    P_1,
    P_2,
    SIGMA,
    T_E,
    T_I,
    E,
    I,
    S,
    Series,
    Z,
    move_week,
    start,
    weigh,
)
from spacetime_sir.numerics.compiled import inlined, kernel
from spacetime_sir.numerics.single_precision import exp, fill_normal, log, single

_DAYS, _FEATURES = 7, 4
_INPUTS = _DAYS + _FEATURES
_CORRECTION, _PROMISE = Z + 1, Z + 2
_NUDGE = 0.02
_ROUGH_STEPS, _MOST_STEPS = 2, 10
_CLOSE_ENOUGH = 0.1
# These three were set by the noise of the filter on sharp, backlogged and sparse series. They cannot bias it.
_WIDENING, _BEND, _FEW_CASES = 1.1, 0.7, 30
_TINY = 1e-25


class Guide(NamedTuple):
    series: Series
    log_trend: np.ndarray
    sketch: Sketch


def log_trend(counts: np.ndarray) -> np.ndarray:
    """Log counts without gaps and lone outliers, from which the search for the likeliest path starts."""
    logs = pd.Series(np.log(counts + 0.5)).interpolate(limit_direction="both")
    return logs.rolling(3, center=True).median().fillna(logs).to_numpy(copy=True)


@kernel
def filter_guided(
    series: Series, trend: np.ndarray, parameters: np.ndarray, particles: np.ndarray, seeds: np.ndarray
) -> Runs:
    """As ``filter_series``, with two more components in the paths, which mean nothing afterwards."""
    guide = Guide(series, trend, empty_sketch(len(trend), _DAYS, _FEATURES))
    return run_filters(_start, _advance, _weigh, _PROMISE + 1, guide, parameters, particles, seeds)


@kernel
def _start(state: np.ndarray, parameters: np.ndarray, guide: Guide, stream: np.ndarray) -> None:
    start(state, parameters, guide.series, stream)
    for k in range(state.shape[1]):
        state[_PROMISE, k] = 0
    sketch, weeks = guide.sketch, len(guide.log_trend)
    _first_guess(state, parameters, guide)
    changes, signals = np.zeros((weeks + 1, _INPUTS)), np.zeros(weeks)
    for attempt in range(_MOST_STEPS):
        _linearise(sketch, parameters)
        _observe(guide, parameters, attempt < _ROUGH_STEPS)
        look_back(sketch, _DAYS)
        best_changes(sketch, _DAYS, changes, signals)
        largest = 0.0
        for week in range(weeks + 1):
            largest = max(largest, abs(changes[week, _DAYS + BETA]), abs(changes[week, _DAYS + I]) / 2)
        if attempt == _MOST_STEPS - 1 or (attempt >= _ROUGH_STEPS and largest < _CLOSE_ENOUGH):
            break
        for week in range(weeks + 1):
            for i in range(_INPUTS):
                sketch.inputs[week, i] += changes[week, i] / max(1.0, largest)
    # The model bends away from its sketch, so the particles are aimed at the same path but less tightly.
    for week in range(weeks):
        bend, sharp = 0.0, sketch.curvature[week]
        for day in range(_DAYS):
            bend += (_BEND * parameters[SIGMA] * sketch.jacobian[week, Z, day]) ** 2
        sketch.curvature[week] = sharp / (_WIDENING + sharp * bend)
        sketch.slope[week] += (sketch.curvature[week] - sharp) * signals[week]
        # Small counts allow paths far from the likeliest, which steering would miss, and blind particles suit them.
        trust = 1 / (1 + (_FEW_CASES * math.exp(-guide.log_trend[week])) ** 2)
        sketch.slope[week] *= trust
        sketch.curvature[week] *= trust
    look_back(sketch, _DAYS)


@inlined
def _reported(parameters: np.ndarray, series: Series, week: int) -> float:
    return max(parameters[P_1 if week < series.early_weeks else P_2], 1e-9)


@kernel
def _first_guess(state: np.ndarray, parameters: np.ndarray, guide: Guide) -> None:
    """Each week starts as it would under steady growth at the rate of the counts."""
    path, series, trend = guide.sketch.inputs, guide.series, guide.log_trend
    for feature in range(_FEATURES):
        path[0, _DAYS + feature] = math.log(max(state[feature, 0], _TINY))
    susceptible = float(state[S, 0])
    for week in range(1, len(trend) + 1):
        following = min(week, len(trend) - 1)
        before = math.exp(trend[week - 1]) / (_reported(parameters, series, week - 1) * series.population)
        after = math.exp(trend[following]) / (_reported(parameters, series, following) * series.population)
        growth = max(math.log(after / before) / 7, -0.6 / max(parameters[T_I], parameters[T_E]))
        onsets = math.sqrt(before * after) / 7
        infectious, susceptible = onsets / (growth + 1 / parameters[T_I]), max(susceptible - before, susceptible / 2)
        path[week, _DAYS + S], path[week, _DAYS + I] = math.log(max(susceptible, _TINY)), math.log(infectious)
        path[week, _DAYS + E] = math.log(max(onsets * parameters[T_E], _TINY))
        contacts = onsets * (1 + growth * parameters[T_E]) / infectious
        path[week, _DAYS + BETA] = math.log(contacts) - path[week, _DAYS + S]
        for day in range(_DAYS):
            change = path[week, _DAYS + BETA] - path[week - 1, _DAYS + BETA]
            path[week - 1, day] = change / (_DAYS * max(parameters[SIGMA], 1e-3))


@kernel
def _linearise(sketch: Sketch, parameters: np.ndarray) -> None:
    """By finite differences, with a particle for each week and input so that they all move in one vectorised call."""
    weeks, width = len(sketch.slope), _INPUTS + 1
    state = np.empty((Z + 1, weeks * width), single)
    first, later = np.empty((_DAYS, width), single), np.empty((_DAYS, (weeks - 1) * width), single)
    noise_nudge = _NUDGE / max(parameters[SIGMA], 1e-3)
    for week in range(weeks):
        noise, offset = (first, 0) if week == 0 else (later, (week - 1) * width)
        for day in range(_DAYS):
            for k in range(width):
                noise[day, offset + k] = sketch.inputs[week, day] + (noise_nudge if k == day else 0.0)
        for feature in range(_FEATURES):
            value = exp(single(sketch.inputs[week, _DAYS + feature]))
            for k in range(width):
                state[feature, week * width + k] = value
            state[feature, week * width + _DAYS + feature] *= math.exp(_NUDGE)
    move_week(state, np.int64(0), first, np.int64(0), parameters)
    move_week(state, np.int64(width), later, np.int64(1), parameters)
    logs = state.reshape(-1)
    for k in range(len(logs)):
        logs[k] = log(logs[k] + single(_TINY))
    for week in range(weeks):
        for output in range(Z + 1):
            base = state[output, week * width + _INPUTS]
            sketch.outputs[week, output] = base
            for k in range(_INPUTS):
                nudge = noise_nudge if k < _DAYS else _NUDGE
                sketch.jacobian[week, output, k] = (state[output, week * width + k] - base) / nudge


@kernel
def _observe(guide: Guide, parameters: np.ndarray, rough: bool) -> None:
    """Far above a count the truncated normal is flat, so rough steps take the log trend to be normal instead."""
    series, sketch = guide.series, guide.sketch
    state, densities = np.empty((Z + 1, 3), single), np.empty(3, single)
    for week in range(len(sketch.slope)):
        signal = sketch.outputs[week, Z]
        if rough:
            gap = guide.log_trend[week] - math.log(_reported(parameters, series, week) * series.population) - signal
            sketch.curvature[week] = 1 / (parameters[ETA] ** 2 + math.exp(-guide.log_trend[week]))
            sketch.slope[week] = gap * sketch.curvature[week]
        else:
            for k in range(3):
                state[Z, k] = math.exp(signal + (k - 1) * _NUDGE)
            weigh(state, week, parameters, series, densities)
            below, at, above = float(densities[0]), float(densities[1]), float(densities[2])
            sketch.slope[week] = (above - below) / (2 * _NUDGE)
            sketch.curvature[week] = max((2 * at - below - above) / _NUDGE**2, abs(sketch.slope[week]) / 2)


@kernel
def _advance(state: np.ndarray, week: int, parameters: np.ndarray, guide: Guide, stream: np.ndarray) -> None:
    count, sketch, correction = state.shape[1], guide.sketch, state[_CORRECTION]
    inputs, days = np.empty((_INPUTS, count), single), np.int64(_DAYS)
    fill_normal(stream, inputs.reshape(-1)[: _DAYS * count + count % 2])
    _features(state, sketch, week, inputs)
    steer(sketch, week, days, inputs, correction)
    move_week(state, np.int64(0), inputs[:_DAYS], week, parameters)
    _features(state, sketch, week + 1, inputs)
    renew_promise(sketch, week + 1, days, inputs, state[_PROMISE], correction)


@kernel
def _features(state: np.ndarray, sketch: Sketch, week: int, inputs: np.ndarray) -> None:
    for feature in range(_FEATURES):
        values, row, centre = state[feature], inputs[_DAYS + feature], single(sketch.inputs[week, _DAYS + feature])
        for k in range(len(row)):
            row[k] = log(values[k] + single(_TINY)) - centre


@kernel
def _weigh(state: np.ndarray, week: int, parameters: np.ndarray, guide: Guide, log_weights: np.ndarray) -> None:
    weigh(state, week, parameters, guide.series, log_weights)
    for k in range(len(log_weights)):
        log_weights[k] += state[_CORRECTION, k]
