"""The likelihood of a table of observations whose linear predictor is

    eta[i, j] = offset[i, j] + sum over k of covariates[k, i, j] slope[k] + row[i] + column[j].

A vector of ``effects`` holds the slopes, the rows, the columns and last t, the log dispersion scale.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spacetime_sir.inference.latent.families import LOGNORMAL, NEGATIVE_BINOMIAL, add_curvatures, count_terms, to_scores
from spacetime_sir.numerics.compiled import kernel
from spacetime_sir.numerics.elementary import dot

# Cells are taken in blocks that stay in the processor's first cache.
_BLOCK = 1024


class Table(NamedTuple):
    """Cells lie row after row. One that was not ``seen`` has the response 0."""

    family: int
    rows: int
    columns: int
    response: np.ndarray
    seen: np.ndarray
    offset: np.ndarray
    covariates: np.ndarray
    levels: np.ndarray
    frequencies: np.ndarray

    @classmethod
    def of(cls, family: int, observed: np.ndarray, offset: np.ndarray, covariates: np.ndarray) -> Table:
        """``observed`` has NaN where nothing was seen."""
        seen = ~np.isnan(observed).ravel()
        counts = np.nan_to_num(observed).ravel()
        levels, frequencies = np.unique(counts[(counts > 0) & (family == NEGATIVE_BINOMIAL)], return_counts=True)
        return cls(
            family,
            observed.shape[0],
            observed.shape[1],
            np.log1p(counts) if family == LOGNORMAL else counts,
            seen.astype(float),
            np.array(offset, dtype=float).ravel(),
            np.array(covariates, dtype=float, order="C").reshape(len(covariates), observed.size),
            levels,
            frequencies.astype(float),
        )


@kernel
def fill_predictor(table: Table, effects: np.ndarray, first_row: int, eta: np.ndarray) -> None:
    slopes, columns = len(table.covariates), table.columns
    by_column = effects[slopes + table.rows :]
    offset = table.offset[first_row * columns :]
    for i in range(len(eta) // columns):
        row, cells, base = effects[slopes + first_row + i], eta[i * columns :], offset[i * columns :]
        for j in range(columns):
            cells[j] = base[j] + row + by_column[j]
    for k in range(slopes):
        slope, covariate = effects[k], table.covariates[k, first_row * columns :]
        for cell in range(len(eta)):
            eta[cell] += slope * covariate[cell]


@kernel
def log_likelihood(table: Table, effects: np.ndarray) -> tuple[float, np.ndarray]:
    """Up to a constant, with its gradient in the effects."""
    slopes, columns = len(table.covariates), table.columns
    height = max(1, _BLOCK // columns)
    buffer, gradient, by_column = np.empty(height * columns), np.zeros(len(effects)), np.zeros(columns)
    total = 0.0
    if table.family == NEGATIVE_BINOMIAL:
        total, gradient[-1] = count_terms(table.levels, table.frequencies, effects[-1])
    for first_row in range(0, table.rows, height):
        start, block = first_row * columns, buffer[: min(height, table.rows - first_row) * columns]
        fill_predictor(table, effects, first_row, block)
        part, slope = to_scores(table.family, block, table.response[start:], table.seen[start:], effects[-1])
        total += part
        gradient[-1] += slope
        for k in range(slopes):
            gradient[k] += dot(block, table.covariates[k, start:])
        for i in range(len(block) // columns):
            scores, row_total = block[i * columns :], 0.0
            for j in range(columns):
                row_total += scores[j]
                by_column[j] += scores[j]
            gradient[slopes + first_row + i] = row_total
    for j in range(columns):
        gradient[slopes + table.rows + j] = by_column[j]
    return total, gradient


@kernel
def mean_curvatures(table: Table, effects: np.ndarray) -> np.ndarray:
    """Each cell's curvature in eta, averaged over several vectors of effects."""
    total, eta = np.zeros(len(table.seen)), np.empty(len(table.seen))
    for s in range(len(effects)):
        fill_predictor(table, effects[s], 0, eta)
        add_curvatures(table.family, eta, table.response, table.seen, effects[s, -1], total)
    return total / len(effects)
