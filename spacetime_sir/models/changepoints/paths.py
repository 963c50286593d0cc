"""Paths through time from a fit's draws: series, replicates and forecasts, under the fit's scenario if it has one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import betaln, expit

from spacetime_sir.core.draws import spread_draws
from spacetime_sir.core.fit import Fit
from spacetime_sir.models.changepoints import layout as at
from spacetime_sir.models.changepoints.likelihood import TINY_MEAN, Simulated, simulate
from spacetime_sir.models.changepoints.model import ChangePoints
from spacetime_sir.models.changepoints.parameters import EXPOSED, START
from spacetime_sir.models.changepoints.problem import Problem

SCENARIO = "scenario"
_CHUNK = 2000
# Days that a further change takes, by whether the model is as published: the median of the default prior.
_FURTHER_LENGTH = {False: 4.0, True: 3.0}


def problem_of(fit: Fit) -> Problem:
    assert isinstance(fit.model, ChangePoints)
    return Problem(fit.model, fit.panel, fit.draws["constant_data"].to_dataset())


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
    if problem.variant.seir:
        rows[:, at.EXPOSED : at.RATE] = draws(EXPOSED)
    return rows


class Paths(NamedTuple):
    """One region's draws: their rows, and what follows from them."""

    variant: at.Variant
    rows: np.ndarray
    values: Simulated

    def _scale(self, days: slice) -> np.ndarray:
        """The Student-t's."""
        scaling = self.values.reports if self.variant.published else self.values.expected
        return self.rows[:, [at.NOISE]] * np.sqrt(scaling[:, days] + self.rows[:, [at.OFFSET]])

    def observe(self, rng: np.random.Generator, days: slice) -> np.ndarray:
        """Counts with the likelihood's noise. A Student-t value below zero counts as zero."""
        expected, noise = self.values.expected[:, days], self.rows[:, [at.NOISE]]
        if self.variant.negative_binomial:
            return rng.poisson(rng.gamma(noise**-2, expected * noise**2)).astype(float)
        return np.maximum(expected + self._scale(days) * rng.standard_t(self.rows[:, [at.NU]], expected.shape), 0.0)

    def log_densities(self, counts: np.ndarray) -> np.ndarray:
        """Of the counts that follow the run-in, by (draw, day); NaN where one is missing."""
        days = slice(self.variant.run_in, self.variant.run_in + len(counts))
        expected = self.values.expected[:, days]
        if self.variant.negative_binomial:
            size, mean = self.rows[:, [at.NOISE]] ** -2, expected + TINY_MEAN
            coefficient = -betaln(counts + 1, size) - np.log(counts + size)
            return coefficient - size * np.log1p(mean / size) - counts * np.log1p(size / mean)
        # As scipy.stats.t, which would work out the gamma functions afresh for every day.
        nu, scale = self.rows[:, [at.NU]], self._scale(days)
        tail = np.log1p(((counts - expected) / scale) ** 2 / nu)
        return -betaln(0.5, nu / 2) - np.log(np.sqrt(nu) * scale) - (nu + 1) / 2 * tail


def log_densities(problem: Problem, posterior: xr.Dataset, chosen: np.ndarray) -> np.ndarray:
    """Each count's log density, by (region, date, draw)."""
    densities = np.empty((*problem.counts.shape, len(chosen)))
    for i, population in enumerate(problem.panel.require_population()):
        for first in range(0, len(chosen), _CHUNK):
            rows = region_rows(problem, posterior, i, chosen[first : first + _CHUNK])
            paths = Paths(problem.variant, rows, simulate(rows, problem.variant, population, np.ones(problem.days)))
            densities[i, :, first : first + _CHUNK] = paths.log_densities(problem.counts[i]).T
    return densities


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
        rows[:, [at.change_columns(k).day for k in range(len(shifts))]] += shifts
        yield Paths(problem.variant, rows, simulate(rows, problem.variant, population, multiplier))


def quantities(fit: Fit, draws: int, ahead: int = 0) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """Each region's id and its series by (draw, day), then the total's if there are several.

    The total's rate weighs each region by the people who are infectious there.
    """
    panel, sums = fit.panel, dict[str, np.ndarray]()
    regions = region_paths(fit, spread_draws(posterior_of(fit), draws, repeat=False), ahead)
    for region, population, paths in zip(panel.regions, panel.require_population(), regions, strict=True):
        x, mu = paths.values, paths.rows[:, [at.MU]]
        counts = {"fitted": x.expected, "fitted_without_weekday": x.reports, "infections": x.new}
        counts |= {"exposures": x.exposed} if paths.variant.seir else {}
        counts |= {"infectious": x.infectious, "susceptible": x.susceptible * population}
        rates = {"transmission_rate": x.rate, "growth_rate": x.rate - mu, "R_t": x.rate * x.susceptible / mu}
        yield region, counts | rates
        weight = x.infectious + 1e-200
        for name, values in (counts | {name: weight * x for name, x in rates.items()} | {"weight": weight}).items():
            sums[name] = sums.get(name, 0.0) + values
    if len(panel.regions) > 1:
        yield panel.total_id, {name: sums[name] for name in counts} | {x: sums[x] / sums["weight"] for x in rates}


def predict(fit: Fit, draws: int, rng: np.random.Generator, ahead: int = 0) -> np.ndarray:
    """Counts by (draw, region, day): those of the ``ahead`` days after the data, or with none those of the data."""
    sizes = posterior_of(fit).sizes
    total = sizes["chain"] * sizes["draw"]
    days = slice(-(ahead or len(fit.panel.dates)), None)
    chosen = rng.choice(total, draws, replace=draws > total)
    return np.stack([paths.observe(rng, days) for paths in region_paths(fit, chosen, ahead)], axis=1)
