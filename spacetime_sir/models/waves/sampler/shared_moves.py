"""Moves of the parameters that all regions share. The spatial error is integrated out of them, and drawn afterwards.

An error parameter x is slice sampled (Neal, 2003, Annals of Statistics 31, figure 5): draw a level uniformly under
p(x), lay an interval over x at random, and draw from it, shrinking it towards x, until p is above the level. The
incubation takes random-walk Metropolis steps.
"""

import math

import numpy as np

from spacetime_sir.models.waves.coordinates import (
    LOWER,
    UPPER,
    bounded_value,
    is_bounded,
    log_prior_at,
    mean_incubation,
)
from spacetime_sir.models.waves.curves import MU, SIGMA, START
from spacetime_sir.models.waves.likelihood import Observed, log_likelihood, spatial_residuals
from spacetime_sir.models.waves.problem import Problem
from spacetime_sir.models.waves.sampler.state import State, accept, copy_into, refresh_curves, trial_of
from spacetime_sir.models.waves.spatial_errors import Network, factorise, solve
from spacetime_sir.numerics.compiled import internal
from spacetime_sir.numerics.elementary import is_finite

_MOST_SHRINKINGS = 99


@internal
def slice_errors(
    observed: Observed,
    network: Network | None,
    table: np.ndarray,
    widths: np.ndarray,
    state: State,
    rng: np.random.Generator,
) -> float:
    """Returns the log likelihood. One interval in ten spans the whole prior, to find a mode beyond a plateau."""
    errors = state.errors
    current = log_likelihood(observed, network, state.curves, errors)
    for slot in range(len(errors)):
        origin = errors[slot]
        if origin == -np.inf:
            continue
        level = current + log_prior_at(table, slot, origin)[0] + math.log(rng.random())
        width = widths[slot] if rng.random() < 0.9 else 1e3
        lower = origin - width * rng.random()
        lower, upper = max(lower, table[slot, LOWER]), min(lower + width, table[slot, UPPER])
        for attempt in range(_MOST_SHRINKINGS + 1):
            errors[slot] = lower + (upper - lower) * rng.random() if attempt < _MOST_SHRINKINGS else origin
            current = log_likelihood(observed, network, state.curves, errors)
            if current + log_prior_at(table, slot, errors[slot])[0] >= level:
                break
            lower, upper = (errors[slot], upper) if errors[slot] < origin else (lower, errors[slot])
    return current


@internal
def move_incubation(
    problem: Problem, network: Network | None, state: State, current: float, rng: np.random.Generator
) -> float:
    """A long step in each of mu and sigma, then a short one. It takes and returns the log likelihood.

    A longer incubation comes with earlier waves, so that the cases stay where they are. The default coordinates see to
    that themselves, and bounded ones have their starts shifted.
    """
    log_prior = refresh_curves(problem, state)
    for attempt in range(4):
        trial, which, is_long = trial_of(state), attempt % 2, attempt < 2
        least, span = problem.least_incubation[which], problem.incubation_spans[which]
        step = span * (1.0 if is_long else 0.2) * (rng.random() - 0.5)
        # Wrapping round the prior's range keeps the proposal symmetric.
        trial.incubation[which] = least + (trial.incubation[which] - least + step) % span
        log_jacobian = 0.0
        if is_bounded(problem.tables[0]) and (is_long or rng.random() < 0.5):
            before = mean_incubation(state.incubation[MU], state.incubation[SIGMA])
            after = mean_incubation(trial.incubation[MU], trial.incubation[SIGMA])
            log_jacobian = _shift_starts(problem.tables, before - after, trial.z)
        if is_finite(log_jacobian):
            new_log_prior = refresh_curves(problem, trial)
            proposed = log_likelihood(problem.observed, network, trial.curves, state.errors)
            if math.log(rng.random()) < proposed + new_log_prior + log_jacobian - current - log_prior:
                current, log_prior = proposed, new_log_prior
                accept(trial, state)
    return current


@internal
def _shift_starts(tables: np.ndarray, days: float, z: np.ndarray) -> float:
    """Add to every region's t0. Returns the log Jacobian in z, or NaN if one leaves its bounds."""
    total, row = 0.0, START
    for region in range(len(z)):
        table = tables[region]
        start, jacobian, _ = bounded_value(table, row, z[region, row])
        odds = (start + days - table[row, LOWER]) / (table[row, UPPER] - start - days)
        z[region, row] = math.log(odds) if odds > 0.0 else np.nan
        total += math.log(jacobian / bounded_value(table, row, z[region, row])[1])
    return total


@internal
def draw_spatial_errors(observed: Observed, network: Network, state: State, rng: np.random.Generator) -> None:
    residuals, normals = spatial_residuals(observed, state.curves, state.errors), np.empty(state.curves.shape)
    for i in range(normals.size):
        normals.flat[i] = rng.standard_normal()
    copy_into(solve(network, residuals, factorise(network, residuals), normals), state.spatial_error)
