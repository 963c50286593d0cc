"""A model as particle MCMC sees it: parameters whose prior is standard normal, and a noisy likelihood of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from spacetime_sir.core.workers import map_threads
from spacetime_sir.inference.particles.filter import Runs
from spacetime_sir.priors import Prior

_RUNS_PER_TASK = 50
_MOST_SCORE, _CELLS = 8.0, 3200


class NormalScores:
    """Maps standard normal scores to parameters through their priors' quantiles.

    Every score is inside the prior's support, and the normal density already holds the Jacobian.
    """

    def __init__(self, priors: Sequence[Prior]) -> None:
        # SciPy takes longer over one quantile than the filter over a whole series, so they are interpolated.
        levels = ndtr(np.linspace(-_MOST_SCORE, _MOST_SCORE, _CELLS + 1))
        self._quantiles = np.column_stack([prior.to_scipy().ppf(levels) for prior in priors])
        self._rises = np.diff(self._quantiles, axis=0, append=self._quantiles[-1:])
        self._columns = np.arange(len(priors))

    def values(self, scores: np.ndarray) -> np.ndarray:
        """Parameters are on the last axis."""
        fraction, whole = np.modf(np.clip((scores + _MOST_SCORE) * (_CELLS / (2 * _MOST_SCORE)), 0, _CELLS))
        cells = whole.astype(np.intp), self._columns
        return self._quantiles[cells] + fraction * self._rises[cells]


def log_prior(scores: np.ndarray) -> np.ndarray:
    return -0.5 * (scores**2 + math.log(2 * math.pi)).sum(axis=-1)


@dataclass(frozen=True)
class Likelihood:
    """Of ``size`` parameters, given ``steps`` observations. ``run`` filters, given scores, particles and seeds."""

    size: int
    steps: int
    run: Callable[[np.ndarray, np.ndarray, np.ndarray], Runs]

    def estimate(self, scores: np.ndarray, particles: np.ndarray, rng: np.random.Generator) -> Runs:
        seeds = rng.integers(2**64, size=len(scores), dtype=np.uint64)
        if len(scores) <= _RUNS_PER_TASK:
            return self.run(scores, particles, seeds)
        tasks = [slice(first, first + _RUNS_PER_TASK) for first in range(0, len(scores), _RUNS_PER_TASK)]
        parts = map_threads(lambda some: self.run(scores[some], particles[some], seeds[some]), tasks)
        return Runs(*map(np.concatenate, zip(*parts, strict=True)))
