"""Paths through time from a fit's draws: series, replicates and forecasts, under the fit's scenario if it has one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from spacetime_sir.core.fit import Fit, series_rows
from spacetime_sir.models.changepoints import dynamics as at
from spacetime_sir.models.changepoints.likelihood import PATHS, simulate
from spacetime_sir.models.changepoints.parameters import EXPOSED, START
from spacetime_sir.models.changepoints.problem import Problem

if TYPE_CHECKING:
    from spacetime_sir.models.changepoints.model import ChangePoints

SCENARIO = "scenario"
SERIES_DRAWS = 2000
_FURTHER_LENGTH = {False: 4.0, True: 3.0}


def problem_of(fit: Fit) -> Problem:
    return Problem(cast("ChangePoints", fit.model), fit.panel, fit.draws["constant_data"].to_dataset())


def posterior_of(fit: Fit) -> xr.Dataset:
    return fit.draws["posterior"].to_dataset()


def region_rows(problem: Problem, posterior: xr.Dataset, region: int, chosen: np.ndarray) -> np.ndarray:
    """One region's rows for the chosen draws, which count through the chains end to end."""

    def draws(name: str) -> np.ndarray:
        values = posterior[name].to_numpy()
        values = values[:, :, region] if "region" in posterior[name].dims else values
        return values[np.divmod(chosen, values.shape[1])]

    rows = np.tile(problem.fixed_row, (len(chosen), 1))
    for parameter in problem.free:
        rows[:, parameter.column] = draws(problem.regional_name(parameter))
    rows[:, at.INFECTIOUS] = draws(START)
    if problem.form[at.SEIR]:
        rows[:, at.EXPOSED : at.RATE] = draws(EXPOSED)
    return rows


def spaced(posterior: xr.Dataset, most: int) -> np.ndarray:
    """Up to ``most`` draws, evenly spaced."""
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    return np.linspace(0, total, min(most, total), endpoint=False).astype(int)


@dataclass(frozen=True)
class Paths:
    """One region's draws. ``values`` holds ``PATHS`` by name, each with shape (draw, day) from the run-in's start."""

    problem: Problem
    rows: np.ndarray
    values: dict[str, np.ndarray]

    def observe(self, rng: np.random.Generator, days: slice) -> np.ndarray:
        """Counts with the likelihood's noise. A Student-t value below zero counts as zero."""
        rows, form, expected = self.rows, self.problem.form, self.values["expected"][:, days]
        noise = rows[:, [at.NOISE]]
        if form[at.COUNTS]:
            return rng.poisson(rng.gamma(noise**-2, expected * noise**2)).astype(float)
        scaling = self.values["raw"][:, days] if form[at.PUBLISHED] else expected
        errors = rng.standard_t(rows[:, [at.NU]], expected.shape)
        return np.maximum(expected + noise * np.sqrt(scaling + rows[:, [at.OFFSET]]) * errors, 0.0)


def region_paths(fit: Fit, chosen: np.ndarray, ahead: int = 0) -> Iterator[Paths]:
    """Each region's paths in turn, to ``ahead`` days after the data."""
    problem, posterior = problem_of(fit), posterior_of(fit)
    days, shifts = np.arange(problem.days + ahead), np.zeros(len(problem.change_days))
    multiplier, linear = np.ones(len(days)), problem.model.as_published
    if SCENARIO in fit.draws.children:
        scenario = fit.draws[SCENARIO]
        shifts = scenario["shift"].to_numpy()
        for day, factor in zip(scenario["day"].to_numpy(), scenario["factor"].to_numpy(), strict=True):
            passed = (days - day) / _FURTHER_LENGTH[linear]
            multiplier *= 1 + (factor - 1) * np.clip(passed, 0, 1) if linear else factor ** expit(4 * passed)
    for region, population in enumerate(problem.panel.require_population()):
        rows = region_rows(problem, posterior, region, chosen)
        rows[:, at.RATE + 1 :: 3] += shifts
        values = simulate(rows, problem.form, 1 / population, multiplier)
        yield Paths(problem, rows, dict(zip(PATHS, values, strict=True)))


def quantities(fit: Fit, draws: int = SERIES_DRAWS, ahead: int = 0) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """Each region's id and its series by (draw, day), then the total's if there are several.

    The total's rate weighs each region by the people who are infectious there.
    """
    panel, sums = fit.panel, dict[str, np.ndarray]()
    regions = region_paths(fit, spaced(posterior_of(fit), draws), ahead)
    for region, population, paths in zip(panel.regions, panel.require_population(), regions, strict=True):
        x, mu = paths.values, paths.rows[:, [at.MU]]
        counts = {"fitted": x["expected"], "fitted_without_weekday": x["raw"], "infections": x["new"]}
        counts |= {"exposures": x["exposed"]} if paths.problem.form[at.SEIR] else {}
        counts |= {"infectious": x["infectious"], "susceptible": x["share"] * population}
        rates = {"transmission_rate": x["rate"], "growth_rate": x["rate"] - mu, "R_t": x["rate"] * x["share"] / mu}
        yield region, counts | rates
        weight = x["infectious"] + 1e-200
        for name, values in (counts | {name: weight * x for name, x in rates.items()} | {"weight": weight}).items():
            sums[name] = sums.get(name, 0.0) + values
    if len(panel.regions) > 1:
        yield panel.total_id, {name: sums[name] for name in counts} | {x: sums[x] / sums["weight"] for x in rates}


def series(fit: Fit) -> pd.DataFrame:
    problem, parts = problem_of(fit), []
    dates = pd.date_range(problem.origin, periods=problem.days)
    for region, found in quantities(fit, SERIES_DRAWS if len(fit.panel.regions) < 20 else SERIES_DRAWS // 2):
        for name, values in found.items():
            first = problem.run_in if name in ("fitted", "fitted_without_weekday") else 0
            lower, upper = np.quantile(values[:, first:], [0.025, 0.975], axis=0)
            parts.append(series_rows(name, [region], dates[first:], values[:, first:].mean(axis=0), lower, upper))
    return pd.concat(parts, ignore_index=True)


def predict(fit: Fit, draws: int, rng: np.random.Generator, ahead: int = 0) -> np.ndarray:
    """Counts by (draw, region, day): those of the ``ahead`` days after the data, or with none those of the data."""
    sizes = posterior_of(fit).sizes
    total = sizes["chain"] * sizes["draw"]
    days = slice(-(ahead or len(fit.panel.dates)), None)
    chosen = rng.choice(total, draws, replace=draws > total)
    return np.stack([paths.observe(rng, days) for paths in region_paths(fit, chosen, ahead)], axis=1)
