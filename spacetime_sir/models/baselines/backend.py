"""The baselines' paths.

Three rules take a value as the median, and its past errors, with either sign, as the spread. That is how the US
COVID-19 Forecast Hub made its baseline (Cramer et al. 2022, PNAS 119, e2113561119). The fourth draws from the counts of
earlier years. Nothing is estimated, so a fit is only its panel.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.draws import observed_cases
from spacetime_sir.core.errors import InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.models.baselines.model import Baseline

# How many of the latest periods supply the errors.
_PAST = {Period.DAY: 56, Period.WEEK: 16, Period.MONTH: 24, Period.QUARTER: 12, Period.YEAR: 10}


def check(model: Baseline, panel: Panel) -> None:
    by_weekday = model.kind in ("last-week", "mean-7")
    panel.require_period(model.kind, *((Period.DAY, Period.WEEK) if by_weekday else _PAST))
    least = round(panel.period.per_year) if model.kind == "earlier-years" else _span(model, panel) + 1
    if len(panel.dates) < least:
        raise InputError(
            f"{model.kind} needs at least {least} {panel.period.noun(least)} of counts, and has {len(panel.dates)}. "
            "Give a longer series."
        )


def sample(model: Baseline, panel: Panel, sampling: Sampling) -> Fit:
    draws = xr.DataTree.from_dict({"observed_data": xr.Dataset({"cases": observed_cases(panel, panel.cases)})})
    return Fit(model=model, panel=panel, draws=draws, statistics=xr.Dataset())


def forecast(model: Baseline, fit: Fit, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    counts, period = pd.DataFrame(fit.panel.cases.T), fit.panel.period
    if model.kind == "earlier-years":
        by_step = _earlier_years(counts, period.per_year, steps, draws, rng)
    else:
        rule = _repeated_mean if model.kind == "mean-7" else _random_walk
        by_step = rule(counts, _span(model, fit.panel), _PAST[period], steps, draws, rng)
    paths = np.empty((steps, counts.shape[1], draws))
    for step, values in enumerate(by_step):
        np.maximum(values, 0.0, out=paths[step])
    return paths.T


def _span(model: Baseline, panel: Panel) -> int:
    """How many periods the rule looks back."""
    return 7 if model.kind != "baseline" and panel.period is Period.DAY else 1


def _random_walk(
    counts: pd.DataFrame, lag: int, past: int, steps: int, draws: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Each step's values by region and draw. A missing count gives way to an earlier one."""
    changes = _both_signs(counts.tail(past).diff(lag))
    walks = np.zeros((lag, counts.shape[1], draws))
    for step in range(steps):
        walk = walks[step % lag]
        interpolated, resampled = _spread(changes, draws, rng)
        walk += resampled
        same_weekday = counts.iloc[(len(counts) + step) % lag :: lag]
        centre = same_weekday.ffill().iloc[-1].fillna(counts.ffill().iloc[-1]).fillna(0).to_numpy()
        yield centre[:, None] + (interpolated if step < lag else walk - np.median(walk, axis=1, keepdims=True))


def _repeated_mean(
    counts: pd.DataFrame, span: int, past: int, steps: int, draws: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    means = counts.rolling(span, min_periods=1).mean().ffill()
    errors = (counts - means.shift(min(step + 1, len(counts) - 1)) for step in range(steps))
    for drawn in _in_one_order(_spread(_both_signs(x.tail(past)), draws, rng)[0] for x in errors):
        yield means.iloc[-1].fillna(0).to_numpy()[:, None] + drawn


def _earlier_years(
    counts: pd.DataFrame, per_year: float, steps: int, draws: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    lags = np.round(per_year * np.arange(1, (len(counts) + steps) / per_year + 1)).astype(int)
    same_times = (counts.reindex(len(counts) + step - lags).to_numpy() for step in range(steps))
    return _in_one_order(_spread(values, draws, rng)[0] for values in same_times)


def _in_one_order(by_step: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Give every step the first one's ranks, since a value that is too low today tends to stay so."""
    ranks = None
    for drawn in by_step:
        ranks = drawn.argsort(axis=1).argsort(axis=1) if ranks is None else ranks
        yield np.take_along_axis(np.sort(drawn, axis=1), ranks, axis=1)


def _both_signs(errors: pd.DataFrame) -> np.ndarray:
    return np.concatenate([errors, -errors])


def _spread(past: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Evenly spaced quantiles of each region's past values, from (date, region) to (2, region, draw).

    The first are interpolated, and the second are past values themselves, for a walk to add up.
    A path takes its ranks from one past date, so that regions err together as they did then, and totals are sound.
    """
    dates = rng.choice(np.flatnonzero(~np.isnan(past).all(axis=1)), draws) if np.isfinite(past).any() else None
    grid = np.linspace(0, 1, draws) if draws > 1 else np.array([0.5])
    drawn, ties = np.zeros((2, past.shape[1], draws)), 1e-6 * rng.random(draws)
    for region, own in enumerate(past.T):
        if len(known := np.sort(own[~np.isnan(own)])):
            order = np.argsort(np.nan_to_num(own)[dates] + ties)
            drawn[0, region, order] = np.interp(grid * (len(known) - 1), np.arange(len(known)), known)
            drawn[1, region, order] = known[np.arange(draws) * len(known) // draws]
    return drawn
