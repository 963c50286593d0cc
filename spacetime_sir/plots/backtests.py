"""A backtest's skill by horizon, date and region, and its calibration."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from spacetime_sir.core.errors import require_choice
from spacetime_sir.core.naming import cases_label
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.caveats import caveat
from spacetime_sir.evaluation.horizons import dates_in
from spacetime_sir.evaluation.results import REFERENCE, Backtest
from spacetime_sir.plots.maps import region_map
from spacetime_sir.plots.series import observed_counts
from spacetime_sir.plots.style import BLUE, GREY, INK, PALETTE, axes, date_axis, literal, plain_numbers, stamp

_LABEL = "WIS relative to the baseline"
_PIT_BINS = 20


def relative_wis(result: Backtest, by: str = "horizon", *, ax: Axes | None = None) -> Axes:
    """Each model's score as a share of the baseline's, by "horizon" or "reference_date". Below 1 is better."""
    require_choice("by", by, ("horizon", "reference_date"))
    ax, table = axes(ax), result.scores(by)
    for name, colour in _colours(result).items():
        rows = table[table["model_id"] == name]
        if name == REFERENCE:
            ax.axhline(1, color=colour, linewidth=1, label=name)
        else:
            ax.plot(rows[by], rows["relative_wis"], "o-", color=colour, markersize=4, label=literal(name, 20))
    ax.set_ylim(0, 1.08 * max(1.0, table["relative_wis"].max()))
    ax.set_ylabel(_LABEL)
    if by == "horizon":
        _horizon_axis(ax, result)
    else:
        dates, margin = table[by], pd.Timedelta(days=max(3, result.period.days // 2))
        ax.set(xlabel="Origin", xlim=(dates.min() - margin, dates.max() + margin))
        date_axis(ax, result.period)
    return _finished(ax, result)


def interval_coverage(result: Backtest, *, ax: Axes | None = None) -> Axes:
    """The share of counts inside the 95% (solid) and 50% (dashed) intervals, by horizon."""
    ax, table = axes(ax), result.scores()
    for name, colour in _colours(result).items():
        rows = table[table["model_id"] == name]
        ax.plot(rows["horizon"], rows["coverage_95"], "o-", color=colour, markersize=4, label=literal(name, 20))
        ax.plot(rows["horizon"], rows["coverage_50"], "o--", color=colour, markersize=4, markerfacecolor="white")
    for nominal in (0.5, 0.95):
        ax.axhline(nominal, color=INK, linewidth=0.7, linestyle=":")
    ax.set(ylim=(0, 1.03), yticks=[0, 0.25, 0.5, 0.75, 0.95], ylabel="Counts inside the interval")
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    _horizon_axis(ax, result)
    return _finished(ax, result)


def pit_histogram(result: Backtest, model: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Where the counts fell in a model's forecasts. Flat is calibrated, and a U is overconfident."""
    ax, model, rows = axes(ax), _chosen(result, model), result.scored()
    require_choice("The model of a PIT histogram, which needs paths,", model, result.converged)
    values = rows.loc[rows["model_id"] == model, "pit"]
    ax.hist(values, bins=_PIT_BINS, range=(0, 1), density=True, color=BLUE, edgecolor="white")
    ax.axhline(1, color=INK, linewidth=0.8, linestyle=":")
    ax.set(xlim=(0, 1), xlabel="Forecast probability below the count", ylabel="Density")
    return _stamped(ax, result, model)


def relative_wis_map(result: Backtest, model: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A model's relative score in each region."""
    model, table = _chosen(result, model), result.scores("location")
    values = table[table["model_id"] == model].set_index("location")["relative_wis"]
    return _stamped(region_map(values, result.panel, label=_LABEL, centre=1, limits=(0.4, 1.6), ax=ax), result, model)


def total_levels(result: Backtest) -> list[float]:
    """The levels that ``total_forecasts`` draws: of those kept, the nearest to the 95% interval and the median."""
    levels = result.forecasts["output_type_id"].unique()
    return [levels[np.abs(levels - wanted).argmin()] for wanted in (0.025, 0.5, 0.975)]


def total_forecasts(result: Backtest, model: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The total's median and 95% interval from every origin, over the counts that came."""
    ax, model, panel, period = axes(ax), _chosen(result, model), result.panel, result.period
    total = panel.total_id if len(panel.regions) > 1 else panel.regions[0]
    rows = result.forecasts[(result.forecasts["model_id"] == model) & (result.forecasts["location"] == total)]
    lower, middle, upper = total_levels(result)
    for _, one in rows.groupby("reference_date"):
        levels = one.pivot(index="target_end_date", columns="output_type_id", values="value")
        if len(levels) > 1:
            ax.fill_between(levels.index, levels[lower], levels[upper], color=BLUE, alpha=0.13, linewidth=0)
        else:
            ax.vlines(levels.index, levels[lower], levels[upper], color=BLUE, alpha=0.35, linewidth=4)
        style = "-" if len(levels) > 1 else "o"
        ax.plot(levels.index, levels[middle], style, color=BLUE, linewidth=1.3, markersize=3.5)
    first, before = pd.DatetimeIndex([result.fits["reference_date"].min()]), 14 if period is Period.DAY else 2
    last = result.details["target_end_date"].max()
    shown = period.shift(first, np.arange(-before, round((last - first[0]).days * period.per_year / 365.25) + 1))
    counts = observed_counts(panel, total).rolling(dates_in(period, panel)).sum().reindex(shown)
    ax.plot(counts.index, counts, color=INK, linewidth=0.9)
    ax.set_ylim(0, min(ax.get_ylim()[1], 2 * max(1, counts.max())))
    ax.set_ylabel(cases_label(period))
    ax.yaxis.set_major_formatter(plain_numbers())
    date_axis(ax, period)
    return _stamped(ax, result, model)


def _colours(result: Backtest) -> dict[str, str]:
    hues = [colour for colour in PALETTE if colour != GREY]
    others = [name for name in (*result.converged, *result.teams) if name != REFERENCE]
    return {name: hues[i % len(hues)] for i, name in enumerate(others)} | {REFERENCE: GREY}


def _chosen(result: Backtest, model: str | None) -> str:
    model = model or next(iter(result.converged))
    require_choice("model", model, [*result.converged, *result.teams])
    return model


def _horizon_axis(ax: Axes, result: Backtest) -> None:
    ax.set(xlim=(0.5, result.scored()["horizon"].max() + 0.5), xlabel=f"{result.period.noun(2).capitalize()} ahead")
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))


def _finished(ax: Axes, result: Backtest) -> Axes:
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.2),
        ncols=3 if result.teams else 4,
        handlelength=1.4,
        columnspacing=1.1,
    )
    stamp(ax, caveat(converged=all(result.converged.values()), simulated=result.panel.simulated))
    return ax


def _stamped(ax: Axes, result: Backtest, model: str) -> Axes:
    stamp(ax, caveat(converged=result.converged.get(model, True), simulated=result.panel.simulated))
    return ax
