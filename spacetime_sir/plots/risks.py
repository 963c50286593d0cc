"""Relative risks over time, and against the raw ratios. Risk is drawn on a log scale, where a half mirrors a double."""

from __future__ import annotations

from collections.abc import Mapping

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.caveats import caveat
from spacetime_sir.models.county.risk_patterns import BAND, RiskPatterns, risk_patterns
from spacetime_sir.plots.style import (
    BLUE,
    GREY,
    INK,
    PALETTE,
    axes,
    date_axis,
    legend_under,
    literal,
    plain_numbers,
    region_labels,
    stamp,
)

_MONTHS = "JFMAMJJASOND"
_MOST_BANDS = 4


def risk_course(fit: Fit, region: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the relative risk over time with its 95% interval, beside the raw ratios of observed to expected.

    Args:
        fit: Of a ``RiskModel`` or a ``CountyModel``, to several periods.
        region: A region's id. Left unset, all the regions together.
        ax: The Axes to draw on. Left unset, a new figure is made.
    """
    patterns = risk_patterns(fit, None)
    if not patterns.has_dates:
        raise InputError("One period has no course in time. Map it with plots.risk_map.")
    if region is not None and region not in fit.panel.regions:
        raise InputError(f"There is no region {region!r}. Name one by its id: {listing(fit.panel.regions)}.")
    rows = patterns.course if region is None else patterns.cells[patterns.cells["region"] == region]
    ax = axes(ax)
    _band(ax, patterns.dates, rows, BLUE, "Risk and 95% interval")
    ax.plot(patterns.dates, rows["ratio"].where(rows["ratio"] > 0), "o", color=INK, markersize=2.5, label="Raw ratio")
    _zeros(ax, patterns.dates[(rows["ratio"] == 0).to_numpy()])
    _over_time(ax, fit.panel.period, "Relative risk")
    legend_under(ax, 3)
    stamp(ax, caveat(converged=fit.converged, simulated=fit.panel.simulated))
    return ax


def all_courses(patterns: RiskPatterns, marked: list[str], ax: Axes) -> None:
    """A faint line for every region, and a coloured one for each that is ``marked``."""
    panel, risks, days = patterns.panel, patterns.grid("mean"), mdates.date2num(patterns.dates)
    lines = list(np.stack(np.broadcast_arrays(days, risks), axis=-1))
    ax.add_collection(LineCollection(lines, color=GREY, linewidth=0.5, alpha=np.clip(20 / len(risks), 0.03, 0.4)))
    rows = [panel.regions.index(region) for region in marked]
    labels = region_labels(marked, [panel.names[row] for row in rows], most=22)
    for row, label, colour in zip(rows, labels, PALETTE, strict=False):
        ax.plot(patterns.dates, risks[row], color=colour, linewidth=1.6, label=f" {label}")
    _over_time(ax, panel.period, "Relative risk")
    legend_under(ax, 2)


def shrinkage(regions: pd.DataFrame, ax: Axes) -> None:
    """Each region's raw ratio and smoothed risk against its expected count, joined by a line."""
    rows = regions[(regions["expected"] > 0) & regions["ratio"].notna()]
    seen, size = rows[rows["ratio"] > 0], float(np.clip(35 / np.sqrt(len(rows) + 1), 0.9, 3.5))
    ax.vlines(seen["expected"], seen["ratio"], seen["mean"], color=GREY, linewidth=size / 8, alpha=0.5)
    (raw,) = ax.plot(seen["expected"], seen["ratio"], "o", color=INK, markersize=size, label="Raw ratio")
    raw.set(markerfacecolor="white", markeredgewidth=size / 5)
    ax.plot(rows["expected"], rows["mean"], "o", color=BLUE, markersize=size, markeredgewidth=0, label="Smoothed")
    _zeros(ax, rows.loc[rows["ratio"] == 0, "expected"])
    ax.set(xscale="log", xlabel="Expected count")
    ratio_ticks(ax.xaxis)
    _ratio_axis(ax, "Relative risk")
    ax.figure.legend(loc="outside lower center", ncols=3, handletextpad=0.1, markerscale=3.5 / size)


def seasons(curves: Mapping[str, pd.DataFrame], ax: Axes) -> None:
    """Each curve has a row for each week, month or quarter of the year."""
    length = len(next(iter(curves.values())))
    middles = (np.arange(length) + 0.5) * 12 / length
    for number, (name, curve) in enumerate(curves.items()):
        colour = PALETTE[number % len(PALETTE)] if len(curves) <= len(PALETTE) else BLUE
        _band(ax, middles, curve, colour, f" {literal(name, 20)}", interval=len(curves) <= _MOST_BANDS)
    ax.set_xticks(np.arange(12) + 0.5, list(_MONTHS))
    ax.set_xlim(0, 12)
    _ratio_axis(ax, "Relative to the year's average")
    if 1 < len(curves) <= len(PALETTE):
        legend_under(ax, 4)


def coefficient_course(values: pd.DataFrame, label: str, period: Period, ax: Axes) -> None:
    """A coefficient that varies in time. ``values`` has a row for each date."""
    _band(ax, values.index, values, BLUE, "")
    ax.set_ylabel(literal(label))
    ax.yaxis.set_major_formatter(plain_numbers())
    date_axis(ax, period)


def ratio_ticks(axis: Axis) -> None:
    """Round numbers on a log axis, whether it spans a tenth or many powers of ten."""
    low, high = sorted(axis.get_view_interval())
    if high < 4 * low:
        ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
    else:
        powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        multiples = (1, 1.5, 2, 3, 5, 7) if high < 12 * low else (1, 2, 5)
        ticks = np.outer(powers, multiples).ravel() if high < 300 * low else powers[:: 1 + len(powers) // 9]
    axis.set_major_locator(FixedLocator(ticks[(ticks >= low) & (ticks <= high)].tolist()))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(plain_numbers())


def _band(
    ax: Axes, along: pd.Index | np.ndarray, rows: pd.DataFrame, colour: str, label: str, *, interval: bool = True
) -> None:
    mean, lower, upper = rows[BAND].to_numpy().T
    if interval:
        ax.fill_between(along, lower, upper, color=colour, alpha=0.22, linewidth=0)
    ax.plot(along, mean, color=colour, linewidth=1.5, label=label)


def _zeros(ax: Axes, along: pd.Index | pd.Series) -> None:
    """A log scale has no place for a count of zero, so it is marked at the foot."""
    if len(along):
        foot = np.full(len(along), 0.015)
        ax.plot(along, foot, "v", color=INK, markersize=2.5, transform=ax.get_xaxis_transform(), label="No cases")


def _over_time(ax: Axes, period: Period, label: str) -> None:
    _ratio_axis(ax, label)
    date_axis(ax, period)


def _ratio_axis(ax: Axes, label: str) -> None:
    ax.set(yscale="log", ylabel=label)
    ax.axhline(1, color=GREY, linewidth=0.8, zorder=1.8)
    ratio_ticks(ax.yaxis)
