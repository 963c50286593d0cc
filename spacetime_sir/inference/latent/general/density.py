"""The exact log posterior of (z, delta, theta), and its gradient in z and delta.

z holds the coefficients and each term's components, and delta is the interaction, by row and column. With Q the
precision of the interaction's field, and e = B delta[i] the innovations of its course,

    log p = log likelihood(eta) + log p(coefficients) - z' P z / 2 - trace(delta' Q delta B'B) / 2 + log p(theta).

theta holds the terms' hyperparameters, the interaction's, and last the log of the family's scale.

Unless the interaction is a walk, z ends in a place for each row's mean of delta. These are zero in every state; only
whitening.py uses them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spacetime_sir.inference.latent.coefficients import add_log_priors
from spacetime_sir.inference.latent.families import Cells, scale_terms, to_scores
from spacetime_sir.inference.latent.hyperparameters import Hyperprior, weights_and_density
from spacetime_sir.inference.latent.ranges import add_range_terms
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.elementary import add_multiple, dot
from spacetime_sir.numerics.rows import Rows, times, transpose_times

NO_SLOT = -1


class GridMap(NamedTuple):
    """The linear map from z to the cells, as in ``model.Design``."""

    by_row: Rows
    by_column: Rows
    by_cell: Rows


class WeightedSum(NamedTuple):
    """Sparse matrices on one pattern, with a row of ``parts`` for the entries of each."""

    pattern: Rows
    parts: Rows

    @classmethod
    def of(cls, matrices: Sequence[sparse.csr_array], size: int) -> WeightedSum:
        union = sparse.csr_array(sum(map(abs, matrices), sparse.eye_array(size)))
        at = union.tocoo().coords
        parts = [sparse.csr_array(matrix[at].reshape(1, -1) if size else (1, 0)) for matrix in matrices]
        return cls(Rows.of(union), Rows.of(sparse.vstack([sparse.csr_array((0, union.nnz)), *parts])))


class Density(NamedTuple):
    cells: Cells
    offset: np.ndarray
    design: GridMap
    coefficient_priors: np.ndarray
    hyperprior: Hyperprior
    term_precision: WeightedSum  # P
    field_precision: WeightedSum  # Q
    is_walk: bool
    phi_slot: int  # Positions in theta, or NO_SLOT.
    scale_slot: int


class TimeCourse(NamedTuple):
    """B: e[0] = first delta[0], and e[j] = delta[j] - carried delta[j - 1]."""

    first: float
    carried: float


class Given(NamedTuple):
    """All that theta alone decides."""

    theta: np.ndarray
    log_density: float
    weights: np.ndarray
    term_precision: Rows
    field_precision: Rows
    course: TimeCourse
    log_scale: float


class State(NamedTuple):
    """``delta`` has no rows where there is no interaction. ``effects`` is eta less the offset."""

    z: np.ndarray
    delta: np.ndarray
    effects: np.ndarray


class Gradient(NamedTuple):
    """The log posterior; its slopes in z and delta through their priors; and its slopes in eta, the scores."""

    value: float
    by_z: np.ndarray
    by_delta: np.ndarray
    scores: np.ndarray


@kernel
def given_theta(density: Density, theta: np.ndarray) -> Given:
    weights, log_density = weights_and_density(density.hyperprior, theta)
    phi = 0.0 if density.phi_slot == NO_SLOT else 1.0 / (1.0 + np.exp(-theta[density.phi_slot]))
    log_scale = 0.0 if density.scale_slot == NO_SLOT else theta[density.scale_slot]
    log_density += scale_terms(density.cells, log_scale)[0]
    course = TimeCourse(0.0, 1.0) if density.is_walk else TimeCourse(1.0, phi)
    terms, field = _summed(density.term_precision, weights), _summed(density.field_precision, weights)
    return Given(theta, log_density, weights, terms, field, course, log_scale)


@internal
def _summed(matrices: WeightedSum, weights: np.ndarray) -> Rows:
    starts, columns, _ = matrices.pattern
    return Rows(starts, columns, transpose_times(matrices.parts, weights, len(columns)))


@internal
def log_posterior(density: Density, given: Given, state: State) -> Gradient:
    by_z, pull = np.zeros(len(state.z)), times(given.term_precision, state.z)
    add_multiple(by_z, -1.0, pull)
    value = given.log_density - 0.5 * dot(pull, state.z) + add_log_priors(density.coefficient_priors, state.z, by_z)
    by_delta = _interaction_slopes(given, state.delta)
    value += 0.5 * dot(by_delta.reshape(-1), state.delta.reshape(-1))
    scores, ranged = state.effects.copy(), density.cells.ranged
    flat, suppressed = scores.reshape(-1), np.empty(len(ranged))
    add_multiple(flat, 1.0, density.offset)
    for k in range(len(ranged)):
        suppressed[k] = flat[ranged[k]]
    value += to_scores(density.cells, 0, flat, given.log_scale)[0]
    value += add_range_terms(density.cells, suppressed, given.log_scale, flat, suppressed[:0])
    return Gradient(value, by_z, by_delta, scores)


@internal
def _interaction_slopes(given: Given, delta: np.ndarray) -> np.ndarray:
    """-Q delta B'B."""
    starts, columns, values = given.field_precision
    slopes, mixed = np.empty(delta.shape), np.empty(delta.shape[1])
    for i in range(len(delta)):
        for j in range(len(mixed)):
            mixed[j] = 0.0
        for entry in range(starts[i], starts[i + 1]):
            add_multiple(mixed, -values[entry], delta[columns[entry]])
        times_course(given.course, mixed, slopes[i])
    return slopes


@internal
def times_course(course: TimeCourse, vector: np.ndarray, result: np.ndarray) -> None:
    """B'B times a vector of two dates or more."""
    first, carried = course
    last, before, here, after, inner = len(vector) - 1, vector, vector[1:], vector[2:], result[1:]
    for j in range(last - 1):
        inner[j] = (1.0 + carried * carried) * here[j] - carried * (before[j] + after[j])
    result[0] = (first + carried * carried) * vector[0] - carried * vector[1]
    result[last] = vector[last] - carried * vector[last - 1]


@internal
def to_grid(design: GridMap, z: np.ndarray) -> np.ndarray:
    by_row, by_column = times(design.by_row, z), times(design.by_column, z)
    flat = times(design.by_cell, z) if len(design.by_cell.values) else np.zeros(len(by_row) * len(by_column))
    grid = flat.reshape((len(by_row), len(by_column)))
    for i in range(len(by_row)):
        row, level = grid[i], by_row[i]
        for j in range(len(row)):
            row[j] += level + by_column[j]
    return grid


@internal
def from_grid(design: GridMap, grid: np.ndarray, size: int) -> np.ndarray:
    """The transpose of ``to_grid``."""
    by_row, by_column = np.empty(len(grid)), np.zeros(grid.shape[1])
    for i in range(len(grid)):
        row, total = grid[i], 0.0
        for j in range(len(row)):
            total += row[j]
            by_column[j] += row[j]
        by_row[i] = total
    result = transpose_times(design.by_row, by_row, size)
    add_multiple(result, 1.0, transpose_times(design.by_column, by_column, size))
    if len(design.by_cell.values):
        add_multiple(result, 1.0, transpose_times(design.by_cell, grid.reshape(-1), size))
    return result
