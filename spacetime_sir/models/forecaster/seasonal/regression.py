"""The log posterior of the regions' coefficients, the sizes' and the shocks', with all else integrated out.

Each date's log likelihood is expanded about a point near the posterior mean of its growth, as in Laplace's method. With
e the growth less that point, s the score and w the curvature, it is l + s e - w e^2 / 2. Given the course's
coefficients, e is normal with mean d and variance v, so that with k = 1 / (1 + w v)

    log p(date's counts) = l + k (s d - w d^2 / 2 + s^2 v / 2) + log(k) / 2

This is quadratic in those coefficients, which have a normal prior and so integrate exactly. About thirty parameters
remain. The gradient follows from the posterior mean and variance of each e, by Fisher's identity.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.special import gammaln

from spacetime_sir.inference.hmc.split import Evaluation, NormalApproximation
from spacetime_sir.models.forecaster.seasonal import constants as c
from spacetime_sir.models.forecaster.seasonal.design import Design
from spacetime_sir.numerics.compiled import kernel
from spacetime_sir.numerics.densities import negative_binomial, negative_binomial_coefficient
from spacetime_sir.numerics.elementary import exp

# Beyond these bounds, differences of log gammas lose their digits.
_MOST_LOG_MEAN, MOST_LOG_SIZE = 60.0, 12.0
_CELLS_IN_A_BATCH = 400_000
# The search for the mode stops once a step promises so little, and no step moves anything by more than so much.
_MOST_NEWTON_STEPS, _LEAST_GAIN, _LONGEST_STEP = 60, 0.02, 0.5
_NUDGE = 1e-5


class Cells(NamedTuple):
    """Each count's log density, less log y!, and its derivatives. All are zero for a missing count."""

    value: np.ndarray
    score: np.ndarray
    curvature: np.ndarray
    by_log_size: np.ndarray


class Conditional(NamedTuple):
    """The normal posterior of the course's whitened coefficients and the dates' growth, at one position."""

    log_posterior: float
    white_mean: np.ndarray
    factor: np.ndarray  # The lower Cholesky factor of their precision.
    score: np.ndarray  # These three are s, w and v.
    curvature: np.ndarray
    variance: np.ndarray


class Completion(NamedTuple):
    """A position's log posterior, and a draw of what was integrated out."""

    log_posterior: np.ndarray
    course: np.ndarray
    growth: np.ndarray


class _Local(NamedTuple):
    """The log posterior near one position."""

    value: float
    gradient: np.ndarray
    growth_error: np.ndarray  # The posterior mean of e.
    mean_information: np.ndarray  # These two are by cell.
    size_information: np.ndarray
    shock_information: np.ndarray  # By date.


@kernel
def cell_densities(cases: np.ndarray, seen: np.ndarray, log_mean: np.ndarray, log_size: np.ndarray) -> Cells:
    """For flat arrays. The loops are short, since those are what the compiler turns into vector instructions."""
    count, rows = len(cases), np.empty((7, len(cases)))
    value, score, curvature, by_log_size = rows[0], rows[1], rows[2], rows[3]
    mean, size, gathered = rows[4], rows[5], rows[6]
    for i in range(count):
        mean[i] = exp(min(log_mean[i], _MOST_LOG_MEAN))
    for i in range(count):
        size[i] = exp(max(min(log_size[i], MOST_LOG_SIZE), -MOST_LOG_SIZE))
    for i in range(count):
        term = negative_binomial(cases[i], min(log_mean[i], _MOST_LOG_MEAN), mean[i], size[i])
        value[i], by_log_size[i] = seen[i] * term.value, seen[i] * term.by_log_size
        score[i], curvature[i] = seen[i] * term.by_log_mean, seen[i] * term.curvature

    # The coefficient costs more than all the rest, and is zero for a count of zero, so the others are gathered.
    positive = 0
    for i in range(count):
        gathered[positive], size[positive] = cases[i], size[i]
        positive += cases[i] > 0
    for k in range(positive):
        term = negative_binomial_coefficient(gathered[k], size[k])
        gathered[k], size[k] = term.value, term.by_log_size
    k = 0
    for i in range(count):
        if cases[i] > 0:
            value[i] += gathered[k]
            by_log_size[i] += size[k]
            k += 1
    return Cells(value, score, curvature, by_log_size)


