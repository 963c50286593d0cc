"""The forecast: the total, the regions ranked, and the map."""

import numpy as np
import pandas as pd

from spacetime_sir.core.naming import cases_label, distinct_names, model_name, model_title
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.horizons import dates_in
from spacetime_sir.plots import fan_chart, forecast_intervals, forecast_map
from spacetime_sir.plots.forecasts import recent_dates
from spacetime_sir.plots.style import INK
from spacetime_sir.report import wording
from spacetime_sir.report.contents import Results
from spacetime_sir.report.forecasts import (
    LEVEL_HEADINGS,
    ForecastSummary,
    chance,
    period_heading,
    rising_finding,
    week_table,
)
from spacetime_sir.report.page import Block, Explorer, Fact, Figure, Section, Table
from spacetime_sir.report.sections.explorer import counts_with_total, explorer, layer
from spacetime_sir.report.sections.maps import map_figure

FORECAST = "Forecast"
_RANKED_REGIONS = 20
_FORMATS = dict.fromkeys(LEVEL_HEADINGS.values(), ",.0f")


def forecast_finding(results: Results) -> str:
    """The total at the first and last horizons. A daily forecast gives weeks, since a day is mostly about reporting."""
    forecast = results.forecast
    assert forecast is not None
    total, period = _leading_total(forecast, results.panel)
    first, *last = (
        f"{row['Median']:,.0f}{' new cases' * (date == total.index[0])} {wording.during(date, period)} "
        f"(95% interval {_interval(row)})"
        for date, row in ((date, total.loc[date]) for date in total.index[[0, -1]].unique())
    )
    subject = "The forecast is" if len(results.fits) == 1 else f"{model_title(forecast.model)} expects"
    rising = rising_finding(_rising(forecast, results.panel), results.panel)
    return f"{subject} {', and '.join([first, *last])}. {rising}".strip()


def forecast_facts(results: Results) -> list[Fact]:
    if (forecast := results.forecast) is None:
        return []
    total, period = _leading_total(forecast, results.panel)
    first, label = total.iloc[0], f"Forecast for {_short_name(period, total.index[0])}"
    facts = [Fact(label, f"{first['Median']:,.0f}", f"95% interval {_interval(first)}")]
    if rising := chance(_rising(forecast, results.panel)):
        facts.append(Fact("Chance that cases are rising", rising, "the next 7 days against the last 7"))
    return facts


def forecast_section(results: Results) -> Section:
    if (forecast := results.forecast) is None:
        return Section(FORECAST, [])
    panel, several = results.panel, len(results.panel.regions) > 1
    blocks: list[Block] = [forecast_finding(results)]
    if forecast.weeks is not None:
        caption = "A rise is a week with more reported cases than the week before. forecast_weeks.csv has every region."
        weeks = _by_period(*_leading_total(forecast, panel))
        blocks.append(Table(weeks, "The total, week by week", caption, formats=_FORMATS))
    blocks.append(
        Figure(
            "forecast",
            f"{model_title(forecast.model)}: forecast" + (" of the total" if several else ""),
            lambda ax: fan_chart(forecast.quantiles, panel, step=forecast.step, ax=ax),
            "Recent counts, then the forecast's median and intervals."
            + (" The total sums simulated paths, so it keeps the dependence between regions." if several else ""),
        )
    )
    if several:
        blocks += [_explorer(forecast, panel)] if len(forecast.dates) > 1 else []
        blocks += _regions(forecast, panel, has_map=results.has_map)
    if len(forecast.dates) > 1:
        unit = forecast.period.noun()
        blocks.append(_folded(_by_period(_total(forecast, panel), forecast.period), f"The total, {unit} by {unit}"))
    return Section(FORECAST, blocks)


