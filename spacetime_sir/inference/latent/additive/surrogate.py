"""A sparse quadratic stand-in for the log likelihood. It steers the sampler, and has no effect on what is sampled.

With each cell's curvature w[i, j], the true quadratic ties every row to every column, which would fill the factor.
Taking w as the product of its margins, r[i] c[j] / total, gives

    sum of r[i] (row[i] + m)^2 + sum of c[j] (column[j] - m)^2,    m = sum of c[j] column[j] / total,

which stays sparse when m is a coordinate of its own, held to that value by a constraint. A covariate by cell is
split into a row part, a column part and a rest that is orthogonal to both.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from spacetime_sir.core.workers import map_threads
from spacetime_sir.inference.latent.additive.gaussian import Surrogate
from spacetime_sir.inference.latent.additive.likelihood import (
    HELPER,
    LOG_SCALE,
    Likelihood,
    effect_map,
    fill_eta,
    log_likelihood,
)
from spacetime_sir.inference.latent.coefficients import prior_precisions
from spacetime_sir.inference.latent.constraints import RIDGE
from spacetime_sir.inference.latent.families import LOGNORMAL, curvatures
from spacetime_sir.inference.latent.hyperparameters import compile_fields
from spacetime_sir.inference.latent.model import LatentModel
from spacetime_sir.inference.latent.pointwise import LARGE_GRID
from spacetime_sir.numerics.cholesky import Pattern
from spacetime_sir.numerics.rows import Rows

# For threads. Their number is fixed, so that the sums round alike on any number of cores.
_PARTS = 4


class _Parts(NamedTuple):
    """The weighted two-way fit of the covariates by cell."""

    rest: np.ndarray  # A root of the cross products of what it leaves.
    by_row: np.ndarray
    by_column: np.ndarray


class SurrogateBuilder:
    def __init__(self, model: LatentModel) -> None:
        self.model, self.likelihood, self.effect_map = model, Likelihood.of(model), effect_map(model)
        self.grid = self.likelihood.grid
        self.size, self.slopes = self.effect_map.shape[1], len(self.grid.covariates)
        self.two_way, self.constraints = model.design.by_column.nnz > 0, model.constraints(self.size)
        self.hyperprior, blocks = compile_fields([term.field for term in model.terms.values()])
        self.matrices = [block.placed(self.size, len(model.coefficients)) for block in blocks]
        # The effects, and then the helper coordinate in the place of the log scale.
        self.design = sparse.vstack(
            [self.effect_map[:-1], sparse.eye_array(1, self.size, k=self.size - 1)], format="csr"
        )
        ones = [np.ones((self.slopes, size)) for size in (self.slopes, *model.shape)]
        reach = abs(self._layout(_Parts(ones[0], ones[1], ones[2] * self.two_way))) @ abs(self.design)
        dense = np.ones(self.size, dtype=bool)
        dense[len(model.coefficients) : LOG_SCALE] = False
        self.pattern = Pattern.of(sum(map(abs, self.matrices), reach.T @ reach), dense)
        self.prior_matrices = Rows.of(self.pattern.stored_rows(self.matrices))
        self.prior_stack = Rows.of(sparse.vstack([sparse.csr_array((0, self.size)), *self.matrices]))

    def from_data(self) -> Surrogate:
        """A first guess that needs no x: weighted least squares on the logarithms of the counts."""
        cells, lognormal = self.model.cells, self.model.cells.family == LOGNORMAL
        weights = cells.seen * (1.0 if lognormal else cells.response + 0.5)
        goal = cells.response if lognormal else np.log(cells.response + 0.5)
        scores = (weights * (goal - self.grid.offset)).reshape(self.model.shape)
        by_effect = np.concatenate([self.grid.covariates @ scores.ravel(), scores.sum(axis=1), scores.sum(axis=0), [0]])
        anchor = np.zeros(self.size)
        return self._build(anchor, self.effect_map.T @ by_effect, weights, self._own_curvatures(anchor[None]))

    def around(self, states: np.ndarray) -> Surrogate:
        """Match the slope and the curvature on average over some values of x."""
        parts = np.array_split(states, min(len(states), _PARTS if self.model.offset.size > LARGE_GRID else 1))
        sums, gradients = zip(*(map_threads if len(parts) > 1 else map)(self._derivatives, parts), strict=True)
        weights, slopes = np.sum(sums, axis=0) / len(states), np.concatenate(gradients)
        own = self._own_curvatures(states)
        if self.model.dispersion:
            step = np.zeros(self.size)
            step[LOG_SCALE] = 0.01
            further = np.array([log_likelihood(self.likelihood, x + step)[1][LOG_SCALE] for x in states])
            bend = (slopes[:, LOG_SCALE] - further).mean() / step[LOG_SCALE]
            # Far from the mode the curvature in the log scale can vanish, and the slope then limits the step.
            own[LOG_SCALE] = max(bend, abs(slopes[:, LOG_SCALE].mean()), 0.2)
        return self._build(states.mean(axis=0), slopes.mean(axis=0), weights, own)

    def _derivatives(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's curvature, summed over the states, and the gradient at each."""
        total, eta = np.zeros((2, self.model.offset.size))
        for effects in np.ascontiguousarray((self.effect_map @ states.T).T):
            fill_eta(self.grid, effects, 0, eta)
            total += curvatures(self.model.cells, eta, effects[-1])
        return total, np.array([log_likelihood(self.likelihood, x)[1] for x in states])

    def _own_curvatures(self, states: np.ndarray) -> np.ndarray:
        own = np.where(self.constraints.any(axis=0), RIDGE, 0.0)
        own[: len(self.model.coefficients)] = prior_precisions(self.model, states)
        own[LOG_SCALE], own[HELPER] = 1.0, RIDGE
        return own

    def _layout(self, parts: _Parts) -> sparse.csr_array:
        """The bracketed sums of the module's formula, from the effects and m."""
        rest, by_row, by_column = parts
        lines = by_row.shape[1] + by_column.shape[1]
        helper = np.repeat([0.0, 1.0, -1.0], [self.slopes, by_row.shape[1], by_column.shape[1]]) * self.two_way
        left = sparse.csr_array(np.concatenate([rest, by_row.T, by_column.T]))
        middle = sparse.eye_array(self.slopes + lines, lines, k=-self.slopes, format="csr")
        return sparse.hstack([left, middle, sparse.csr_array(helper[:, None])], format="csr")

    def _build(self, anchor: np.ndarray, slope: np.ndarray, by_cell: np.ndarray, own: np.ndarray) -> Surrogate:
        weights = by_cell.reshape(self.model.shape) + 1e-12
        row_totals, column_totals = weights.sum(axis=1), weights.sum(axis=0)
        layout = self._layout(self._split(weights)) @ self.design
        scales = np.sqrt(np.concatenate([np.ones(self.slopes), row_totals, column_totals]))
        root = sparse.vstack([sparse.diags_array(scales) @ layout, sparse.diags_array(np.sqrt(own))], format="csr")
        balance = np.append((column_totals / column_totals.sum() @ layout[-self.grid.columns :])[:HELPER], -1.0)
        anchor = np.append(anchor[:HELPER], balance[:HELPER] @ anchor[:HELPER])
        return Surrogate(
            anchor=anchor,
            slope=slope,
            root=Rows.of(root),
            constraints=np.vstack([self.constraints, balance]),
            pattern=self.pattern,
            curvature=self.pattern.stored(root.T @ root),
            hyperprior=self.hyperprior,
            prior_matrices=self.prior_matrices,
            prior_stack=self.prior_stack,
            prior_pulls=np.array([matrix @ anchor for matrix in self.matrices]).reshape(-1, self.size),
        )

    def _split(self, weights: np.ndarray) -> _Parts:
        covariates = self.grid.covariates.reshape(self.slopes, *weights.shape)
        weighted = covariates * weights
        row_sums, column_sums = weighted.sum(axis=2), weighted.sum(axis=1)
        row_totals, column_totals = weights.sum(axis=1), weights.sum(axis=0)
        by_row, by_column = row_sums / row_totals, np.zeros_like(column_sums)
        for _ in range(12 * self.two_way):
            by_column = (column_sums - by_row @ weights) / column_totals
            by_row = (row_sums - by_column @ weights.T) / row_totals
        rest = ((covariates - by_row[:, :, None] - by_column[:, None, :]) * np.sqrt(weights)).reshape(
            self.slopes, weights.size
        )
        values, vectors = np.linalg.eigh(rest @ rest.T)
        return _Parts((vectors * np.sqrt(np.maximum(values, 0))).T, by_row, by_column)
