"""The length of time that one count covers."""

from __future__ import annotations

from enum import StrEnum

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import require_choice

_DAY = np.timedelta64(1, "D")


class Period(StrEnum):
    """Day, week, month, quarter or year; or ``SINGLE``, for counts that have no date.

    A period carries the date of its last day, and a single period carries ``NaT``. Weeks may end on any weekday.
    Wherever a period is asked for, its name will do.

    >>> Period.MONTH.after("2020-01-31", 2).strftime("%Y-%m-%d").tolist()
    ['2020-02-29', '2020-03-31']
    >>> Period.QUARTER.label("2020-06-30")
    '2020 Q2'
    """

    DAY = "day"
    WEEK = "week"
    MONTH = "month"
    QUARTER = "quarter"
    YEAR = "year"
    SINGLE = "single"

    @classmethod
    def named(cls, name: str) -> Period:
        """The period called ``name``, or an ``InputError`` that lists the names."""
        require_choice("The period", name, [period.value for period in cls])
        return cls(name)

    @property
    def days(self) -> int:
        """Its length: exact for days and weeks, rounded for longer periods, and 0 for a single one."""
        return {"day": 1, "week": 7, "month": 30, "quarter": 91, "year": 365, "single": 0}[self]

    @property
    def per_year(self) -> float:
        """How many of them there are in an average year."""
        return {"day": 365.2425, "week": 365.2425 / 7, "month": 12, "quarter": 4, "year": 1, "single": 0}[self]

    @property
    def adjective(self) -> str:
        """Such as "daily" or "quarterly"."""
        return {"day": "daily", "single": "undated"}.get(self, f"{self}ly")

    def noun(self, count: float = 1) -> str:
        """Such as "week", or "weeks" unless ``count`` is 1."""
        return ("period" if self is Period.SINGLE else self.value) + ("" if count == 1 else "s")

    def label(self, date: pd.Timestamp | str) -> str:
        """The period that ends on ``date``, as a reader would name it."""
        if self is Period.SINGLE:
            return "no date"
        day = pd.Timestamp(date)
        forms = {"month": "%B %Y", "quarter": f"%Y Q{day.quarter}", "year": "%Y"}
        return day.strftime(forms.get(self, "%Y-%m-%d"))

    def span(self, dates: pd.DatetimeIndex) -> str:
        """The first and last of ``dates``, such as "2001 to 2019"."""
        return " to ".join(dict.fromkeys(self.label(date) for date in dates[[0, -1]]))

    def shift(self, dates: pd.DatetimeIndex, steps: int | np.ndarray) -> pd.DatetimeIndex:
        """The last days of the periods that come ``steps`` after those that hold ``dates``."""
        days = pd.DatetimeIndex(dates).to_numpy().astype("datetime64[D]")
        if self in (Period.DAY, Period.WEEK, Period.SINGLE):
            return pd.DatetimeIndex(days + self.days * np.asarray(steps) * _DAY).as_unit("ns")
        months = 12 // int(self.per_year)
        following = (days.astype("datetime64[M]").astype(np.int64) // months + np.asarray(steps) + 1) * months
        return pd.DatetimeIndex(following.astype("datetime64[M]").astype("datetime64[D]") - _DAY).as_unit("ns")

    def after(self, date: pd.Timestamp | str, steps: int) -> pd.DatetimeIndex:
        """The last days of the ``steps`` periods that follow the one that ends on ``date``."""
        return self.shift(pd.DatetimeIndex([date]), np.arange(1, steps + 1))

    def is_spacing_of(self, dates: pd.DatetimeIndex) -> bool:
        """Whether ``dates`` are the last days of consecutive periods."""
        if self is Period.SINGLE:
            return len(dates) == 1 and bool(dates.isna().all())
        if self in (Period.DAY, Period.WEEK):
            return not dates.hasnans and bool((np.diff(dates) == np.timedelta64(self.days, "D")).all())
        return not dates.hasnans and bool((self.shift(dates[:1], np.arange(len(dates))) == dates).all())
