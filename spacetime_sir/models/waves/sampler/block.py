"""One region's waves given everything else: the conditional density that the searches and the moves work on.

Regions meet only in the shared parameters, in the pooling prior and in the spatial error x. Given its d neighbours' x,

    x ~ N(shift, v),    shift = lambda (the sum of theirs) / d,    v = tau^2 / d,

so a region's own x can be integrated out, which leaves independent days:

    q (y - n) ~ N(shift, v + (sigma_a + sigma_m n)^2).

A region therefore costs the same however many others there are.
"""

import math
from typing import NamedTuple

import numpy as np

from spacetime_sir.models.waves.coordinates import LARGEST_Z, MEAN, SD, fill_gradient, fill_waves, is_bounded
from spacetime_sir.models.waves.curves import (
    MU,
    PER_WAVE,
    SIGMA,
    Convolution,
    fill_curve,
    fill_wave_gradient,
    new_workspace,
)
from spacetime_sir.models.waves.likelihood import GAUSSIAN, LAMBDA, LEAST_MEAN, LN_ALPHA, LN_TAU2, POISSON, is_coupled
from spacetime_sir.models.waves.problem import Problem
from spacetime_sir.models.waves.sampler.pooling import fill_conditional_prior
from spacetime_sir.models.waves.sampler.state import State
from spacetime_sir.models.waves.spatial_errors import Network, neighbour_sum
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.densities import negative_binomial, poisson
from spacetime_sir.numerics.elementary import log

# y, q, the shift, n, and the log likelihood's derivative by n.
VALUE, WEIGHT, SHIFT, CURVE, BY_CURVE = range(5)


class Noise(NamedTuple):
    """The error parameters of one region, on their own scales."""

    likelihood: int
    alpha: float
    additive: float
    multiplicative: float
    spatial_variance: float


class Block(NamedTuple):
    """What one region's density holds fixed, and room to compute it."""

    noise: Noise
    convolution: Convolution
    table: np.ndarray
    normal_prior: np.ndarray  # The MEAN and SD of each coordinate, unless the table is bounded.
    steps: np.ndarray  # The rows VALUE to BY_CURVE.
    waves: np.ndarray
    by_wave: np.ndarray
    work: np.ndarray


@kernel
def block_of(problem: Problem, network: Network | None, state: State, region: int) -> Block:
    observed, errors, size = problem.observed, state.errors, state.z.shape[1]
    count, waves, slot = observed.values.shape[1], size // PER_WAVE, observed.sigma_slots[region]
    steps, prior, variance = np.zeros((BY_CURVE + 1, count)), np.empty((size, 2)), 0.0
    for i in range(count):
        steps[VALUE, i], steps[WEIGHT, i] = observed.values[region, i], observed.weights[region, i]
    for i in range(size):
        prior[i, MEAN], prior[i, SD] = 0.0, 1.0
    if network is not None and problem.pooled:
        fill_conditional_prior(network, state, region, prior)
    if network is not None and is_coupled(observed, region):
        neighbour_sum(network, state.spatial_error, region, steps[SHIFT])
        variance = math.exp(errors[LN_TAU2]) / network.degrees[region]
        for i in range(count):
            steps[SHIFT, i] *= errors[LAMBDA] / network.degrees[region]
    alpha, additive, multiplicative = math.exp(errors[LN_ALPHA]), math.exp(errors[slot]), math.exp(errors[slot + 1])
    mu, sigma = state.incubation[MU], state.incubation[SIGMA]
    return Block(
        Noise(observed.likelihood, alpha, additive, multiplicative, variance),
        Convolution(mu, sigma, problem.delays, problem.first_day, problem.step, problem.units[region]),
        problem.tables[region],
        prior,
        steps,
        np.empty((waves, PER_WAVE)),
        np.empty((waves, PER_WAVE)),
        new_workspace(waves, count * problem.step, problem.delays),
    )


@internal
def log_density(block: Block, z: np.ndarray, gradient: np.ndarray) -> float:
    """Up to a constant, and whatever the waves' order. It leaves the curve in ``block.steps``.

    ``gradient`` is filled unless it is empty.
    """
    noise, how, table, prior, steps, waves, by_wave, work = block
    with_gradient = len(gradient) > 0
    for i in range(len(z)):
        if not abs(z[i]) < LARGEST_Z:
            return -np.inf
    total = fill_waves(table, z, how.mu, how.sigma, waves)
    fill_curve(waves, how, with_gradient, work, steps[CURVE])
    total += _gaussian(steps, noise) if noise.likelihood == GAUSSIAN else _counts(steps, noise)
    if with_gradient:
        fill_wave_gradient(waves, how, work, steps[BY_CURVE], by_wave)
        fill_gradient(table, z, waves, by_wave, gradient)
    for i in range(0 if is_bounded(table) else len(z)):
        score = (z[i] - prior[i, MEAN]) / prior[i, SD]
        total -= 0.5 * score * score
        if with_gradient:
            gradient[i] -= score / prior[i, SD]
    return total if total < np.inf else -np.inf


@internal
def _gaussian(steps: np.ndarray, noise: Noise) -> float:
    """The log likelihood. It fills BY_CURVE, with 0 where the curve was cut at zero; so does ``_counts``."""
    total = 0.0
    for i in range(steps.shape[1]):
        weight, mean = steps[WEIGHT, i], steps[CURVE, i]
        sd, residual = noise.additive + noise.multiplicative * mean, weight * (steps[VALUE, i] - mean) - steps[SHIFT, i]
        precision = 1.0 / (sd * sd + noise.spatial_variance)
        square = residual * residual * precision
        total += 0.5 * (log(precision) - square) if weight > 0.0 else 0.0
        slope = precision * (weight * residual + (square - 1.0) * sd * noise.multiplicative)
        steps[BY_CURVE, i] = slope if (weight > 0.0) & (mean > 0.0) else 0.0
    return total


@internal
def _counts(steps: np.ndarray, noise: Noise) -> float:
    total = 0.0
    if noise.likelihood == POISSON:
        for i in range(steps.shape[1]):
            weight, mean = steps[WEIGHT, i], steps[CURVE, i] + LEAST_MEAN
            term = poisson(steps[VALUE, i], log(mean), mean)
            total += weight * term.value
            steps[BY_CURVE, i] = weight * term.by_log_mean / mean if mean > LEAST_MEAN else 0.0
    else:
        for i in range(steps.shape[1]):
            weight, mean = steps[WEIGHT, i], steps[CURVE, i] + LEAST_MEAN
            term = negative_binomial(steps[VALUE, i], log(mean), mean, noise.alpha)
            total += weight * term.value
            steps[BY_CURVE, i] = weight * term.by_log_mean / mean if mean > LEAST_MEAN else 0.0
    return total


@internal
def draw_own_spatial_error(block: Block, spatial_error: np.ndarray, rng: np.random.Generator) -> None:
    """The region's x, which its density had integrated out, given the curve in ``block.steps``."""
    steps, noise = block.steps, block.noise
    for i in range(len(spatial_error)):
        own = (noise.additive + noise.multiplicative * steps[CURVE, i]) ** 2
        shrinkage = own / (own + noise.spatial_variance) if steps[WEIGHT, i] > 0.0 else 1.0
        residual = steps[WEIGHT, i] * (steps[VALUE, i] - steps[CURVE, i])
        mean = shrinkage * steps[SHIFT, i] + (1 - shrinkage) * residual
        spatial_error[i] = mean + math.sqrt(shrinkage * noise.spatial_variance) * rng.standard_normal()
