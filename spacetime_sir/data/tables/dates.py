"""Dates in any common spelling, as days since 1970."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.spatial.names import words

_EPOCH = date(1970, 1, 1).toordinal()
_EXCEL_1970 = 25569
_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro janner",
    "february februar fevrier febrero febbraio fevereiro",
    "march marz mrz mars marzo marco",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_FILLERS = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|de|uhr")
_TIME = re.compile(
    r"(?:[T_ ,]+|(?<=\d{4}):)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]\.?m\.?)?\s*(?:[a-z]{1,4})?\s*"
    r"(?:[+-]\d\d(?::?\d\d)?(?=$|\s))?|(?<=\d{8})T\d{4,6}Z?$|(?<=\d)Z$",
    re.I,
)
# R, SAS and Stata put a letter before a header that starts with a digit.
_PREFIX = re.compile(r"^(?:x|d|_|date_?|day_?)(?=\d)", re.I)


@lru_cache(maxsize=65536)
def readings(text: str) -> dict[str, int]:
    """The day that a text means under each order of its parts. The key is "any" where the order is beyond doubt."""
    if len(text) > 60:
        return {}
    text = _PREFIX.sub("", _TIME.sub(" ", text).strip())
    if number := re.fullmatch(r"(\d+)([.,]\d+)?", text):
        return _from_number(number[1])
    parts = [p for word in words(text) for p in re.findall(r"[0-9]+|\D+", word) if not _FILLERS.fullmatch(p)]
    numbers = [part for part in parts if part.isascii() and part.isdigit()]
    months = [MONTHS[part] for part in parts if part in MONTHS]
    if len(parts) != 3 or len(numbers) + len(months) != 3 or len(months) > 1:
        return {}
    if months:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return _valid({"any": (year, str(months[0]), day)})
    return _from_parts(*numbers)


def _from_number(number: str) -> dict[str, int]:
    if len(number) == 8:
        return _from_parts(number[:4], number[4:6], number[6:]) or _from_parts(number[:2], number[2:4], number[4:])
    if len(number) == 5 and 25_000 < int(number) < 70_000:
        return {"any": int(number) - _EXCEL_1970}
    if len(number) in (10, 13) and int(number[:10]) < 4e9:
        return {"any": int(number[:10]) // 86_400}
    return {}


def _from_parts(first: str, second: str, third: str) -> dict[str, int]:
    if len(first) >= 4:
        return _valid({"any": (first, second, third)})
    orders = {"day-first": (third, second, first), "month-first": (third, first, second)}
    return _valid(orders | ({"year-first": (first, second, third)} if len(third) <= 2 else {}))


def _valid(orders: dict[str, tuple[str, str, str]]) -> dict[str, int]:
    days = {}
    for order, (year, month, day) in orders.items():
        century = 0 if len(year) != 2 else 2000 if int(year) < 69 else 1900
        try:
            if len(year) in (2, 4) and 1800 <= century + int(year) <= 2200:
                days[order] = day_number(date(century + int(year), int(month), int(day)))
        except (ValueError, OverflowError):
            continue
    return days


def is_date(text: str) -> bool:
    """Whether a text is a date on its face. An Excel serial is not, since it may as well be a county's code."""
    return not re.fullmatch(r"\d{5}([.,]\d+)?|\d{10}", text) and bool(readings(text))


def parse_dates(texts: Sequence[str], where: str, order: str | None = None, daily: bool = False) -> np.ndarray:
    """Each text's day, or NaN. The whole column settles the order; ``daily`` says that its days are consecutive."""
    options = [readings(text) for text in texts]
    open_ones = [option for option in options if option and "any" not in option]
    if open_ones and order is None:
        order = _settle(open_ones, daily)
        if order is None:
            example = next(t for t, option in zip(texts, options, strict=True) if len(set(option.values())) > 1)
            raise InputError(
                f"{where}: dates such as {example} can be read day first or month first. "
                "Give --date-order day-first or --date-order month-first."
            )
    return np.array([option.get("any", option.get(order or "", np.nan)) for option in options], dtype=float)


def _settle(options: list[dict[str, int]], daily: bool) -> str | None:
    days = {
        order: [option[order] for option in options if order in option]
        for order in ("month-first", "day-first", "year-first")
    }
    spans = {order: max(found) - min(found) for order, found in days.items() if found}
    # 20-04-13 may start with its year, but only if the other orders would step by years, and not from New Year's Eve.
    if len(spans) > 1 and all(iso(day).endswith("-12-31") for day in days["day-first"] or [0]):
        spans.pop("year-first", None)
    if len(spans) > 1 and spans.get("year-first", 0) * 10 >= min(s for o, s in spans.items() if o != "year-first"):
        spans.pop("year-first", None)
    most = max(len(days[order]) for order in spans)
    orders = sorted((order for order in spans if len(days[order]) == most), key=lambda order: spans[order])
    settled = daily or orders[0] == "year-first" or all(days[order] == days[orders[0]] for order in orders)
    return orders[0] if settled else None


def day_number(day: date) -> int:
    return day.toordinal() - _EPOCH


def iso(day: float | np.ndarray) -> str:
    return date.fromordinal(int(day) + _EPOCH).isoformat()


def as_index(days: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype("int64").astype("datetime64[D]"))
