"""Forecasts over time, ranked by region, and on the map.

Each function takes a ``Forecast``, or its quantiles as ``Forecast.quantiles`` gives them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spacetime_sir.core.errors import InputError, require_choice
from spacetime_sir.core.forecast import Forecast
from spacetime_sir.core.naming import cases_label, distinct_names
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.caveats import caveat
from spacetime_sir.evaluation.horizons import dates_in
from spacetime_sir.plots.intervals import interval_rows
from spacetime_sir.plots.maps import colour_limits, region_map
from spacetime_sir.plots.series import observed_counts
from spacetime_sir.plots.style import (
    BLUE,
    INK,
    axes,
    date_axis,
    from_zero,
    legend_under,
    plain_numbers,
    region_labels,
    stamp,
)

_BANDS = ((0.025, 0.975, 0.18), (0.1, 0.9, 0.32), (0.25, 0.75, 0.55))


def fan_chart(
    forecast: Forecast | pd.DataFrame,
    panel: Panel,
    region: str | None = None,
    *,
    step: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The forecast's median and its 50%, 80% and 95% intervals after the recent counts, for a region or the total.

    Counts in the panel that come after the forecast's origin are drawn too.

    Args:
        forecast: A ``Forecast``, or its quantiles.
        panel: The counts.
        region: An id; by default the total.
        step: 7 for a table of weekly quantiles with daily counts. Nothing else needs it.
        ax: The Axes to draw on; by default a new one.
    """
    region = region or (panel.regions[0] if len(panel.regions) == 1 else panel.total_id)
    period = forecast.period if isinstance(forecast, Forecast) else Period.WEEK if step == 7 else panel.period
    source = forecast.total() if isinstance(forecast, Forecast) and region not in forecast.regions else forecast
    counts = observed_counts(panel, region)
    quantiles = _quantiles(source)
    if len(quantiles.index.unique("region")) > 1:
        quantiles = quantiles.loc[[region]]
    quantiles = quantiles.droplevel("region")
    dates = pd.DatetimeIndex(quantiles.index)
    shown = recent_dates(dates, period, 2 * len(dates)).append(dates)
    counts = counts.rolling(dates_in(period, panel)).sum().reindex(shown).dropna()

    ax = axes(ax)
    ax.plot(counts.index, counts, "o-", color=INK, linewidth=0.7, markersize=3, label="Reported", zorder=4)
    # A single step has no width of its own.
    margin = 0.45 * (shown[-1] - shown[-2])
    edges = dates if len(dates) > 1 else pd.DatetimeIndex([dates[0] - margin, dates[0] + margin])
    for lower, upper, opacity in _BANDS:
        label = f"{upper - lower:.0%}"
        ax.fill_between(edges, quantiles[lower], quantiles[upper], color=BLUE, alpha=opacity, lw=0, label=label)
    ax.plot(edges, np.broadcast_to(quantiles[0.5], len(edges)), color="#0c3a66", linewidth=1.8, label="Median")
    from_zero(ax)
    # A far upper tail would flatten the counts and the median, so it may run off the top.
    if (top := 3 * max(quantiles[0.75].max(), *counts, 1.0)) < quantiles[0.975].max():
        ax.set_ylim(top=top)
    ax.set_ylabel(cases_label(period))
    ax.yaxis.set_major_formatter(plain_numbers())
    date_axis(ax, period)
    legend_under(ax, 5)
    return _stamped(ax, forecast, panel)


def recent_dates(dates: pd.DatetimeIndex, period: Period, least: int) -> pd.DatetimeIndex:
    """The periods whose counts are shown before a forecast of ``dates``: ``least``, or enough to show their pattern."""
    count = max(least, {Period.DAY: 28, Period.MONTH: 24}.get(period, 10))
    return period.shift(dates[:1], np.arange(-count, 0))


def forecast_intervals(
    forecast: Forecast | pd.DataFrame, panel: Panel, *, horizon: int = 1, most: int = 50, ax: Axes | None = None
) -> Axes:
    """The regions with the highest medians, with their 50% and 95% intervals.

    Args:
        forecast, panel, ax: As for ``fan_chart``.
        horizon: Which period ahead to show, counting from 1.
        most: How many regions to show.
    """
    ranked = _at_horizon(forecast, panel, horizon).sort_values([0.5, 0.975], ascending=False).head(most)
    names = distinct_names(panel)
    ax = axes(ax, height=1.2 + 0.17 * len(ranked))
    labels = region_labels(list(ranked.index), [names[region] for region in ranked.index])
    rows = interval_rows(ax, labels, ranked[0.5], ranked[0.025], ranked[0.975])
    ax.hlines(rows, ranked[0.25], ranked[0.75], color=BLUE, linewidth=3.5)
    ax.set_xlim(left=-0.015 * ax.get_xlim()[1])
    ax.set_xlabel("New cases: median, 50% and 95% intervals")
    return _stamped(ax, forecast, panel)


def forecast_map(
    forecast: Forecast | pd.DataFrame,
    panel: Panel,
    *,
    horizon: int = 1,
    scale_with: Sequence[int] = (),
    ax: Axes | None = None,
) -> Axes:
    """The median forecast per 100,000 people, or as a count if the panel has no populations.

    Args:
        forecast, panel, ax: As for ``fan_chart``.
        horizon: Which period ahead to show, counting from 1.
        scale_with: Other horizons for the colour scale to cover, so that their maps can be compared.
    """
    quantiles, label = _quantiles(forecast), "Median new cases"
    medians = pd.DataFrame({ahead: _at_horizon(quantiles, panel, ahead)[0.5] for ahead in (horizon, *scale_with)})
    if panel.population is not None:
        medians = medians.div(pd.Series(panel.population / 1e5, panel.regions), axis=0)
        label += " per 100,000 people"
    limits = 0.0, colour_limits(medians.dropna().to_numpy().ravel(), None)[1]
    return _stamped(region_map(medians[horizon], panel, label=label, limits=limits, ax=ax), forecast, panel)


def _quantiles(forecast: Forecast | pd.DataFrame) -> pd.DataFrame:
    return forecast.quantiles() if isinstance(forecast, Forecast) else forecast


def _at_horizon(forecast: Forecast | pd.DataFrame, panel: Panel, horizon: int) -> pd.DataFrame:
    quantiles = _quantiles(forecast)
    dates = quantiles.index.unique("date").sort_values()
    require_choice("horizon", horizon, range(1, len(dates) + 1))
    rows = pd.DataFrame(quantiles.xs(dates[horizon - 1], level="date"))
    if not (ours := rows.index.isin(panel.regions)).any():
        raise InputError("The forecast has none of the panel's regions. Pass the panel that it was made from.")
    return rows[ours]


def _stamped(ax: Axes, forecast: Forecast | pd.DataFrame, panel: Panel) -> Axes:
    converged = forecast.converged if isinstance(forecast, Forecast) else forecast.attrs.get("converged", True)
    stamp(ax, caveat(converged=converged, simulated=panel.simulated))
    return ax
