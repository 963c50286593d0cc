"""Which columns say when: one of dates, several such as year and week, or the headers themselves."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.options import Options
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.dates import MONTHS, is_date, readings
from spacetime_sir.data.tables.numbers import is_blank, is_number
from spacetime_sir.data.tables.periods import TimeColumn, Times, is_time, named_period, not_a_time, split_header
from spacetime_sir.data.tables.table import Cells, Table
from spacetime_sir.spatial.names import digits, fold

TIMES = ("date", "year", "quarter", "month", "week", "day")
_RANGES = {"year": range(1800, 2201), "month": range(1, 13), "week": range(1, 54)}
_PARTS_OF_A_YEAR = {"month": "|".join(MONTHS), "week": r"(w|wk|week|kw|se|semana)\d\d?", "quarter": "(q|quarter)[1-4]"}


def time_roles(table: Table, named: Mapping[str, int], taken: Collection[int], must_choose: bool) -> dict[str, int]:
    """The columns that give each row's time. ``named`` are those that the user or a layout chose.

    A column that never changes is passed over for one that does, since it may only date the release.
    """
    if "date" in named:
        return {"date": named["date"]}
    found = {role: named.get(role, table.find(*names)) for role, names in headers.CALENDAR.items()}
    parts = {role: i for role, i in found.items() if i is not None and i not in taken}
    parts = _loosely_named(table, {*taken, *parts.values()}, {"year", "month", "week"} - parts.keys()) | parts
    if named:
        return _calendar_roles(table, {role: i for role, i in parts.items() if role in (*named, "year")}) or dict(named)
    usual = [i for name in headers.DATE.split() if (i := table.find(name)) is not None and i not in taken]
    free = [i for i in range(min(len(table.header), 40)) if i not in taken and i not in usual]
    dated = [i for i in free if not is_date(table.header[i]) and _holds_dates(table, i)]
    others = [i for i in dated if not headers.is_stamp(table.header[i]) and _varies(table, i)]
    calendar = _calendar_roles(table, parts)
    choices = [{"date": i} for i in usual if _holds_times(table, i)]
    if len(others) == 2 and sum("start" in table.keys[i] for i in others) == 1:
        others = [i for i in others if "end" in table.keys[i] and "start" not in table.keys[i]] or others
    choices += [{"date": others[0]}] if len(others) == 1 else []
    choices += [calendar] if calendar and (len(others) < 2 or "year" not in calendar or len(calendar) > 1) else []
    if varied := next((roles for roles in choices if any(_varies(table, i) for i in roles.values())), None):
        return varied
    if len(others) > 1 and must_choose:
        names = listing(table.header[i] for i in others)
        raise InputError(f"{table.name} has several columns of dates: {names}. Choose with --column date=NAME.")
    # Last come a lone stamp, and a column that is named as a time but cannot be read, for which its reader has words.
    unread = [i for i in (*usual, *parts.values()) if must_choose and _varies(table, i)]
    return next(iter([*choices, *({"date": i} for i in (*dated[: len(dated) == 1], *unread))]), {})


def _loosely_named(table: Table, taken: Collection[int], roles: Collection[str]) -> dict[str, int]:
    """Columns such as "Year of diagnosis", where only one has the word and numbers that fit it."""
    found: dict[str, int] = {}
    for role in roles:
        fitting = [
            i
            for i, header in enumerate(table.header[:40])
            if i not in taken and role in (parts := headers.header_parts(header)) and not headers.is_stamp(header)
            if not headers.mentioned_measure(" ".join(x for x in parts if x != role)) or "of" in parts
            if (texts := _filled(table, i)) and all(x.isdecimal() and int(x) in _RANGES[role] for x in texts)
            if role == "year" or {"of", "number", "no", "num", "epi", "mmwr", "iso", "report", "onset"} & set(parts)
        ]
        found |= {role: fitting[0]} if len(fitting) == 1 else {}
    return found


def with_months_as_rows(table: Table) -> Table:
    """A table with a column of years and a column for each month, week or quarter, in the long form."""
    if table.find(*headers.CALENDAR["year"]) is None:
        return table
    for unit, pattern in _PARTS_OF_A_YEAR.items():
        found = {i: table.header[i] for i, key in enumerate(table.keys) if re.fullmatch(pattern, key)}
        if len(found) > 2 and table.find(*headers.CALENDAR[unit]) is None:
            return table.melted(found, unit, "cases")
    return table


def _calendar_roles(table: Table, parts: Mapping[str, int]) -> dict[str, int]:
    has_year = "year" in parts and _holds_times(table, parts["year"])
    if has_year and {"month", "day"} <= parts.keys() and all(map(digits, _filled(table, parts["day"]))):
        return {role: parts[role] for role in ("year", "month", "day")}
    for role in ("week", "month", "quarter"):
        if role in parts and _holds_times(table, parts[role]):
            return {role: parts[role]}
        if role in parts and has_year and _filled(table, parts[role]):
            return {"year": parts["year"], role: parts[role]}
    return {"year": parts["year"]} if has_year else {}


def time_cells(table: Table, roles: Mapping[str, int]) -> Cells:
    """Each row's time as one text, such as 2020-W14 from a year and a week."""
    used = [role for role in TIMES if role in roles]
    if len(used) == 1:
        return table.cells(roles[used[0]])
    codes, combinations = table.combinations(*(roles[role] for role in used))
    return Cells(codes, [_joined(dict(zip(used, texts, strict=True))) for texts in combinations])


