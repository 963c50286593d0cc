"""The compiled log posterior: priors and pooling around the likelihood, up to a constant, with the gradient.

On its unbounded scale, a pooled parameter in region i is

    x_i = x + tau e_i,    e = z, or under a spatial prior e = basis' (sd z),    z ~ Normal(0, 1).

The sampler moves the regions' mean, which the data fix, in place of x. That is a shear, and changes no prior. And it
moves z sqrt(1 + h tau^2), where h is a guess at the information that a region's data have on x_i. That is non-centred
while tau is small and centred once the data tell the regions apart, so there is no funnel at either end. A poor guess
costs time, not accuracy.

``log_posterior``, at the end, runs the steps forwards and then their adjoints backwards, as in ``dynamics``.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import carray

from spacetime_sir.inference.hmc.callbacks import FINITE, NOT_FINITE, Pointer
from spacetime_sir.models.changepoints.layout import EXPOSED, INFECTIOUS, Variant
from spacetime_sir.models.changepoints.likelihood import Evaluation, Observed, evaluate
from spacetime_sir.numerics.compiled import inlined, internal
from spacetime_sir.numerics.elementary import add_multiple, dot, is_finite
from spacetime_sir.numerics.log_priors import PriorForm, constrain, log_prior
from spacetime_sir.numerics.packing import locations_dtype, matrix_at, vector_at
from spacetime_sir.spatial.modes import MODE, mode_variance

NONE = -1
# A parameter: its bounds and prior; its column in a region's row; and the shared rate that its prior is relative to.
PARAMETER = np.dtype(
    [*((name, float) for name in ("lower", "upper", *PriorForm._fields)), ("column", np.int64), ("before", np.int64)]
)
# How one is pooled: which of the shared values are its tau and, if its prior is spatial, rho; and h.
POOLING = np.dtype([("tau", np.int64), ("rho", np.int64), ("information", float)])


class Hierarchy(NamedTuple):
    """The priors. The shared values are those of ``shared``, then the hyperparameters that are fixed."""

    shared: np.ndarray  # PARAMETERs with one value for all regions; first the levels x of those in ``pooling``.
    pooling: np.ndarray  # POOLINGs.
    own: np.ndarray  # PARAMETERs with unrelated values in each region.
    start: np.ndarray  # The PARAMETER of each number in the starting state.
    fixed_values: np.ndarray  # The shared values, with zeros for those that are sampled.
    fixed_row: np.ndarray  # Likewise a row.
    modes: np.ndarray  # A MODE for each row of ``basis``.
    basis: np.ndarray
    log_first_counts: np.ndarray  # By region; or none, unless the prior of I_begin is relative to them.


class Position(NamedTuple):
    """Views of the sampler's vector, or of its gradient. All but the first have a row for each region."""

    shared: np.ndarray
    scores: np.ndarray
    own: np.ndarray
    start: np.ndarray  # As ``likelihood`` describes.


class Shared(NamedTuple):
    value: np.ndarray
    free: np.ndarray  # On the unbounded scale.
    d_value: np.ndarray


class Effects(NamedTuple):
    """By (pooled parameter, region)."""

    scores: np.ndarray  # z.
    fields: np.ndarray  # e.
    slopes: np.ndarray  # Of the value in the row with respect to x_i.


@inlined
def _log_prior(parameter: np.record, x: float) -> tuple[float, float]:
    return log_prior(parameter.family, parameter.a, parameter.b, parameter.c, x)


@inlined
def _shrinkage(pooling: np.record, tau: float) -> float:
    """z over what the sampler moves."""
    return 1 / math.sqrt(1 + pooling.information * tau**2)


@inlined
def _mode_sd(mode: np.record, rho: float) -> tuple[float, float]:
    """The sd along a basis vector, and its slope in rho."""
    variance, d_variance = mode_variance(mode, rho)
    sd = math.sqrt(variance)
    return sd, 0.5 * d_variance / sd if sd > 0 else 0.0


@internal
def _split(whole: np.ndarray, model: Hierarchy, regions: int) -> Position:
    shared, pooled, own = len(model.shared), len(model.pooling), len(model.own)
    local = whole[shared:].reshape(regions, pooled + own + len(model.start))
    return Position(whole[:shared], local[:, :pooled], local[:, pooled : pooled + own], local[:, pooled + own :])


@internal
def _shared_values(model: Hierarchy, x: Position) -> Shared:
    """The levels of the pooled parameters are as yet the regions' means."""
    count = len(model.fixed_values)
    shared = Shared(np.empty(count), np.empty(count), np.zeros(count))
    for s in range(count):
        shared.value[s] = model.fixed_values[s]
    for s in range(len(model.shared)):
        shared.free[s] = x.shared[s]
        shared.value[s] = constrain(x.shared[s], model.shared[s].lower, model.shared[s].upper)[0]
    return shared


