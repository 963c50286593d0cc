"""Forecasts as an output folder holds them, and as a reader is told of them, on the page and in the terminal."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.forecast import DEFAULT_LEVELS, WEEK_COLUMNS, Forecast, Levels, rising_levels, target_name
from spacetime_sir.core.naming import model_name
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.caveats import NOT_CONVERGED, SIMULATED
from spacetime_sir.report import wording
from spacetime_sir.report.tables import read_csv
from spacetime_sir.report.terminal import printable, text_table, wrapped

# forecast_intervals is written only if forecast lacks a level that the report shows.
FORECAST_TABLES = ("forecast", "forecast_intervals", "forecast_weeks")
LEVEL_HEADINGS = {0.5: "Median", 0.025: "2.5%", 0.25: "25%", 0.75: "75%", 0.975: "97.5%"}
_CELL = ["model_id", "location", "target_end_date"]
_COLUMNS = [
    *("model_id", "reference_date", "target", "horizon", "target_end_date"),
    *("location", "output_type", "output_type_id", "value"),
]
_PERIODS = {target_name(period): period for period in Period}


@dataclass(frozen=True, eq=False)
class ForecastSummary:
    """One model's forecast, without its paths.

    Attributes:
        model: Its name.
        quantiles: Laid out as ``Forecast.quantiles``, with the total among the regions.
        period: What each value covers.
        weeks: ``Forecast.weeks_ahead``, for a daily forecast of a week or more.
    """

    model: str
    quantiles: pd.DataFrame
    period: Period
    weeks: pd.DataFrame | None = None

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.quantiles.index.unique("date"))

    @property
    def step(self) -> int:
        return self.period.days

    @cached_property
    def leading(self) -> ForecastSummary:
        """What a reader is told first: the weeks of a daily forecast, since one day is mostly about reporting."""
        if self.weeks is None:
            return self
        quantiles = self.weeks.set_index(["location", "target_end_date"])[list(WEEK_COLUMNS)]
        quantiles = quantiles.rename(columns=WEEK_COLUMNS).rename_axis(index=["region", "date"], columns="level")
        quantiles.attrs = self.quantiles.attrs
        return ForecastSummary(self.model, quantiles.sort_index(), Period.WEEK)


class TabledForecast(NamedTuple):
    """One model's rows of the ``FORECAST_TABLES``, which let its paths go: a nation's take hundreds of megabytes."""

    tables: Mapping[str, pd.DataFrame]
    converged: bool


def tabled(name: str, forecast: Forecast, panel: Panel, levels: Levels = DEFAULT_LEVELS) -> TabledForecast:
    """Those of the ``FORECAST_TABLES`` that the forecast of the model ``name`` calls for."""
    levels = rising_levels(levels)
    tables = {"forecast": forecast.to_hubverse(name, levels)}
    if not set(DEFAULT_LEVELS) <= set(levels):
        tables["forecast_intervals"] = forecast.to_hubverse(name)
    if forecast.period is panel.period is Period.DAY and len(forecast.dates) >= 7:
        tables["forecast_weeks"] = forecast.weeks_ahead(panel)
        tables["forecast_weeks"].insert(0, "model_id", name)
    return TabledForecast(tables, forecast.converged)


def forecast_tables(
    forecasts: Mapping[str, Forecast | TabledForecast], panel: Panel, levels: Levels = DEFAULT_LEVELS
) -> dict[str, pd.DataFrame]:
    """Every model's rows together."""
    each = [(tabled(name, x, panel, levels) if isinstance(x, Forecast) else x).tables for name, x in forecasts.items()]
    parts = {name: [own[name] for own in each if name in own] for name in FORECAST_TABLES}
    tables = {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items() if frames}
    return tables or {"forecast": pd.DataFrame(columns=_COLUMNS)}


def read_forecast_tables(folder: Path, files: Iterable[str], panel: Panel) -> dict[str, pd.DataFrame]:
    """What ``forecast_tables`` gave, unless a spreadsheet has since changed its ids, numbers or rows."""
    names = [name for name in FORECAST_TABLES if name == "forecast" or f"{name}.csv" in files]
    tables = {}
    for name in names:
        path, is_weeks = folder / f"{name}.csv", name == "forecast_weeks"
        numbers = [*WEEK_COLUMNS, "week"] if is_weeks else ["output_type_id", "value"]
        table = read_csv(path, *_CELL, *numbers, "prob_rising" if is_weeks else "target").dropna(how="all")
        is_shown = name == "forecast_intervals" or "forecast_intervals" not in names
        is_intact = table.empty or (
            table[[*_CELL, *numbers]].notna().to_numpy().all()
            and all(table[column].dtype.kind in "if" for column in numbers)
            and table["location"].isin([*panel.regions, panel.total_id]).all()
            and (is_weeks or _has_every_level(table, DEFAULT_LEVELS if is_shown else ()))
        )
        if not is_intact:
            raise InputError(f"{path} has changed since it was written. Restore it, or run the fitting command again.")
        tables[name] = table
    return tables


