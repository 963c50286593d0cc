"""The warm-up of particle MCMC: find the posterior, shape a proposal to it, and choose the numbers of particles.

Parameters are on the scale of ``NormalScores``, where their prior is standard normal.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.workers import map_threads
from spacetime_sir.inference.importance import effective_size
from spacetime_sir.inference.particles.filter import Runs
from spacetime_sir.inference.student_mixture import StudentMixture
from spacetime_sir.priors import Prior

NOISE_TARGET = 0.8
MOST_PARTICLES = 8192
_FEWEST_PARTICLES = 96
_ROUNDS, _POINTS_PER_ROUND, _ROUNDS_POOLED = 24, 1000, 3
_POINTS_PER_TASK = 50
_FLATTENING = 0.8
_NEAR, _BROAD_SHARE = 0.4, 0.12
_LONG_ROUNDS, _POINTS_PER_LONG_ROUND, _MOST_PARTS, _GOOD_SHARE = 3, 8000, 16, 0.2


class NormalScores:
    """Maps standard normal scores to parameters through their priors' quantiles.

    Every score is inside the prior's support, and the normal density already holds the Jacobian.
    """

    def __init__(self, priors: Sequence[Prior]) -> None:
        # SciPy takes longer over one quantile than the filter over a whole series.
        self._grid = np.linspace(-8, 8, 3201)
        self._tables = [prior.to_scipy().ppf(ndtr(self._grid)) for prior in priors]

    def values(self, scores: np.ndarray) -> np.ndarray:
        return np.stack([np.interp(scores[..., i], self._grid, x) for i, x in enumerate(self._tables)], axis=-1)


def log_prior(scores: np.ndarray) -> np.ndarray:
    return -0.5 * (scores**2 + math.log(2 * math.pi)).sum(axis=-1)


@dataclass(frozen=True)
class Target:
    """A model with ``size`` parameters and ``steps`` observations. ``run`` takes scores, particles and seeds."""

    size: int
    steps: int
    run: Callable[[np.ndarray, np.ndarray, np.ndarray], Runs]

    def estimate(self, scores: np.ndarray, particles: np.ndarray, rng: np.random.Generator) -> Runs:
        seeds = rng.integers(2**64, size=len(scores), dtype=np.uint64)
        if len(scores) <= _POINTS_PER_TASK:
            return self.run(scores, particles, seeds)
        tasks = [slice(first, first + _POINTS_PER_TASK) for first in range(0, len(scores), _POINTS_PER_TASK)]
        parts = map_threads(lambda some: self.run(scores[some], particles[some], seeds[some]), tasks)
        return Runs(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class ParticlePlan:
    """How many particles each step gets. They may depend on the parameters, and the estimate stays unbiased.

    With P_t particles, step t adds about v_t / P_t to the variance of the log-likelihood. The cheapest way to hold the
    sum fixed is P_t proportional to sqrt(v_t) sum_s sqrt(v_s). Here log v_t is linear in the scores.

    Attributes:
        typical: The mean over the steps, at the centre of the posterior.
    """

    typical: float
    centre: np.ndarray
    levels: np.ndarray
    slopes: np.ndarray

    @classmethod
    def even(cls, typical: float, size: int, steps: int) -> ParticlePlan:
        return cls(typical, np.zeros(size), np.zeros(steps), np.zeros((size, steps)))

    def counts(self, scores: np.ndarray) -> np.ndarray:
        roots = np.exp((self.levels + np.clip((scores - self.centre) @ self.slopes, -4, 4)) / 2)
        effort = np.clip((roots.mean(axis=1) / np.exp(self.levels / 2).mean()) ** 2, 1 / 3, 6)
        wanted = roots * (self.typical * effort / roots.mean(axis=1))[:, None]
        return 16 * np.ceil(wanted / 16).astype(np.int64)

    def refitted(self, scores: np.ndarray, unevenness: np.ndarray, weights: np.ndarray) -> ParticlePlan:
        # A surprising observation needs variety among the particles of the step before it too.
        need = np.log(unevenness + np.column_stack([unevenness[:, 1:], np.ones(len(scores))]))
        shares = weights / weights.sum()
        centre, levels = shares @ scores, shares @ need
        weighted = (scores - centre).T * shares
        slopes = np.linalg.solve(weighted @ (scores - centre) + 1e-3 * np.eye(len(centre)), weighted @ (need - levels))
        return replace(self, centre=centre, levels=levels, slopes=slopes)


@dataclass(frozen=True)
class Tuning:
    """``points`` are rough draws from the posterior, and ``noise`` is the sd of the log-likelihood among them."""

    proposal: StudentMixture
    plan: ParticlePlan
    points: np.ndarray
    noise: float


def tune(target: Target, rng: np.random.Generator) -> Tuning:
    """Rounds of importance sampling move the proposal from the prior to the posterior.

    While few points carry the weight, the weights are raised to a power below 1, so that no round overreaches.
    """
    proposal, plan = StudentMixture.standard(target.size), ParticlePlan.even(128, target.size, target.steps)
    rounds: list[tuple[StudentMixture, np.ndarray, np.ndarray, np.ndarray]] = []
    settled, broad, near = 0, proposal, False
    for _ in range(_ROUNDS):
        drawn = proposal.draw(_POINTS_PER_ROUND, rng)
        runs = target.estimate(drawn, plan.counts(drawn), rng)
        rounds = [*rounds, (proposal, drawn, runs.log_likelihood, runs.unevenness)][-_ROUNDS_POOLED:]
        proposals, *columns = zip(*rounds, strict=True)
        scores, log_likelihood, unevenness = map(np.concatenate, columns)
        if np.isfinite(log_likelihood).sum() <= 2 * target.size:
            raise InputError(
                "Every particle died, for nearly all the parameters tried: the model cannot produce these "
                "observations. Check the counts and the population, or widen the priors."
            )
        weights, power = _tempered(_pooled_log_weights(proposals, scores, log_likelihood))
        parts = int(np.clip(effective_size(weights) // (8 * target.size), 1, 6))
        proposal = StudentMixture.fitted(scores, weights, parts, rng)
        # The last fit made far from the posterior stays in the proposal, in case later ones lose a minor mode.
        near = near or power > _NEAR
        proposal, broad = (proposal.blended(broad, _BROAD_SHARE), broad) if near else (proposal, proposal)
        plan = plan.refitted(scores, unevenness, weights)
        points = scores[rng.choice(len(scores), 500, p=weights / weights.sum())]
        noise = _noise(target, plan, points[:40], rng)
        # Far from the posterior, the noise says little about what will be needed there.
        wanted = plan.typical * np.clip((noise / NOISE_TARGET) ** 1.5, 0.7, 2 if near else 1.2)
        wanted = np.clip(wanted, _FEWEST_PARTICLES, MOST_PARTICLES)
        settled += power > 0.8 and wanted < 1.5 * plan.typical
        plan = replace(plan, typical=float(wanted))
        if settled == 3:
            break
    # Where the filter's noise is what makes the weights uneven, no proposal can even them.
    if noise < NOISE_TARGET / 2 and effective_size(weights) < _GOOD_SHARE * len(weights):
        proposal = _refined(target, proposal, plan, rng)
    return Tuning(proposal, plan, points, noise)


def _refined(target: Target, proposal: StudentMixture, plan: ParticlePlan, rng: np.random.Generator) -> StudentMixture:
    """Smooth counts confine the posterior to a thin, curved ridge, which takes more points and parts to cover."""
    rounds = []
    for _ in range(_LONG_ROUNDS):
        drawn = proposal.draw(_POINTS_PER_LONG_ROUND, rng)
        rounds.append((proposal, drawn, target.estimate(drawn, plan.counts(drawn), rng).log_likelihood))
        proposals, *columns = zip(*rounds, strict=True)
        scores, log_likelihood = map(np.concatenate, columns)
        # Flattened weights make the proposal reach past the ends of the ridge.
        weights, _ = _tempered(_FLATTENING * _pooled_log_weights(proposals, scores, log_likelihood))
        proposal = StudentMixture.fitted(scores, weights, _MOST_PARTS, rng).blended(proposals[0], _BROAD_SHARE)
    return proposal


def _pooled_log_weights(
    proposals: Sequence[StudentMixture], scores: np.ndarray, log_likelihood: np.ndarray
) -> np.ndarray:
    """Up to a constant, for points drawn in equal numbers from each proposal."""
    return log_likelihood + log_prior(scores) - np.logaddexp.reduce([each.log_density(scores) for each in proposals])


def _tempered(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """The weights at the highest power, up to 1, that leaves them an effective size of a twelfth of their number."""
    gaps, power = log_weights - log_weights.max(), 1.0
    while effective_size(np.exp(power * gaps)) < len(gaps) / 12 and power > 1e-15:
        power *= 0.9
    return np.exp(power * gaps), power


def _noise(target: Target, plan: ParticlePlan, points: np.ndarray, rng: np.random.Generator) -> float:
    repeated = np.repeat(points, 4, axis=0)
    estimates = target.estimate(repeated, plan.counts(repeated), rng).log_likelihood.reshape(len(points), -1)
    # A run that loses the trail is as good as rejected, by however much it does so.
    with np.errstate(invalid="ignore"):
        gaps = np.fmax(estimates - estimates.max(axis=1, keepdims=True), -6)
    return float(np.sqrt(gaps.var(axis=1, ddof=1).mean()))
