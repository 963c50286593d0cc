"""A problem's log posterior as data for one compiled function, which serves every model."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from spacetime_sir import priors
from spacetime_sir.core.errors import InputError
from spacetime_sir.inference.hmc.callbacks import CompiledDensity
from spacetime_sir.models.changepoints import hierarchy as at
from spacetime_sir.models.changepoints.likelihood import LOG_LIKELIHOOD, evaluate
from spacetime_sir.models.changepoints.parameters import Parameter
from spacetime_sir.models.changepoints.problem import Problem
from spacetime_sir.models.changepoints.starts import starts
from spacetime_sir.numerics.packing import pack
from spacetime_sir.spatial.fields import Field

_LOCAL_JITTER = 0.5
# How closely large counts fix a region's value on its unbounded scale. They say little about the other parameters.
_FIRST_RATE_SD, _LAST_RATE_SD, _WEEKEND_SD = 0.08, 0.05, 0.15


class Density:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        fixed = [x for x in problem.hyperparameters if x.fixed]
        self._listed = [*problem.shared, *problem.own, *problem.starting_state, *fixed]
        self._table = np.array([self._entry(parameter) for parameter in self._listed], dtype=float)
        counts = [len(x) for x in (problem.pooled, problem.shared, problem.own, problem.state_columns)]
        rho = -1 if problem.rho is None else self._listed.index(problem.rho)
        spatial = problem.model.spatial
        modes = (np.empty((0, 0)), np.empty((4, 0))) if spatial is None else _modes(spatial._field(problem.panel.graph))
        sizes = np.array([*counts, problem.decorrelated, rho], dtype=np.int64)
        arrays = self._table, sizes, *modes, problem.fixed_row, problem.log_first_counts, problem.form, problem.data
        self._arguments = arrays
        self.compiled = CompiledDensity.of(at.log_posterior, pack(*arrays, np.empty(0)))

        beginnings = starts(problem)
        ranges = [beginnings[x.name] for x in problem.shared]
        for level in problem.typical_log_counts:
            ranges += [(0.0, _LOCAL_JITTER)] * len(problem.pooled) + [beginnings[x.name] for x in problem.own]
            ranges += [(level, _LOCAL_JITTER)] + [(0.0, _LOCAL_JITTER)] * (len(problem.state_columns) - 1)
        self._centre, self._jitter = np.array(ranges).T.copy()

    def _entry(self, parameter: Parameter) -> list[float]:
        problem = self._problem
        if parameter.fixed:
            return [0, 0, at.FLAT, float(parameter.quantile(0.5)), 0, 0, -1, -1, -1, 0, 0]
        before = self._listed.index(problem.rate_before(parameter)) if parameter.relative else -1
        pooled = parameter in problem.pooled
        scatter = self._listed.index(problem.scatters[problem.pooled.index(parameter)]) if pooled else -1
        place = [parameter.column, before, scatter, problem.is_mapped(parameter), self._information(parameter)]
        return [*parameter.bounds, *_prior_numbers(parameter), *place]

    def _information(self, parameter: Parameter) -> float:
        problem = self._problem
        sds = {"lambda_0": _FIRST_RATE_SD, f"lambda_{len(problem.change_days)}": _LAST_RATE_SD}
        sd = (sds | {"weekend_factor": _WEEKEND_SD}).get(parameter.name, np.inf)
        return 1 / sd**2 / (1 + 10 / np.exp(np.median(problem.typical_log_counts)))

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        return self.compiled(position)

    def start(self, rng: np.random.Generator) -> np.ndarray:
        return self._centre + self._jitter * rng.uniform(-1, 1, len(self._centre))

    def unpack(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For positions along the last axis: the regions' rows, and the values of ``problem.shared``."""
        problem, shape = self._problem, positions.shape[:-1]
        cells = len(problem.counts) * len(problem.fixed_row)
        kept = np.empty((*shape, width := cells + len(problem.shared)))
        keeping = self.compiled._replace(data=pack(*self._arguments, np.empty(width)))
        for index in np.ndindex(shape):
            keeping(positions[index])
            kept[index] = keeping.data[-width:]
        return kept[..., :cells].reshape(*shape, len(problem.counts), -1).copy(), kept[..., cells:]

    def broken_terms(self) -> list[str]:
        """The terms that are not finite at the centre of the starting points."""
        problem, (rows, shared) = self._problem, self.unpack(self._centre)
        terms = {x.name: at.log_prior(self._table[s], shared[s])[0] for s, x in enumerate(problem.shared)}
        likelihoods = evaluate(rows, problem.form, problem.data)[0][LOG_LIKELIHOOD]
        terms |= {f"the counts in {name}": x for name, x in zip(problem.panel.names, likelihoods, strict=True)}
        if np.isfinite(list(terms.values())).all():
            terms[problem.starting_state[0].name] = self(self._centre)[0]
        return [name for name, value in terms.items() if not np.isfinite(value)]


def _prior_numbers(parameter: Parameter) -> tuple[float, float, float, float]:
    """The family and numbers that ``hierarchy.log_prior`` takes. A parameter's bounds do any truncating."""
    match parameter.prior:
        case priors.Normal(mean, sd) | priors.TruncatedNormal(mean, sd):
            return at.NORMAL, mean, sd, 0
        case priors.HalfNormal(scale):
            return at.NORMAL, 0, scale, 0
        case priors.StudentT(df, mean, scale):
            return at.STUDENT, mean, scale, df
        case priors.HalfCauchy(scale):
            return at.STUDENT, 0, scale, 1
        case priors.LogNormal(median, sigma):
            return at.LOGNORMAL, median, sigma, 0
        case priors.Beta(alpha, beta):
            return at.BETA, alpha, beta, 0
        case priors.Gamma(shape, rate):
            return at.GAMMA, shape, rate, 0
        case priors.Exponential(rate):
            return at.GAMMA, 1, rate, 0
        case priors.Uniform():
            return at.FLAT, 0, 0, 0
    raise InputError(f"The fast engine does not know the prior {parameter.prior} of {parameter.name}. Use pymc.")


def _modes(field: Field) -> tuple[np.ndarray, np.ndarray]:
    """Basis vectors along which a spatial prior is independent, and rows (w, v, one, zero) such that their variances
    are w / (rho v + 1 - rho) + rho one + (1 - rho) zero."""
    first, *unstructured = field.components
    diagonal = np.ones(first.size) if first.diagonal is None else first.diagonal
    eigenvalues, vectors = linalg.eigh(first.structure.toarray(), np.diag(diagonal))
    ones, zeros = np.ones(first.size), np.zeros(first.size)
    if first.diagonal is not None:
        return vectors.T, np.array([ones, np.maximum(eigenvalues, 0.0), zeros, zeros])
    variances = np.concatenate([zeros[first.rank :], 1 / eigenvalues[first.size - first.rank :]])
    return vectors.T, np.array([zeros, ones, variances, ones if unstructured else variances])
