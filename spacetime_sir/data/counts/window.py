"""The periods of a panel, from the file's own and the user's choice."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.period import Period
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.options import Options
from spacetime_sir.data.tables.dates import as_index, iso
from spacetime_sir.data.tables.periods import Calendar, day_of

_MOST_DAYS_BEFORE = 1000
_A_SATURDAY = 2  # 1970-01-03
WEEK_MIDDLE = 3
"""Days from a week's last to its fourth, which decides the month or year that it belongs to."""


@dataclass(frozen=True)
class Window:
    """The panel's period k holds the file's periods after ``edges[k]``, up to and with ``edges[k + 1]``.

    Attributes:
        calendar: The panel's periods, from 0.
        asked: The file's period before those asked for, and the last of them. Whole periods may cover less.
    """

    calendar: Calendar
    edges: np.ndarray
    asked: tuple[int, int]

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def period(self) -> Period:
        return self.calendar.period

    @property
    def days(self) -> np.ndarray:
        return self.calendar.last_day(np.arange(len(self)))

    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex([pd.NaT]) if self.period is Period.SINGLE else as_index(self.days)

    def span(self) -> str:
        return self.period.span(self.dates())


def longer_calendar(options: Options) -> Calendar | None:
    """The periods to sum to. Weeks end on the weekday of ``--end``, or else as ``--weeks`` says."""
    if options.summed_to is None:
        return None
    end = day_of(options.end, "--end")
    return Calendar(options.summed_to, _A_SATURDAY + (options.weeks == "iso") if end is None else end)


def chosen_window(
    file: str, calendar: Calendar, usable: range, options: Options, ledger: Ledger, *, zero_before: bool
) -> Window:
    """``usable`` are the file's periods that have counts. ``zero_before`` says that earlier ones had no cases."""
    if calendar.period is Period.SINGLE:
        if options.start is not None or options.end is not None or options.summed_to:
            raise InputError(
                f"{file} has no dates, so --start, --end and --period do not apply. "
                "If it has, name their column with --column date=NAME."
            )
        return Window(calendar, np.array([-1, 0]), (-1, 0))
    first, last = _asked(file, calendar, usable, options, ledger, zero_before)
    edges, longer = np.arange(first - 1, last + 1), longer_calendar(options)
    if longer is None or longer.period is calendar.period:
        return Window(Calendar(calendar.period, int(calendar.last_day(first))), edges, (first - 1, last))
    if longer.period.days < calendar.period.days:
        raise InputError(f"{file} is {calendar.period.adjective}, so it cannot give {longer.period.noun(2)}.")
    shift = WEEK_MIDDLE * (calendar.period is Period.WEEK)
    holders = longer.position(calendar.last_day(np.arange(first - 1, last + 2)) - shift)
    ends = np.diff(holders) > 0
    if ends.sum() < 2:
        span = f"{iso(calendar.last_day(first - 1) + 1)} to {iso(calendar.last_day(last))}"
        option = "--by-week" if options.by_week else "--period"
        raise InputError(f"{span} holds no whole {longer.period}. Widen it, or drop {option}.")
    rule = "a week goes to the one that holds most of its days" if shift else ""
    ledger.decide(file, "summed to", longer.period.noun(2), rule)
    return Window(Calendar(longer.period, int(longer.last_day(holders[:-1][ends][1]))), edges[ends], (first - 1, last))


def _asked(
    file: str, calendar: Calendar, usable: range, options: Options, ledger: Ledger, zero_before: bool
) -> tuple[int, int]:
    """The first and the last of the file's periods between ``--start`` and ``--end``."""

    def label(position: int) -> str:
        return calendar.label(int(calendar.last_day(position)))

    start, end = day_of(options.start, "--start"), day_of(options.end, "--end")
    span = f"{file} runs from {label(0)} to {label(usable.stop - 1)}"
    if start is not None and end is not None and start > end:
        raise InputError(f"--start {iso(start)} is after --end {iso(end)}, so the window is empty. {span}.")
    first = usable.start if start is None else int(calendar.position(start))
    # A week counts only once it has ended. A month or year is often dated by its first day, so any day names it.
    wanted = usable.stop - 1 if end is None else int(calendar.position(end - 6 * (calendar.period is Period.WEEK)))
    last = min(wanted, usable.stop - 1)
    if first < usable.start and not zero_before:
        ledger.note("window", f"{span}, so the panel starts with {label(usable.start)}, not {label(first)}.")
        first = usable.start
    if first > last or last < 0:
        window = f"{'the start' if start is None else iso(start)} and {'the end' if end is None else iso(end)}"
        raise InputError(f"There are no counts between {window}: {span}. Change --start or --end.")
    if (early := calendar.first - int(calendar.last_day(first))) > _MOST_DAYS_BEFORE:
        raise InputError(f"--start {label(first)} is {early:,} days too early: {span}. Check the year.")
    if wanted > last:
        ledger.note("window", f"{span}, so the panel ends there, not with {label(wanted)}.")
    return first, last


def check_regular(file: str, calendar: Calendar, listed: np.ndarray, grouped: bool) -> None:
    """Refuse dates that keep to no period, since nearly all of the panel would be missing, or falsely zero.

    ``listed`` are the positions of the periods that have a row.
    """
    if len(listed) < 2 or (usual := np.median(gaps := np.diff(listed))) == 1:
        return
    is_even = len(gaps) > 2 and (gaps == usual).mean() >= 0.75
    if (grouped and not is_even) or (not grouped and calendar.period not in (Period.DAY, Period.WEEK)):
        return
    odd = int(np.argmax(gaps != usual if usual == 7 else gaps > 1))
    before, after = (calendar.label(day) for day in calendar.last_day(listed[odd : odd + 2]))
    scattered = not is_even and gaps.min() == 1
    raise InputError(
        f"The dates of {file} are neither daily nor weekly, nor do they step by months, quarters or years: {before} is "
        f"followed by {after}. Check them and --date-order."
        + " If periods without cases have no row, give --sum-rows." * bool(scattered)
        + " --period sums running totals to a longer period." * (not grouped)
    )
