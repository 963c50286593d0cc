"""The dates from which a backtest forecasts."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import date

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.panel import DateLike, Panel
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.horizons import last_saturday, period_ends

_DEFAULT_COUNT = 12
# Eight days apart, origins visit every weekday.
_DAYS_APART = 8
# The periods of counts that a default origin has, if the data allow.
_WARM_UP = {Period.DAY: 28, Period.WEEK: 4, Period.MONTH: 12, Period.QUARTER: 8, Period.YEAR: 5}


def step_unit(panel: Panel) -> Period:
    """What the step between origins, and a window, are counted in: days, or a period longer than a week."""
    return Period.DAY if panel.period is Period.WEEK else panel.period


def chosen_origins(panel: Panel, origins: str | Iterable[DateLike], period: Period) -> pd.DatetimeIndex:
    """Sorted dates of the panel, from FIRST:LAST:STEP or from dates. ``period`` is the forecast's."""
    unit = step_unit(panel)
    if isinstance(origins, str):
        chosen = _parse(origins, period, unit)
    else:
        try:
            chosen = pd.DatetimeIndex([origins] if isinstance(origins, date) else list(origins))
        except (TypeError, ValueError) as error:
            raise InputError(f"The origins are {origins!r}. Give a list of dates. Or: {_form(unit)}") from error
    if chosen.empty or chosen.hasnans:
        raise InputError("The list of origins is empty or has a missing date. Give one date or more.")
    chosen = unit.shift(chosen, 0).unique().sort_values()
    for origin in chosen:
        if not panel.dates[0] <= origin <= panel.dates[-1]:
            raise InputError(
                f"The origin {period.label(origin)} is outside the data, which run from "
                f"{panel.period.span(panel.dates)}. Choose origins between them."
            )
        if period is not panel.period and origin != last_saturday(origin):
            raise InputError(
                f"Weeks run from Sunday to Saturday, so every origin must be a Saturday, but {origin:%Y-%m-%d} is a "
                f"{origin:%A}. Start from one such as {last_saturday(chosen[0]):%Y-%m-%d}, and step by 7 or 14 days."
            )
        if origin not in panel.dates:
            raise InputError(
                f"The origin {origin:%Y-%m-%d} is not one of the data's dates. Start from one such as "
                f"{panel.dates.asof(origin):%Y-%m-%d}, and step by a multiple of 7 days."
            )
    return chosen


def default_origins(panel: Panel, horizon: int, period: Period, last_scored: pd.Timestamp) -> pd.DatetimeIndex:
    """The latest origins whose every horizon can be scored, by counts that end at ``last_scored``."""
    ends = period_ends(panel, period)
    ends = ends[period.shift(ends, horizon) <= last_scored]
    earliest = period.shift(panel.dates[:1], {Period.DAY: 7, Period.WEEK: 2}.get(period, 1))[0]
    if ends.empty or ends[-1] < earliest:
        raise InputError(
            f"The data, from {panel.period.span(panel.dates)}, are too short to backtest {horizon} "
            f"{period.noun(horizon)} ahead. Give a longer series or a shorter --horizon."
        )
    origins = ends[:: -_DAYS_APART if period is Period.DAY else -1][:_DEFAULT_COUNT][::-1]
    warmed_up = panel.period.shift(panel.dates[:1], _WARM_UP[panel.period] - 1)[0]
    return origins[origins >= min(ends[-1], warmed_up)]


def _parse(text: str, period: Period, unit: Period) -> pd.DatetimeIndex:
    words = [word.strip() for word in text.split(":")]
    try:
        first, last = (_last_day(word, unit) for word in (words[0], words[min(1, len(words) - 1)]))
        spacing = int(words[2]) if len(words) > 2 else {Period.DAY: _DAYS_APART, Period.WEEK: 7}.get(period, 1)
        if len(words) <= 3 and first <= last and spacing >= 1:
            # No period is shorter than nine tenths of its usual length.
            most = int((last - first).days / (0.9 * unit.days))
            origins = unit.shift(pd.DatetimeIndex([first]), np.arange(0, most + 1, spacing))
            return origins[origins <= last]
    except (ValueError, OverflowError):
        pass
    raise InputError(f"The origins are {text!r}. {_form(unit)}")


def _last_day(word: str, unit: Period) -> pd.Timestamp:
    """Of the period that holds a date. Longer periods may also be written as 2015-03, 2015Q1 or 2015."""
    is_period = unit is not Period.DAY and re.fullmatch(r"\d{4}(-\d\d|-?Q[1-4])?", word)
    day = pd.Period(word).end_time.date() if is_period else date.fromisoformat(word)
    return unit.shift(pd.DatetimeIndex([day]), 0)[0]


def _form(unit: Period) -> str:
    examples = {Period.MONTH: "2015-01:2019-09:3", Period.QUARTER: "2015Q1:2019Q2:1", Period.YEAR: "2010:2018:1"}
    example = examples.get(unit, "2020-08-03:2020-12-17:8")
    return f"Write them as FIRST:LAST:STEP, such as {example}, with the step in {unit.noun(2)}."
