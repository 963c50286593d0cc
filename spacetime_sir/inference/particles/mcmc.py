"""Adaptive particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010), and the evidence.

A chain holds its parameters, a path, and the likelihood estimate that came with them, which is never recomputed. One
draw is a random-walk move and then several moves proposed from a fixed Student-t mixture g. The latter are independent
of the chain, so they are an importance sample too: the mean of L(z) prior(z) / g(z) is unbiased for the evidence.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spacetime_sir.core.workers import map_threads
from spacetime_sir.inference.importance import effective_size
from spacetime_sir.inference.particles.warm_up import Target, Tuning, log_prior, tune

JUMPS_PER_DRAW = 3
_BURN_IN = 100
_WALK_ACCEPTANCE = 0.15
_BLOCK = 16


class Evidence(NamedTuple):
    """``error`` is the standard error of ``log``, and ``ess`` the effective size of the importance weights."""

    log: float
    error: float
    ess: float


class Point(NamedTuple):
    """``log_weight`` is ``log_target`` less the log density of g."""

    scores: np.ndarray
    path: np.ndarray
    log_target: float
    log_weight: float


@dataclass
class _Chain:
    target: Target
    tuning: Tuning
    rng: np.random.Generator
    start: np.ndarray
    draws: list[Point] = field(default_factory=list)
    log_weights: list[float] = field(default_factory=list)
    accepted: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        spread = np.atleast_2d(np.cov(self.tuning.points.T)) + 1e-10 * np.eye(self.target.size)
        self._stride = 2.38 / math.sqrt(self.target.size) * np.linalg.cholesky(spread)
        self._point = self._evaluate(self.start[None])[0]

    def _evaluate(self, scores: np.ndarray) -> list[Point]:
        runs = self.target.estimate(scores, self.tuning.plan.counts(scores), self.rng)
        log_target = runs.log_likelihood + log_prior(scores)
        log_weight = log_target - self.tuning.proposal.log_density(scores)
        return list(map(Point, scores, runs.path, log_target.tolist(), log_weight.tolist()))

    def _consider(self, candidate: Point, log_ratio: float) -> bool:
        # Two dead filters give NaN, which is refused.
        if accepted := log_ratio > -self.rng.exponential():
            # A copy, so that a kept draw does not hold on to its whole batch.
            self._point = candidate._replace(path=candidate.path.copy())
        return accepted

    def advance(self, draws: int) -> None:
        jumps = self._evaluate(self.tuning.proposal.draw(draws * JUMPS_PER_DRAW, self.rng))
        self.log_weights += [jump.log_weight for jump in jumps]
        for first in range(0, len(jumps), JUMPS_PER_DRAW):
            step = self._stride @ self.rng.standard_normal(self.target.size)
            near = self._evaluate((self._point.scores + step)[None])[0]
            moves = walked = int(self._consider(near, near.log_target - self._point.log_target))
            if len(self.draws) < _BURN_IN:
                self._stride *= math.exp((walked - _WALK_ACCEPTANCE) / math.sqrt(10 + len(self.draws)))
            for jump in jumps[first : first + JUMPS_PER_DRAW]:
                moves += self._consider(jump, jump.log_weight - self._point.log_weight)
            self.draws.append(self._point)
            self.accepted.append(moves)


class ParticleMCMC:
    """Tuned on creation. The chains can be made longer, and their numbers do not depend on the number of threads."""

    def __init__(self, target: Target, chains: int, rng: np.random.Generator) -> None:
        self.tuning = tune(target, rng)
        starts = self.tuning.points[-1 - np.arange(chains) % len(self.tuning.points)]
        self._chains = [_Chain(target, self.tuning, *each) for each in zip(rng.spawn(chains), starts, strict=True)]

    def extend(self, draws: int, progress: Callable[[int, int], None] = lambda *_: None) -> None:
        """Go on until each chain has ``draws`` draws after its burn-in."""

        def run_block(chain: _Chain) -> None:
            for _ in range(8):
                if (left := _BURN_IN + draws - len(chain.draws)) > 0:
                    chain.advance(min(_BLOCK, left))

        while len(self._chains[0].draws) < _BURN_IN + draws:
            map_threads(run_block, self._chains)
            progress(len(self._chains[0].draws), _BURN_IN + draws)

    def kept(self, name: str) -> np.ndarray:
        """A field of ``Point``, by chain and draw."""
        return np.array([[getattr(point, name) for point in chain.draws[_BURN_IN:]] for chain in self._chains])

    def acceptance(self) -> np.ndarray:
        """The share of each draw's moves that were accepted."""
        return np.array([chain.accepted[_BURN_IN:] for chain in self._chains]) / (JUMPS_PER_DRAW + 1)

    def evidence(self) -> Evidence:
        log_weights = np.concatenate([chain.log_weights for chain in self._chains])
        weights = np.exp(log_weights - log_weights.max())
        error = weights.std(ddof=1) / weights.mean() / math.sqrt(len(weights))
        return Evidence(float(log_weights.max() + np.log(weights.mean())), float(error), effective_size(weights))
