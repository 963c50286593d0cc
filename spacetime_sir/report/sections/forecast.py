"""The forecast: the total, the regions ranked, and the map."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spacetime_sir.core.naming import cases_label, distinct_names, model_title
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.caveats import caveat
from spacetime_sir.evaluation.horizons import dates_in
from spacetime_sir.plots import fan_chart, forecast_intervals, forecast_map, region_map
from spacetime_sir.plots.forecasts import recent_dates
from spacetime_sir.plots.style import INK, stamp
from spacetime_sir.report import wording
from spacetime_sir.report.contents import Results
from spacetime_sir.report.forecasts import (
    LEVEL_HEADINGS,
    ForecastSummary,
    chance,
    period_heading,
    rising_finding,
    week_table,
    with_headings,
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
    # With one model, its name in every title says nothing.
    subject = "Forecast" if len(results.fits) == 1 else f"{model_title(forecast.model)}: forecast"
    title = subject + " of the total" * several
    blocks: list[Block] = [forecast_finding(results)]
    caption = "Recent counts, then the forecast's median and intervals."
    if several:
        caption += " The total sums simulated paths, so it keeps the dependence between regions."
    if forecast.weeks is not None:
        rise = "A rise is a week with more reported cases than the week before. forecast_weeks.csv has every region."
        weeks = _by_period(*_leading_total(forecast, panel))
        blocks.append(Table(weeks, "The total, week by week", rise, formats=_FORMATS))
        blocks.append(_fan("forecast-weeks", f"{title}, by week", forecast.leading, panel, caption))
        title, caption = f"{title}, by day", "A day's interval is wide, because a report can come late or not at all."
    blocks.append(_fan("forecast", title, forecast, panel, caption))
    if several:
        blocks += [_explorer(forecast, panel)] if len(forecast.dates) > 1 else []
        blocks += _regions(forecast, panel, subject, has_map=results.has_map)
    if len(forecast.dates) > 1:
        unit = forecast.period.noun()
        blocks.append(_folded(_by_period(_total(forecast, panel), forecast.period), f"The total, {unit} by {unit}"))
    return Section(FORECAST, blocks)


def _fan(name: str, title: str, forecast: ForecastSummary, panel: Panel, caption: str) -> Figure:
    return Figure(name, title, lambda ax: fan_chart(forecast.quantiles, panel, step=forecast.step, ax=ax), caption)


def _regions(forecast: ForecastSummary, panel: Panel, subject: str, *, has_map: bool) -> list[Block]:
    """The regions' first period, or a daily forecast's first week: on the map, ranked, and as a table."""
    leading, (noun, nouns) = forecast.leading, wording.nouns(panel)
    period, first, count = leading.period, leading.dates[0], min(len(panel.regions), _RANKED_REGIONS)
    ranked = Figure(
        "forecast-intervals",
        f"{subject} for {_short_name(period, first)}",
        lambda ax: forecast_intervals(leading.quantiles, panel, most=count, ax=ax),
        f"The {count} {nouns} with the highest medians." if count < len(panel.regions) else "",
        height=1.0 + 0.17 * max(count, 6),
    )
    horizons = sorted({1, len(leading.dates)}) if has_map else []
    maps = [_map(leading, panel, subject, horizon, horizons) for horizon in horizons]
    if forecast.weeks is None:
        table = with_headings(pd.DataFrame(leading.quantiles.xs(first, level="date")))
    else:
        first_week = forecast.weeks[forecast.weeks["week"] == 1].set_index("location")
        table = week_table(first_week)
        maps += [_rising_map(first_week["prob_rising"], forecast, panel)] if has_map else []
    ids = pd.DataFrame({"Region": panel.names, "Id": panel.regions}, list(panel.regions))
    table, names = ids.join(table).sort_values("Median", ascending=False), distinct_names(panel)
    most = wording.joined(f"{names[row['Id']]} ({row['Median']:,.0f})" for _, row in table.head(3).iterrows())
    folded = _folded(table, f"Each {noun}, {wording.dated(first, period)}")
    return [f"The highest medians {wording.during(first, period)} are in {most}.", *maps, ranked, folded]


def _map(forecast: ForecastSummary, panel: Panel, subject: str, horizon: int, shown: list[int]) -> Figure:
    return map_figure(
        "forecast-map" if horizon == 1 else "forecast-map-last",
        f"{subject} for {_short_name(forecast.period, forecast.dates[horizon - 1])}",
        lambda ax: forecast_map(forecast.quantiles, panel, horizon=horizon, scale_with=shown, ax=ax),
        panel,
        "The median forecast. Point at a region for its name and value.",
    )


def _rising_map(chances: pd.Series, forecast: ForecastSummary, panel: Panel) -> Figure:
    def draw(ax: Axes) -> None:
        values = chances.reindex(list(panel.regions))
        region_map(values, panel, label="Chance of a rise", centre=0.5, limits=(0, 1), ax=ax)
        stamp(ax, caveat(converged=forecast.quantiles.attrs["converged"], simulated=panel.simulated))

    caption = "More cases in the next 7 days than in the last 7. A backlog in the last 7 makes a rise unlikely."
    return map_figure("forecast-rising", "Where cases are rising", draw, panel, caption)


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
    caption = f"{cases_label(period)}: as reported, and then as forecast."
    return explorer(panel, layers, caption, period=period)


def _total_id(forecast: ForecastSummary, panel: Panel) -> str:
    regions = forecast.quantiles.index.unique("region")
    return regions[0] if len(regions) == 1 else panel.total_id


def _total(forecast: ForecastSummary, panel: Panel) -> pd.DataFrame:
    return with_headings(pd.DataFrame(forecast.quantiles.xs(_total_id(forecast, panel))))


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


def _by_period(table: pd.DataFrame, period: Period) -> pd.DataFrame:
    return table.rename(index=period.label).reset_index(names=period_heading(period))


def _folded(table: pd.DataFrame, title: str) -> Table:
    return Table(table, title, "forecast.csv has every region, horizon and quantile.", formats=_FORMATS, folded=True)


def _interval(row: pd.Series) -> str:
    return f"{row['2.5%']:,.0f} to {row['97.5%']:,.0f}"


def _short_name(period: Period, date: pd.Timestamp) -> str:
    name = wording.dated(date, period)
    return name.removesuffix(f" {date.year}") if period in (Period.DAY, Period.WEEK) else name
