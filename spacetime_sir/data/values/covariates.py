"""Covariates and factors, with their future; and the history of a signal."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.data.counts.rows import check_cells
from spacetime_sir.data.counts.totals import carried_forward
from spacetime_sir.data.counts.window import WEEK_MIDDLE
from spacetime_sir.data.geography import united_states as us
from spacetime_sir.data.ledger import counted
from spacetime_sir.data.tables.dates import as_index, iso
from spacetime_sir.data.tables.periods import Calendar
from spacetime_sir.data.values.joining import Joiner
from spacetime_sir.data.values.series import Series

_MOST_FILLED = 0.05
_MOST_DAYS_CARRIED = 14
_MOST_PERIODS_AHEAD = 400


@dataclass
class Covariates:
    """As the ``Panel`` has them."""

    numbers: dict[str, np.ndarray] = field(default_factory=dict)
    factors: dict[str, np.ndarray] = field(default_factory=dict)
    future: dict[str, np.ndarray] = field(default_factory=dict)


def read_covariates(joiner: Joiner) -> Covariates:
    result, length = Covariates(), len(joiner.window)
    for key, given in (joiner.options.covariates or {}).items():
        role = f"covariate {(name := str(key))}"
        series = joiner.read(joiner.find(given, role, [name]), role, "covariate").undated_if_constant()
        values = _completed(_in_window_and_after(series, name, joiner), series, name, joiner)
        past, future = values[:, :length], values[:, length:]
        if (values == values[:, :1]).all() or (not future.size and (past == past[:, :1]).all()):
            past = past[:, 0]
        elif future.size and not series.levels:
            result.future[name] = future
        if series.levels:
            result.factors[name] = np.array(series.levels)[past.astype(int)]
        else:
            result.numbers[name] = past
    return result


def _in_window_and_after(series: Series, name: str, joiner: Joiner) -> np.ndarray:
    """The regions' values in the panel's periods, and then in any later ones that the table has."""
    calendar, length = joiner.window.calendar, len(joiner.window)
    if not series.is_dated:
        return _averaged(series.values.copy(), series, f"The covariate {name}", joiner)
    first, last = int(calendar.last_day(-1)) + 1, int(calendar.last_day(length - 1))
    final = int(series.days[~np.isnan(series.values).all(axis=0)][-1])
    if series.first_day - first > _MOST_DAYS_CARRIED or last - final > _MOST_DAYS_CARRIED:
        raise InputError(
            f"{series.file} runs from {iso(series.first_day)} to {iso(final)}, but the counts run from {iso(first)} "
            f"to {iso(last)}. Narrow them with --start and --end."
        )
    ahead = int(np.clip(calendar.position(final) + 1 - length, 0, _MOST_PERIODS_AHEAD)) * (not series.levels)
    values = series.in_periods(calendar, length + ahead)
    values[:, 0] = np.where(np.isnan(values[:, 0]), series.last_before(first - 1), values[:, 0])
    values = _averaged(values, series, f"The covariate {name}", joiner)
    return values[:, : max(length, np.flatnonzero(~np.isnan(values).all(axis=0)).max(initial=0) + 1)]


def _completed(values: np.ndarray, series: Series, name: str, joiner: Joiner) -> np.ndarray:
    """Fill the gaps in time and the few regions that are lacking. Gaps in the future are left to the forecast."""
    past = values[:, : len(joiner.window)]
    lacking = np.asarray(np.isnan(past).all(axis=1))
    if lacking.mean() > _MOST_FILLED:
        raise joiner.lacks(series, lacking, "At most 5% can be filled in. Add them, or drop the covariate.")
    if (gaps := np.isnan(past) & ~lacking[:, None]).any():
        # The last known value, not an interpolation, so that no date borrows from its future.
        past[:] = carried_forward(carried_forward(past)[:, ::-1])[:, ::-1]
        joiner.ledger.note(
            "covariate-gaps",
            f"The covariate {name} lacks {counted(gaps.sum(), 'date')} ({gaps.mean():.0%}), in "
            f"{joiner.name(gaps.any(axis=1))}. Each takes the region's last value, or before any its first.",
            regions=joiner.ids(gaps.any(axis=1)),
        )
    _check_varies(past[~lacking], series, name)
    if lacking.any():
        borders = joiner.atlas.graph.adjacency[np.flatnonzero(lacking)][:, np.flatnonzero(~lacking)]
        count, known = borders.sum(axis=1)[:, None], values[~lacking]
        if series.levels:
            is_level = [known == level for level in range(len(series.levels))]
            values[lacking] = np.argmax([borders @ x + x.mean(axis=0) / 2 for x in is_level], axis=0)
        else:
            values[lacking] = np.where(count > 0, borders @ known / np.maximum(count, 1), known.mean(axis=0))
        what = "commonest level" if series.levels else "mean"
        joiner.ledger.note(
            "covariate-filled",
            f"The covariate {name} lacks {joiner.name(lacking, most=200)}. Filled with the neighbours' {what}, or "
            f"without neighbours the overall {what}.",
            regions=joiner.ids(lacking),
        )
    return values


def _check_varies(values: np.ndarray, series: Series, name: str) -> None:
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        value = series.levels[int(values[0, 0])] if series.levels else f"{values[0, 0]:g}"
        raise InputError(
            f"The covariate {name} is constant ({value} in every region), so its effect cannot be told from the "
            f"intercept. Choose another column of {series.file}, or drop it."
        )
    if series.levels and len(np.unique(values)) >= max(6, 0.8 * len(values)):
        raise InputError(
            f"The covariate {name} is text with nearly a level for each region: {listing(series.levels, 3)}. "
            f"Choose a column of numbers or of groups in {series.file}, or mend how its numbers are written."
        )


def _averaged(values: np.ndarray, series: Series, what: str, joiner: Joiner) -> np.ndarray:
    """The regions' values. One that is made of parts takes their mean by population, or the level of most people."""
    units = series.slots.units
    for region, parts in series.slots.parts.items():
        people = np.array([joiner.weights.get(units[i].key, np.nan) for i in parts])
        if np.isnan(people).any():
            people = np.array([us.population(units[i]) for i in parts])
        weights = np.nan_to_num(people, nan=1.0)[:, None] * ~np.isnan(values[parts])
        total = np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
        mean = np.nansum(values[parts] * weights, axis=0) / total
        if series.levels:
            shares = [(weights * (values[parts] == level)).sum(axis=0) for level in range(len(series.levels))]
            mean = np.argmax(shares, axis=0) + 0 * total
        absent = [units[i] for i in parts if np.isnan(values[i]).all()]
        if np.isnan(values[region]).all() and 0 < len(absent) < len(parts):
            message = f"{what} lacks {listing(absent)}, so {units[region]} has the mean of its other parts."
            joiner.ledger.note("covariate-filled", message, regions=[units[region].id])
        values[region] = np.where(np.isnan(values[region]), mean, values[region])
    return values[: series.slots.regions]


