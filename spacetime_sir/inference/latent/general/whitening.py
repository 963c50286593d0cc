"""A linear map, for each theta, from standard normal coordinates y to (z, delta).

    (z, delta) = anchor + J (shift + y)

J is triangular. First z moves, by the factor of its approximate marginal precision. Then the interaction's modes move,
by their factors and about their approximate mean given z. Last, correction.py stretches single cells. ``shift`` is J'
times the gradient at the anchor: one Newton step towards the mode.

The posterior of (y, theta) is the exact one times |J|, so a poor J can only slow the sampler. y holds a coordinate
for each entry of z, and then one for each row, in the factor's order, and each mode.
"""

from typing import NamedTuple

import numpy as np

from spacetime_sir.inference.latent.constraints import forbid, project
from spacetime_sir.inference.latent.general.correction import Correction, extra_change, extra_slopes
from spacetime_sir.inference.latent.general.density import (
    Density,
    Given,
    Gradient,
    State,
    from_grid,
    given_theta,
    log_posterior,
    to_grid,
)
from spacetime_sir.inference.latent.general.lanes import project_lanes, solve_lower_lanes, solve_upper_lanes
from spacetime_sir.inference.latent.general.modes import ModeFactors, Modes, factor_modes, from_modes, to_modes
from spacetime_sir.numerics.cholesky import Pattern, factor_in_place, solve_lower, solve_upper
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.elementary import add_multiple, dot, is_finite
from spacetime_sir.numerics.rows import Rows, times, transpose_times


class Marginal(NamedTuple):
    """The precision of z with the interaction integrated out. Matrices are in the factor's storage."""

    pattern: Pattern
    constraints: np.ndarray
    curvature: np.ndarray  # The likelihood's.
    own: np.ndarray  # The coefficients' priors, and a ridge.
    term_matrices: Rows  # For each block of the hyperprior,
    mean_matrices: Rows  # and for those of the interaction, on its row means.


class Surrogate(NamedTuple):
    anchor: State
    score_bias: np.ndarray  # The posterior mean of the scores, less their value at the anchor.
    log_scale: float  # The family's, at which the curvatures were taken.
    typical_means: np.ndarray  # By row: curvature is in proportion to 1 / (1 + mean scale^2).
    marginal: Marginal
    modes: Modes
    correction: Correction
    row_means: int  # How many entries at the end of z stand for the interaction's.


class Frame(NamedTuple):
    """J and the shift, at one theta. ``laplace`` approximates its log marginal posterior."""

    given: Given
    factor: np.ndarray
    forbidden: np.ndarray
    modes: ModeFactors
    shift: np.ndarray
    log_jacobian: float  # NaN where rounding would spoil the map.
    laplace: float


class Point(NamedTuple):
    """``remainder`` is the log posterior of (y, theta), less the standard normal's in y."""

    y: np.ndarray
    state: State
    gradient: Gradient
    remainder: float


@kernel
def frame_at(density: Density, surrogate: Surrogate, theta: np.ndarray) -> Frame:
    given = given_theta(density, theta)
    row_weights = _dispersion_factors(surrogate, given.log_scale)
    for i in range(len(surrogate.modes.row_weights)):
        row_weights[i] *= surrogate.modes.row_weights[i]
    return frame_with(density, surrogate, given, factor_modes(surrogate.modes, given, row_weights))


@internal
def frame_with(density: Density, surrogate: Surrogate, given: Given, modes: ModeFactors) -> Frame:
    """Where the modes' factors are already known."""
    marginal, eased = surrogate.marginal, _dispersion_factors(surrogate, given.log_scale)
    factor, forbidden = marginal.own.copy(), np.zeros(marginal.constraints.shape)
    # With an interaction, it and not the family's scale limits what the data say about z.
    on_average = 1.0 if len(surrogate.anchor.delta) else np.sqrt(dot(eased, eased) / len(eased))
    add_multiple(factor, on_average, marginal.curvature)
    add_multiple(factor, 1.0, transpose_times(marginal.term_matrices, given.weights, len(factor)))
    if surrogate.row_means:
        add_multiple(factor, modes.mean_stiffness, transpose_times(marginal.mean_matrices, given.weights, len(factor)))
    if not (is_finite(given.log_density + modes.factors.log_jacobian) and factor_in_place(marginal.pattern, factor)):
        return Frame(given, factor, forbidden, modes, np.empty(0), np.nan, -np.inf)
    log_jacobian = forbid(marginal.pattern, factor, marginal.constraints, forbidden) + modes.factors.log_jacobian
    gradient = log_posterior(density, given, surrogate.anchor)
    for i in range(len(eased)):
        add_multiple(gradient.scores[i], eased[i], surrogate.score_bias[i])
    shift = pull_back(density, surrogate, Frame(given, factor, forbidden, modes, factor, log_jacobian, 0.0), gradient)
    return Frame(
        given, factor, forbidden, modes, shift, log_jacobian, gradient.value + log_jacobian + dot(shift, shift) / 2
    )


@internal
def _dispersion_factors(surrogate: Surrogate, log_scale: float) -> np.ndarray:
    """By row, the curvature at this scale over that at the surrogate's."""
    factors, before, now = surrogate.typical_means.copy(), np.exp(2 * surrogate.log_scale), np.exp(2 * log_scale)
    for i in range(len(factors)):
        factors[i] = (1 + factors[i] * before) / (1 + factors[i] * now)
    return factors


