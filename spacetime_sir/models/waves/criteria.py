"""The criteria that rank numbers of waves. With p wave and error parameters, D dates and the highest log likelihood L,

    AIC = 2 p - 2 L,      BIC = p ln D - 2 L,      CRPS = mean over observations of E|X - y| - E|X - X'| / 2,

where X and X' are posterior predictive draws, in people.
"""

import math

import numpy as np
import xarray as xr

from spacetime_sir.inference.diagnostics.criteria import TERMS, assemble, fill_terms
from spacetime_sir.models.waves.block import State, block_of, refresh_curves
from spacetime_sir.models.waves.likelihood import log_densities, log_likelihood, spatial_residuals
from spacetime_sir.models.waves.modes import climb
from spacetime_sir.models.waves.noise import factorise, solve
from spacetime_sir.models.waves.observations import observations, people_per_observation
from spacetime_sir.models.waves.parameters import LAMBDA, TAU2
from spacetime_sir.models.waves.predictive import Draws
from spacetime_sir.models.waves.problem import Problem
from spacetime_sir.models.waves.sweeps import Trace

_MOST_VALUES, _LEAST_DRAWS, _MOST_DRAWS, _CRPS_DRAWS = 40_000_000, 400, 4000, 400


def criteria(
    draws: Draws, problem: Problem, log_likelihoods: np.ndarray, highest: float, rng: np.random.Generator
) -> tuple[dict[str, float], xr.Dataset]:
    """``Fit.criteria`` and ``Fit.pointwise``."""
    observed, people = observations(draws.model, draws.panel), people_per_observation(draws.model, draws.panel)
    some = draws.thinned(int(np.clip(_MOST_VALUES // observed.size, _LEAST_DRAWS, _MOST_DRAWS)))
    densities, filled = np.empty((observed.size, len(some)), dtype=np.float32), 0
    for batch in some.batches():
        values = log_densities(problem.observed, problem.network, batch.expected() / people[:, None], batch.errors)
        densities[:, filled : filled + len(batch)] = values.reshape(len(batch), -1).T
        filled += len(batch)
    terms, seen = np.full((observed.size, len(TERMS)), np.nan), np.flatnonzero(observed.notnull())
    for cell in seen:
        fill_terms(densities[cell].astype(float), 1, terms[cell])
    deviance = -2 * log_likelihoods.ravel()
    if draws.model.weights is not None and draws.model.likelihood != "gaussian":
        # Tempered terms are no probabilities, and would flatter the fit beside models without weights.
        deviance = -2 * np.nansum(densities, axis=0, dtype=float)
    scores, pointwise = assemble(terms.reshape(*observed.shape, -1), deviance, np.nan, observed)
    del scores["p_d_plugin"], densities
    predicted = np.concatenate([x.predicted(rng).astype(np.float32) for x in draws.thinned(_CRPS_DRAWS).batches()])
    count = draws.waves[0].size + int(np.isfinite(problem.error_guess).sum())
    aic, bic = information_criteria(count, len(draws.panel.dates), highest)
    return scores | {"aic": aic, "bic": bic, "crps": crps(predicted, observed.to_numpy())}, pointwise


def information_criteria(parameters: int, dates: int, highest: float) -> tuple[float, float]:
    return 2 * parameters - 2 * highest, parameters * math.log(dates) - 2 * highest


def crps(predicted: np.ndarray, observed: np.ndarray) -> float:
    """``predicted`` has the draws on its first axis."""
    count, total = len(predicted), np.zeros(observed.shape)
    for rank, values in enumerate(np.sort(predicted, axis=0)):
        total += np.abs(values - observed) / count - values * ((2 * rank + 1 - count) / count**2)
    return float(np.nanmean(total))


def highest_log_likelihood(problem: Problem, trace: Trace) -> float:
    """The best draw's, or that of the mode above it: with many parameters, no draw comes near the top."""
    best = np.unravel_index(trace.log_likelihood.argmax(), trace.log_likelihood.shape)
    observed, network, highest = problem.observed, problem.network, float(trace.log_likelihood[best])
    z, errors, incubation, pooling = (x[best].copy() for x in trace[:4])
    state = State(z, errors, incubation, pooling, np.zeros(observed.values.shape), np.zeros(observed.values.shape))
    factor = np.empty((len(network.regions), state.curves.shape[1]))
    refresh_curves(problem, state)
    for _ in range(5 if observed.spatial else 1):
        if observed.spatial:
            residuals, precisions = spatial_residuals(observed, state.curves, errors)
            factorise(network, math.exp(errors[TAU2]), errors[LAMBDA], precisions, factor)
            state.spatial_error[:] = solve(network, factor, residuals, precisions, np.empty((0, 0)))
        for region, point in enumerate(z):
            climb(block_of(problem, state, region), point)
        refresh_curves(problem, state)
        highest = max(highest, log_likelihood(observed, network, state.curves, errors, factor))
    return highest
