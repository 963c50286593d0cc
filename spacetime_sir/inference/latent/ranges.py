"""Suppressed counts, whose likelihood is the probability of a range.

``families`` treats such a count as the least that it can be, and these kernels add the rest of the range. For the
Poisson, the negative binomial and the binomial, p(y + 1) / p(y) = (a + b y) / (y + 1), and the score is linear in y.
So one pass over the range gives its probability, and the mean and variance of y within it, which give the derivatives.
"""

from typing import NamedTuple

import numpy as np

from spacetime_sir.inference.latent.families import BINOMIAL, NEGATIVE_BINOMIAL, POISSON, Cells
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.densities import Term
from spacetime_sir.numerics.elementary import exp

FAMILIES = POISSON, NEGATIVE_BINOMIAL, BINOMIAL
_RESCALE_ABOVE = 1e30


class _Recurrence(NamedTuple):
    a: float
    b: float
    score_per_count: float


@internal
def _recurrence(family: int, trials: float, eta: float, size: float) -> _Recurrence:
    mean = exp(min(eta, 300.0))
    if family == NEGATIVE_BINOMIAL:
        share = mean / (mean + size)
        return _Recurrence(size * share, share, size / (mean + size))
    return _Recurrence(trials * mean, -mean, 1.0) if family == BINOMIAL else _Recurrence(mean, 0.0, 1.0)


@internal
def _rest_of_range(cells: Cells, k: int, eta: float, size: float) -> Term:
    """What the k-th suppressed count's range adds to the ``cell_term`` of its least value."""
    least = cells.response[cells.ranged[k]]
    a, b, score_per_count = _recurrence(cells.family, cells.trials[cells.ranged[k]], eta, size)
    weight, mass, first_moment, second_moment, log_rescaled = 1.0, 1.0, 0.0, 0.0, 0.0
    for excess in range(1, int(cells.most[k] - least) + 1):
        weight *= (a + b * (least + excess - 1)) / (least + excess)
        mass += weight
        first_moment += weight * excess
        second_moment += weight * excess * excess
        if mass > _RESCALE_ABOVE:
            log_rescaled += np.log(mass)
            weight, first_moment, second_moment, mass = weight / mass, first_moment / mass, second_moment / mass, 1.0
    mean = first_moment / mass
    variance, bend = second_moment / mass - mean * mean, score_per_count * (1 - score_per_count)
    return Term(log_rescaled + np.log(mass), score_per_count * mean, 0.0, bend * mean - score_per_count**2 * variance)


@kernel
def add_range_terms(cells: Cells, eta: np.ndarray, log_scale: float, scores: np.ndarray, bends: np.ndarray) -> float:
    """Mend every cell's scores, and their curvatures unless ``bends`` is empty. Returns the gain in log likelihood.

    ``eta`` is that of the suppressed counts alone.
    """
    total, size = 0.0, exp(-2.0 * log_scale)
    for k in range(len(cells.ranged)):
        term = _rest_of_range(cells, k, eta[k], size)
        total += term.value
        scores[cells.ranged[k]] += term.by_log_mean
        if len(bends):
            bends[cells.ranged[k]] += term.curvature
    return total


@kernel
def range_gains(cells: Cells, which: np.ndarray, eta: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The gain in log density by suppressed count and draw. ``which`` numbers them as ``cells.ranged`` does."""
    gains = np.empty(eta.shape)
    for k in range(len(which)):
        for s in range(len(sizes)):
            gains[k, s] = _rest_of_range(cells, which[k], eta[k, s], sizes[s]).value
    return gains
