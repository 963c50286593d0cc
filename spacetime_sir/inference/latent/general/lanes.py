"""Many sparse Cholesky factors with one pattern, side by side: a matrix to each lane of a vector instruction.

The algorithms are those of numerics/cholesky.py and ../constraints.py. Arrays are in single precision, by entry (or
row, in the factor's order) and lane. Rounding only changes which exact linear map the sampler uses.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from spacetime_sir.numerics.cholesky import Pattern
from spacetime_sir.numerics.compiled import inlined, internal
from spacetime_sir.numerics.elementary import log

WIDTH = 8  # The number of lanes is a multiple of this.
Row = int | np.int64


class Lanes(NamedTuple):
    """``group`` numbers each row's connected component, and ``summed`` is 1 where that has to sum to zero."""

    pattern: Pattern
    group: np.ndarray
    summed: np.ndarray
    groups: int
    used: int  # The other lanes are padding.


class LaneFactors(NamedTuple):
    factors: np.ndarray  # With the reciprocal of each diagonal entry in its place.
    forbidden: np.ndarray  # Components share no row, so one array holds the unit direction of each.
    log_jacobian: float


def _emit_subtraction(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
) -> None:
    vector = ir.VectorType(ir.FloatType(), WIDTH)

    def pointer(position: int) -> ir.Value:
        array = context.make_array(signature.args[position])(context, builder, arguments[position])
        return builder.bitcast(builder.gep(array.data, [arguments[position + 1]]), vector.as_pointer())

    places = [pointer(position) for position in (0, 2, 4)]
    target, first, second = (builder.load(place, align=4, typ=vector) for place in places)
    builder.store(builder.fsub(target, builder.fmul(first, second)), places[0], align=4)


@intrinsic
def _subtract_product(
    typing_context: object, a: types.Type, i: types.Type, b: types.Type, j: types.Type, c: types.Type, k: types.Type
) -> tuple[Signature, Callable[..., None]]:
    """a[i:] -= b[j:] c[k:] for WIDTH entries of the flattened arrays. The compiler leaves so short a loop scalar."""
    return types.none(a, types.int64, b, types.int64, c, types.int64), _emit_subtraction


@inlined
def _subtract(a: np.ndarray, i: Row, b: np.ndarray, j: Row, c: np.ndarray, k: Row) -> None:
    """a[i] -= b[j] c[k], in every lane."""
    lanes = a.shape[1]
    for lane in range(0, lanes, WIDTH):
        _subtract_product(a, i * lanes + lane, b, j * lanes + lane, c, k * lanes + lane)  # type: ignore[call-arg, arg-type]


@inlined
def _set_product(a: np.ndarray, i: Row, b: np.ndarray, j: Row, c: np.ndarray, k: Row) -> None:
    for lane in range(a.shape[1]):
        a[i, lane] = b[j, lane] * c[k, lane]


@internal
def factor_lanes(lanes: Lanes, values: np.ndarray) -> LaneFactors:
    """Overwrites the matrices' lower triangles. The log Jacobian is NaN if one is not positive definite."""
    starts, rows = lanes.pattern.starts, lanes.pattern.rows
    row_starts, row_entries, row_ends = lanes.pattern.row_starts, lanes.pattern.row_entries, lanes.pattern.row_ends
    column, log_jacobian = np.zeros((len(lanes.group), values.shape[1]), dtype=np.float32), 0.0
    for j in range(len(column)):
        diagonal, stop = np.int64(starts[j]), np.int64(starts[j + 1])
        for entry in range(diagonal, stop):
            for lane in range(values.shape[1]):
                column[rows[entry], lane] = values[entry, lane]
        for k in range(row_starts[j], row_starts[j + 1]):
            multiple = np.int64(row_entries[k])
            for entry in range(multiple, np.int64(row_ends[k])):
                _subtract(column, np.int64(rows[entry]), values, multiple, values, entry)
        for lane in range(values.shape[1]):
            values[diagonal, lane] = np.float32(1) / np.sqrt(column[j, lane])
        for lane in range(lanes.used):
            shrink = np.float64(values[diagonal, lane])
            log_jacobian += log(shrink) if 0 < shrink < np.inf else np.nan
        for entry in range(diagonal + 1, stop):
            _set_product(values, entry, column, np.int64(rows[entry]), values, diagonal)
    return _with_constraints(lanes, values, log_jacobian)


@internal
def _with_constraints(lanes: Lanes, factors: np.ndarray, log_jacobian: float) -> LaneFactors:
    forbidden = np.empty((len(lanes.group) if lanes.groups else 0, factors.shape[1]), dtype=np.float32)
    if lanes.groups:
        for j in range(len(forbidden)):
            for lane in range(factors.shape[1]):
                forbidden[j, lane] = lanes.summed[j]
        solve_lower_lanes(lanes.pattern, factors, forbidden)
        squares = _dots(lanes, forbidden, forbidden)
        for group in range(lanes.groups):
            for lane in range(factors.shape[1]):
                log_jacobian -= 0.5 * np.log(squares[group, lane]) * (lane < lanes.used)
                squares[group, lane] = 1 / np.sqrt(squares[group, lane])
        for j in range(len(forbidden)):
            _set_product(forbidden, j, forbidden, j, squares, lanes.group[j])
    return LaneFactors(factors, forbidden, log_jacobian)


@internal
def _dots(lanes: Lanes, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """By component and lane. They are summed in double precision, since one enters the Jacobian."""
    sums = np.zeros((lanes.groups, first.shape[1]))
    for j in range(len(first)):
        group = lanes.group[j]
        for lane in range(first.shape[1]):
            sums[group, lane] += first[j, lane] * second[j, lane]
    return sums


@internal
def project_lanes(lanes: Lanes, factors: LaneFactors, white: np.ndarray) -> None:
    """Take away the parts in the forbidden directions."""
    along = np.zeros((lanes.groups, white.shape[1]), dtype=np.float32)
    for j in range(len(factors.forbidden)):
        _subtract(along, lanes.group[j], factors.forbidden, j, white, j)
    for group in range(lanes.groups):
        for lane in range(white.shape[1]):
            along[group, lane] = -along[group, lane]
    for j in range(len(factors.forbidden)):
        _subtract(white, j, factors.forbidden, j, along, lanes.group[j])


@internal
def solve_lower_lanes(pattern: Pattern, factors: np.ndarray, vectors: np.ndarray) -> None:
    """Overwrite with L^-1 times the vectors."""
    starts, rows = pattern.starts, pattern.rows
    for j in range(len(vectors)):
        diagonal = np.int64(starts[j])
        _set_product(vectors, j, vectors, j, factors, diagonal)
        for entry in range(diagonal + 1, np.int64(starts[j + 1])):
            _subtract(vectors, np.int64(rows[entry]), factors, entry, vectors, j)


@internal
def solve_upper_lanes(pattern: Pattern, factors: np.ndarray, vectors: np.ndarray) -> None:
    """Overwrite with L'^-1 times the vectors."""
    starts, rows = pattern.starts, pattern.rows
    for j in range(len(vectors) - 1, -1, -1):
        diagonal = np.int64(starts[j])
        for entry in range(np.int64(starts[j + 1]) - 1, diagonal, -1):
            _subtract(vectors, j, factors, entry, vectors, np.int64(rows[entry]))
        _set_product(vectors, j, vectors, j, factors, diagonal)
