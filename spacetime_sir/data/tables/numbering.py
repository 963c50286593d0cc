"""Times that no calendar has as written: periods numbered from 1, spans of years, seasons and R's decimal years.

Each is rewritten in a usual spelling before any later stage sees it.
"""

import re
from datetime import date

import numpy as np

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.period import Period
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.options import Options
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.dates import MONTHS, day_number, iso
from spacetime_sir.data.tables.numbers import is_blank
from spacetime_sir.data.tables.periods import Calendar, is_time
from spacetime_sir.data.tables.table import Cells, Table
from spacetime_sir.spatial.names import fold

# Period 1 is the first of 1801, so that no table with real dates is joined to it by accident.
_STAND_IN, _MOST_YEARS = Calendar(Period.YEAR, day_number(date(1800, 12, 31))), 400
_GENERAL = ("time", "period", "timeperiod", "timeid", "idtime", "idyear", "periodo", "periode", "zeitraum")
_SEASON = ("season", "fluseason", "saison", "temporada", "stagione", "financialyear", "fiscalyear")
_YEARS = re.compile(r"(\d{4}) ?(?:[-/_\u2013]|to) ?(\d{4}|\d\d)")


def with_usual_times(table: Table, options: Options, ledger: Ledger, first_count: int | None = None) -> Table:
    """``first_count`` is the first day of the counts, where this table holds other values to be joined to them."""
    roles = ("date", "year")
    named = [x for role, x in options.named_columns.items() if role in roles and table.find(x) is not None]
    table = _with_calendar_years(table, table.find(*named, *headers.CALENDAR["year"], *_SEASON), ledger)
    column = table.find(*named, *(name for names in headers.CALENDAR.values() for name in names), *_GENERAL)
    if column is None or (not named and (_has_other_times(table, column) or _lists_regions_once(table))):
        return table
    codes, texts = table.cells(column)
    filled = [text for text in texts if not is_blank(text) and not headers.is_total(text)]
    if len(filled) < 2:
        return table
    told = ledger if first_count is None else Ledger()
    spelled = _spans(filled, table, options.sum_rows and first_count is None, told)
    spelled = spelled or _decimal_years(filled, table, ledger)
    # The Census numbers its years of estimates too, which says nothing of counts that have real dates.
    if first_count is None or first_count <= _STAND_IN.last_day(1):
        spelled = spelled or _numbered(filled, table, column, bool(named), told)
    if spelled and first_count is not None:
        ledger.decide(table.name, "times", f"{filled[0]} as {spelled[filled[0]]}, and so on")
    return table.with_cells(column, Cells(codes, [spelled.get(text, text) for text in texts])) if spelled else table


def _has_other_times(table: Table, column: int) -> bool:
    """Whether another column dates the rows, or divides the years."""
    if any(table.find(*names) not in (None, column) for names in headers.CALENDAR.values()):
        return True
    others = [i for i in range(min(len(table.header), 40)) if i != column and not headers.is_stamp(table.header[i])]
    return any(is_time(table.header[i]) for i in others) or any(
        is_time(text) and (table.keys[i] in headers.DATE.split() or not re.fullmatch(r"[\d.]+", text))
        for i in others
        for text in table.sample(i)[:1]
    )


def _lists_regions_once(table: Table) -> bool:
    """Then a column such as period says something about each region, and does not date its count."""
    region = table.find(*headers.ORDINARY["region"], *headers.ORDINARY["name"])
    return region is not None and table.keys[region] != "id" and len(table.cells(region).values) == len(table)


def _numbered(texts: list[str], table: Table, column: int, is_named: bool, ledger: Ledger) -> dict[str, str]:
    """Consecutive numbers from 0 or 1. They are years, unless the header names another period."""
    if not all(re.fullmatch(r"[0-9]{1,4}", text) for text in texts):
        return {}
    first, *_, last = numbers = sorted(map(int, texts))
    period = Period(next((x for x, names in headers.CALENDAR.items() if table.keys[column] in names), "year"))
    if first > 1 or numbers != list(range(first, last + 1)) or last > _MOST_YEARS * period.per_year:
        return {}
    if period is not Period.YEAR and last <= np.ceil(period.per_year) and not is_named:
        return {}  # those may be of one year, or of several whose column was not found
    calendar = Calendar(period, _STAND_IN.first)
    span = " to ".join(calendar.label(int(day)) for day in calendar.last_day([first, last]))
    ledger.note(
        "numbered-periods",
        f"{table.name} numbers its periods {first} to {last}, under {table.header[column]}. The {period.noun(2)} "
        f"{span} stand for them in all results. Write the real dates there to see those instead.",
    )
    return {text: iso(calendar.last_day(int(text))) for text in texts}