def shown_forecast(tables: Mapping[str, pd.DataFrame], preferred: Sequence[str]) -> ForecastSummary | None:
    """The forecast of the first model in ``preferred`` that has one."""
    table = tables.get("forecast_intervals", tables["forecast"])
    available = list(table["model_id"].unique())
    if not available:
        return None
    model = next((name for name in preferred if name in available), available[0])
    rows = table[(table["model_id"] == model) & table["output_type_id"].isin(DEFAULT_LEVELS)]
    quantiles = rows.pivot(index=["location", "target_end_date"], columns="output_type_id", values="value")
    quantiles = quantiles.rename_axis(index=["region", "date"], columns="level")
    quantiles.attrs["converged"] = NOT_CONVERGED not in str(rows.iloc[0].get("note"))
    weeks = tables.get("forecast_weeks")
    weeks = weeks[weeks["model_id"] == model] if weeks is not None and model in set(weeks["model_id"]) else None
    return ForecastSummary(model, quantiles, _PERIODS[rows["target"].iloc[0]], weeks)


def _has_every_level(table: pd.DataFrame, needed: Sequence[float]) -> bool:
    levels = set(table["output_type_id"])
    return bool(
        table["target"].isin(_PERIODS).all()
        and levels >= set(needed)
        and not table.duplicated([*_CELL, "output_type_id"]).any()
        and (table.groupby(_CELL).size() == len(levels)).all()
    )


def period_heading(period: Period) -> str:
    """The heading of a column of periods."""
    return {Period.DAY: "Date", Period.WEEK: "Week to"}.get(period, period.noun().capitalize())


def chance(probability: float) -> str:
    """A percentage that is never a certainty, which a share of the paths cannot show."""
    if np.isnan(probability):
        return ""
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"


def rising_finding(probability: float, panel: Panel) -> str:
    """A sentence on the first week's ``prob_rising``; empty if the last week has no count."""
    if np.isnan(probability):
        return ""
    last_week = panel.cases[:, -7:]
    is_whole = last_week.shape[1] == 7 and not np.isnan(last_week).any()
    earlier = f"the {last_week.sum():,.0f} of the last 7" if is_whole else "in the last 7"
    return f"The chance that cases are rising (more in the next 7 days than {earlier}) is {chance(probability)}."


def with_headings(quantiles: pd.DataFrame) -> pd.DataFrame:
    """The levels that a table shows, from a column for each level."""
    return quantiles[list(LEVEL_HEADINGS)].rename(columns=LEVEL_HEADINGS)


def week_table(weeks: pd.DataFrame) -> pd.DataFrame:
    """Rows of ``Forecast.weeks_ahead``, with headings for a reader."""
    table = with_headings(weeks.rename(columns=WEEK_COLUMNS))
    return table.assign(**{"Chance of a rise": weeks["prob_rising"].map(chance)})


def forecast_text(fits: Mapping[str, Fit], forecasts: Mapping[str, TabledForecast]) -> str:
    """For each model, the total's quantiles at every step, and whether its fit can be trusted."""
    blocks = []
    for name, (tables, _) in forecasts.items():
        fit, last = fits[name], tables["forecast"]["location"].iloc[-1]
        # The total comes last, unless there is one region only.
        total = shown_forecast({key: table[table["location"] == last] for key, table in tables.items()}, [name])
        assert total is not None
        place, by = wording.place(fit.panel), f"by {model_name(name)}"
        table = _text_table(with_headings(total.quantiles), total.dates, total.period)
        lines = [f"{place}: new cases a {total.period.noun()}, {by}", table]
        if total.weeks is not None:
            table = _text_table(week_table(total.weeks), total.leading.dates, Period.WEEK)
            finding = wrapped(rising_finding(total.weeks["prob_rising"].iloc[0], fit.panel))
            lines = [f"{place}: new cases a week, {by}", table, finding, "", *lines]
        blocks.append(printable([*lines, *([fit.verdict()] if fit.statistics or fit.problems else [])]))
    if any(fit.panel.simulated for fit in fits.values()):
        blocks.append(f"{SIMULATED}: these counts describe no real epidemic.")
    return "\n\n".join(blocks)


def _text_table(table: pd.DataFrame, dates: pd.DatetimeIndex, period: Period) -> str:
    cells = table.map(lambda cell: cell if isinstance(cell, str) else f"{cell:,.0f}")
    labels = dates.strftime("%a %Y-%m-%d") if period in (Period.DAY, Period.WEEK) else dates.map(period.label)
    cells.insert(0, period_heading(period), labels)
    return text_table(cells)