@internal
def _pool(model: Hierarchy, x: Position, shared: Shared) -> Effects:
    """It moves each level in ``shared`` from the regions' mean to x."""
    regions, pooled = x.scores.shape
    effects = Effects(np.empty((pooled, regions)), np.zeros((pooled, regions)), np.empty((pooled, regions)))
    for p in range(pooled):
        pooling, field = model.pooling[p], effects.fields[p]
        tau = shared.value[pooling.tau]
        for j in range(regions):
            effects.scores[p, j] = score = _shrinkage(pooling, tau) * x.scores[j, p]
            if pooling.rho != NONE:
                add_multiple(field, _mode_sd(model.modes[j], shared.value[pooling.rho])[0] * score, model.basis[j])
            else:
                field[j] = score
        for i in range(regions):
            shared.free[p] -= tau * field[i] / regions
        shared.value[p] = constrain(shared.free[p], model.shared[p].lower, model.shared[p].upper)[0]
    return effects


@internal
def _rows(model: Hierarchy, x: Position, shared: Shared, effects: Effects) -> np.ndarray:
    """Each region's row, as ``evaluate`` takes it. It fills ``effects.slopes``."""
    rows = np.empty((len(x.start), len(model.fixed_row)))
    for i in range(len(rows)):
        for column in range(len(model.fixed_row)):
            rows[i, column] = model.fixed_row[column]
        for s in range(len(model.shared)):
            parameter, value = model.shared[s], shared.value[s]
            if s < len(model.pooling):
                free = shared.free[s] + shared.value[model.pooling[s].tau] * effects.fields[s, i]
                value, effects.slopes[s, i], _ = constrain(free, parameter.lower, parameter.upper)
            if parameter.column != NONE:
                rows[i, parameter.column] += value
        for q in range(len(model.own)):
            rows[i, model.own[q].column] += constrain(x.own[i, q], model.own[q].lower, model.own[q].upper)[0]
        for k in range(len(model.start)):
            rows[i, INFECTIOUS + k] = x.start[i, k]
    return rows


@internal
def _starting_prior(model: Hierarchy, x: Position, found: Evaluation) -> float:
    """Adds its gradient to the likelihood's, in ``found``."""
    total = 0.0
    for i in range(len(x.start)):
        d_row, d_log_start = found.d_log_likelihood[i], 0.0
        for k in range(len(model.start)):
            if len(model.log_first_counts) and k == 0:
                log_ratio = found.log_start[i] + found.log_growth[i] - model.log_first_counts[i]
                density, slope = _log_prior(model.start[k], log_ratio)
                add_multiple(d_row, slope, found.d_log_growth[i])
            else:
                log_people = found.log_start[i] + (x.start[i, k] if k else 0.0)
                density, slope = _log_prior(model.start[k], math.exp(log_people))
                density, slope = density + log_people, slope * math.exp(log_people) + 1
            total += density
            d_log_start += slope
            if k:
                d_row[EXPOSED + k - 1] += slope
        add_multiple(d_row, d_log_start, found.d_log_start[i])
    return total


@internal
def _own_prior(model: Hierarchy, x: Position, d_rows: np.ndarray, d_x: Position) -> float:
    """It completes the gradients of the regions' own parameters and starting states."""
    total = 0.0
    for i in range(len(d_rows)):
        for q in range(len(model.own)):
            parameter = model.own[q]
            value, slope, d_log_jacobian = constrain(x.own[i, q], parameter.lower, parameter.upper)
            density, d_value = _log_prior(parameter, value)
            total += density + math.log(abs(slope))
            d_x.own[i, q] = (d_value + d_rows[i, parameter.column]) * slope + d_log_jacobian
        for k in range(len(model.start)):
            d_x.start[i, k] = d_rows[i, INFECTIOUS + k]
    return total


@internal
def _shared_prior(parameters: np.ndarray, shared: Shared) -> float:
    """Without the Jacobians of the bounds, which ``_shared_adjoint`` gives."""
    total = 0.0
    for s in range(len(parameters)):
        before = parameters[s].before
        unit = 1.0 if before == NONE else shared.value[before]
        density, slope = _log_prior(parameters[s], shared.value[s] / unit)
        total += density - math.log(unit)
        shared.d_value[s] += slope / unit
        if before != NONE:
            shared.d_value[before] -= (slope * shared.value[s] / unit + 1) / unit
    return total


@internal
def _shared_adjoint(model: Hierarchy, s: int, shared: Shared, d_x: Position) -> float:
    """Takes ``shared.d_value[s]`` back to the unbounded scale, and returns the log Jacobian."""
    _, slope, d_log_jacobian = constrain(shared.free[s], model.shared[s].lower, model.shared[s].upper)
    d_x.shared[s] = shared.d_value[s] * slope + d_log_jacobian
    return math.log(abs(slope))