def _years_of(text: str) -> tuple[int, int] | None:
    """The first and the last year of 2005-2009 or 2005-09."""
    if not (match := _YEARS.fullmatch(text)):
        return None
    first, last = int(match[1]), int(match[2])
    return first, last if last > 99 else first + (last - first) % 100


def _spans(texts: list[str], table: Table, fills_with_zeros: bool, ledger: Ledger) -> dict[str, str]:
    """Spans of one length, each as its last year. The months 2001-03 and 2001-04 would be spans of two lengths."""
    spans = {text: years for text in texts if (years := _years_of(text))}
    lengths = {last - first + 1 for first, last in spans.values()}
    if len(spans) < len(texts) or len(lengths) > 1 or not 2 < (length := lengths.pop()) <= 20:
        return {}
    steps = np.diff(sorted(last for _, last in spans.values()))
    if fills_with_zeros and steps.max() > 1:
        raise InputError(
            f"{table.name} has spans of {length} years, and --sum-rows would put zeros in the years between their "
            "ends. Add up the rows with --strata, or choose one span with --where."
        )
    ledger.note(
        "spans",
        f"{table.name} has spans of {length} years, such as {texts[0]}. Each stands whole in its last year, and takes "
        "that year's value from a yearly table."
        + " The years between have no count." * bool(steps.max() > 1)
        + " The spans overlap, so a case is counted in several, and a model's intervals will be too narrow."
        * bool(steps.min() < length),
    )
    return {text: f"{last}-12-31" for text, (_, last) in spans.items()}


def _decimal_years(texts: list[str], table: Table, ledger: Ledger) -> dict[str, str]:
    """R writes February 2019 as 2019.083, and its second quarter as 2019.25."""
    if len(texts) < 4 or not all(re.fullmatch(r"(1[89]|20)[0-9]{2}(\.[0-9]+)?", text) for text in texts):
        return {}
    years = np.array([float(text) for text in texts])
    for per_year, letter in ((4, "Q"), (12, "M")):
        steps = np.round(years * per_year).astype(int)
        if np.abs(steps / per_year - years).max() < 0.006 and (np.diff(np.sort(steps)) == 1).all():
            ledger.decide(table.name, "times", "years with decimals", f"they step by 1/{per_year}")
            return {text: f"{n // per_year}-{letter}{n % per_year + 1}" for text, n in zip(texts, steps, strict=True)}
    return {}


def _with_calendar_years(table: Table, column: int | None, ledger: Ledger) -> Table:
    """Beside weeks or months, a season such as 2018/19 becomes the calendar year of each row."""
    part = table.find(*headers.CALENDAR["week"], *headers.CALENDAR["month"])
    if column is None or part is None or not any(map(_years_of, table.sample(column)[:1])):
        return table
    codes, pairs = table.combinations(column, part)
    numbers = [int(text) if re.fullmatch("[0-9]{1,2}", text) else MONTHS.get(fold(text), 0) for _, text in pairs]
    dated = [(years, n) for (text, _), n in zip(pairs, numbers, strict=True) if n and (years := _years_of(text))]
    if not dated or any(last != first + 1 for (first, last), _ in dated):
        return table
    # Only the order of the rows shows where a season begins: its numbers rise, but for one fall at New Year.
    orders = [[n for years, n in dated if years == season] for season in dict(dated)]
    longest = max(orders, key=len)
    if (np.diff(longest) < 0).sum() != 1 or longest[-1] >= longest[0]:
        return table
    years_of_rows = [
        str(years[n < longest[0]]) if n and (years := _years_of(text)) else text
        for (text, _), n in zip(pairs, numbers, strict=True)
    ]
    choice = f"calendar years, from seasons that begin with {table.header[part]} {longest[0]}"
    ledger.decide(table.name, "years", choice, "the order of the rows")
    name = table.header[column] if table.keys[column] not in _SEASON else f"year of {table.header[column]}"
    return table.with_cells(column, Cells(codes, years_of_rows), name)