def _regions(forecast: ForecastSummary, panel: Panel, *, has_map: bool) -> list[Block]:
    """The regions' first period, on the map and ranked; and in a daily forecast, their first week."""
    period, first, count = forecast.period, forecast.dates[0], min(len(panel.regions), _RANKED_REGIONS)
    ranked = Figure(
        "forecast-intervals",
        f"{model_title(forecast.model)}: forecast for {_short_name(period, first)}",
        lambda ax: forecast_intervals(forecast.quantiles, panel, most=count, ax=ax),
        f"The {count} {wording.nouns(panel)[1]} with the highest medians." if count < len(panel.regions) else "",
        height=1.0 + 0.17 * max(count, 6),
    )
    horizons = sorted({1, len(forecast.dates)}) if has_map else []
    maps = [_map(forecast, panel, horizon, horizons) for horizon in horizons]
    tables = {(first, period): _headed(pd.DataFrame(forecast.quantiles.xs(first, level="date")))}
    if forecast.weeks is not None:
        first_week = week_table(forecast.weeks[forecast.weeks["week"] == 1].set_index("location"))
        tables = {(forecast.dates[6], Period.WEEK): first_week} | tables
    ids = pd.DataFrame({"Region": panel.names, "Id": panel.regions}, list(panel.regions))
    tables = {key: ids.join(table).sort_values("Median", ascending=False) for key, table in tables.items()}
    (leading, table), names = next(iter(tables.items())), distinct_names(panel)
    most = wording.joined(f"{names[row['Id']]} ({row['Median']:,.0f})" for _, row in table.head(3).iterrows())
    folded = [_folded(x, f"Each {wording.nouns(panel)[0]}, {wording.dated(*key)}") for key, x in tables.items()]
    return [f"The highest medians {wording.during(*leading)} are in {most}.", *maps, ranked, *folded]


def _map(forecast: ForecastSummary, panel: Panel, horizon: int, shown: list[int]) -> Figure:
    return map_figure(
        "forecast-map" if horizon == 1 else "forecast-map-last",
        f"{model_title(forecast.model)}: forecast for {_short_name(forecast.period, forecast.dates[horizon - 1])}",
        lambda ax: forecast_map(forecast.quantiles, panel, horizon=horizon, scale_with=shown, ax=ax),
        panel,
        "The median forecast. Point at a region for its name and value.",
    )


def _explorer(forecast: ForecastSummary, panel: Panel) -> Explorer:
    dates, period = forecast.dates, forecast.period
    past = recent_dates(dates, period, len(dates))
    counts = pd.DataFrame(counts_with_total(panel).T, panel.dates).rolling(dates_in(period, panel)).sum()

    def level(value: float) -> np.ndarray:
        return forecast.quantiles[value].unstack("date").reindex([*panel.regions, panel.total_id]).to_numpy()

    layers = [
        layer("95% interval", "band", "#d7e4f0", dates, np.floor(level(0.025)), np.ceil(level(0.975))),
        layer("50% interval", "band", "#8fb3d4", dates, np.floor(level(0.25)), np.ceil(level(0.75))),
        layer("Median", "line", "#0c3a66", dates, level(0.5)),
        layer("Reported", "dots", INK, past, counts.reindex(past).to_numpy().T),
    ]
    caption = f"{cases_label(period)}, and the forecast of {model_name(forecast.model)}."
    return explorer(panel, layers, caption, period=period)


def _total_id(forecast: ForecastSummary, panel: Panel) -> str:
    regions = forecast.quantiles.index.unique("region")
    return regions[0] if len(regions) == 1 else panel.total_id


def _total(forecast: ForecastSummary, panel: Panel) -> pd.DataFrame:
    return _headed(pd.DataFrame(forecast.quantiles.xs(_total_id(forecast, panel))))


def _total_weeks(forecast: ForecastSummary, panel: Panel) -> pd.DataFrame | None:
    weeks = forecast.weeks
    return None if weeks is None else weeks[weeks["location"] == _total_id(forecast, panel)]


def _leading_total(forecast: ForecastSummary, panel: Panel) -> tuple[pd.DataFrame, Period]:
    """The total by date, and what each row covers: weeks, if a daily forecast has them."""
    if (weeks := _total_weeks(forecast, panel)) is None:
        return _total(forecast, panel), forecast.period
    return week_table(weeks.set_index("target_end_date")), Period.WEEK


def _rising(forecast: ForecastSummary, panel: Panel) -> float:
    weeks = _total_weeks(forecast, panel)
    return np.nan if weeks is None else float(weeks["prob_rising"].iloc[0])


def _headed(quantiles: pd.DataFrame) -> pd.DataFrame:
    return quantiles[list(LEVEL_HEADINGS)].rename(columns=LEVEL_HEADINGS)


def _by_period(table: pd.DataFrame, period: Period) -> pd.DataFrame:
    return table.rename(index=period.label).reset_index(names=period_heading(period))


def _folded(table: pd.DataFrame, title: str) -> Table:
    return Table(table, title, "forecast.csv has every region, horizon and quantile.", formats=_FORMATS, folded=True)


def _interval(row: pd.Series) -> str:
    return f"{row['2.5%']:,.0f} to {row['97.5%']:,.0f}"


def _short_name(period: Period, date: pd.Timestamp) -> str:
    name = wording.dated(date, period)
    return name.removesuffix(f" {date.year}") if period in (Period.DAY, Period.WEEK) else name
