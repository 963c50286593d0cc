"""The Poisson log likelihood without an exponential for each cell. Its mean is a product,

    mean[i, j] = exposure[i, j] exp(row[i]) exp(column[j]) exp(covariates[i, j] . slopes),

and cells share the last factor if they have the same covariates, as they do if they had the same count the day before.
The counts then matter only through their totals by effect, which are sufficient statistics.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from spacetime_sir.inference.latent.families import POISSON, Cells
from spacetime_sir.numerics.cholesky import INDEX
from spacetime_sir.numerics.compiled import internal
from spacetime_sir.numerics.elementary import add_multiple, dot, exp

# A product of four factors could overflow, or vanish, where the log of one is beyond this.
_LARGEST_LOG = 150.0
# With shorter rows there is little to share.
_FEWEST_COLUMNS = 4


class Product(NamedTuple):
    exposure: np.ndarray  # (row, column): exp(offset), or zero where nothing was seen.
    distinct: np.ndarray  # (slope, kind): each combination of the covariates that occurs.
    kinds: np.ndarray  # The combination that each cell has.
    totals: np.ndarray  # The counts, summed as each slope, row and column weighs them.
    constant: float

    @classmethod
    def of(cls, cells: Cells, offset: np.ndarray, covariates: np.ndarray) -> Product:
        """``offset`` is by row and column, and ``covariates`` by slope and cell. Empty where it would not serve."""
        if cells.family != POISSON or offset.shape[1] < _FEWEST_COLUMNS or not np.abs(offset).max() < _LARGEST_LOG:
            return cls(np.empty((0, 0)), np.empty((0, 0)), np.empty(0, INDEX), np.empty(0), 0.0)
        kinds = np.zeros(offset.size, dtype=np.int64)
        for covariate in covariates:
            kinds = pd.factorize(kinds * offset.size + pd.factorize(covariate)[0])[0]
        distinct = np.zeros((len(covariates), kinds.max() + 1))
        distinct[:, kinds] = covariates
        counts = cells.response.reshape(offset.shape)
        totals = np.concatenate([covariates @ cells.response, counts.sum(axis=1), counts.sum(axis=0)])
        exposure = np.exp(offset) * cells.seen.reshape(offset.shape)
        return cls(exposure, distinct, kinds.astype(INDEX), totals, float(np.vdot(counts, offset)))


@internal
def fill_factors(product: Product, effects: np.ndarray, factors: np.ndarray) -> bool:
    """Those of the rows, the columns and the kinds, end to end. False if one is too far from 1 to be used."""
    slopes, lines = len(product.distinct), len(product.totals) - len(product.distinct)
    for i in range(lines):
        factors[i] = effects[slopes + i]
    for k in range(slopes):
        add_multiple(factors[lines:], effects[k], product.distinct[k])
    extreme = 0
    for i in range(len(factors)):
        extreme += not abs(factors[i]) < _LARGEST_LOG
        factors[i] = exp(factors[i])
    return extreme == 0


@internal
def of_factors(
    product: Product, covariates: np.ndarray, effects: np.ndarray, factors: np.ndarray
) -> tuple[float, np.ndarray]:
    """The log likelihood, less the log factorials, and its gradient in the effects."""
    (rows, columns), slopes = product.exposure.shape, len(covariates)
    of_column, of_kind = factors[rows:], factors[rows + columns :]
    gradient, means = np.zeros(len(effects)), np.empty(columns)
    by_column, total = gradient[slopes + rows :], product.constant + dot(product.totals, effects)
    for i in range(rows):
        exposure, kinds, of_row, row_total = product.exposure[i], product.kinds[i * columns :], factors[i], 0.0
        for j in range(columns):  # Apart, since a loop with a look-up cannot use vector instructions.
            means[j] = of_kind[kinds[j]]
        for j in range(columns):
            mean = means[j] * exposure[j] * of_column[j] * of_row
            means[j] = mean
            by_column[j] -= mean
            row_total += mean
        gradient[slopes + i] = -row_total
        total -= row_total
        for k in range(slopes):
            gradient[k] -= dot(means, covariates[k, i * columns :])
    add_multiple(gradient[: len(product.totals)], 1.0, product.totals)
    return total, gradient
