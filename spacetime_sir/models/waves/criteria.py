"""The criteria that rank numbers of waves. With p wave and error parameters, D dates and the highest log likelihood L,

    AIC = 2 p - 2 L,      BIC = p ln D - 2 L,      CRPS = mean over observations of E|X - y| - E|X - X'| / 2,

where X and X' are posterior predictive draws, in people.
"""

import math

import numpy as np
import xarray as xr

from spacetime_sir.inference.diagnostics.criteria import TERMS, assemble, terms_of
from spacetime_sir.models.waves.observations import observations
from spacetime_sir.models.waves.predictive import Draws

_MOST_VALUES, _LEAST_DRAWS, _MOST_DRAWS, _CRPS_DRAWS = 40_000_000, 400, 4000, 400


def criteria(
    draws: Draws, log_likelihoods: np.ndarray, highest: float, rng: np.random.Generator
) -> tuple[dict[str, float], xr.Dataset]:
    """``Fit.criteria`` and ``Fit.pointwise``."""
    observed = observations(draws.model, draws.panel)
    some = draws.thinned(int(np.clip(_MOST_VALUES // observed.size, _LEAST_DRAWS, _MOST_DRAWS)))
    densities = some.log_densities(np.float32).reshape(len(some), -1).T
    terms, seen = np.full((observed.size, len(TERMS)), np.nan), np.flatnonzero(observed.notnull())
    for cell in seen:
        terms[cell] = terms_of(densities[cell].astype(float)[None], 1)[0]
    deviance = -2 * log_likelihoods.ravel()
    if draws.model.weights is not None and draws.model.likelihood != "gaussian":
        # Tempered terms are no probabilities, and would flatter the fit beside models without weights.
        deviance = -2 * np.nansum(densities, axis=0, dtype=float)
    scores, pointwise = assemble(terms.reshape(*observed.shape, -1), deviance, np.nan, observed)
    del scores["p_d_plugin"], densities
    few = draws.thinned(_CRPS_DRAWS)
    predicted = np.concatenate([few.take(rows).predicted(rng).astype(np.float32) for rows in few.batches()])
    count = draws.waves[0].size + int(np.isfinite(draws.errors[0]).sum())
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
