"""Weeks, months, quarters and years in their usual spellings, and the period that a column of times steps by."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.period import Period
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.options import Options
from spacetime_sir.data.tables.clock import local_days
from spacetime_sir.data.tables.dates import MONTHS, as_index, day_number, is_date, iso, parse_dates, readings
from spacetime_sir.data.tables.table import quoted
from spacetime_sir.spatial.names import fold, words

_MONTHS_IN = {Period.MONTH: 1, Period.QUARTER: 3, Period.YEAR: 12}
_UNIT_WORDS = {
    "week": "w wk week kw ew se semana semaine woche",
    "month": "m month",
    "quarter": "q qtr quarter t trimestre quartal",
}
_UNITS = {word: unit for unit, names in _UNIT_WORDS.items() for word in names.split()}
_SAYS_MONTH = "month|monat|^mes|mois|yyyymm"
_REMARK = re.compile(r"\(.*\)|\[.*\]|(?<=^\d{4})[.,]0+$|(?<=^\d{6})[.,]0+$")
_YEAR_FIRST = re.compile(r"(?:x )?(?P<year>\d{4})(?: (?:(?P<unit>[a-z]+) )?|(?=\d\d$))(?P<number>\d\d?)")
_YEAR_LAST = re.compile(r"(?:(?P<unit>[a-z]+) )?(?P<number>\d\d?) (?:(?P<after>[a-z]+) )?(?P<year>\d{4})")
_NO_YEAR = re.compile(r"\D*\d\d?[-/.]\d\d?\.?|\d\d?[- ][A-Za-z]{3}")


@dataclass(frozen=True)
class Calendar:
    """Consecutive periods, of which number 0 ends on the day ``first``. Days count from 1970."""

    period: Period
    first: int

    def position(self, days: ArrayLike) -> np.ndarray:
        """The number of the period that holds each day."""
        if months := _MONTHS_IN.get(self.period):
            return _month_of(days) // months - _month_of(self.first) // months
        return -((self.first - np.asarray(days)) // max(self.period.days, 1))

    def last_day(self, positions: ArrayLike) -> np.ndarray:
        if months := _MONTHS_IN.get(self.period):
            following = (_month_of(self.first) // months + np.asarray(positions) + 1) * months
            return following.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) - 1
        return self.first + np.asarray(positions) * max(self.period.days, 1)

    def label(self, day: float) -> str:
        return self.period.label(iso(day))

    def when(self, day: float) -> str:
        """Such as " on 2020-04-01" or " in 2019", to follow a region's name; nothing if there are no dates."""
        return (
            "" if self.period is Period.SINGLE else f" {'in' if self.period in _MONTHS_IN else 'on'} {self.label(day)}"
        )


def _month_of(days: ArrayLike) -> np.ndarray:
    return np.asarray(days).astype(np.int64).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


class Named(NamedTuple):
    """A period by its year and number. The ``unit`` of 2020-03 or 202003 is empty, for its column to settle."""

    unit: str
    year: int
    number: int = 1


@lru_cache(maxsize=65536)
def named_period(text: str) -> Named | None:
    """The week, month, quarter or year that a text names, if any."""
    label = " ".join(re.findall(r"[0-9]+|[^0-9 ]+", " ".join(words(_REMARK.sub("", text[:60]).strip()))))
    found = None
    if match := re.fullmatch(r"(?:(?:x|y|yr|year|fy|cy) )?(\d{4})", label):
        found = Named("year", int(match[1]))
    elif (match := re.fullmatch(r"(\d{4}) (\d{4})", label)) and int(match[2]) == int(match[1]) + 1:
        found = Named("", int(match[1]), int(match[2]) % 100)
    elif match := _YEAR_FIRST.fullmatch(label) or _YEAR_LAST.fullmatch(label):
        word = match["unit"] or match.groupdict().get("after")
        if not word or word in _UNITS:
            found = Named(_UNITS.get(word or "", ""), int(match["year"]), int(match["number"]))
    elif match := re.fullmatch(r"([a-z]+) (?:de )?(\d{4}|\d\d)|(\d{4}) ([a-z]+)", label):
        name, year = match[1] or match[4], int(match[2] or match[3])
        if name in MONTHS:
            found = Named("month", year + (0 if year > 99 else 2000 if year < 69 else 1900), MONTHS[name])
    return found if found and 1800 <= found.year <= 2200 else None


def is_time(text: str) -> bool:
    """Whether a cell of a column of times can be read."""
    return bool(readings(text) or named_period(text))


def lacks_year(text: str) -> bool:
    return bool(_NO_YEAR.fullmatch(text)) and not is_time(text)


