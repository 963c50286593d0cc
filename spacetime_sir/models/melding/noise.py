"""How a reported series departs from the model within one window.

The errors are normal with covariance s^2 K. Either they are independent (K = I), or they accumulate: K is that of a
random walk about its own mean, plus a shift of variance 1 / days. Both the kind and s are integrated out, s under a
nearly scale-free inverse gamma prior, which leaves a mixture of two multivariate t densities.
"""

from functools import cache
from math import lgamma, log, pi
from typing import NamedTuple

import numpy as np

_PRIOR_DEGREES = 0.2
# In counts squared. It keeps a count that never moves from being fitted infinitely well.
_PRIOR_SQUARES = 1.0


@cache
def _covariances(days: int) -> np.ndarray:
    """K for independent errors, then for accumulating ones."""
    centring = np.eye(days) - 1 / days
    walk = np.minimum.outer(np.arange(days), np.arange(days))
    return np.array([np.eye(days), centring @ walk @ centring + 1 / days])


class Errors(NamedTuple):
    """Draws of s, which is NaN if too few days were seen to tell, and of whether the errors accumulate."""

    scale: np.ndarray
    accumulating: np.ndarray


class Noise:
    """The likelihood of one series, given the prior probability that its errors accumulate. NaN days are skipped."""

    def __init__(self, observed: np.ndarray, accumulating: float) -> None:
        self._seen = ~np.isnan(observed)
        self._observed, count = observed[self._seen], int(self._seen.sum())
        factors = np.linalg.cholesky(_covariances(len(observed))[:, self._seen][:, :, self._seen])
        self._whiteners = np.linalg.inv(factors)
        self._degrees = _PRIOR_DEGREES + count
        self._log_constants = (
            np.log([1 - accumulating, accumulating])
            - np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
            + (lgamma(self._degrees / 2) - lgamma(_PRIOR_DEGREES / 2))
            + (_PRIOR_DEGREES * log(_PRIOR_SQUARES) - count * log(pi)) / 2
        )

    def _squares(self, fitted: np.ndarray) -> np.ndarray:
        """The prior's and the whitened errors' sum of squares, by (kind, sample)."""
        white = self._whiteners @ (fitted[self._seen] - self._observed[:, None])
        return _PRIOR_SQUARES + np.einsum("kds,kds->ks", white, white)

    def _log_terms(self, squares: np.ndarray) -> np.ndarray:
        return self._log_constants[:, None] - self._degrees / 2 * np.log(squares)

    def log_likelihood(self, fitted: np.ndarray) -> np.ndarray:
        """For each column of ``fitted``, of shape (day, sample)."""
        return np.logaddexp(*self._log_terms(self._squares(fitted)))

    def draw(self, fitted: np.ndarray, rng: np.random.Generator) -> Errors:
        """From their posterior, given each column of ``fitted``."""
        squares = self._squares(fitted)
        independent, walking = self._log_terms(squares)
        accumulating = rng.random(fitted.shape[1]) < np.exp(walking - np.logaddexp(independent, walking))
        if len(self._observed) < 2:
            return Errors(np.full(len(accumulating), np.nan), accumulating)
        chosen = np.where(accumulating, squares[1], squares[0])
        return Errors(np.sqrt(chosen / rng.chisquare(self._degrees, len(chosen))), accumulating)


def draw_errors(scale: np.ndarray, accumulating: np.ndarray, days: int, rng: np.random.Generator) -> np.ndarray:
    """Errors of shape (day, *scale.shape)."""
    white = rng.standard_normal((days, *scale.shape))
    walk = np.tensordot(np.linalg.cholesky(_covariances(days)[1]), white, axes=1)
    return scale * np.where(accumulating, walk, white)


def daily_sd(scale: np.ndarray, accumulating: np.ndarray) -> np.ndarray:
    """The standard deviation of the error in one day's increase."""
    return scale * np.where(accumulating, 1.0, np.sqrt(2))
