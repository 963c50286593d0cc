"""Mixtures of Student-t distributions, as proposals for posteriors that are curved or have several modes.

    g(z) = sum_k w_k t_v(z; m_k, C_k)

A draw from component k is m_k + sqrt(v / u) e, where e is normal with covariance C_k and u is chi-squared with v
degrees of freedom. The heavy tails matter: a chain sticks, and an importance weight explodes, wherever the posterior's
tails are the heavier. Mixtures are fitted by EM (Dempster, Laird and Rubin 1977) from k-means++ seeds (Arthur and
Vassilvitskii 2007).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spacetime_sir.inference.importance import effective_size


@dataclass(frozen=True, eq=False)
class Mixture:
    """w, m and C, with the components on the first axis, and v."""

    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    degrees: float = 10.0

    @cached_property
    def roots(self) -> np.ndarray:
        """The lower Cholesky factors of the covariances."""
        return np.linalg.cholesky(self.covariances)

    @cached_property
    def _whitening(self) -> np.ndarray:
        return np.linalg.inv(self.roots).transpose(0, 2, 1)

    @cached_property
    def _log_peaks(self) -> np.ndarray:
        size, degrees = self.means.shape[1], self.degrees
        constant = math.lgamma((degrees + size) / 2) - math.lgamma(degrees / 2) - size / 2 * math.log(degrees * math.pi)
        return constant + np.log(self.weights) - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        stretch = np.sqrt(self.degrees / rng.chisquare(self.degrees, (count, 1)))
        standard = stretch * rng.standard_normal((count, self.means.shape[1]))
        if len(self.weights) == 1:
            return self.means[0] + standard @ self.roots[0].T
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        return self.means[chosen] + np.einsum("nij,nj->ni", self.roots[chosen], standard)

    def distances(self, points: np.ndarray) -> np.ndarray:
        """Squared Mahalanobis distances, with shape (component, point)."""
        white = (points - self.means[:, None]) @ self._whitening
        return np.einsum("kni,kni->kn", white, white)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        falls = (self.degrees + points.shape[1]) / 2 * np.log1p(self.distances(points) / self.degrees)
        return np.logaddexp.reduce(self._log_peaks[:, None] - falls)


def blend(parts: Sequence[tuple[float, Mixture]], flattening: float = 1.0) -> Mixture:
    """One mixture from several and their shares. Weights are raised to ``flattening``, which favours the rare."""
    (degrees,) = {part.degrees for _, part in parts}
    weights = [share * part.weights**flattening / (part.weights**flattening).sum() for share, part in parts]
    return Mixture(
        np.concatenate(weights) / sum(share for share, _ in parts),
        np.concatenate([part.means for _, part in parts]),
        np.concatenate([part.covariances for _, part in parts]),
        degrees,
    )


def fit_mixture(
    draws: np.ndarray,
    components: int,
    rng: np.random.Generator,
    iterations: int = 12,
    *,
    weights: np.ndarray | None = None,
    shrinkage: float = 0.0,
) -> Mixture:
    """The weights, means and covariances of the normal mixture that fits the draws, with ``components`` at most.

    Args:
        weights: Of the draws, if they are an importance sample.
        shrinkage: Each covariance is pooled with so many draws' worth of the overall one. Without it, a component
            that is left with too few draws for a covariance is dropped.
    """
    size = draws.shape[1]
    # Each draw counts for its share of the effective sample.
    worth = np.ones(len(draws)) if weights is None else weights * (effective_size(weights) / weights.sum())
    centre = np.average(draws, axis=0, weights=worth)
    spread = np.sqrt(np.average((draws - centre) ** 2, axis=0, weights=worth)) + 1e-9
    points = (draws - centre) / spread
    overall, fewest = (points.T * worth) @ points / worth.sum(), 1 if shrinkage else 2 * size + 2
    memberships = worth * _clusters(points, weights, min(components, len(draws) // (10 * size)), rng)
    # With every product of two coordinates of (z, 1) at hand, each half of an EM step is one matrix product.
    rows, columns = np.triu_indices(size + 1)
    extended = np.column_stack([points, np.ones(len(points))])
    products = extended[:, rows] * extended[:, columns]
    for _ in range(iterations):
        totals = memberships.sum(axis=1)
        memberships, totals = (x[totals >= min(fewest, totals.max())] for x in (memberships, totals))
        moments = np.empty((len(totals), size + 1, size + 1))
        moments[:, rows, columns] = moments[:, columns, rows] = memberships @ products / totals[:, None]
        means, totals = moments[:, -1, :-1].copy(), totals + shrinkage
        squares = means[:, :, None] * means[:, None, :]
        covariances = moments[:, :-1, :-1] - squares
        covariances += (shrinkage / totals)[:, None, None] * (overall - covariances) + 1e-6 * np.eye(size)
        moments[:, :-1, :-1] = covariances + squares
        forms = np.linalg.inv(moments)[:, rows, columns] * np.where(rows == columns, 1, 2)
        log_terms = (np.log(totals) - 0.5 * np.linalg.slogdet(moments)[1])[:, None] - 0.5 * forms @ products.T
        memberships = np.exp((log_terms - log_terms.max(axis=0)).clip(min=-50))
        memberships *= worth / memberships.sum(axis=0)
    return Mixture(totals / totals.sum(), centre + spread * means, covariances * np.outer(spread, spread))


def _clusters(points: np.ndarray, weights: np.ndarray | None, count: int, rng: np.random.Generator) -> np.ndarray:
    """Whether each point is nearest to each of ``count`` seeds, drawn far apart so that a small mode can get one."""
    seed = points[rng.choice(len(points), p=None if weights is None else weights / weights.sum())]
    distances = np.square(points - seed).sum(axis=1)[None]
    for _ in range(count - 1):
        chances = (1 if weights is None else weights) * (distances.min(axis=0) + 1e-12)
        seed = points[rng.choice(len(points), p=chances / chances.sum())]
        distances = np.vstack([distances, np.square(points - seed).sum(axis=1)])
    return distances.argmin(axis=0) == np.arange(len(distances))[:, None]
