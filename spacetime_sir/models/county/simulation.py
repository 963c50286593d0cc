"""Running the model forward: from a fit's last day for a forecast, or from a panel's first day for a simulation."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spacetime_sir.core.draws import choose_seed, spread_draws
from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.fit import SPATIAL_EFFECT, Fit
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.county import accounting, structure
from spacetime_sir.models.county.model import CountyModel
from spacetime_sir.models.county.requirements import check_design
from spacetime_sir.models.county.structure import DAY_EFFECT, TREND, WEEKDAY_EFFECT
from spacetime_sir.spatial.walks import RandomWalk

# An independent day effect drawn from its prior would forget the current level, so recent days stand in for it.
_RECENT_DAYS = 7
_LARGEST_ETA = 30.0


class Simulation(NamedTuple):
    panel: Panel
    truth: dict[str, Any]


def simulate(model: CountyModel, panel: Panel, parameters: Mapping[str, Any], *, seed: int | None = None) -> Simulation:
    """Simulate an epidemic on a panel's regions, dates and covariates, from its first day's counts.

    Args:
        parameters: A value for each parameter, by the names of ``Fit.summary``. ``spatial_effect``, ``day_effect``
            (from the second date) and ``weekday_effect`` may be given too, and are otherwise drawn from their priors.

    Returns:
        The panel, marked as simulated, and the truth: the parameters with the effects.
    """
    if not isinstance(model, CountyModel) or model.smooth > 1:
        raise InputError("simulate takes a CountyModel of raw counts. Simulate with smooth=1, and smooth in the fit.")
    check_design(model, panel)
    panel = replace(panel, deaths=np.zeros_like(panel.cases), unmended={}, extras={}, repairs=(), sources=())
    rng, latent = np.random.default_rng(choose_seed(seed)), structure.latent_model(model, panel)
    wrong = [name for name in {*parameters} ^ {*latent.parameters} if name not in latent.terms]
    if wrong:
        raise InputError(
            f"The parameters must be exactly {listing(latent.parameters, 20)}. Add or remove {listing(sorted(wrong))}."
        )
    truth = dict(parameters)
    for name in latent.parameters:
        low, high = (0, 1) if name == "rho" else (-np.inf, np.inf) if name in latent.coefficients else (0, np.inf)
        if not low < truth[name] < high:
            raise InputError(f"{name} must lie between {low} and {high}, not at {truth[name]}.")
    for name, term in latent.terms.items():
        drawn = term.field.draw(rng, {key: truth[label] for key, label in term.names.items()})
        truth[name] = np.asarray(parameters.get(name, drawn), dtype=float)
        if truth[name].shape != drawn.shape:
            raise InputError(f"{name} needs {len(drawn)} values, one for each {term.dim}.")
    values = {name: np.asarray(x, dtype=float)[..., None] for name, x in truth.items()}
    covariates = structure.covariates(model, panel)
    day_effects = values.get(DAY_EFFECT, np.zeros(len(panel.dates) - 1))
    levels = (
        _level(panel, values, {name: x if x.ndim == 1 else x[:, j] for name, x in covariates.items()}, day) + effect
        for j, (day, effect) in enumerate(zip(panel.dates[1:], day_effects, strict=True), start=1)
    )
    first_day = panel.between(end=panel.dates[0])
    cases = np.hstack([np.nan_to_num(first_day.cases), *_run(model, first_day, values, levels, rng)])
    return Simulation(replace(panel, cases=cases, simulated=True), truth)


def forecast(model: CountyModel, fit: Fit, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    """A covariate that varies by date keeps its last value."""
    panel, posterior = fit.panel, fit.draws["posterior"].to_dataset()
    chosen = spread_draws(posterior, draws)
    values = {str(k): x.to_numpy().reshape(-1, *x.shape[2:])[chosen].T for k, x in posterior.data_vars.items()}
    covariates = {name: x if x.ndim == 1 else x[:, -1] for name, x in structure.covariates(model, panel).items()}
    dates = panel.dates[-1] + pd.to_timedelta(panel.step * np.arange(1, steps + 1), unit="D")
    day_effects = _future_day_effects(model, panel, values, (steps, draws), rng)
    levels = (_level(panel, values, covariates, day) + effect for day, effect in zip(dates, day_effects, strict=True))
    paths = np.empty((draws, len(panel.regions), steps))
    for step, cases in enumerate(_run(model, panel, values, levels, rng)):
        paths[:, :, step] = cases.T
    return paths


def draw_counts(model: CountyModel, eta: np.ndarray, sigma: Any, rng: np.random.Generator) -> np.ndarray:
    if model.likelihood == "lognormal":
        return np.expm1(np.clip(eta + sigma * rng.standard_normal(eta.shape), 0, _LARGEST_ETA))
    mean = np.exp(np.minimum(eta, _LARGEST_ETA))
    if model.likelihood == "negative-binomial":
        mean *= rng.gamma(sigma**-2, sigma**2, eta.shape)
    return rng.poisson(mean).astype(float)


def _future_day_effects(
    model: CountyModel, panel: Panel, values: Mapping[str, np.ndarray], shape: tuple[int, int], rng: np.random.Generator
) -> np.ndarray:
    if model.time is None:
        return np.zeros(shape)
    past = values[DAY_EFFECT]
    if not isinstance(model.time, RandomWalk):
        recent = past[~np.isnan(panel.cases[:, 1:]).all(axis=0)][-_RECENT_DAYS:]
        return np.take_along_axis(recent, rng.integers(len(recent), size=shape), axis=0)
    changes = values["sigma_day"] * rng.standard_normal(shape)
    if model.time.order == 2:
        changes = past[-1] - past[-2] + changes.cumsum(axis=0)
    return past[-1] + changes.cumsum(axis=0)


def _level(
    panel: Panel, values: Mapping[str, np.ndarray], covariates: Mapping[str, np.ndarray], date: pd.Timestamp
) -> np.ndarray:
    """One date's predictor by region and draw, without the susceptibles, the lags and the day effect."""
    level = np.zeros((len(panel.regions), 1)) + values.get("intercept", 0.0) + values.get(SPATIAL_EFFECT, 0.0)
    level = sum((x[:, None] * values[name] for name, x in covariates.items()), level)
    if WEEKDAY_EFFECT in values:
        level = level + values[WEEKDAY_EFFECT][date.day_of_week]
    if TREND in values:
        level = level + values[TREND] * structure.weeks_from_middle(panel, pd.DatetimeIndex([date]))
    return level


def _run(
    model: CountyModel,
    past: Panel,
    values: Mapping[str, np.ndarray],
    levels: Iterable[np.ndarray],
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Each further day's cases by region and draw. No more people fall ill than are susceptible."""
    cases, susceptible = accounting.driving_cases(model, past)[:, -1:], accounting.susceptibles(model, past)[:, -1:]
    sigma = values.get("overdispersion", values.get("sigma_observation"))
    for level in levels:
        lags = sum(values[name] * x for name, x in accounting.lag_terms(model, past, cases).items())
        drawn = draw_counts(model, np.log(susceptible) + level + lags, sigma, rng)
        cases = np.minimum(drawn, np.floor(susceptible * (1 - model.asymptomatic_share)))
        susceptible = np.maximum(susceptible - accounting.departures(model, cases), accounting.LEAST_SUSCEPTIBLE)
        yield cases