def not_a_time(where: str, text: str, order: str = "") -> InputError:
    if lacks_year(text) or (text.isdigit() and len(text) < 4):
        return InputError(
            f"{where}: {quoted(text)} lacks a year. Write the times as 2020, 2020-03, 2020-W14 or 2020-03-31, or name "
            "a column of years with --column year=NAME."
            + " If the periods are only numbered from 1, name their column with --column date=NAME."
            * (text == "1")
        )
    if re.fullmatch(r"\d{4}\s*(-|\u2013|to)\s*\d{4}", text):
        return InputError(
            f"{where}: {quoted(text)} spans several years, and the other times are not all spans of that length. "
            "Choose those of one length with --where."
        )
    return InputError(
        f"{where}: {quoted(text)} is not a date{order} in the years 1800 to 2200. "
        "Write it as YYYY-MM-DD, or remove the row."
    )


@lru_cache(maxsize=65536)
def split_header(header: str) -> tuple[str, str] | None:
    """What a header such as Cases2019 is about, and its time. None if it holds no time."""
    cuts = [m.end() for m in re.finditer(r"[\s_.:-]+|(?<=[^\W\d_])(?=\d)|(?<=\d)(?=[^\W\d_])", header[:80])]
    splits = [("", header), *((header[:i], header[i:]) for i in cuts), *((header[i:], header[:i]) for i in cuts[::-1])]
    for stem, time in splits:
        time = time.strip(" _.:-")
        if (is_date(time) or named_period(time)) and not re.search(r"^\d|\d[-_./ ]$|\d{4}", stem):
            return "".join(words(stem)), time
    return None


class Times(NamedTuple):
    """The last day of the period that each text names, or NaN; and what period that is."""

    days: np.ndarray
    period: Period


@dataclass(frozen=True)
class TimeColumn:
    """The distinct times of one table, with the evidence on how to read them.

    Attributes:
        header: Of the column or columns that they came from.
        american: Whether the regions are in the United States, where weeks are the CDC's.
        daily: Whether a publisher's layout says that the days are consecutive.
    """

    texts: Sequence[str]
    header: str
    file: str
    american: bool = False
    daily: bool = False

    def read(self, options: Options, ledger: Ledger) -> Times:
        named = [None if readings(text) else named_period(text) for text in self.texts]
        if sum(map(bool, named)) * 2 > len(named):
            return self._from_names(named, options, ledger)
        days = parse_dates(self.texts, self.file, options.date_order or self._order_of_months(), self.daily)
        days = local_days(self.texts, days, self.file, options.timezone, ledger)
        known = ~np.isnan(days)
        period = _spacing(np.unique(days[known]).astype(np.int64))
        if period in _MONTHS_IN:
            calendar = Calendar(period, 0)
            days[known] = calendar.last_day(calendar.position(days[known]))
        elif period is Period.WEEK and re.search(
            "start|begin|weekof|commenc|inicio|inise|inizio|debut|^wc$", fold(self.header)
        ):
            ledger.note("weeks", f"{self.file} dates each week by its first day; here a week carries its last.")
            days += 6
        return Times(days, period)

    def _order_of_months(self) -> str | None:
        """Under a header that says month, 01/02/2020 and 01/03/2020 are the first days of months."""
        for order in ("day-first", "month-first") if re.search(_SAYS_MONTH, fold(self.header)) else ():
            if all(order in (found := readings(text)) and iso(found[order]).endswith("-01") for text in self.texts):
                return order
        return None

    def _from_names(self, named: list[Named | None], options: Options, ledger: Ledger) -> Times:
        unit = Counter(x.unit for x in named if x).most_common(1)[0][0]
        found = {i: x for i, x in enumerate(named) if x and x.unit == unit}
        unit = unit or self._unit_of(list(found.values()), options)
        if unit == "split year":
            unit, found = "year", {i: Named("year", x.year + 1) for i, x in found.items()}
            ledger.decide(self.file, "years", "each by the year in which it ends", f"as {self.texts[min(found)]}")
        period, days = Period(unit), np.full(len(named), np.nan)
        found = {i: x for i, x in found.items() if 1 <= x.number <= np.ceil(period.per_year)}
        years, numbers = (np.array([x[part] for x in found.values()], dtype=np.int64) for part in (1, 2))
        if found and period is Period.WEEK:
            days[list(found)] = self._week_ends(years, numbers, options, ledger)
        elif found:
            positions = (years - 1970) * int(period.per_year) + numbers - 1
            days[list(found)] = Calendar(period, 0).last_day(positions)
            # Apr-01 may be April 2001, but not if Apr-02 and Apr-03 come next.
            if not re.search(r"\d{4}", example := self.texts[min(found)]) and np.ptp(positions) >= 2 * len(found):
                raise InputError(f"{self.file}: dates such as {example!r} lack a year. Write them as YYYY-MM-DD.")
            # Statistical offices name a quarter or a year by one of its months.
            if (
                period is Period.MONTH
                and len(np.unique(positions)) > 3
                and not re.search(_SAYS_MONTH, fold(self.header))
            ):
                period = _spacing(np.unique(days[list(found)]).astype(np.int64))
                calendar = Calendar(period, 0)
                days[list(found)] = calendar.last_day(calendar.position(days[list(found)]))
        return Times(days, period)

    def _unit_of(self, found: list[Named], options: Options) -> str:
        """Whether 2020-03 and 202003 count months or weeks."""
        header, most = fold(self.header), max(x.number for x in found)
        compact = any(text.isdigit() for text in self.texts)
        if re.search("week|wk|woche|^kw|semai?n|^se$", header):
            return "week"
        if re.search(_SAYS_MONTH, header):
            return "month"
        if not compact and all(x.number == (x.year + 1) % 100 for x in found):
            return "split year"
        if options.weeks or most > (31 if compact else 12):  # 200331 may also be a day of 2020
            return "week"
        if most <= 12 and (not compact or (most == 12 and len({x.year for x in found}) > 1)):
            return "month"
        raise InputError(
            f"{self.file}: times such as {self.texts[0]} could be weeks or months. "
            f"Give --column 'week={self.header}' or --column 'month={self.header}'; write headers as 2020-W03."
        )

    def _week_ends(self, years: np.ndarray, numbers: np.ndarray, options: Options, ledger: Ledger) -> np.ndarray:
        long_years = set(years[numbers == 53].tolist())
        possible = [x for x in ("mmwr", "iso") if all(_weeks_in(year, x) == 53 for year in long_years)]
        header = " ".join(words(self.header))
        evidence = (
            (options.weeks, "--weeks"),
            ("mmwr" if re.search(r"mmwr|epi|cdc|semana|\bse\b", header) else None, "the header"),
            ("iso" if re.search(r"\biso|\bkw\b|woche", header) else None, "the header"),
            (possible[0] if len(possible) == 1 else None, "its week 53"),
            ("mmwr" if self.american else None, "US regions"),
            ("iso", "no sign of the US"),
        )
        system, reason = next((system, reason) for system, reason in evidence if system)
        if system not in possible:
            year = min(year for year in long_years if _weeks_in(year, system) < 53)
            remedy = f"Give --weeks {possible[0]}" if possible else "Give the weeks as dates"
            raise InputError(f"{self.file} has a week 53 in {year}, which {system.upper()} weeks do not. {remedy}.")
        choice = "MMWR, Sunday to Saturday" if system == "mmwr" else "ISO, Monday to Sunday"
        ledger.decide(self.file, "weeks", choice, reason if options.weeks else f"{reason}; see --weeks")
        first = int(years.min())
        skipped = [year for year in range(first, years.max()) if _weeks_in(year, system) == 53]
        if skipped and not long_years and numbers.max() == 52:
            ledger.note(
                "weeks",
                f"{self.file} gives every year 52 weeks, though {skipped[0]} has 53. They are read as consecutive "
                f"weeks, so dates after {skipped[0]} come a week early for each week 53 that is lacking."
                + " --column year=NAME --sum-rows sums by the file's own years."
                * (options.summed_to is Period.YEAR),
            )
            return _first_week_end(first, system) + 7 * (52 * (years - first) + numbers - 1)
        return np.array([_first_week_end(int(year), system) for year in years]) + 7 * (numbers - 1)