def time_header(table: Table, roles: Mapping[str, int]) -> str:
    """The headers of the columns of time, and the unit where only ``--column`` gave it."""
    used = {role: table.header[roles[role]] for role in TIMES if role in roles}
    return " and ".join(x if role == "date" or role in fold(x) else f"{x} ({role})" for role, x in used.items())


def row_times(
    table: Table, roles: Mapping[str, int], options: Options, ledger: Ledger, american: bool, daily: bool = False
) -> Times:
    """The last day of each row's period."""
    cells = time_cells(table, roles)
    days, period = TimeColumn(cells.values, time_header(table, roles), table.name, american, daily).read(
        options, ledger
    )
    if np.isnan(days).any():
        row = int(cells.spread(np.isnan(days)).argmax())
        raise not_a_time(table.place(row), cells.at(row), f" ({options.date_order or 'in the form of the others'})")
    return Times(cells.spread(days, np.int32), period)


def header_times(
    table: Table, times: Mapping[int, str], options: Options, ledger: Ledger, american: bool, daily: bool = False
) -> Times:
    """The last day of the period of each of these columns."""
    example = table.header[min(times)]
    days, period = TimeColumn([*times.values()], example, table.name, american, daily).read(options, ledger)
    if np.isnan(days).any():
        header = table.header[[*times][np.isnan(days).argmax()]]
        raise InputError(f"{table.name}: the header {header!r} is no date in the form of the others. Correct it.")
    return Times(days.astype(np.int32), period)


def _joined(parts: dict[str, str]) -> str:
    named = named_period(parts.pop("year"))
    year = named.year if named and named.unit == "year" else "?"
    numbers = {role: _number(text, role) for role, text in parts.items()}
    if "day" in parts:
        return f"{year}-{numbers['month']}-{numbers['day']}"
    return str(year) + "".join(f"-{role[0].upper()}{number}" for role, number in numbers.items())


def _number(text: str, role: str) -> str:
    if role == "month" and fold(text) in MONTHS:
        return str(MONTHS[fold(text)])
    if re.fullmatch(r"\d(\.\d+)?e\+?0?[01]", text, re.I):
        return f"{float(text):g}"
    labelled = re.fullmatch(r"[^\W\d]*[ ._-]*(\d+)(st|nd|rd|th)?", text)
    return digits(text) or (labelled[1] if labelled else f" {text}?")


def dated_headers(table: Table, free: Collection[int], serials: bool) -> dict[str, dict[int, str]]:
    """The columns that have a time in their header, with that time, grouped by the rest of the header."""
    groups: dict[str, dict[int, str]] = defaultdict(dict)
    for i in free:
        header = table.header[i]
        if split := ("", header) if serials and readings(header) else split_header(header):
            groups[split[0]][i] = split[1]
    return {stem: _of_one_unit(times) for stem, times in groups.items()}


def _of_one_unit(times: dict[int, str]) -> dict[int, str]:
    """Leave out the columns of yearly totals that stand among months or days."""
    yearly = {i: bool((named := named_period(text)) and named.unit == "year") for i, text in times.items()}
    usual = Counter(yearly.values()).most_common(1)[0][0]
    return {i: text for i, text in times.items() if yearly[i] == usual}


def _filled(table: Table, column: int) -> list[str]:
    return [text for text in table.sample(column) if not is_blank(text)]


def _varies(table: Table, column: int) -> bool:
    return len(set(_filled(table, column))) > 1 or sum(map(bool, table.cells(column).values)) > 1


def _holds_times(table: Table, column: int) -> bool:
    sample = _filled(table, column)
    return sum(map(is_time, sample)) > len(sample) / 2


def _holds_dates(table: Table, column: int) -> bool:
    """Whether a column is plainly one of times, whatever its header. Bare numbers could be anything."""
    sample = _filled(table, column)
    return sum(is_time(text) and not is_number(text) for text in sample) > len(sample) / 2
