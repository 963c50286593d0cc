"""From a panel to the weekly counts that the model sees, and what is wrong with them."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.draws import observed_cases
from spacetime_sir.core.errors import DataWarning, InputError, listing
from spacetime_sir.core.graph import Graph
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.models.statespace.model import StateSpace

FEWEST_WEEKS = 3
_EARLY_WEEKS = 4
# A week is odd if it differs from those around it by this factor, and by this many cases.
_ODD_RATIO, _ODD_GAP = 3, 50
# What a panel keeps when its days are summed.
_UNDATED = (
    *("graph", "names", "shapes", "population", "title", "total_id"),
    *("simulated", "sources", "reading", "repairs", "negatives"),
)


def _require_days_or_weeks(panel: Panel) -> None:
    panel.require_period("The state-space model", Period.DAY, Period.WEEK)


def in_weeks(panel: Panel) -> Panel:
    """Whole weeks that end on the last day. A week with a missing day is missing."""
    _require_days_or_weeks(panel)
    if panel.period is Period.WEEK:
        return panel
    if len(panel.dates) < 7:
        raise _too_short(panel)
    first = len(panel.dates) % 7
    cases, deaths = (x[:, first:].reshape(len(x), -1, 7).sum(axis=2) for x in (panel.cases, panel.deaths))
    kept = {name: getattr(panel, name) for name in _UNDATED}
    return Panel(dates=panel.dates[first + 6 :: 7], period=Period.WEEK, cases=cases, deaths=deaths, **kept)


def from_first_day(panel: Panel) -> Panel:
    """The panel without the days that follow its last whole week."""
    _require_days_or_weeks(panel)
    spare = len(panel.dates) % 7 if panel.period is Period.DAY and len(panel.dates) > 7 else 0
    if not spare:
        return panel
    last = panel.dates[-1 - spare]
    message = f"The last whole week ends on {last:%Y-%m-%d}, so the days after it are left out."
    warnings.warn(message, DataWarning, stacklevel=2)
    return panel.between(end=last)


def first_day(panel: Panel) -> pd.Timestamp:
    return panel.dates[0] - pd.Timedelta(days=panel.step - 1)


def early_weeks(model: StateSpace, weekly: Panel) -> int:
    """How many weeks come before the switch in reporting."""
    if model.reporting == "constant":
        return 0
    if model.switch_date is None:
        return _EARLY_WEEKS
    return round((pd.Timestamp(model.switch_date) - first_day(weekly)).days / 7)


def hub_note(weekly: Panel) -> str:
    """What to tell of weeks that are not those of the forecast hubs; nothing if they are."""
    last = weekly.dates[-1]
    if last.day_name() == "Saturday":
        return ""
    past_saturday = pd.Timedelta(days=(last.weekday() + 2) % 7)
    sunday, saturday = first_day(weekly) + pd.Timedelta(weeks=1) - past_saturday, last - past_saturday
    return (
        f"These weeks end on {last.day_name()}s, but to a forecast hub the target 'wk inc case' in forecast.csv means "
        f"Sunday to Saturday. To align them, fit daily counts with --start {sunday:%Y-%m-%d} --end {saturday:%Y-%m-%d}."
    )


def one_region(weekly: Panel, index: int) -> Panel:
    return Panel(
        graph=Graph.from_pairs([], [weekly.regions[index]]),
        names=(weekly.names[index],),
        dates=weekly.dates,
        period=Period.WEEK,
        cases=weekly.cases[[index]],
        population=weekly.require_population()[[index]],
        simulated=weekly.simulated,
    )


def observations(weekly: Panel) -> xr.DataArray:
    return observed_cases(weekly, weekly.cases, "weekly counts")


def check_counts(weekly: Panel) -> None:
    population = weekly.require_population()
    if len(weekly.dates) < FEWEST_WEEKS:
        raise _too_short(weekly)
    if (bad := (~np.isnan(weekly.cases)).sum(axis=1) < FEWEST_WEEKS).any():
        raise InputError(
            f"Fewer than {FEWEST_WEEKS} weeks have all their days reported in {weekly.named(bad)}. Choose other "
            "regions or dates, or give weekly totals."
        )
    if (bad := np.nansum(weekly.cases, axis=1) >= population).any():
        raise InputError(
            f"There are more cases than people in {weekly.named(bad)}, and in this model nobody is infected twice. "
            "Check --population, and whether the counts are running totals (--counts cumulative)."
        )


def check_switch(model: StateSpace, weekly: Panel) -> None:
    if model.reporting == "two-period" and not 0 < early_weeks(model, weekly) < len(weekly.dates):
        first = first_day(weekly)
        switch = model.switch_date or first + pd.Timedelta(weeks=_EARLY_WEEKS)
        raise InputError(
            f"Two-period reporting needs a week on each side of its switch on {switch:%Y-%m-%d}, but the weeks run "
            f"from {first:%Y-%m-%d} to {weekly.dates[-1]:%Y-%m-%d}. Give another --switch-date, or fit constant "
            "reporting alone with --models sir-constant,seir-constant."
        )


def oddities(weekly: Panel) -> list[str]:
    """A sentence for each kind of week that is more likely the work of reporting than of the epidemic."""
    counts = weekly.cases
    around = np.pad(counts, ((0, 0), (1, 1)), constant_values=np.nan)
    low, high = (extreme(around[:, :-2], around[:, 2:]) for extreme in (np.fmin, np.fmax))
    gap = np.abs(np.log1p(counts) - (np.log1p(low) + np.log1p(high)) / 2)
    dip, spike = counts + _ODD_GAP < low, counts - _ODD_GAP > high
    # An epidemic may well triple from its first week, or into its last.
    dip[:, 0] = spike[:, -1] = False
    # One odd week makes its neighbours look odd too, though less so.
    gaps = np.pad(np.where(dip | spike, gap, 0), ((0, 0), (1, 1)))
    oddest = (gap > np.log(_ODD_RATIO)) & (gap >= np.maximum(gaps[:, :-2], gaps[:, 2:]))
    dip, spike = dip & oddest, spike & oddest
    remedy = (
        "The model reads this as a swing in transmission or as noise, which widens every interval. If it is a fault "
        "of reporting, correct it in the file or end the window before it."
    )
    kinds = {
        f"Counts are far below those of the weeks around, as in a pause of reporting, in {{}}. {remedy}": dip,
        f"Counts are far above those of the weeks around, as in a backlog, in {{}}. {remedy}": spike,
        "A day is missing, so the fit passes over the whole week, in {}.": np.isnan(counts),
    }
    return [
        text.format(listing(f"{weekly.names[i]}'s week to {weekly.dates[t]:%Y-%m-%d}" for i, t in np.argwhere(found)))
        for text, found in kinds.items()
        if found.any()
    ]


def _too_short(panel: Panel) -> InputError:
    return InputError(
        f"The state-space model needs {FEWEST_WEEKS} whole weeks or more, but the counts run from "
        f"{first_day(panel):%Y-%m-%d} to {panel.dates[-1]:%Y-%m-%d}. Give a longer window."
    )
