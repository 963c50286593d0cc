"""The interaction's Gaussian approximation, given z and theta.

Take the likelihood's curvature in cell (i, j) to be a product p[i] q[j]. Write delta, less its row means, as D V',
where the columns of V are *modes* of time with V' diag(q) V = I and V' B'B V = diag(stiffness). The columns of D are
then independent, and the k-th has the precision

    stiffness[k] Q + diag(p),

which is as sparse as the map. lanes.py factors them all at once. Under ar1, V is that of one value of phi, and what
another value adds off the diagonal is left out.
"""

from typing import NamedTuple

import numpy as np

from spacetime_sir.inference.latent.general.density import Given, times_course
from spacetime_sir.inference.latent.general.lanes import (
    LaneFactors,
    Lanes,
    factor_lanes,
    project_lanes,
    solve_lower_lanes,
    solve_upper_lanes,
)
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.elementary import dot
from spacetime_sir.numerics.rows import Rows, transpose_times

# Single precision cannot factor an intrinsic field that the data hardly touch, so the diagonal grows by this share.
_RIDGE = 1e-5


class Modes(NamedTuple):
    lanes: Lanes
    field_matrices: Rows  # Each block of the hyperprior that belongs to Q, in the factor's storage.
    basis: np.ndarray  # V, by column of the grid and lane,
    transposed: np.ndarray  # and V'.
    row_weights: np.ndarray  # p
    column_weights: np.ndarray  # q


class ModeFactors(NamedTuple):
    factors: LaneFactors
    row_weights: np.ndarray  # p, at this value of the family's scale.
    mean_coupling: np.ndarray  # V' B'B 1: how the prior ties each mode to the row means.
    mean_stiffness: float  # The precision of the row means over Q, with the modes of a typical row integrated out.


@kernel
def factor_modes(modes: Modes, given: Given, row_weights: np.ndarray) -> ModeFactors:
    width, columns = modes.transposed.shape
    stiffness, coupling = np.ones(width, dtype=np.float32), np.zeros(width, dtype=np.float32)
    mode, pulled = np.empty(columns), np.empty(columns)
    for k in range(modes.lanes.used):
        for j in range(columns):
            mode[j] = modes.transposed[k, j]
        times_course(given.course, mode, pulled)
        stiffness[k] = dot(mode, pulled)
        for j in range(columns):
            coupling[k] += pulled[j]
    pattern = modes.lanes.pattern
    field = transpose_times(modes.field_matrices, given.weights, len(pattern.rows))
    values = np.empty((len(field), width), dtype=np.float32)
    for entry in range(len(field)):
        value = np.float32(field[entry])
        for k in range(width):
            values[entry, k] = value * stiffness[k]
    mean_stiffness, rows = given.course.first + (columns - 1) * (1.0 - given.course.carried) ** 2, len(pattern.order)
    for j in range(rows):
        diagonal, prior, weight = values[pattern.starts[j]], field[pattern.starts[j]], row_weights[pattern.order[j]]
        for k in range(width):
            diagonal[k] = (1 + _RIDGE) * diagonal[k] + weight
            mean_stiffness -= coupling[k] * coupling[k] * prior / (diagonal[k] * rows)
    return ModeFactors(factor_lanes(modes.lanes, values), row_weights, coupling, mean_stiffness)


@internal
def to_modes(modes: Modes, grid: np.ndarray) -> np.ndarray:
    """grid V, with its rows in the factor's order."""
    order, ordered = modes.lanes.pattern.order, np.empty(grid.shape, dtype=np.float32)
    for j in range(len(order)):
        source, target = grid[order[j]], ordered[j]
        for t in range(len(source)):
            target[t] = source[t]
    return _product(ordered, modes.basis)


@internal
def from_modes(modes: Modes, coefficients: np.ndarray) -> np.ndarray:
    """The transpose of ``to_modes``."""
    order, ordered = modes.lanes.pattern.order, _product(coefficients, modes.transposed)
    grid = np.empty(ordered.shape)
    for j in range(len(order)):
        source, target = ordered[j], grid[order[j]]
        for t in range(len(source)):
            target[t] = source[t]
    return grid


@internal
def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.dot(first, second)


@kernel
def absorbed(modes: Modes, factored: ModeFactors, pull: np.ndarray) -> np.ndarray:
    """The interaction, less its row means, with which this approximation answers a pull on the cells."""
    coefficients = to_modes(modes, pull)
    solve_lower_lanes(modes.lanes.pattern, factored.factors.factors, coefficients)
    project_lanes(modes.lanes, factored.factors, coefficients)
    solve_upper_lanes(modes.lanes.pattern, factored.factors.factors, coefficients)
    return from_modes(modes, coefficients)
