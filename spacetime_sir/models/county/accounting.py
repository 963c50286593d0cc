"""What the model takes from the counts: infections, susceptibles and the lag. Regions are on axis 0.

infections = y / (1 - asymptomatic share)
S[1] = population,  S[j + 1] = S[j] - infections[j] - recovery rate y[j] - deaths[j] + any change in population
"""

import numpy as np
import xarray as xr

from spacetime_sir.core.draws import observed_cases
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.county.model import CountyModel
from spacetime_sir.models.county.regression.likelihoods import count_ranges, measured_as
from spacetime_sir.numerics.smoothing import centred_means

LEAST_SUSCEPTIBLE = 1.0
_PUBLISHED_EPSILON = 0.001


def observations(model: CountyModel, panel: Panel) -> xr.DataArray:
    seen = centred_means(panel.cases, model.smooth).copy()
    if not model.as_published:
        seen[:, 0] = np.nan
    scale = measured_as(model.likelihood, panel) if model.smooth == 1 else f"{model.smooth}-{panel.period.noun()} means"
    return observed_cases(panel, seen, scale)


def driving_cases(model: CountyModel, panel: Panel) -> np.ndarray:
    """The cases that act on the next date. A range's middle stands in for it, and the last count for a missing one."""
    least, most = count_ranges(model.likelihood, panel, centred_means(panel.cases, model.smooth))
    cases = (least + most) / 2
    latest = np.maximum.accumulate(np.where(np.isnan(cases), 0, np.arange(cases.shape[1])), axis=1)
    return np.nan_to_num(np.take_along_axis(cases, latest, axis=1))


def departures(model: CountyModel, cases: np.ndarray) -> np.ndarray:
    """How many leave the susceptibles on account of these cases."""
    return cases * (1 / (1 - model.asymptomatic_share) + model.recovery_rate)


def populations(panel: Panel) -> np.ndarray:
    """On each date. A lag or a susceptible needs somebody to be there."""
    grid = panel.population_grid()
    return grid if panel.population_by_date is None else np.where(grid > 0, grid, LEAST_SUSCEPTIBLE)


def offset_and_trials(model: CountyModel, susceptible: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The susceptibles are the binomial's trials, and multiply the mean of any other likelihood."""
    if model.likelihood == "binomial":
        return np.zeros(susceptible.shape), np.floor(susceptible)
    return np.log(susceptible), np.zeros((1, 1))


def susceptibles(model: CountyModel, panel: Panel) -> np.ndarray:
    """On each date, and on the one after the last."""
    leaving = departures(model, driving_cases(model, panel)) + np.nan_to_num(centred_means(panel.deaths, model.smooth))
    left = np.pad(leaving.cumsum(axis=1), [(0, 0), (1, 0)])
    return np.maximum(np.pad(populations(panel), [(0, 0), (0, 1)], mode="edge") - left, LEAST_SUSCEPTIBLE)


def lag_terms(model: CountyModel, panel: Panel, cases: np.ndarray, dates: slice) -> dict[str, np.ndarray]:
    """The covariates that the cases on some ``dates`` make for the next, by the name of their coefficient."""
    population, adjacency = populations(panel)[:, dates], panel.graph.adjacency

    def term(cases: np.ndarray, population: np.ndarray) -> np.ndarray:
        infections = cases / (1 - model.asymptomatic_share)
        if model.as_published:
            return np.log(cases + _PUBLISHED_EPSILON) + np.log(infections - cases + _PUBLISHED_EPSILON)
        return np.log1p(infections) - (np.log(population) if model.mixing == "frequency" else 0.0)

    if not model.neighbours:
        return {"lag": term(cases, population)}
    near, people_near = adjacency @ cases, adjacency @ population
    if isinstance(model.neighbours, str):
        own = {"lag": term(cases, population)} if model.neighbours == "separate" else {}
        return own | {"neighbour_lag": term(near, np.where(people_near > 0, people_near, population))}
    return {"lag": term(cases + near, population + people_near)}
