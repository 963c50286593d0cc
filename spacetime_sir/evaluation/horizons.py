"""How far ahead to forecast, and by what period, for any model. The forecast and backtest commands share these rules.

A forecast has the period of its counts, except that daily counts can be forecast as weekly totals.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import DataWarning, InputError, SpacetimeSIRWarning
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.forecast import Forecast
from spacetime_sir.core.model import Model
from spacetime_sir.core.naming import model_title
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.models.baselines.model import Baseline

# With this many paths every hub level falls on a draw, so the quantiles of counts are whole.
PATHS = 2001
_MOST_VALUES = 600_000_000


class _Horizons(NamedTuple):
    default: int
    usual: int
    most: int


_HORIZONS = {
    Period.DAY: _Horizons(7, 28, 366),
    Period.WEEK: _Horizons(4, 4, 52),
    Period.MONTH: _Horizons(3, 3, 24),
    Period.QUARTER: _Horizons(2, 2, 12),
    Period.YEAR: _Horizons(1, 2, 10),
}
# What weekly totals keep of a daily panel: all that has no date.
_UNDATED = ("graph", "population", "names", "shapes", "title", "total_id", "simulated", "repairs", "sources", "reading")


def require_forecasts(models: Mapping[str, Model]) -> None:
    """Refuse a model that does not forecast, before any is fitted."""
    for name, model in models.items():
        if not model.supports("forecast"):
            raise InputError(f"{model_title(name)} does not forecast. Leave it out.")


def forecast_period(panel: Panel, *, weekly: bool) -> Period:
    """The period that each value of the forecast covers."""
    if panel.period is Period.SINGLE:
        raise InputError("These counts have no dates, so there is no next period to forecast.")
    if weekly:
        panel.require_period("A forecast of weekly totals", Period.DAY, Period.WEEK)
    return Period.WEEK if weekly else panel.period


def dates_in(period: Period, panel: Panel) -> int:
    """How many of the panel's dates make one period of the forecast."""
    return 7 if period is Period.WEEK and panel.period is Period.DAY else 1


def settle_horizon(panel: Panel, horizon: int | None, period: Period) -> int:
    """The number of periods to forecast: 7 days, 4 weeks, 3 months, 2 quarters or a year unless given."""
    default, usual, most = _HORIZONS[period]
    horizon = default if horizon is None else horizon
    most = min(most, _MOST_VALUES // (PATHS * len(panel.regions) * dates_in(period, panel)))
    if not isinstance(horizon, int | np.integer) or not 1 <= horizon <= most:
        raise InputError(f"The horizon is {horizon!r}. Give a whole number of {period.noun(2)} from 1 to {most}.")
    if horizon > usual:
        message = f"A horizon of {horizon} {period.noun(2)} is an extrapolation: the usual limit is {usual}."
        warnings.warn(message, SpacetimeSIRWarning, stacklevel=3)
    return int(horizon)


def last_saturday(date: pd.Timestamp) -> pd.Timestamp:
    """The date itself if it is a Saturday."""
    return date - pd.Timedelta(days=(date.day_of_week - 5) % 7)


def period_ends(panel: Panel, period: Period) -> pd.DatetimeIndex:
    """The panel's dates on which a period of the forecast ends."""
    return panel.dates if period is panel.period else panel.dates[panel.dates.day_name() == "Saturday"]


def up_to_origin(panel: Panel, period: Period) -> Panel:
    """The data that a forecast starts from: for weekly totals of daily counts, up to their last Saturday."""
    ends, last = period_ends(panel, period), panel.dates[-1]
    if ends.empty or ends[-1] == last:
        return panel
    warnings.warn(
        f"Weeks run from Sunday to Saturday, so the forecast starts after Saturday {ends[-1]:%Y-%m-%d}, and leaves "
        f"out the counts from then to {last:%Y-%m-%d}. Without --weekly it uses them all.",
        DataWarning,
        stacklevel=2,
    )
    return panel.between(end=ends[-1], known=tuple(panel.covariates))


def panel_for(model: Model, panel: Panel, period: Period) -> Panel:
    """What the model is fitted to. Weekly totals take whole weeks of daily counts, and a baseline takes their sums."""
    if period is panel.period:
        return panel
    weeks = len(panel.dates) // 7
    if not weeks:
        raise InputError(f"There is no whole week of counts up to {panel.dates[-1]:%Y-%m-%d}. Give a longer series.")
    panel = panel.between(panel.dates[-7 * weeks])
    if not isinstance(model, Baseline):
        return panel
    cases, deaths = (x.reshape(len(x), weeks, 7).sum(axis=2) for x in (panel.cases, panel.deaths))
    undated = {name: getattr(panel, name) for name in _UNDATED}
    return Panel(dates=panel.dates[6::7], cases=cases, deaths=deaths, period=period, **undated)


def forecast_from(fit: Fit, horizon: int, period: Period) -> Forecast:
    """``horizon`` periods, whether the model itself works in days or in weeks."""
    if fit.panel.period is Period.WEEK and period is Period.DAY:
        raise InputError(f"{type(fit.model).__name__} forecasts weekly totals, not days. Add --weekly.")
    forecast = fit.forecast(horizon * dates_in(period, fit.panel), draws=PATHS)
    return forecast.weekly() if period is Period.WEEK else forecast