def read_history(joiner: Joiner) -> Panel | None:
    """Earlier seasons on the panel's calendar, up to its last date. Nothing is filled in."""
    if (given := joiner.options.history) is None:
        return None
    window = joiner.window
    series = joiner.read(joiner.find(given, "history", ("value", "cases", "count")), "history", "signal")
    if not series.is_dated or series.period.days > window.period.days:
        raise InputError(
            f"The history in {series.file} is {series.period.adjective} and the counts are {window.period.adjective}. "
            "It needs dates, and periods no longer than theirs. See --column date=NAME and --period."
        )
    # Weeks that end on another weekday go to the week with which they share most days.
    days = series.days - WEEK_MIDDLE * (series.period is window.period is Period.WEEK)
    first, last = window.calendar.position(days[[0, -1]])
    calendar, length = Calendar(window.period, int(window.calendar.last_day(first))), min(last + 1, len(window)) - first
    if length < 1:
        raise InputError(f"The history in {series.file} begins after the counts end. Give earlier seasons.")
    check_cells(len(series.values), length)
    values = _averaged(replace(series, days=days).in_periods(calendar, length), series, "The history", joiner)
    if (lacking := np.asarray(np.isnan(values).all(axis=1))).all():
        raise joiner.lacks(series, lacking, "Choose another column.")
    if lacking.any():
        message = f"The history in {series.file} has nothing for {joiner.name(lacking)}."
        joiner.ledger.note("history", message, regions=joiner.ids(lacking))
    dates = as_index(calendar.last_day(np.arange(length)))
    names, title = joiner.atlas.names(), series.header
    return Panel(graph=joiner.atlas.graph, dates=dates, period=window.period, cases=values, names=names, title=title)
