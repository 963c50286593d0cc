"""A sparse quadratic stand-in for the log likelihood. It steers the sampler, and has no effect on what is sampled.

With each cell's curvature w[i, j], the true quadratic ties every row to every column, which would fill the factor.
Taking w as the product of its margins, r[i] c[j] / total, gives

    sum of r[i] (row[i] + m)^2 + sum of c[j] (column[j] - m)^2,    m = sum of c[j] column[j] / total,

which stays sparse when m is a coordinate of its own, held to that value by a constraint. A covariate by cell is
split into a row part, a column part and a rest that is orthogonal to both.
"""

import numpy as np
from scipy import sparse

from spacetime_sir.inference.latent.families import LOGNORMAL
from spacetime_sir.inference.latent.gaussian import Surrogate
from spacetime_sir.inference.latent.hyperparameters import compile_fields
from spacetime_sir.inference.latent.model import LatentModel, log_target
from spacetime_sir.inference.latent.table import mean_curvatures
from spacetime_sir.numerics.cholesky import Pattern
from spacetime_sir.numerics.rows import Rows

# Intrinsic priors are flat along what the constraints remove, and the factor has to exist before they act.
_RIDGE = 1e-3


class SurrogateBuilder:
    def __init__(self, model: LatentModel) -> None:
        self.model, self.table = model, model.table
        self.size, self.slopes = model.design.shape[1], len(model.table.covariates)
        self.two_way = model.design[self.slopes + self.table.rows : -1].nnz > 0
        fields = [term.field for term in model.terms.values()]
        self.hyperprior, self.matrices = compile_fields(fields, self.size, len(model.coefficients))
        # The effects, and then the helper coordinate in the place of t.
        self.design = sparse.vstack([model.design[:-1], sparse.eye_array(1, self.size, k=self.size - 1)], format="csr")
        ones = [np.ones((self.slopes, size)) for size in (self.slopes, self.table.rows, self.table.columns)]
        reach = abs(self._layout(ones[0], ones[1], ones[2] * self.two_way)) @ abs(self.design)
        dense = np.ones(self.size, dtype=bool)
        dense[len(model.coefficients) : -2] = False
        self.pattern = Pattern.of(sum(map(abs, self.matrices), reach.T @ reach), dense)
        stored = [self.pattern.locate(matrix) for matrix in self.matrices]
        entries = [sparse.csr_array((x, at, [0, len(x)]), shape=(1, len(self.pattern.rows))) for at, x in stored]
        self.prior_matrices = Rows.of(sparse.vstack(entries) if entries else (0, 1))
        self.prior_stack = Rows.of(sparse.vstack(self.matrices) if entries else (0, 1))

    def from_data(self) -> Surrogate:
        """A first guess that needs no x: weighted least squares on the logarithms of the counts."""
        table, lognormal = self.table, self.table.family == LOGNORMAL
        curvatures = table.seen * (1.0 if lognormal else table.response + 0.5)
        goal = table.response if lognormal else np.log(table.response + 0.5)
        scores = (curvatures * (goal - table.offset)).reshape(table.rows, table.columns)
        by_effect = np.concatenate([table.covariates @ scores.ravel(), scores.sum(axis=1), scores.sum(axis=0), [0]])
        anchor = np.zeros(self.size)
        return self._build(anchor, self.model.design.T @ by_effect, curvatures, self._own_curvatures(anchor[None]))

    def around(self, states: np.ndarray) -> Surrogate:
        """Match the slope and the curvature on average over some values of x."""
        curvatures = mean_curvatures(self.table, np.ascontiguousarray((self.model.design @ states.T).T))
        slopes = np.array([log_target(self.model.target, x)[1] for x in states])
        own = self._own_curvatures(states)
        if self.model.dispersion:
            step = 0.01 * (np.arange(self.size) == self.size - 2)
            further = np.array([log_target(self.model.target, x + step)[1][-2] for x in states])
            # Far from the mode the curvature in t can vanish, and the slope then limits the step.
            own[-2] = max((slopes[:, -2] - further).mean() / 0.01, abs(slopes[:, -2].mean()), 0.2)
        return self._build(states.mean(axis=0), slopes.mean(axis=0), curvatures, own)

    def _own_curvatures(self, states: np.ndarray) -> np.ndarray:
        heaviness, mean, scale = self.model.target.coefficient_priors.T
        own = np.where(self.model.constraints.any(axis=0), _RIDGE, 0.0)
        own[: len(mean)] = ((1 + heaviness) / (scale**2 + heaviness * (states[:, : len(mean)] - mean) ** 2)).mean(0)
        own[-2:] = 1.0, _RIDGE
        return own

    def _layout(self, rest: np.ndarray, by_row: np.ndarray, by_column: np.ndarray) -> sparse.csr_array:
        """The bracketed sums of the module's formula, from the effects and m."""
        lines = by_row.shape[1] + by_column.shape[1]
        helper = np.repeat([0.0, 1.0, -1.0], [self.slopes, by_row.shape[1], by_column.shape[1]]) * self.two_way
        left = sparse.csr_array(np.concatenate([rest, by_row.T, by_column.T]))
        middle = sparse.eye_array(self.slopes + lines, lines, k=-self.slopes, format="csr")
        return sparse.hstack([left, middle, sparse.csr_array(helper[:, None])], format="csr")

    def _build(self, anchor: np.ndarray, slope: np.ndarray, curvatures: np.ndarray, own: np.ndarray) -> Surrogate:
        weights = curvatures.reshape(self.table.rows, self.table.columns) + 1e-12
        row_totals, column_totals = weights.sum(axis=1), weights.sum(axis=0)
        layout = self._layout(*self._split(weights)) @ self.design
        scales = np.sqrt(np.concatenate([np.ones(self.slopes), row_totals, column_totals]))
        root = sparse.vstack([sparse.diags_array(scales) @ layout, sparse.diags_array(np.sqrt(own))], format="csr")
        balance = np.append((column_totals / column_totals.sum() @ layout[-self.table.columns :])[:-1], -1.0)
        anchor = np.append(anchor[:-1], balance[:-1] @ anchor[:-1])
        positions, values = self.pattern.locate(root.T @ root)
        return Surrogate(
            anchor=anchor,
            slope=slope,
            root=Rows.of(root),
            constraints=np.vstack([self.model.constraints, balance]),
            pattern=self.pattern,
            curvature=np.bincount(positions, values, minlength=len(self.pattern.rows)),
            hyperprior=self.hyperprior,
            prior_matrices=self.prior_matrices,
            prior_stack=self.prior_stack,
            prior_pulls=np.array([matrix @ anchor for matrix in self.matrices]).reshape(-1, self.size),
        )

    def _split(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The covariates' weighted two-way fit: a root of what it leaves, then its row and column parts."""
        covariates = self.table.covariates.reshape(self.slopes, *weights.shape)
        weighted = covariates * weights
        row_sums, column_sums = weighted.sum(axis=2), weighted.sum(axis=1)
        row_totals, column_totals = weights.sum(axis=1), weights.sum(axis=0)
        by_row, by_column = row_sums / row_totals, np.zeros_like(column_sums)
        for _ in range(12 * self.two_way):
            by_column = (column_sums - by_row @ weights) / column_totals
            by_row = (row_sums - by_column @ weights.T) / row_totals
        rest = ((covariates - by_row[:, :, None] - by_column[:, None, :]) * np.sqrt(weights)).reshape(self.slopes, -1)
        values, vectors = np.linalg.eigh(rest @ rest.T)
        return (vectors * np.sqrt(np.maximum(values, 0))).T, by_row, by_column