def _first_week_end(year: int, system: str) -> int:
    """In both systems week 1 is the one that holds 4 January. It ends on Saturday (MMWR) or on Sunday (ISO)."""
    fourth = date(year, 1, 4)
    return day_number(fourth + timedelta(((5 if system == "mmwr" else 6) - fourth.weekday()) % 7))


def _weeks_in(year: int, system: str) -> int:
    return (_first_week_end(year + 1, system) - _first_week_end(year, system)) // 7


def _spacing(days: np.ndarray) -> Period:
    """The period that distinct, sorted dates stand for."""
    if len(days) < 2:
        return Period.DAY
    gaps, months, index = np.diff(days), np.diff(_month_of(days)), as_index(days)
    weekly = not (gaps % 7).any()
    same_day = index.day.nunique() == 1 or index.is_month_end.all()
    # Such as the last working day of each month.
    nearly = len(days) > 3 and gaps.min() >= 25 and np.ptp(index.day) <= 6 and not (gaps == 28).all()
    if months.min() > 0 and (same_day or nearly):
        return next(period for period in reversed(_MONTHS_IN) if not (months % _MONTHS_IN[period]).any())
    return Period.WEEK if weekly else Period.DAY


def day_of(value: object, option: str) -> int | None:
    """The day that ``--start`` or ``--end`` names. A year, quarter or month stands for its first or its last."""
    if value is None:
        return None
    text = str(value).strip()
    found = {day for order, day in readings(text).items() if order != "year-first"} if is_date(text) else set()
    if not found and (named := named_period(text)) and named.unit != "week" and re.search(r"\d{4}(\D|$)", text):
        period, is_start = Period(named.unit or "month"), option == "--start"
        if 1 <= named.number <= period.per_year:
            position = (named.year - 1970) * int(period.per_year) + named.number - 1
            found = {int(Calendar(period, 0).last_day(position - is_start)) + is_start}
    if len(found) != 1:
        raise InputError(f"{option} is {text!r}, which is not one clear date from 1800 to 2200. Write YYYY-MM-DD.")
    return found.pop()
