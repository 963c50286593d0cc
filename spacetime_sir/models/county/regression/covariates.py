"""What the coefficients multiply, as arrays by region and date with length 1 where they do not vary."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.models.county.regression.model import TREND, Regression
from spacetime_sir.spatial.walks import RandomWalk

_WEEKS = 52
SEASONS = {Period.DAY: _WEEKS, Period.WEEK: _WEEKS, Period.MONTH: 12, Period.QUARTER: 4}


def covariate_names(model: Regression, panel: Panel) -> tuple[str, ...]:
    """Factors among them. "all" leaves out one that only groups the seasons."""
    if model.covariates != "all":
        return model.covariates
    return tuple(name for name in (*panel.covariates, *panel.factors) if name != model.season)


def covariates(model: Regression, panel: Panel, *, centred: bool = True) -> dict[str, np.ndarray]:
    """By the name of their coefficient. A factor has one for each level but its commonest, as ``name[level]``."""
    columns: dict[str, np.ndarray] = {}
    for name in covariate_names(model, panel):
        columns |= _indicators(name, panel.factors[name]) if name in panel.factors else {name: panel.covariates[name]}
    return {name: (x - x.mean() * centred).reshape(len(panel.regions), -1) for name, x in columns.items()}


def _indicators(name: str, factor: np.ndarray) -> dict[str, np.ndarray]:
    levels, frequencies = np.unique(factor, return_counts=True)
    others = np.delete(levels, frequencies.argmax())
    # A saved fit cannot have a slash in a variable's name.
    columns = {f"{name}[{level.replace('/', '|')}]": (factor == level) * 1.0 for level in others}
    if len(columns) < len(others):
        raise InputError(f"Two levels of {name} differ only by / and |. Rename one.")
    return columns


def covariates_ahead(fitted: Mapping[str, np.ndarray], panel: Panel, steps: int) -> dict[str, np.ndarray]:
    """The ``covariates`` that were fitted, in the periods after the last, with the same centres. A factor is held."""
    ahead = {name: np.repeat(x[:, -1:], steps, axis=1) for name, x in fitted.items()}
    for name in fitted:
        if name in panel.covariates and panel.covariates[name].ndim == 2:
            ahead[name] += panel.covariate_ahead(name, steps) - panel.covariates[name][:, -1:]
    return ahead


def has_trend(model: Regression, panel: Panel) -> bool:
    return (model.time == RandomWalk(2) and len(panel.dates) > 1) or TREND in model.varying


def trend(period: Period, fitted_dates: int, steps: int = 0) -> np.ndarray:
    """Time from the middle of the fitted dates, on them and ``steps`` more: in weeks for days, and else in periods."""
    return (np.arange(fitted_dates + steps)[None] - (fitted_dates - 1) / 2) / (7 if period is Period.DAY else 1)


def season_of(period: Period, dates: pd.DatetimeIndex) -> np.ndarray:
    """The month, quarter or week of the year, from 0. The year's last day or two join its 52nd week."""
    if SEASONS[period] == _WEEKS:
        return np.minimum((dates.day_of_year.to_numpy() - 1) // 7, _WEEKS - 1)
    return (dates.month.to_numpy() - 1) * SEASONS[period] // 12


def season_groups(column: str, panel: Panel) -> tuple[pd.Index, np.ndarray]:
    """The groups of regions that a covariate or a factor makes, and the number of each region's."""
    if column not in {*panel.covariates, *panel.factors}:
        raise InputError(
            f"There is no {column!r} to group the seasons by. Add it with --covariate {column}=FILE:COLUMN."
        )
    values = {**panel.covariates, **panel.factors}[column].reshape(len(panel.regions), -1)
    if (changing := (values != values[:, :1]).any(axis=1)).any():
        raise InputError(
            f"{column} must put each region in one group, but is missing or changes in {panel.named(changing)}."
        )
    groups, index = np.unique(values[:, 0], return_inverse=True)
    return pd.Index([x if isinstance(x, str) else f"{x:.15g}" for x in groups.tolist()]), index
