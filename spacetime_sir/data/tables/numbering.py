"""Times that no calendar has as written: periods numbered from 1, spans of years, seasons and R's decimal years.

Each is rewritten in a usual spelling before any later stage sees it.
"""

import re

import numpy as np

from spacetime_sir.core.errors import InputError
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.options import Options
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.dates import MONTHS
from spacetime_sir.data.tables.numbers import is_blank
from spacetime_sir.data.tables.periods import is_time
from spacetime_sir.data.tables.table import Cells, Table
from spacetime_sir.spatial.names import fold

# Period n is dated in the year 1800 + n, which no real table of populations or covariates will be joined to.
_STAND_IN_YEAR, _MOST_NUMBERED = 1800, 400
_GENERAL = (
    "time",
    "period",
    "timeperiod",
    "t",
    "timeid",
    "idtime",
    "idyear",
    "years",
    "periodo",
    "periode",
    "zeitraum",
)
_SEASON = ("season", "fluseason", "saison", "temporada", "stagione", "financialyear", "fiscalyear")
_YEARS = re.compile(r"(\d{4}) ?(?:[-/_\u2013]|to) ?(\d{4}|\d\d)")


def with_usual_times(table: Table, options: Options, ledger: Ledger) -> Table:
    named = [name for role, name in options.named_columns.items() if role in ("date", "year")]
    named = [name for name in named if table.find(name) is not None]
    table = _with_calendar_years(table, table.find(*named, *headers.CALENDAR["year"], *_SEASON), ledger)
    candidates = [i for name in named or (*headers.CALENDAR["year"], *_GENERAL) if (i := table.find(name)) is not None]
    if not candidates or (not named and _has_other_times(table, candidates[0])):
        return table
    column = candidates[0]
    codes, texts = table.cells(column)
    filled = [text for text in texts if not is_blank(text) and not headers.is_total(text)]
    for respell in (_numbered, _spans, _decimal_years) if len(filled) > 1 else ():
        if spelled := respell(filled, table, table.header[column], options, ledger):
            return table.with_cells(column, Cells(codes, [spelled.get(text, text) for text in texts]))
    return table


def _has_other_times(table: Table, column: int) -> bool:
    """Whether another column dates the rows, or divides the years."""
    if table.find(*headers.CALENDAR["month"], *headers.CALENDAR["week"], *headers.CALENDAR["quarter"]) is not None:
        return True
    others = [i for i in range(min(len(table.header), 40)) if i != column and not headers.is_stamp(table.header[i])]
    known = {*headers.DATE.split(), *headers.CALENDAR["year"]}
    return any(
        is_time(text) and (table.keys[i] in known or not re.fullmatch(r"[\d.]+", text))
        for i in others
        for text in table.sample(i)[:1]
    )


def _numbered(texts: list[str], table: Table, header: str, options: Options, ledger: Ledger) -> dict[str, str]:
    if not all(re.fullmatch(r"[0-9]{1,3}", text) for text in texts):
        return {}
    first, *_, last = numbers = sorted(map(int, texts))
    if first > 1 or last > _MOST_NUMBERED or numbers != list(range(first, last + 1)):
        return {}
    ledger.note(
        "numbered-periods",
        f"{table.name} numbers its periods {first} to {last}, under {header}. The years {_STAND_IN_YEAR + first} to "
        f"{_STAND_IN_YEAR + last} stand for them in all results. Write the real dates there to see those instead.",
    )
    return {text: str(_STAND_IN_YEAR + int(text)) for text in texts}


def _years_of(text: str) -> tuple[int, int] | None:
    """The first and the last year of 2005-2009 or 2005-09."""
    if not (match := _YEARS.fullmatch(text)):
        return None
    first, last = int(match[1]), int(match[2])
    return first, last if last > 99 else first + (last - first) % 100


def _spans(texts: list[str], table: Table, header: str, options: Options, ledger: Ledger) -> dict[str, str]:
    """Spans of one length, each as its last year. The months 2001-03 and 2001-04 would be spans of two lengths."""
    spans = {text: years for text in texts if (years := _years_of(text))}
    lengths = {last - first + 1 for first, last in spans.values()}
    if len(spans) < len(texts) or len(lengths) > 1 or not 2 < (length := lengths.pop()) <= 20:
        return {}
    steps = np.diff(sorted(last for _, last in spans.values()))
    if options.sum_rows and steps.max() > 1:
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
    return {text: str(last) for text, (_, last) in spans.items()}


def _decimal_years(texts: list[str], table: Table, header: str, options: Options, ledger: Ledger) -> dict[str, str]:
    """R writes February 2019 as 2019.083, and its second quarter as 2019.25."""
    if len(texts) < 4 or not all(re.fullmatch(r"(1[89]|20)[0-9]{2}(\.[0-9]+)?", text) for text in texts):
        return {}
    years = np.array([float(text) for text in texts])
    for per_year, letter in ((4, "Q"), (12, "M")):
        steps = np.round(years * per_year).astype(int)
        if np.abs(steps / per_year - years).max() < 0.006 and (np.diff(np.sort(steps)) == 1).all():
            ledger.decide(table.name, "times", "years with decimals", f"{header} steps by 1/{per_year}")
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
