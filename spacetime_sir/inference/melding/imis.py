"""Incremental mixture importance sampling (IMIS), after Raftery and Bao (2010).

    weight = posterior / [(N_0 / N) prior + (B / N) sum of components]

The sample starts as N_0 draws of the prior, and each step adds a component with B draws of its own, making N in all.
In the paper each is a normal about the heaviest draw so far, which is slow to fill a narrow posterior of many
dimensions. So here the components are Student's t; the first is found by tempering, which unlike an optimiser copes
with a noisy density; and every other one is fitted to the whole weighted sample.
"""

from collections.abc import Callable
from math import log
from typing import NamedTuple

import numpy as np

from spacetime_sir.inference.importance import effective_size, expected_distinct, log_mean_exp, normalised, tempered
from spacetime_sir.inference.mixtures import Mixture

MOST_STEPS = 100
_DEGREES = 5.0
_MOST_TEMPERINGS = 80


class Sample(NamedTuple):
    """Points, with the log of their prior and of their unnormalised posterior density."""

    points: np.ndarray
    log_prior: np.ndarray
    log_posterior: np.ndarray


class Drawn(NamedTuple):
    """The log density that each point of a sample was drawn from, and the number of components that IMIS added."""

    log_density: np.ndarray
    steps: int


Evaluate = Callable[[np.ndarray], Sample]


def is_enough(weights: np.ndarray, draws: int) -> bool:
    """The paper's rule, and a floor on the ESS, since that rule alone lets one draw keep a tenth of the weight."""
    return effective_size(weights) >= draws / 2 and expected_distinct(weights, draws) >= (1 - 1 / np.e) * draws


def imis(first: Sample, add: Evaluate, probe: Evaluate, draws: int, rng: np.random.Generator) -> Drawn:
    """Add to a sample from the prior until it can bear ``draws`` resamples, for ``MOST_STEPS`` at most.

    Args:
        add: Evaluates points that join the sample, of which the caller keeps whatever else it needs.
        probe: Evaluates points that serve only to find the posterior.
    """
    points, log_posterior = first.points, first.log_posterior
    log_first, batch = log(len(points)), max(1000, draws // 3, 100 * points.shape[1])
    least_sd = 1e-12 * np.ptp(np.quantile(points, [0.25, 0.75], axis=0), axis=0)
    components: list[Mixture] = []
    log_sum = first.log_prior + log_first
    while len(components) < MOST_STEPS and not is_enough(weights := normalised(log_posterior - log_sum), draws):
        if not components:
            component = _by_tempering(first, probe, least_sd, rng)
        elif len(components) % 2:
            component = _refitted(components[max(0, len(components) - 2)], points, weights, least_sd)
        else:
            component = _about_heaviest(components[-1], points, weights, batch, least_sd)
        new = add(component.draw(batch, rng))
        components.append(component)
        new_sum = log_mean_exp(np.array([x.log_density(new.points) for x in components]), 0) + log(len(components))
        log_sum = np.concatenate(
            [
                np.logaddexp(log_sum, log(batch) + component.log_density(points)),
                np.logaddexp(new.log_prior + log_first, log(batch) + new_sum),
            ]
        )
        points, log_posterior = np.concatenate([points, new.points]), np.concatenate([log_posterior, new.log_posterior])
    return Drawn(log_sum - log(len(points)), len(components))


def _component(centre: np.ndarray, points: np.ndarray, weights: np.ndarray, least_sd: np.ndarray) -> Mixture:
    """One Student's t, with the weighted scatter of the points about a centre."""
    offsets = points - centre
    scatter = (offsets.T * weights) @ offsets
    scatter += np.diag(1e-10 * np.diag(scatter) + least_sd**2)
    return Mixture(np.ones(1), centre[None], scatter[None], _DEGREES)


def _about_heaviest(
    metric: Mixture, points: np.ndarray, weights: np.ndarray, count: int, least_sd: np.ndarray
) -> Mixture:
    """The paper's step: the scatter of the heaviest point's ``count`` nearest neighbours."""
    centre = points[weights.argmax()]
    (distances,) = Mixture(metric.weights, centre[None], metric.covariances).distances(points)
    near = np.argpartition(distances, count - 1)[:count]
    local = weights[near] + 1 / len(points)
    return _component(centre, points[near], local / local.sum(), least_sd)


def _refitted(earlier: Mixture | None, points: np.ndarray, weights: np.ndarray, least_sd: np.ndarray) -> Mixture:
    """One EM step towards the t that fits the weighted points best, with no point counting for over a fiftieth."""
    if earlier is not None:
        weights = weights / (_DEGREES + earlier.distances(points)[0])
    weights = np.minimum(weights, 0.02 * weights.sum())
    weights = weights / weights.sum()
    return _component(weights @ points, points, weights, least_sd)


def _by_tempering(first: Sample, probe: Evaluate, least_sd: np.ndarray, rng: np.random.Generator) -> Mixture:
    """Close in on the posterior, each time as far as weights with a tenth of their full ESS allow."""
    points, log_weights, size = first.points, first.log_posterior - first.log_prior, first.points.shape[1]
    count, component, arrivals = max(1000, 100 * size), None, 0
    for _ in range(_MOST_TEMPERINGS):
        inside = np.isfinite(log_weights)
        if component is not None and inside.sum() <= size:
            break
        if inside.sum() <= 2 * size:
            # Too few points to give a shape, so their nearest neighbours lend one.
            whole = _refitted(None, points, np.ones(len(points)), least_sd)
            component = _about_heaviest(whole, points, normalised(log_weights), min(len(points), 20 * size), least_sd)
        else:
            weights, power = tempered(log_weights[inside], min(count / 10, inside.sum() / 2))
            component = _refitted(component, points[inside], weights, least_sd)
            arrivals += power == 1
        if arrivals == 2:
            break
        points = component.draw(count, rng)
        log_weights = probe(points).log_posterior - component.log_density(points)
    assert component is not None
    return component
