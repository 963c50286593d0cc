"""A sparse matrix that compiled code can read."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from spacetime_sir.numerics.cholesky import INDEX
from spacetime_sir.numerics.compiled import kernel


class Rows(NamedTuple):
    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.sparray) -> Rows:
        rows = sparse.csr_array(matrix, dtype=float)
        return cls(rows.indptr.astype(INDEX), rows.indices.astype(INDEX), rows.data)


@kernel
def times(matrix: Rows, vector: np.ndarray) -> np.ndarray:
    starts, columns, values = matrix
    result = np.empty(len(starts) - 1)
    for i in range(len(result)):
        total = 0.0
        for entry in range(starts[i], starts[i + 1]):
            total += values[entry] * vector[columns[entry]]
        result[i] = total
    return result


@kernel
def transpose_times(matrix: Rows, vector: np.ndarray, size: int) -> np.ndarray:
    starts, columns, values = matrix
    result = np.zeros(size)
    for i in range(len(vector)):
        for entry in range(starts[i], starts[i + 1]):
            result[columns[entry]] += values[entry] * vector[i]
    return result
