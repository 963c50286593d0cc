"""Quantities that vary in time."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spacetime_sir.core.errors import InputError, listing, require_choice
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.naming import cases_label
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.caveats import caveat
from spacetime_sir.plots.style import BLUE, INK, axes, date_axis, from_zero, legend_under, literal, plain_numbers, stamp


def trajectory(fit: Fit, quantity: str = "fitted", region: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw one quantity of ``Fit.series`` over time, with its 95% interval.

    Args:
        fit: A fit to counts that have dates.
        quantity: A value in the column ``quantity`` of ``Fit.series``. "fitted" adds the reported counts.
        region: A region's id. Left unset, the total is drawn.
        ax: The Axes to draw on. Left unset, a new figure is made.
    """
    period = fit.panel.period
    if period is Period.SINGLE:
        raise InputError("These counts have no dates, so there is no trajectory. Map them with plots.region_map.")
    series = fit.series()
    require_choice("quantity", quantity, series["quantity"].unique())
    rows = series[series["quantity"] == quantity]
    regions = list(rows["region"].unique())
    region = region or (regions[0] if len(regions) == 1 else fit.panel.total_id)
    if region not in regions:
        raise InputError(f"There is no {quantity} series for {region!r}. Name a region by its id: {listing(regions)}.")
    rows = rows[rows["region"] == region]

    ax = axes(ax)
    ax.fill_between(rows["date"], rows["lower"], rows["upper"], color=BLUE, alpha=0.22, linewidth=0)
    ax.plot(rows["date"], rows["mean"], color=BLUE, linewidth=1.5, label="Fitted, with 95% interval")
    ax.set_ylabel(literal(_axis_label(quantity)))
    if quantity == "fitted":
        counts = observed_counts(fit.panel, region)[rows["date"].min() - pd.Timedelta(days=max(7, period.days + 1)) :]
        ax.plot(counts.index, counts, "o", color=INK, markersize=2.5, label="Reported")
        ax.set_ylabel(cases_label(period))
        from_zero(ax)
    ax.yaxis.set_major_formatter(plain_numbers())
    date_axis(ax, period)
    if quantity == "fitted":
        legend_under(ax, 2)
    stamp(ax, caveat(converged=fit.converged, simulated=fit.panel.simulated))
    return ax


def _axis_label(quantity: str) -> str:
    return quantity if quantity[:1].isupper() else quantity.replace("_", " ").capitalize()


def observed_counts(panel: Panel, region: str) -> pd.Series:
    """A region's new cases by date, or the sum over the regions that reported."""
    if region in panel.regions:
        return pd.Series(panel.cases[panel.regions.index(region)], panel.dates)
    if region != panel.total_id:
        raise InputError(f"There is no region {region!r}. Name one by its id: {listing(panel.regions)}.")
    return pd.Series(np.nansum(panel.cases, axis=0), panel.dates).where(~np.isnan(panel.cases).all(axis=0))
