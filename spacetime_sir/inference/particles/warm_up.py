"""The warm-up of particle MCMC: find the posterior, shape a proposal to it, and choose the numbers of particles.

It is adaptive importance sampling. Round r draws normal scores z from a mixture g_r, and the last few are pooled:

    w(z) = L(z) prior(z) / (sum of their g_r(z))

The next mixture is fitted to the scores, weighted by a power of w that rises to 1 as the posterior is found.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spacetime_sir.core.errors import InputError
from spacetime_sir.inference.importance import effective_size, tempered
from spacetime_sir.inference.mixtures import Mixture, blend, fit_mixture
from spacetime_sir.inference.particles.allocation import ParticlePlan
from spacetime_sir.inference.particles.likelihood import Likelihood, log_prior

# The SD of the log-likelihood that the number of particles aims at. Much above 1, chains stick.
WANTED_NOISE = 0.8
_FIRST_PARTICLES, _FEWEST_PARTICLES, _MOST_PARTICLES = 128, 96, 8192
# Fewer still are tried at the end, and kept if the SD stays under this, at which the chains hardly notice it.
_LEAN_PARTICLES, _SLIGHT_NOISE = (32, 56), 0.25
_ROUNDS, _POINTS_PER_ROUND, _ROUNDS_POOLED, _MOST_COMPONENTS = 24, 1000, 3, 6
_LONG_ROUNDS, _POINTS_PER_LONG_ROUND, _MOST_COMPONENTS_WHEN_LONG = 3, 8000, 16
# Tempering keeps the first share of the points effective. Below the second at the end, long rounds follow.
_LEAST_SHARE, _GOOD_SHARE = 1 / 12, 0.2
# At these powers the posterior counts as near, and as found.
_NEAR_POWER, _SETTLED_POWER = 0.4, 0.8
# An earlier, broader mixture keeps this share of the proposal, in case later ones lose a minor mode.
_BROAD_SHARE = 0.12
# With this share of the points' covariance, a t of 5 degrees is a little wider than they are, as a proposal should be.
_DEGREES, _COVARIANCE_SHARE = 5.0, 0.85
# Weights that are raised to this power make a proposal reach past the ends of a ridge.
_FLATTENING = 0.8


@dataclass(frozen=True)
class Tuning:
    """``points`` are rough draws from the posterior, and ``noise`` is the SD of the log-likelihood among them."""

    proposal: Mixture
    plan: ParticlePlan
    points: np.ndarray
    noise: float


class _Round(NamedTuple):
    proposal: Mixture
    scores: np.ndarray
    log_likelihood: np.ndarray
    variance_inflation: np.ndarray


class _Pool(NamedTuple):
    scores: np.ndarray
    log_weights: np.ndarray
    variance_inflation: np.ndarray


def tune(likelihood: Likelihood, rng: np.random.Generator) -> Tuning:
    """Move the proposal from the prior to the posterior, until three rounds have found it with particles enough."""
    size = likelihood.size
    proposal = broad = Mixture(np.ones(1), np.zeros((1, size)), np.eye(size)[None], _DEGREES)
    plan = ParticlePlan.even(_FIRST_PARTICLES, size, likelihood.steps)
    rounds: list[_Round] = []
    settled, near = 0, False
    for _ in range(_ROUNDS):
        rounds = [*rounds, _round(likelihood, proposal, plan, _POINTS_PER_ROUND, rng)][-_ROUNDS_POOLED:]
        pool = _pooled(rounds)
        weights, power = tempered(pool.log_weights, _LEAST_SHARE * len(pool.scores))
        components = int(np.clip(effective_size(weights) // (8 * size), 1, _MOST_COMPONENTS))
        proposal = _fitted(pool.scores, weights, components, rng)
        if near := near or power > _NEAR_POWER:
            proposal = _defended(proposal, broad)
        else:
            broad = proposal
        plan = plan.refitted(pool.scores, pool.variance_inflation, weights)
        points = pool.scores[rng.choice(len(weights), 500, p=weights)]
        noise = _noise(likelihood, plan, points[:40], rng)
        # Far from the posterior, the noise says little about what will be needed there.
        wanted = plan.typical * np.clip((noise / WANTED_NOISE) ** 1.5, 0.7, 2 if near else 1.2)
        wanted = np.clip(wanted, _FEWEST_PARTICLES, _MOST_PARTICLES)
        settled += power > _SETTLED_POWER and wanted < 1.5 * plan.typical
        plan = replace(plan, typical=float(wanted))
        if settled == 3:
            break
    # Where the filter's noise is what makes the weights uneven, no proposal can even them.
    is_misshapen = noise < WANTED_NOISE / 2 and effective_size(weights) < _GOOD_SHARE * len(weights)
    tuning = _leanest(likelihood, Tuning(proposal, plan, points, noise), rng)
    return replace(tuning, proposal=_refined(likelihood, proposal, tuning.plan, rng)) if is_misshapen else tuning


def _leanest(likelihood: Likelihood, tuning: Tuning, rng: np.random.Generator) -> Tuning:
    """A well-guided filter needs fewer particles within the posterior than it takes to find the posterior safely."""
    for typical in _LEAN_PARTICLES if tuning.noise < _SLIGHT_NOISE else ():
        plan = replace(tuning.plan, typical=typical)
        if (noise := _noise(likelihood, plan, tuning.points[:100], rng)) < _SLIGHT_NOISE:
            return replace(tuning, plan=plan, noise=noise)
    return tuning


def _refined(likelihood: Likelihood, first: Mixture, plan: ParticlePlan, rng: np.random.Generator) -> Mixture:
    """Smooth counts confine the posterior to a thin, curved ridge, which takes more points and components to cover."""
    proposal, rounds = first, []
    for _ in range(_LONG_ROUNDS):
        rounds.append(_round(likelihood, proposal, plan, _POINTS_PER_LONG_ROUND, rng))
        pool = _pooled(rounds)
        weights = tempered(_FLATTENING * pool.log_weights, _LEAST_SHARE * len(pool.scores)).weights
        proposal = _defended(_fitted(pool.scores, weights, _MOST_COMPONENTS_WHEN_LONG, rng), first)
    return proposal


def _round(
    likelihood: Likelihood, proposal: Mixture, plan: ParticlePlan, count: int, rng: np.random.Generator
) -> _Round:
    scores = proposal.draw(count, rng)
    runs = likelihood.estimate(scores, plan.counts(scores), rng)
    return _Round(proposal, scores, runs.log_likelihood, runs.variance_inflation)


def _pooled(rounds: Sequence[_Round]) -> _Pool:
    """Rounds of equal length as one sample, with weights up to a constant."""
    scores = np.concatenate([x.scores for x in rounds])
    log_likelihood = np.concatenate([x.log_likelihood for x in rounds])
    if np.isfinite(log_likelihood).sum() <= 2 * scores.shape[1]:
        raise InputError(
            "Every particle died, for nearly all the parameters tried: the model cannot produce these "
            "observations. Check the counts and the population, or widen the priors."
        )
    log_proposal = np.logaddexp.reduce([x.proposal.log_density(scores) for x in rounds])
    inflation = np.concatenate([x.variance_inflation for x in rounds])
    return _Pool(scores, log_likelihood + log_prior(scores) - log_proposal, inflation)


def _fitted(scores: np.ndarray, weights: np.ndarray, components: int, rng: np.random.Generator) -> Mixture:
    kept = weights > 1e-3 * weights.mean()
    normal = fit_mixture(scores[kept], components, rng, iterations=25, weights=weights[kept], shrinkage=scores.shape[1])
    return replace(normal, covariances=_COVARIANCE_SHARE * normal.covariances, degrees=_DEGREES)


def _defended(proposal: Mixture, broad: Mixture) -> Mixture:
    return blend([(1 - _BROAD_SHARE, proposal), (_BROAD_SHARE, broad)])


def _noise(likelihood: Likelihood, plan: ParticlePlan, points: np.ndarray, rng: np.random.Generator) -> float:
    repeated = np.repeat(points, 4, axis=0)
    estimates = likelihood.estimate(repeated, plan.counts(repeated), rng).log_likelihood.reshape(len(points), -1)
    # A run that loses the trail is as good as rejected, by however much it does so.
    with np.errstate(invalid="ignore"):
        gaps = np.fmax(estimates - estimates.max(axis=1, keepdims=True), -6)
    return float(np.sqrt(gaps.var(axis=1, ddof=1).mean()))