@kernel
def point_at(density: Density, surrogate: Surrogate, frame: Frame, y: np.ndarray) -> Point:
    white = y.copy()
    add_multiple(white, 1.0, frame.shift)
    size, anchor = len(surrogate.anchor.z), surrogate.anchor
    z = solve_upper(surrogate.marginal.pattern, frame.factor, white[:size])
    effects, delta = to_grid(density.design, z), anchor.delta.copy()
    if len(delta):
        row_means = z[size - surrogate.row_means :]
        change = _modes_given(surrogate, frame, white[size:], effects, row_means)
        add_multiple(effects.reshape(-1), 1.0, change.reshape(-1))
        add_multiple(delta.reshape(-1), 1.0, change.reshape(-1))
        if len(surrogate.correction.stretch):
            extra = extra_change(surrogate.correction, effects).reshape(-1)
            add_multiple(effects.reshape(-1), 1.0, extra)
            add_multiple(delta.reshape(-1), 1.0, extra)
        for i in range(len(row_means)):
            for j in range(delta.shape[1]):
                delta[i, j] += row_means[i]
            row_means[i] = 0.0
    add_multiple(z, 1.0, anchor.z)
    add_multiple(effects.reshape(-1), 1.0, anchor.effects.reshape(-1))
    state = State(z, delta, effects)
    gradient = log_posterior(density, frame.given, state)
    return Point(y, state, gradient, gradient.value + frame.log_jacobian + 0.5 * dot(y, y))


@internal
def _modes_given(
    surrogate: Surrogate, frame: Frame, white: np.ndarray, change: np.ndarray, row_means: np.ndarray
) -> np.ndarray:
    """The interaction less its row means, where z has changed eta and those means by so much."""
    modes, factors, pull = surrogate.modes, frame.modes.factors, np.zeros(change.shape)
    _subtract_weighted(modes, frame.modes, change, pull)
    coefficients, order, used = to_modes(modes, pull), modes.lanes.pattern.order, modes.lanes.used
    if len(row_means):
        tension = times(frame.given.field_precision, row_means)
        for j in range(len(order)):
            for k in range(used):
                coefficients[j, k] -= tension[order[j]] * frame.modes.mean_coupling[k]
    solve_lower_lanes(modes.lanes.pattern, factors.factors, coefficients)
    for j in range(len(order)):
        target, source = coefficients[j], white[j * used :]
        for k in range(used):
            target[k] += source[k]
    project_lanes(modes.lanes, factors, coefficients)
    solve_upper_lanes(modes.lanes.pattern, factors.factors, coefficients)
    return from_modes(modes, coefficients)


@internal
def _subtract_weighted(modes: Modes, factored: ModeFactors, grid: np.ndarray, result: np.ndarray) -> None:
    """result -= p q grid."""
    for i in range(len(grid)):
        source, target, weight = grid[i], result[i], factored.row_weights[i]
        for j in range(len(source)):
            target[j] -= weight * modes.column_weights[j] * source[j]


@kernel
def pull_back(density: Density, surrogate: Surrogate, frame: Frame, gradient: Gradient) -> np.ndarray:
    """J' times the gradient: the steps of ``point_at``, transposed and in reverse."""
    size, modes = len(surrogate.anchor.z), surrogate.modes
    force = np.empty(size + len(gradient.by_delta) * modes.lanes.used)
    by_eta, by_z = gradient.scores.copy(), gradient.by_z.copy()
    if len(gradient.by_delta):
        by_modes, by_means = gradient.by_delta.copy(), by_z[size - surrogate.row_means :]
        add_multiple(by_modes.reshape(-1), 1.0, by_eta.reshape(-1))
        if len(surrogate.correction.stretch):
            extra = extra_slopes(surrogate.correction, by_modes).reshape(-1)
            add_multiple(by_modes.reshape(-1), 1.0, extra)
            add_multiple(by_eta.reshape(-1), 1.0, extra)
        for i in range(len(by_means)):
            for j in range(by_eta.shape[1]):
                by_means[i] += gradient.by_delta[i, j]
        _pull_back_modes(surrogate, frame, by_modes, force[size:], by_eta, by_means)
    add_multiple(by_z, 1.0, from_grid(density.design, by_eta, size))
    white = solve_lower(surrogate.marginal.pattern, frame.factor, by_z)
    project(frame.forbidden, white)
    for j in range(size):
        force[j] = white[j]
    return force


@internal
def _pull_back_modes(
    surrogate: Surrogate, frame: Frame, slopes: np.ndarray, force: np.ndarray, by_eta: np.ndarray, by_means: np.ndarray
) -> None:
    """The transpose of ``_modes_given``. It fills ``force``, and adds to ``by_eta`` and ``by_means``."""
    modes, factors = surrogate.modes, frame.modes.factors
    coefficients, order, used = to_modes(modes, slopes), modes.lanes.pattern.order, modes.lanes.used
    solve_lower_lanes(modes.lanes.pattern, factors.factors, coefficients)
    project_lanes(modes.lanes, factors, coefficients)
    for j in range(len(order)):
        source, target = coefficients[j], force[j * used :]
        for k in range(used):
            target[k] = source[k]
    solve_upper_lanes(modes.lanes.pattern, factors.factors, coefficients)
    _subtract_weighted(modes, frame.modes, from_modes(modes, coefficients), by_eta)
    if len(by_means):
        tension = np.empty(len(order))
        for j in range(len(order)):
            tension[order[j]] = dot(frame.modes.mean_coupling, coefficients[j])
        add_multiple(by_means, -1.0, times(frame.given.field_precision, tension))
