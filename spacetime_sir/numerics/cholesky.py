"""Sparse Cholesky factors, A[order][:, order] = L L', for many matrices that share one pattern.

SciPy has no sparse Cholesky, and a sampler must refactor inside compiled code, thousands of times a second.
Vectors named ``natural`` are in A's order, and those named ``white`` are in L's.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spacetime_sir.numerics.compiled import inlined, kernel
from spacetime_sir.numerics.elementary import add_multiple

# Unsigned indices spare every look-up the test for a negative one.
INDEX = np.uint32
_SHORTEST_RUN = 16


class Pattern(NamedTuple):
    """Where L has entries: by column with the diagonal first, and again by row without the diagonal."""

    order: np.ndarray
    starts: np.ndarray
    rows: np.ndarray
    row_starts: np.ndarray
    row_entries: np.ndarray
    row_ends: np.ndarray  # Where the column of each of row_entries ends.
    row_alike: np.ndarray  # How many of row_entries from each on, up to four, have the same rows below them.

    @classmethod
    def of(cls, matrix: sparse.sparray, dense: np.ndarray | None = None) -> Pattern:
        """Order a symmetric matrix for little fill. Variables marked ``dense`` touch most others, and go last."""
        size = matrix.shape[0]
        links = sparse.csr_array(matrix != 0, dtype=float)
        dense = np.zeros(size, dtype=bool) if dense is None else dense
        order = np.flatnonzero(~dense)
        if len(order):
            dominant = links[order][:, order] + 2.0 * size * sparse.eye_array(len(order))
            columns = splu(dominant.tocsc(), permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c
            order = order[np.argsort(columns)]
        order = np.concatenate([order, np.flatnonzero(dense)])
        lower = sparse.tril(links[order][:, order], k=-1, format="csr")
        pairs = _filled(lower.indptr.astype(np.int64), lower.indices.astype(np.int64))
        columns, rows = np.divmod(np.sort(pairs), size)
        starts = np.searchsorted(columns, np.arange(size + 1))
        below = np.flatnonzero(rows > columns)
        entries = below[np.argsort(rows[below], kind="stable")]
        row_starts = np.searchsorted(rows[entries], np.arange(size + 1))
        ends = starts[columns[entries] + 1]
        # A column's rows are among its parent's, the first of them; so as many below an entry are the same ones.
        owners = columns[entries]
        as_next = (np.diff(rows[entries]) == 0) & (np.diff(ends - entries) == 0)
        as_next &= rows[starts[owners[:-1]] + 1] == owners[1:]
        lasts, places = np.append(np.flatnonzero(~as_next), len(entries) - 1), np.arange(len(entries))
        alike = np.minimum(lasts[np.searchsorted(lasts, places)] - places + 1, 4)
        return cls(*(x.astype(INDEX) for x in (order, starts, rows, row_starts, entries, ends, alike)))

    def locate(self, matrix: sparse.sparray) -> tuple[np.ndarray, np.ndarray]:
        """The positions in L's storage of a symmetric matrix's entries, and their values."""
        size, entries = len(self.order), sparse.coo_array(matrix)
        rank = np.argsort(self.order)
        rows, columns = rank[entries.row], rank[entries.col]
        kept = (rows >= columns) & (entries.data != 0)
        keys = np.repeat(np.arange(size), np.diff(self.starts)) * size + self.rows
        return np.searchsorted(keys, columns[kept] * size + rows[kept]).astype(INDEX), entries.data[kept]

    def stored(self, matrix: sparse.sparray) -> np.ndarray:
        """A symmetric matrix in L's storage."""
        return np.bincount(*self.locate(matrix), minlength=len(self.rows))

    def stored_rows(self, matrices: Sequence[sparse.sparray]) -> sparse.csr_array:
        """Several matrices in L's storage, one a row, so that a weighted sum of them is one product."""
        located = [self.locate(matrix) for matrix in matrices]
        rows = [sparse.csr_array((x, at, [0, len(x)]), shape=(1, len(self.rows))) for at, x in located]
        return sparse.vstack([sparse.csr_array((0, len(self.rows))), *rows], format="csr")

    def factor(self, stored: np.ndarray) -> np.ndarray:
        values = stored.copy()
        if not factor_in_place(self, values):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return values

    def log_determinant(self, factor: np.ndarray) -> float:
        return 2.0 * float(np.log(factor[self.starts[:-1]]).sum())

    def factor_cost(self) -> float:
        """The multiplications in one factorisation."""
        return float(np.square(np.diff(self.starts).astype(float)).sum() / 2)


