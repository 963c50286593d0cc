"""Numbers, dates and names as a reader would say them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from datetime import date, timedelta

from spacetime_sir.core.naming import distinct_names, model_name
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period

_MOST_NAMED = 4


def number(value: float) -> str:
    """Three significant digits, but every digit before the point."""
    if not math.isfinite(value) or value == 0:
        return "0" if value == 0 else str(value)
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.2e}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


def percent(share: float) -> str:
    """A share that is small but not zero never reads as zero."""
    return "<0.01%" if 0 < share < 1e-4 else f"{share:.{0 if share == 0 else 2 if share < 0.01 else 1}%}"


def day(when: date) -> str:
    return f"{when.day} {when:%B %Y}"


def dated(end: date, period: Period) -> str:
    """The period that ends on that day: "29 June 2020", "the week to 27 June 2020", "June 2020", "2020 Q2", "2020"."""
    named = {Period.DAY: "{}", Period.WEEK: "the week to {}"}
    return named[period].format(day(end)) if period in named else period.label(end)


def during(end: date, period: Period) -> str:
    """The same after its preposition: "on 29 June 2020", "in June 2020"."""
    return f"{'on' if period is Period.DAY else 'in'} {dated(end, period)}"


def recent(period: Period) -> tuple[int, str]:
    """How many of the last periods count as recent, and their name together: seven days, or else one period."""
    return (7, "week") if period is Period.DAY else (1, period.noun())


def counted(amount: float, singular: str, plural: str = "") -> str:
    return f"{amount:,.0f} {singular if amount == 1 else plural or singular + 's'}"


def joined(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def models(names: Iterable[str]) -> str:
    """'Model 4', 'Models 1, 2 and 3', or 'Model 4 and the forecaster'."""
    listed = list(names)
    if len(listed) > 1 and all(model_name(name) == f"Model {name}" for name in listed):
        return f"Models {joined(listed)}"
    return joined(map(model_name, listed))


def place(panel: Panel) -> str:
    """The name of all the regions together. A few with no title are named one by one."""
    if panel.title or len(panel.regions) > _MOST_NAMED:
        return panel.title or counted(len(panel.regions), *nouns(panel))
    return joined(distinct_names(panel).values())


def period(panel: Panel) -> str:
    return panel.period.noun()


def nouns(panel: Panel) -> tuple[str, str]:
    """What to call one region and several. Five-digit ids within a state or the USA are counties."""
    american = panel.total_id == "US" or (len(panel.total_id) == 2 and panel.total_id.isdecimal())
    counties = american and any(len(region) == 5 and region.isdecimal() for region in panel.regions)
    return ("county", "counties") if counties else ("region", "regions")


def extent(panel: Panel) -> str:
    """What the data cover, as a subtitle."""
    cases = counted(float(panel.cases[panel.cases > 0].sum()), "simulated case" if panel.simulated else "case")
    regions = [counted(len(panel.regions), *nouns(panel))] if len(panel.regions) > 1 else []
    return " · ".join(filter(None, [_span(panel), *regions, cases]))


def _span(panel: Panel) -> str:
    if panel.period not in (Period.DAY, Period.WEEK):
        return "" if panel.period is Period.SINGLE else panel.period.span(panel.dates)
    first = panel.dates[0] - timedelta(panel.step - 1)  # A week carries the date of its last day.
    return " to ".join(dict.fromkeys([day(first), day(panel.dates[-1])]))
