"""The hooks of ``ChangePoints``: what ``fit`` and the methods of ``Fit`` call."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.draws import spread_draws
from spacetime_sir.core.errors import DataWarning
from spacetime_sir.core.fit import Fit, series_rows
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.panel import Panel
from spacetime_sir.inference.diagnostics.criteria import criteria_from
from spacetime_sir.models.changepoints.checks import check_problem
from spacetime_sir.models.changepoints.model import ChangePoints
from spacetime_sir.models.changepoints.paths import log_densities, posterior_of, predict, problem_of, quantities
from spacetime_sir.models.changepoints.problem import Problem
from spacetime_sir.models.changepoints.summaries import cautions

_SERIES_DRAWS = 2000
_MOST_DENSITIES = 30_000_000


def check(model: ChangePoints, panel: Panel) -> None:
    check_problem(Problem(model, panel))


def observations(model: ChangePoints, panel: Panel) -> xr.DataArray:
    return Problem(model, panel).observations()


def sample(model: ChangePoints, panel: Panel, sampling: Sampling) -> Fit:
    from spacetime_sir.models.changepoints.engines import ENGINES  # A saved fit need not wait for nutpie to load.

    problem, engine = Problem(model, panel), sampling.engine or model.engines[0]
    groups, statistics, problems = ENGINES[engine](problem, sampling)
    observed = problem.observations()
    chosen = spread_draws(groups["posterior"], max(_MOST_DENSITIES // observed.size, 1000), repeat=False)
    densities = log_densities(problem, groups["posterior"], chosen)[:, :, None]
    criteria, pointwise = criteria_from(xr.DataArray(densities, observed.coords, (*observed.dims, "chain", "draw")))
    groups |= {"observed_data": xr.Dataset({"cases": observed}), "constant_data": problem.record()}
    fit = Fit(
        model=model,
        panel=problem.panel,
        draws=xr.DataTree.from_dict(groups),
        statistics=statistics,
        criteria=criteria | {"divergences": float(groups["sample_stats"]["diverging"].sum())},
        pointwise=pointwise,
        problems=problems,
        engine=engine,
    )
    for caution in cautions(fit).values():
        warnings.warn(f"{model.describe()}: {caution}", DataWarning, stacklevel=4)
    return fit


def series(model: ChangePoints, fit: Fit) -> pd.DataFrame:
    problem, parts = problem_of(fit), []
    dates = pd.date_range(problem.origin, periods=problem.days)
    for region, found in quantities(fit, _SERIES_DRAWS if len(fit.panel.regions) < 20 else _SERIES_DRAWS // 2):
        for name, values in found.items():
            first = problem.run_in if name in ("fitted", "fitted_without_weekday") else 0
            lower, upper = np.quantile(values[:, first:], [0.025, 0.975], axis=0)
            parts.append(series_rows(name, [region], dates[first:], values[:, first:].mean(axis=0), lower, upper))
    return pd.concat(parts, ignore_index=True)


def log_likelihood(model: ChangePoints, fit: Fit, positions: np.ndarray) -> np.ndarray:
    return np.moveaxis(log_densities(problem_of(fit), posterior_of(fit), positions), -1, 0)


def replicate(model: ChangePoints, fit: Fit, draws: int, rng: np.random.Generator) -> np.ndarray:
    return predict(fit, draws, rng)


def forecast(model: ChangePoints, fit: Fit, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    return predict(fit, draws, rng, ahead=steps)