@kernel
def _filled(starts: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """L's entries as column * size + row: each row reaches up the elimination tree from A's entries."""
    size = len(starts) - 1
    parent, visited = np.full(size, -1), np.full(size, -1)
    found = []
    for row in range(size):
        visited[row] = row
        found.append(row * size + row)
        for entry in range(starts[row], starts[row + 1]):
            node = columns[entry]
            while visited[node] != row:
                visited[node] = row
                found.append(node * size + row)
                if parent[node] < 0:
                    parent[node] = row
                node = parent[node]
    return np.array(found)


@kernel
def factor_in_place(pattern: Pattern, values: np.ndarray) -> bool:
    """Turn A's lower triangle, in L's storage, into L. False if A is not positive definite."""
    _, starts, rows, row_starts, row_entries, row_ends, row_alike = pattern
    column = np.zeros(len(starts) - 1)
    for j in range(len(column)):
        for entry in range(starts[j], starts[j + 1]):
            column[rows[entry]] = values[entry]
        k = np.int64(row_starts[j])
        while k < row_starts[j + 1]:
            first, stop, alike = np.int64(row_entries[k]), np.int64(row_ends[k]), int(row_alike[k])
            multiple = values[first]
            # The last columns are dense, and a run with no gaps can use vector instructions.
            if stop - first >= _SHORTEST_RUN and rows[stop - 1] - j == stop - 1 - first:
                add_multiple(column[j : j + stop - first], -multiple, values[first:])
                alike = 1
            elif alike > 1:
                _subtract_together(column, rows[first:stop], values, row_entries[k:], alike)
            else:
                for entry in range(row_entries[k], row_ends[k]):
                    column[rows[entry]] -= multiple * values[entry]
            k += alike
        if not 0.0 < column[j] < np.inf:
            return False
        shrink = 1.0 / np.sqrt(column[j])
        for entry in range(starts[j], starts[j + 1]):
            values[entry] = column[rows[entry]] * shrink
    return True


@inlined
def _subtract_together(
    column: np.ndarray, rows: np.ndarray, values: np.ndarray, firsts: np.ndarray, count: int
) -> None:
    """Two to four columns with the same ``rows``, each times its first entry, for one look-up of each row."""
    a, b, c, d = firsts[0], firsts[1], firsts[min(2, count - 1)], firsts[count - 1]
    of_a, of_b, of_c, of_d = values[a], values[b], values[c] * (count > 2), values[d] * (count > 3)
    for i in range(INDEX(len(rows))):
        column[rows[i]] -= of_a * values[a + i] + of_b * values[b + i] + of_c * values[c + i] + of_d * values[d + i]


@kernel
def solve_lower(pattern: Pattern, factor: np.ndarray, natural: np.ndarray) -> np.ndarray:
    """L^-1 times a vector."""
    order, starts, rows = pattern.order, pattern.starts, pattern.rows
    white = np.empty(len(order))
    for j in range(len(order)):
        white[j] = natural[order[j]]
    for j in range(len(order)):
        value = white[j] / factor[starts[j]]
        white[j] = value
        for entry in range(INDEX(starts[j] + 1), starts[j + 1]):
            white[rows[entry]] -= value * factor[entry]
    return white


@kernel
def solve_upper(pattern: Pattern, factor: np.ndarray, white: np.ndarray) -> np.ndarray:
    """L'^-1 times a vector: standard normal noise becomes a draw with precision A."""
    order, starts, rows = pattern.order, pattern.starts, pattern.rows
    solved, natural = np.empty(len(order)), np.empty(len(order))
    for j in range(len(order) - 1, -1, -1):
        value = white[j]
        for entry in range(INDEX(starts[j] + 1), starts[j + 1]):
            value -= factor[entry] * solved[rows[entry]]
        solved[j] = natural[order[j]] = value / factor[starts[j]]
    return natural


@kernel
def times_upper(pattern: Pattern, factor: np.ndarray, natural: np.ndarray) -> np.ndarray:
    """L' times a vector, which undoes ``solve_upper``."""
    order, starts, rows = pattern.order, pattern.starts, pattern.rows
    white = np.zeros(len(order))
    for j in range(len(order)):
        for entry in range(starts[j], starts[j + 1]):
            white[j] += factor[entry] * natural[order[rows[entry]]]
    return white


@kernel
def inverse_diagonal(pattern: Pattern, factor: np.ndarray) -> np.ndarray:
    """The diagonal of A^-1 by Takahashi's recursion, which needs the inverse only where L has entries."""
    order, starts, rows = pattern.order, pattern.starts, pattern.rows
    inverse, diagonal = np.zeros(len(factor)), np.empty(len(order))
    column, product = np.zeros(len(order)), np.zeros(len(order))
    for j in range(len(order) - 1, -1, -1):
        first, stop = np.int64(starts[j]), np.int64(starts[j + 1])
        for entry in range(first + 1, stop):
            column[rows[entry]], product[rows[entry]] = factor[entry], 0.0
        for entry in range(first + 1, stop):
            k = rows[entry]
            product[k] += inverse[starts[k]] * column[k]
            for other in range(INDEX(starts[k] + 1), starts[k + 1]):
                product[k] += inverse[other] * column[rows[other]]
                product[rows[other]] += inverse[other] * column[k]
        total = 1.0 / factor[first]
        for entry in range(first + 1, stop):
            inverse[entry] = -product[rows[entry]] / factor[first]
            total -= factor[entry] * inverse[entry]
            column[rows[entry]] = 0.0
        inverse[first] = diagonal[order[j]] = total / factor[first]
    return diagonal
