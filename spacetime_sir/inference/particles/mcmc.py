"""Adaptive particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010), and the evidence.

A chain holds its parameters z, a path, and the estimate L of the likelihood that came with them, which is never
recomputed. One draw is a random-walk move and then several independence moves, proposed from a fixed mixture g:

    random walk     accept with probability min(1, p' / p),  where p = L(z) prior(z)
    independence    accept with probability min(1, w' / w),  where w = p / g(z)

The proposals from g do not depend on the chain, so they are an importance sample too: the mean of their w is unbiased
for the evidence.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spacetime_sir.core.workers import map_threads
from spacetime_sir.inference.importance import effective_size
from spacetime_sir.inference.particles.likelihood import Likelihood, log_prior
from spacetime_sir.inference.particles.warm_up import Tuning, tune

_PROPOSALS_PER_DRAW = 3
MOVES_PER_DRAW = _PROPOSALS_PER_DRAW + 1
_BURN_IN = 100
# A noisy likelihood lowers the best rate of acceptance from the usual 0.234.
_WALK_ACCEPTANCE = 0.15
# The independence proposals of so many draws are filtered together, and so many such blocks pass between reports.
_BLOCK, _BLOCKS_PER_REPORT = 16, 8


class Evidence(NamedTuple):
    """``error`` is the standard error of ``log``, and ``ess`` the effective size of the importance weights."""

    log: float
    error: float
    ess: float


class Draws(NamedTuple):
    """By chain and draw."""

    scores: np.ndarray
    paths: np.ndarray


class _Point(NamedTuple):
    """``log_posterior`` is log p, and ``log_weight`` is log w."""

    scores: np.ndarray
    path: np.ndarray
    log_posterior: float
    log_weight: float


@dataclass
class _Chain:
    likelihood: Likelihood
    tuning: Tuning
    rng: np.random.Generator
    start: np.ndarray
    draws: list[_Point] = field(default_factory=list)
    log_weights: list[float] = field(default_factory=list)
    accepted: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        spread = np.atleast_2d(np.cov(self.tuning.points.T)) + 1e-10 * np.eye(self.likelihood.size)
        # The scale that is best for a normal posterior. Burn-in adjusts it.
        self._step_factor = 2.38 / math.sqrt(self.likelihood.size) * np.linalg.cholesky(spread)
        self._point = self._evaluate(self.start[None])[0]

    def _evaluate(self, scores: np.ndarray) -> list[_Point]:
        runs = self.likelihood.estimate(scores, self.tuning.plan.counts(scores), self.rng)
        log_posterior = runs.log_likelihood + log_prior(scores)
        log_weight = log_posterior - self.tuning.proposal.log_density(scores)
        return list(map(_Point, scores, runs.path, log_posterior.tolist(), log_weight.tolist()))

    def _consider(self, candidate: _Point, log_ratio: float) -> bool:
        # Two dead filters give NaN, which is refused.
        if accepted := log_ratio > -self.rng.exponential():
            # A copy, so that a kept draw does not hold on to its whole batch.
            self._point = candidate._replace(path=candidate.path.copy())
        return accepted

    def advance(self, draws: int) -> None:
        proposals = self._evaluate(self.tuning.proposal.draw(draws * _PROPOSALS_PER_DRAW, self.rng))
        self.log_weights += [proposal.log_weight for proposal in proposals]
        for first in range(0, len(proposals), _PROPOSALS_PER_DRAW):
            step = self._step_factor @ self.rng.standard_normal(self.likelihood.size)
            near = self._evaluate((self._point.scores + step)[None])[0]
            moves = walked = int(self._consider(near, near.log_posterior - self._point.log_posterior))
            if len(self.draws) < _BURN_IN:
                self._step_factor *= math.exp((walked - _WALK_ACCEPTANCE) / math.sqrt(10 + len(self.draws)))
            for proposal in proposals[first : first + _PROPOSALS_PER_DRAW]:
                moves += self._consider(proposal, proposal.log_weight - self._point.log_weight)
            self.draws.append(self._point)
            self.accepted.append(moves)


class ParticleMCMC:
    """Tuned on creation. The chains can be made longer, and their numbers do not depend on the number of threads."""

    def __init__(self, likelihood: Likelihood, chains: int, rng: np.random.Generator) -> None:
        self.tuning = tune(likelihood, rng)
        starts = self.tuning.points[-1 - np.arange(chains) % len(self.tuning.points)]
        self._chains = [_Chain(likelihood, self.tuning, *x) for x in zip(rng.spawn(chains), starts, strict=True)]

    def extend(self, draws: int, progress: Callable[[int, int], None] = lambda *_: None) -> None:
        """Go on until each chain has ``draws`` draws after its burn-in."""

        def run_block(chain: _Chain) -> None:
            for _ in range(_BLOCKS_PER_REPORT):
                if (left := _BURN_IN + draws - len(chain.draws)) > 0:
                    chain.advance(min(_BLOCK, left))

        while len(self._chains[0].draws) < _BURN_IN + draws:
            map_threads(run_block, self._chains)
            progress(len(self._chains[0].draws), _BURN_IN + draws)

    def draws(self, positions: Sequence[int]) -> Draws:
        """Those at these positions after each chain's burn-in."""
        chosen = [[chain.draws[_BURN_IN + i] for i in positions] for chain in self._chains]
        scores = np.array([[point.scores for point in chain] for chain in chosen])
        return Draws(scores, np.array([[point.path for point in chain] for chain in chosen]))

    def acceptance(self) -> np.ndarray:
        """The share of each draw's moves that were accepted."""
        return np.array([chain.accepted[_BURN_IN:] for chain in self._chains]) / MOVES_PER_DRAW

    def evidence(self) -> Evidence:
        log_weights = np.concatenate([chain.log_weights for chain in self._chains])
        weights = np.exp(log_weights - log_weights.max())
        error = weights.std(ddof=1) / weights.mean() / math.sqrt(len(weights))
        return Evidence(float(log_weights.max() + np.log(weights.mean())), float(error), effective_size(weights))
