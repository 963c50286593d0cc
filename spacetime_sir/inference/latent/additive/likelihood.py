"""All that is not Gaussian given theta, where the linear predictor is

    eta[i, j] = offset[i, j] + sum over k of covariates[k, i, j] slope[k] + row[i] + column[j].

The latent vector x holds the coefficients, each field's components, the log of the family's scale, and a helper
coordinate that ``surrogate`` explains. A vector of *effects*, a sparse linear map of x, holds the slopes, the rows, the
columns and last the log scale.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from spacetime_sir.inference.latent.additive.poisson import Product, fill_factors, of_factors
from spacetime_sir.inference.latent.coefficients import add_log_priors, prior_forms
from spacetime_sir.inference.latent.families import LOGNORMAL, NEGATIVE_BINOMIAL, POISSON, Cells, scale_terms, to_scores
from spacetime_sir.inference.latent.model import LatentModel, Varies
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.elementary import dot
from spacetime_sir.numerics.log_priors import NORMAL, PriorForm, log_prior, log_scale_form_of
from spacetime_sir.numerics.rows import Rows, times, transpose_times

LOG_SCALE, HELPER = -2, -1  # Positions in x.
_EFFECT_OF_SCALE = -1
# Cells are taken in blocks that stay in the processor's first cache.
_BLOCK = 1024


def is_additive(model: LatentModel) -> bool:
    """Whether this sampler can take the model."""
    plain = model.cells.family in (POISSON, NEGATIVE_BINOMIAL, LOGNORMAL) and not len(model.cells.ranged)
    by_cell = any(Varies.of(term.index, term.covariate) == Varies.CELL for term in model.terms.values())
    return plain and not by_cell and model.interaction is None


class Grid(NamedTuple):
    rows: int
    columns: int
    offset: np.ndarray
    covariates: np.ndarray  # (slope, cell)


class Likelihood(NamedTuple):
    """With the priors of the coefficients and of the scale."""

    cells: Cells
    grid: Grid
    product: Product
    effect_map: Rows
    coefficient_priors: np.ndarray
    scale_prior: PriorForm

    @classmethod
    def of(cls, model: LatentModel) -> Likelihood:
        covariates = model.design.by_cell[:, _slopes(model)].T.toarray(order="C")
        grid = Grid(*model.shape, np.array(model.offset, dtype=float).ravel(), covariates)
        # Where the family has no scale, its place in x idles as a standard normal.
        scale_prior = next(map(log_scale_form_of, model.dispersion.values()), PriorForm(NORMAL, 0.0, 1.0))
        scale_prior = PriorForm(*map(float, scale_prior))
        product = Product.of(model.cells, grid.offset.reshape(model.shape), covariates)
        return cls(model.cells, grid, product, Rows.of(effect_map(model)), prior_forms(model), scale_prior)


def _slopes(model: LatentModel) -> np.ndarray:
    return np.flatnonzero([Varies.of(x.covariate) == Varies.CELL for x in model.coefficients.values()])


def effect_map(model: LatentModel) -> sparse.csr_array:
    slopes = sparse.eye_array(model.summing_map.shape[0], format="csr")[_slopes(model)]
    effects = sparse.vstack([slopes, model.design.by_row, model.design.by_column]) @ model.summing_map
    return sparse.block_diag([effects, sparse.csr_array([[float(len(model.dispersion)), 0.0]])], format="csr")


@kernel
def log_likelihood(likelihood: Likelihood, x: np.ndarray) -> tuple[float, np.ndarray]:
    """With the log priors of the coefficients and of the scale, up to a constant; and its gradient in x."""
    total, by_effect = _of_effects(likelihood, times(likelihood.effect_map, x))
    gradient = transpose_times(likelihood.effect_map, by_effect, len(x))
    family, a, b, c = likelihood.scale_prior
    value, slope = log_prior(family, a, b, c, x[LOG_SCALE])
    gradient[LOG_SCALE] += slope
    return total + value + add_log_priors(likelihood.coefficient_priors, x, gradient), gradient


@kernel
def fill_eta(grid: Grid, effects: np.ndarray, first_row: int, eta: np.ndarray) -> None:
    """For as many rows as it holds."""
    slopes, columns = len(grid.covariates), grid.columns
    by_column, offset = effects[slopes + grid.rows :], grid.offset[first_row * columns :]
    for i in range(len(eta) // columns):
        row, cells, base = effects[slopes + first_row + i], eta[i * columns :], offset[i * columns :]
        for j in range(columns):
            cells[j] = base[j] + row + by_column[j]
    for k in range(slopes):
        slope, covariate = effects[k], grid.covariates[k, first_row * columns :]
        for cell in range(len(eta)):
            eta[cell] += slope * covariate[cell]


@internal
def _of_effects(likelihood: Likelihood, effects: np.ndarray) -> tuple[float, np.ndarray]:
    grid, product = likelihood.grid, likelihood.product
    if len(product.kinds):
        factors = np.zeros(grid.rows + grid.columns + product.distinct.shape[1])
        if fill_factors(product, effects, factors):
            return of_factors(product, grid.covariates, effects, factors)
    return _cell_by_cell(likelihood.cells, grid, effects)


@internal
def _cell_by_cell(cells: Cells, grid: Grid, effects: np.ndarray) -> tuple[float, np.ndarray]:
    slopes, columns, log_scale = len(grid.covariates), grid.columns, effects[_EFFECT_OF_SCALE]
    height = max(1, _BLOCK // columns)
    buffer, gradient, by_column = np.empty(height * columns), np.zeros(len(effects)), np.zeros(columns)
    total, gradient[_EFFECT_OF_SCALE] = scale_terms(cells, log_scale)
    for first_row in range(0, grid.rows, height):
        start, block = first_row * columns, buffer[: min(height, grid.rows - first_row) * columns]
        fill_eta(grid, effects, first_row, block)
        part, slope = to_scores(cells, start, block, log_scale)
        total += part
        gradient[_EFFECT_OF_SCALE] += slope
        for k in range(slopes):
            gradient[k] += dot(block, grid.covariates[k, start:])
        for i in range(len(block) // columns):
            scores, row_total = block[i * columns :], 0.0
            for j in range(columns):
                row_total += scores[j]
                by_column[j] += scores[j]
            gradient[slopes + first_row + i] = row_total
    for j in range(columns):
        gradient[slopes + grid.rows + j] = by_column[j]
    return total, gradient