def log_densities(cases: np.ndarray, log_mean: np.ndarray, log_size: np.ndarray) -> np.ndarray:
    """Of one row of counts under each row of the linear predictors; NaN for a missing count."""
    counts = np.tile(np.nan_to_num(cases), len(log_mean))
    cells = cell_densities(counts, np.ones_like(counts), log_mean.ravel(), log_size.ravel())
    return cells.value.reshape(log_mean.shape) - gammaln(cases + 1)


class Regression:
    """A position is the regions' coefficients, the sizes' and the shocks'. Cells are flat arrays."""

    def __init__(self, design: Design) -> None:
        predictors, self.shape = design.predictors, design.cases.shape
        self.cases, self.seen = np.nan_to_num(design.cases).ravel(), 1.0 - np.isnan(design.cases).ravel()
        self.offset, self.shock_terms = predictors.offset, predictors.shock
        self.region_terms, self.size_terms = (x.reshape(len(x), -1) for x in (predictors.region, predictors.size))
        self.region, self.shock = slice(len(self.region_terms)), slice(-len(self.shock_terms), None)
        self.size = slice(self.region.stop, self.shock.start)
        priors = [*design.region_priors.values(), *c.SIZE_PRIORS.values(), *design.course.shock_priors().values()]
        self.prior_mean, self.prior_sd = np.array(priors).T
        self.course_mean, self.course_root = (
            design.course_prior.mean,
            np.linalg.cholesky(design.course_prior.covariance),
        )
        self.white_terms = predictors.course.T @ self.course_root
        self.prior_growth = self.course_mean @ predictors.course
        self.point = np.diff(np.log1p(design.levels))[-self.shape[1] :]

    def _by_date(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.shape).sum(axis=0)

    def _linear(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log means, with the growth at the point of expansion, and the log sizes."""
        log_mean = positions[..., self.region] @ self.region_terms + (self.offset + self.point).ravel()
        return log_mean, positions[..., self.size] @ self.size_terms

    def _conditional(self, position: np.ndarray, cells: Cells) -> Conditional:
        score, curvature = self._by_date(cells.score), self._by_date(cells.curvature)
        variance, gap = np.exp(2 * position[self.shock] @ self.shock_terms), self.prior_growth - self.point
        kept = 1 / (1 + curvature * variance)
        weighted = self.white_terms * np.sqrt(kept * curvature)[:, None]
        factor = cholesky(weighted.T @ weighted + np.eye(weighted.shape[1]), lower=True, check_finite=False)
        pull = (kept * (score - curvature * gap)) @ self.white_terms
        mean = cho_solve((factor, True), pull, check_finite=False)
        value = cells.value.sum() + kept @ (score * gap - curvature * gap**2 / 2 + score**2 * variance / 2)
        value += np.log(kept).sum() / 2 + pull @ mean / 2 - np.log(np.diag(factor)).sum()
        value -= (((position - self.prior_mean) / self.prior_sd) ** 2).sum() / 2
        return Conditional(value, mean, factor, score, curvature, variance)

    def given(self, positions: np.ndarray) -> Iterator[Conditional]:
        """One for each position."""
        batch = max(_CELLS_IN_A_BATCH // self.cases.size, 1)
        for some in np.split(positions, range(batch, len(positions), batch)):
            for position, log_mean, log_size in zip(some, *self._linear(some), strict=True):
                yield self._conditional(position, cell_densities(self.cases, self.seen, log_mean, log_size))

    def draw(self, given: Conditional, rng: np.random.Generator) -> Completion:
        noise = rng.standard_normal(len(given.white_mean))
        white = given.white_mean + solve_triangular(given.factor, noise, lower=True, trans=1, check_finite=False)
        gap, kept = self._gap(white), 1 / (1 + given.curvature * given.variance)
        error = kept * (gap + given.score * given.variance)
        error += np.sqrt(kept * given.variance) * rng.standard_normal(len(gap))
        return Completion(
            np.array(given.log_posterior), self.course_mean + self.course_root @ white, self.point + error
        )

    def complete(self, positions: np.ndarray, rng: np.random.Generator) -> Completion:
        """With a row for each position."""
        return Completion(*map(np.array, zip(*(self.draw(x, rng) for x in self.given(positions)), strict=True)))

    def _gap(self, white: np.ndarray) -> np.ndarray:
        """d, for these whitened coefficients of the course."""
        return self.prior_growth + self.white_terms @ white - self.point

    def _evaluate(self, position: np.ndarray) -> _Local:
        log_mean, log_size = self._linear(position)
        cells = cell_densities(self.cases, self.seen, log_mean, log_size)
        given = self._conditional(position, cells)
        score, curvature, variance = given.score, given.curvature, given.variance
        kept, gap = 1 / (1 + curvature * variance), self._gap(given.white_mean)
        gap_variance = (solve_triangular(given.factor, self.white_terms.T, lower=True, check_finite=False) ** 2).sum(
            axis=0
        )
        error, error_variance = kept * (gap + score * variance), kept * variance + kept**2 * gap_variance

        # How a cell's score and curvature change with its log mean and log size. p is mean / (mean + size).
        size = np.exp(np.clip(log_size, -MOST_LOG_SIZE, MOST_LOG_SIZE))
        p = self.seen / (1 + size * np.exp(-log_mean))
        skew = cells.curvature * (1 - 2 * p)
        first, second = (np.tile(x, self.shape[0]) for x in (error, (error**2 + error_variance) / 2))
        by_log_mean = cells.score - first * cells.curvature - second * skew
        by_log_size = cells.by_log_size + first * (cells.curvature - size * p) - second * (size * p * (1 - p) - skew)
        by_log_size *= np.abs(log_size) < MOST_LOG_SIZE
        by_shock = variance * (
            kept**2 * ((score - curvature * gap) ** 2 + curvature**2 * gap_variance) - kept * curvature
        )
        gradient = np.concatenate(
            [self.region_terms @ by_log_mean, self.size_terms @ by_log_size, self.shock_terms @ by_shock]
        )
        gradient -= (position - self.prior_mean) / self.prior_sd**2
        size_information = np.maximum(p**2 / 2, p**2 / 4 - cells.by_log_size) + p**2 * np.minimum(1 / size, 1) / 4
        return _Local(given.log_posterior, gradient, error, cells.curvature, size_information, 2 * (1 - kept) ** 2)

    def __call__(self, positions: np.ndarray) -> Evaluation:
        """The log posterior, less a constant, and its gradient."""
        found = [self._evaluate(position) for position in positions]
        return Evaluation(np.array([x.value for x in found]), np.array([x.gradient for x in found]))

    def _information(self, local: _Local) -> np.ndarray:
        """A cheap and positive stand-in for minus the Hessian."""
        matrix = np.diag(1 / self.prior_sd**2)
        for block, terms, weights in (
            (self.region, self.region_terms, local.mean_information),
            (self.size, self.size_terms, local.size_information),
            (self.shock, self.shock_terms, local.shock_information),
        ):
            weighted = terms * np.sqrt(weights)
            matrix[block, block] += weighted @ weighted.T
        return matrix

    def find_mode(self) -> np.ndarray:
        """By damped scoring. It also moves the points of expansion, which stay where they are afterwards."""
        position = self.prior_mean
        for _ in range(_MOST_NEWTON_STEPS):
            local = self._evaluate(position)
            step = np.linalg.solve(self._information(local), local.gradient)
            position = position + step * _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
            self.point = self.point + np.clip(local.growth_error, -_LONGEST_STEP, _LONGEST_STEP)
            if step @ local.gradient < _LEAST_GAIN:
                break
        return position

    def normal_approximation(self) -> NormalApproximation:
        """At the mode. No direction is taken to be wider than in the prior."""
        mode = self.find_mode()
        gradients = self(np.vstack([mode, mode + _NUDGE * np.diag(self.prior_sd)])).gradient * self.prior_sd
        curvature = (gradients[0] - gradients[1:]) / _NUDGE
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        root = (vectors / np.sqrt(np.maximum(values, 1.0))) @ vectors.T
        return NormalApproximation(mode + gradients[0] @ root @ root * self.prior_sd, root * self.prior_sd)
