"""The prior that pools the regions' waves, and the moves of its parameters. Each coordinate, over the regions, has

    z ~ N(mean, sd^2 (rho (D - W) + (1 - rho) I)^-1),    mean ~ N(0, 1),    sd lognormal,    rho ~ Uniform(0, 1),

the CAR prior of Leroux, Lei and Breslow (2000). Its parameters are moved both given z and given (z - mean) / sd, since
the first mixes well where the data say much and the second where they say little (Yu and Meng, 2011, JCGS 20).
"""

import math

import numpy as np

from spacetime_sir.models.waves.coordinates import LARGEST_Z, MEAN, SD, is_ordered
from spacetime_sir.models.waves.likelihood import log_likelihood
from spacetime_sir.models.waves.problem import Problem
from spacetime_sir.models.waves.sampler.state import State, accept, refresh_curves, trial_of
from spacetime_sir.models.waves.spatial_errors import Network
from spacetime_sir.numerics.compiled import internal

RHO = SD + 1
_SD_MEDIAN, _SD_SIGMA = 0.6, 0.5  # In units of the feature's prior sd without pooling.


@internal
def fill_conditional_prior(network: Network, state: State, region: int, prior: np.ndarray) -> None:
    """The MEAN and SD of each of a region's coordinates, given its neighbours'."""
    for i in range(len(prior)):
        rho = state.pooling[i, RHO]
        total, precision = (1 - rho) * state.pooling[i, MEAN], 1 - rho
        for position in range(network.neighbour_starts[region], network.neighbour_starts[region + 1]):
            total, precision = total + rho * state.z[network.neighbours[position], i], precision + rho
        prior[i, MEAN], prior[i, SD] = total / precision, state.pooling[i, SD] / math.sqrt(precision)


@internal
def move_centred(network: Network, state: State, rng: np.random.Generator) -> None:
    """Given z: a Gibbs draw of the mean, and a random walk in log sd and rho."""
    z, count, pooling = state.z, len(state.z), state.pooling
    for i in range(z.shape[1]):
        total = squares = roughness = 0.0
        for region in range(count):
            total, squares = total + z[region, i], squares + z[region, i] ** 2
            for position in range(network.neighbour_starts[region], network.neighbour_starts[region + 1]):
                roughness += 0.5 * (z[region, i] - z[network.neighbours[position], i]) ** 2
        mean, sd, rho = pooling[i, MEAN], pooling[i, SD], pooling[i, RHO]
        for _ in range(4):
            precision = (1 - rho) / sd**2
            mean = precision * total + math.sqrt(1 + precision * count) * rng.standard_normal()
            mean /= 1 + precision * count
            scatter = squares - 2 * mean * total + count * mean**2
            new_sd = sd * math.exp(rng.standard_normal() * 1.2 / math.sqrt(count))
            new_rho = (rho + 0.6 * (rng.random() - 0.5)) % 1.0
            log_ratio = _log_density(network.laplacian_spectrum, new_sd, new_rho, roughness, scatter)
            log_ratio -= _log_density(network.laplacian_spectrum, sd, rho, roughness, scatter)
            if math.log(rng.random()) < log_ratio:
                sd, rho = new_sd, new_rho
        pooling[i, MEAN], pooling[i, SD], pooling[i, RHO] = mean, sd, rho


@internal
def move_non_centred(
    problem: Problem, network: Network, state: State, current: float, rng: np.random.Generator
) -> None:
    """Shift a mean or scale an sd, and every region with it. ``current`` is the log likelihood."""
    for i in range(state.z.shape[1]):
        trial, change = trial_of(state), rng.standard_normal() * math.exp(-2.5 * rng.random())
        mean, sd, allowed = state.pooling[i, MEAN], state.pooling[i, SD], True
        shift, factor = (change, 1.0) if rng.random() < 0.5 else (0.0, math.exp(change))
        trial.pooling[i, MEAN], trial.pooling[i, SD] = mean + shift, sd * factor
        for region in range(len(state.z)):
            trial.z[region, i] = mean + shift + factor * (state.z[region, i] - mean)
            allowed &= is_ordered(problem.tables[region], trial.z[region]) and abs(trial.z[region, i]) < LARGEST_Z
        if allowed:
            refresh_curves(problem, trial)
            proposed = log_likelihood(problem.observed, network, trial.curves, state.errors)
            by_prior = _log_prior_of_sd(sd * factor) - _log_prior_of_sd(sd) + 0.5 * (mean**2 - (mean + shift) ** 2)
            if math.log(rng.random()) < proposed - current + by_prior:
                current = proposed
                accept(trial, state)


@internal
def _log_density(spectrum: np.ndarray, sd: float, rho: float, roughness: float, scatter: float) -> float:
    """Of log sd and rho, where roughness = z'(D - W)z and scatter = |z - mean|^2."""
    total = _log_prior_of_sd(sd) - len(spectrum) * math.log(sd)
    for value in spectrum:
        total += 0.5 * math.log(rho * value + 1 - rho)
    return total - 0.5 * (rho * roughness + (1 - rho) * scatter) / sd**2


@internal
def _log_prior_of_sd(sd: float) -> float:
    """As a density of log sd."""
    return -0.5 * (math.log(sd / _SD_MEDIAN) / _SD_SIGMA) ** 2