@internal
def _pool_adjoint(
    model: Hierarchy, p: int, shared: Shared, effects: Effects, d_rows: np.ndarray, d_x: Position
) -> float:
    """For pooled parameter p, after ``_shared_adjoint``. Returns the log prior of its scores, Jacobian included."""
    pooling, regions, rho = model.pooling[p], len(d_rows), model.pooling[p].rho
    tau, scores, d_field = shared.value[pooling.tau], effects.scores[p], np.empty(regions)
    for i in range(regions):
        d_field[i] = d_rows[i, model.shared[p].column] * effects.slopes[p, i]
        d_x.shared[p] += d_field[i]
    for i in range(regions):
        d_field[i] -= d_x.shared[p] / regions
    shrinkage = _shrinkage(pooling, tau)
    total, d_log_shrinkage = regions * math.log(shrinkage), float(regions)
    for j in range(regions):
        d_score = tau * d_field[j]
        if pooling.rho != NONE:
            along, (sd, by_rho) = tau * dot(d_field, model.basis[j]), _mode_sd(model.modes[j], shared.value[rho])
            d_score = along * sd
            shared.d_value[rho] += along * by_rho * scores[j]
        total -= 0.5 * scores[j] ** 2
        d_x.scores[j, p] = (d_score - scores[j]) * shrinkage
        d_log_shrinkage += (d_score - scores[j]) * scores[j]
    d_tau = dot(d_field, effects.fields[p]) - d_log_shrinkage * pooling.information * tau * shrinkage**2
    shared.d_value[pooling.tau] += d_tau
    return total


@internal
def _adjoint(
    model: Hierarchy, x: Position, shared: Shared, effects: Effects, found: Evaluation, d_x: Position
) -> float:
    """The log posterior, given the likelihood. It fills ``d_x``."""
    d_rows = found.d_log_likelihood
    total = _starting_prior(model, x, found) + _own_prior(model, x, d_rows, d_x) + _shared_prior(model.shared, shared)
    for i in range(len(d_rows)):
        total += found.log_likelihood[i]
        for s in range(len(model.pooling), len(model.shared)):
            if model.shared[s].column != NONE:
                shared.d_value[s] += d_rows[i, model.shared[s].column]
    for s in range(len(model.shared)):  # The pooled come first, and add to the derivatives of tau and rho.
        total += _shared_adjoint(model, s, shared, d_x)
        if s < len(model.pooling):
            total += _pool_adjoint(model, s, shared, effects, d_rows, d_x)
    return total


class Draws(NamedTuple):
    """What ``log_posterior`` fills in for a position, unless they are empty. Axes of the draws may come first."""

    rows: np.ndarray  # As ``evaluate`` takes them.
    levels: np.ndarray  # The shared values that are sampled.
    regional: np.ndarray  # The three values of an ``Evaluation``, by (value, region).


_LOCATIONS = locations_dtype([*Hierarchy._fields, *Observed._fields, *Draws._fields, "variant"])


class _Inputs(NamedTuple):
    model: Hierarchy
    variant: Variant
    observed: Observed


@internal
def _inputs(at: np.record) -> _Inputs:
    model = Hierarchy(
        vector_at(at.shared, PARAMETER),
        vector_at(at.pooling, POOLING),
        vector_at(at.own, PARAMETER),
        vector_at(at.start, PARAMETER),
        vector_at(at.fixed_values, np.float64),
        vector_at(at.fixed_row, np.float64),
        vector_at(at.modes, MODE),
        matrix_at(at.basis),
        vector_at(at.log_first_counts, np.float64),
    )
    per_head, middle = vector_at(at.per_head, np.float64), vector_at(at.middle, np.float64)
    observed = Observed(
        matrix_at(at.counts), per_head, matrix_at(at.susceptible), middle, vector_at(at.width, np.float64)
    )
    v = vector_at(at.variant, np.int64)
    return _Inputs(model, Variant(v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7]), observed)


@internal
def _keep(at: np.record, rows: np.ndarray, shared: Shared, found: Evaluation) -> None:
    kept = Draws(matrix_at(at.rows), vector_at(at.levels, np.float64), matrix_at(at.regional))
    for i in range(len(kept.rows)):
        for column in range(rows.shape[1]):
            kept.rows[i, column] = rows[i, column]
        kept.regional[0, i] = found.log_likelihood[i]
        kept.regional[1, i] = found.log_start[i]
        kept.regional[2, i] = found.log_growth[i]
    for s in range(len(kept.levels)):
        kept.levels[s] = shared.value[s]


def log_posterior(size: int, position: Pointer, gradient: Pointer, value: Pointer, data: Pointer) -> int:
    """For ``CompiledDensity``."""
    at = carray(data, 1, _LOCATIONS)[0]
    model, variant, observed = _inputs(at)
    x = _split(carray(position, size), model, len(observed.counts))
    d_x = _split(carray(gradient, size), model, len(observed.counts))
    shared = _shared_values(model, x)
    effects = _pool(model, x, shared)
    rows = _rows(model, x, shared, effects)
    found = evaluate(rows, variant, observed)
    _keep(at, rows, shared, found)
    value[0] = _adjoint(model, x, shared, effects, found, d_x)
    finite = is_finite(value[0])
    for j in range(np.int64(size)):
        finite &= is_finite(gradient[j])
    return FINITE if finite else NOT_FINITE
