"""Which column holds what: by the user's word, else a publisher's layout, else ordinary names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from spacetime_sir.core.errors import InputError, listing, require_choice
from spacetime_sir.data.options import Options
from spacetime_sir.data.publishers.layouts import Layout, layout_of
from spacetime_sir.data.publishers.times import TIMES, dated_headers, time_cells, time_roles, with_months_as_rows
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.dates import is_date
from spacetime_sir.data.tables.numbers import is_blank, is_number, is_value
from spacetime_sir.data.tables.periods import lacks_year
from spacetime_sir.data.tables.table import Table
from spacetime_sir.spatial.names import digits, fold

KEYS = ("region", "name", "state", "country")
MEASURES = ("cases", "deaths", "recovered", "active")
COMPARTMENTS = ("active", "recovered", "deaths")
ROLES = (*TIMES, *KEYS, *MEASURES, "population", "as_of")
_BY_ELIMINATION = "no other column holds counts"
_VAGUE = ("n", "y", "value", "number", "num")
_SPEAKS_OF_DEATH = re.compile("death|deceas|fatal|died|todes")
_LOCAL = re.compile(
    r"(?<!ethni)city|town|munic|comm?un[ea]|gemee?i?n|district|county|zone|tract|ward|^adm|localit|ibge|^co?d?mun"
)
_NAMES_THE_UNIT = re.compile("units?|uom|unit(of)?measure|metric(name)?|measure|statistics?|characteristics|datatype")
_NO_COUNT = re.compile(r"\b(rates?|rt|per 10+|percent\w*|pc|hthab|rolling|average|ratio)\b")
STRATUM = re.compile("age|alter|sex|gender|race|ethnic")


@dataclass
class Columns:
    """The positions of a table's columns.

    Attributes:
        roles: The column for each role.
        by_date: In a table with a column for each date, each measure's columns and their times.
        by_region: In a table with a column for each region, those columns.
        extras: A layout's other series, by name.
        reasons: Why a role has its column, where its name alone does not say.
        unread_deaths: Headers that speak of deaths, where none could be chosen.
        lists_cases: Whether each row is one case.
    """

    layout: Layout
    roles: dict[str, int]
    by_date: dict[str, dict[int, str]] = field(default_factory=dict)
    by_region: list[int] = field(default_factory=list)
    extras: dict[str, int] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    unread_deaths: list[str] = field(default_factory=list)
    lists_cases: bool = False

    @property
    def has_times(self) -> bool:
        return any(role in self.roles for role in TIMES)

    @property
    def has_keys(self) -> bool:
        return any(role in self.roles for role in KEYS)

    def unused(self, table: Table) -> list[int]:
        used = {*self.roles.values(), *self.by_region, *(i for found in self.by_date.values() for i in found)}
        return [i for i in range(len(table.header)) if i not in used]


def key_columns(table: Table, named: Mapping[str, str], of_counts: bool = False) -> Columns:
    """Find the columns that say where and when. Only in a table of counts are several columns of dates an error."""
    layout = layout_of(table)
    found = {role: table.find(*names) for role, names in headers.ORDINARY.items() if role != "date"}
    if found["region"] is None and found["name"] != (location := table.find("location")):
        found["region"] = location  # the forecast hubs' codes, beside location_name
    for role, _, name in (pair.partition("=") for pair in layout.roles.split()):
        found[role] = table.find(name) if name else None
    if layout.country == "US" and found["state"] is None:
        found["state"] = table.find("StateFIPS")
    for role, name in named.items():
        require_choice("The role in --column", role, ROLES)
        column = table.require(name, f"--column {role}")
        found = {other: at for other, at in found.items() if at != column} | {role: column}
    if "name" in named and "region" not in named and not layout.title:
        found["region"] = None
    # Beside a column of ids, numbers under "county" or "area" are a serial number or square miles.
    if "name" not in named and (i := found.get("name")) is not None and found.get("region") is not None:
        is_doubtful = "region" in named or table.keys[i] in ("area", "unit")
        found["name"] = None if is_doubtful and holds_numbers(table, i) else i
    for role in ("region", "name"):
        if role not in named and not layout.title and _groups_the_states(table, found.get(role), found.get("state")):
            found[role] = None
    if named.keys() & TIMES:
        found = {role: column for role, column in found.items() if role not in TIMES or role in named}
    roles = {role: column for role, column in found.items() if column is not None}
    times = {role: roles.pop(role) for role in TIMES if role in roles}
    roles |= time_roles(table, times, roles.values(), must_choose=of_counts)
    for role, column in roles.items():
        if role not in named:
            table.check_single(column)
    return Columns(layout, roles, reasons=dict.fromkeys(named, "--column"))


def _groups_the_states(table: Table, column: int | None, state: int | None) -> bool:
    """Whether a column called region holds groups of states, such as the South, and not parts of them."""
    if column is None or state is None or not table.keys[column].startswith("region"):
        return False
    return _combinations(table, [column]) < _combinations(table, [state]) == _combinations(table, [column, state])


def count_columns(table: Table, named: Mapping[str, str], measure: str, options: Options) -> Columns:
    """Find every column of a table of counts. ``measure`` is what the file was given for."""
    stems = dated_headers(table, range(len(table.header)), serials=False) if named.keys() & MEASURES else {}
    by_stem = {role: fold(x) for role, x in named.items() if fold(x) in stems and table.find(x) is None}
    columns = key_columns(table, {role: x for role, x in named.items() if role not in by_stem}, of_counts=True)
    columns.lists_cases = options.line_list
    strata = [table.require(name, "--strata") for name in options.stratum_columns if measure == "cases"]
    if (
        columns.has_times
        and "as_of" not in columns.roles
        and (release := table.find(*headers.RELEASE.split())) is not None
    ):
        columns.roles |= {"as_of": release} if release in columns.unused(table) else {}
    if not options.line_list and measure not in named.keys() - by_stem.keys():
        _find_dates_in_headers(table, columns, measure, by_stem)
    if not columns.by_date and not options.line_list:
        _find_measures(table, columns, measure, strata)
    if "region" in columns.roles and "region" not in named and _numbers_the_rows(table, columns, options):
        del columns.roles["region"]
    if not columns.has_keys and options.line_list:
        _find_homes_of_cases(table, columns, strata, has_map=options.has_own_map or bool(options.state))
    elif not columns.has_keys:
        _find_regions(table, columns, strata)
    elif not columns.roles.keys() & {"region", "name"} and not columns.layout.title and not options.rows_add_up:
        _find_parts_of_states(table, columns)
    if not columns.by_date and not columns.by_region and not options.line_list and measure not in columns.roles:
        _find_unnamed_count(table, columns, measure, strata)
    if measure in columns.roles and measure not in named:
        _check_unit(table, columns.roles[measure], measure)
    extras, free = columns.layout.extras.split(), columns.unused(table)
    wanted = free if extras == ["*"] else [i for name in extras if (i := table.find(name)) is not None]
    columns.extras = {table.header[i]: i for i in wanted if table.header[i] and holds_numbers(table, i)}
    return columns


def _check_unit(table: Table, column: int, measure: str) -> None:
    """A column called value holds whatever the table's unit says, which may be a rate."""
    if table.keys[column].endswith(("value", "val")):
        for i in (i for i, key in enumerate(table.keys) if _NAMES_THE_UNIT.fullmatch(key)):
            if all(_NO_COUNT.search(" ".join(headers.header_parts(text))) for text in table.cells(i).values):
                raise InputError(
                    f"{table.name} seems to hold no counts: its {table.header[i]} is {table.cells(i).values[0]}. "
                    f"Use a table of counts. If these are, give --column '{measure}={table.header[column]}'."
                )


def holds_counts(table: Table, options: Options, measure: str) -> bool:
    """Whether a sheet or layer could be the table of counts."""
    table = with_months_as_rows(table)
    try:
        found = count_columns(table, named_for(table, options, measure), measure, options) if len(table) else None
    except InputError:
        return False
    # Any list of regions with one whole number each would fit, were the mere lack of other columns enough.
    return found is not None and (found.has_times or found.reasons.get(measure) != _BY_ELIMINATION)


def named_for(table: Table, options: Options, measure: str) -> dict[str, str]:
    """What ``--column`` says of this table. A file of deaths or recoveries need not have every column named."""
    if options.id_column and options.counts is options.shapes and measure == "cases":
        return {"region": options.id_column} | options.named_columns
    apart = [role for role in ("deaths", "recovered") if getattr(options, role) is not None]
    named = options.named_columns.items()
    if measure == "cases":
        return {role: name for role, name in named if role not in apart}
    return {role: name for role, name in named if table.find(name) is not None}


def _find_dates_in_headers(table: Table, columns: Columns, measure: str, named: Mapping[str, str]) -> None:
    groups = dated_headers(table, columns.unused(table), serials=not columns.has_times)
    if columns.has_times:  # then only many headers that are times outweigh a column, which may be a stamp
        constant = len(time_cells(table, columns.roles).values) == 1
        groups = {s: x for s, x in groups.items() if len(x) > 1 and (constant or all(map(is_date, x.values())))}
    meanings = {stem: headers.measure_of(stem) or _ends_in_measure(stem) for stem in groups}
    series = [s for s, x in groups.items() if len(x) > 1 and not headers.is_other_quantity(table.header[min(x)])]
    for role in (measure, "deaths") if measure == "cases" else (measure,):
        stems = [named[role]] if role in named else [stem for stem in groups if meanings[stem] == role]
        if not stems and role == measure:
            stems = [""] if "" in groups else series if len(series) == 1 else []
        stems = [stem for stem in stems if headers.says_cumulative(stem) is False] or stems
        if len(stems) > 1 and role == measure:
            raise InputError(f"{table.name} has several series of {role}: {listing(stems)}. Give --column {role}=NAME.")
        if len(stems) == 1 and groups[stems[0]] not in columns.by_date.values():
            columns.by_date[role] = groups[stems[0]]
        if measure not in columns.by_date:
            return
    if "deaths" in columns.by_date and [*columns.by_date["deaths"].values()] != [*columns.by_date[measure].values()]:
        times = {time: i for i, time in columns.by_date.pop("deaths").items()}
        if times.keys() >= set(columns.by_date[measure].values()):
            columns.by_date["deaths"] = {times[time]: time for time in columns.by_date[measure].values()}
        else:
            columns.unread_deaths = [table.header[i] for i in times.values()]
    columns.roles = {role: i for role, i in columns.roles.items() if role not in TIMES}


def _ends_in_measure(stem: str) -> str | None:
    return next((name for name in ("cases", "deaths") if stem.endswith(name)), None)


def _find_measures(table: Table, columns: Columns, measure: str, strata: list[int]) -> None:
    roles = columns.roles
    if not columns.has_times and sum(map(lacks_year, table.header)) > 1 and measure not in roles:
        example = next(filter(lacks_year, table.header))
        raise InputError(f"The headers of {table.name}, such as {example!r}, lack a year. Write them as YYYY-MM-DD.")
    # Where deaths are the cases, as in a map of mortality, other columns of deaths are no second measure.
    of_deaths = "cases" in roles and bool(_SPEAKS_OF_DEATH.search(table.keys[roles["cases"]]))
    for role in (role for role in MEASURES if role not in roles and not of_deaths):
        free = [i for i in columns.unused(table) if i not in strata]
        found = _plainly_named(table, free, role)
        if role in ("cases", "deaths") and not columns.layout.title and (not found or table.keys[found[0]] in _VAGUE):
            mentions = [i for i in free if headers.mentioned_measure(table.header[i]) == role]
            if mentions := [i for i in mentions if holds_numbers(table, i) and not _is_serial(table, i)]:
                new = [i for i in mentions if headers.says_cumulative(table.header[i]) is False]
                found, columns.reasons[role] = new or mentions, "its name"
        if len(found) == 1:
            roles[role] = found[0]
        elif found and (role == measure or role not in columns.reasons):
            names = listing(table.header[i] for i in found)
            raise InputError(f"{table.name} has several columns of {role}: {names}. Choose with --column {role}=NAME.")
    if measure not in roles and measure != "cases" and "cases" in roles:
        if re.search("cas|confirmed", table.keys[roles["cases"]]):
            raise InputError(f"{table.name} has no column of {measure}. {table.columns()} Rename it to {measure}.")
        roles[measure] = roles.pop("cases")
    if "deaths" not in roles and not columns.layout.title and not of_deaths:
        spoken = [i for i in columns.unused(table) if _SPEAKS_OF_DEATH.search(table.keys[i])]
        spoken = [i for i in spoken if not re.search("rate|ratio|per|pct", table.keys[i]) and holds_numbers(table, i)]
        columns.unread_deaths = [table.header[i] for i in spoken]


def _plainly_named(table: Table, free: list[int], measure: str) -> list[int]:
    """The columns whose names most plainly say ``measure``: one, unless some tie."""

    def rank(i: int) -> tuple[bool, bool, bool]:
        key = table.keys[i]
        vague = measure == "cases" and (key in _VAGUE or "incidence" in key)
        return key != measure, vague, headers.says_cumulative(table.header[i]) is not False

    named = [i for i in free if headers.measure_of(table.header[i]) == measure]
    numbering = [i for i in named if re.fullmatch("(case)?(n|no|num|number)|case", table.keys[i])]
    if not (candidates := sorted((i for i in named if i not in numbering or not _is_serial(table, i)), key=rank)):
        return []
    table.check_single(candidates[0])
    return list({table.keys[i]: i for i in reversed(candidates) if rank(i) == rank(candidates[0])}.values())[::-1]


def _numbers_the_rows(table: Table, columns: Columns, options: Options) -> bool:
    """Whether a column called id only counts the rows."""
    column = columns.roles["region"]
    if table.keys[column] != "id" or len(table.cells(column).values) < len(table):
        return False
    is_dated = columns.has_times and len(time_cells(table, columns.roles).values) > 1
    return is_dated or options.line_list or bool(options.stratum_columns)


def _find_regions(table: Table, columns: Columns, strata: list[int]) -> None:
    """No header names a region, so look for a column that could, or else for a column for each region."""
    free = [i for i in columns.unused(table) if i not in strata]
    rows_a_date = len(table) / (len(time_cells(table, columns.roles).values) if columns.has_times else 1)
    if "as_of" in columns.roles:
        times = [columns.roles[role] for role in (*TIMES, "as_of") if role in columns.roles]
        rows_a_date = len(table) / _combinations(table, times)
    if columns.by_date:
        labels = [i for i in free if not headers.is_stamp(table.header[i])]
    elif rows_a_date > 1.5:
        labels = [i for i in free if _could_label(table, i, rows_a_date / _combinations(table, strata))]
    else:
        labels = []
        if columns.has_times and not any(role in columns.roles for role in MEASURES):
            dates = {*headers.DATE.split(), *(name for names in headers.CALENDAR.values() for name in names)}
            series = [i for i in free if not headers.is_row_number(table.header[i]) and table.keys[i] not in dates]
            # Columns of tests and hospital beds are no regions.
            if sum(headers.is_other_quantity(table.header[i]) for i in series) < len(series) / 3:
                columns.by_region = series
    if labels:
        columns.roles |= (found := _label_roles(table, labels))
        columns.reasons |= dict.fromkeys(found, "no other column fits")


def _find_homes_of_cases(table: Table, columns: Columns, strata: list[int], has_map: bool) -> None:
    """A line list has many columns of text, so only a header, or the need to fill a map, makes one the region."""
    free = [i for i in columns.unused(table) if i not in strata and not STRATUM.match(table.keys[i])]
    labels = [i for i in free if _LOCAL.search(table.keys[i])]
    if has_map and not labels:
        labels = [i for i in free if len(values := table.cells(i).values) < len(table) and not is_date(values[0])]
    if labels:
        columns.roles |= (found := _label_roles(table, labels))
        columns.reasons |= dict.fromkeys(found, "no other column fits")


def _find_parts_of_states(table: Table, columns: Columns) -> None:
    """Where a state has several rows for a date, a column of towns or districts may tell them apart."""
    if not (local := [i for i in columns.unused(table) if _LOCAL.search(table.keys[i])]):
        return
    keys = [columns.roles[role] for role in (*KEYS, *TIMES, "as_of") if role in columns.roles]
    if _combinations(table, keys) < len(table) and (
        local := [i for i in local if _combinations(table, [*keys, i]) == len(table)]
    ):
        columns.roles |= (found := _label_roles(table, local))
        columns.reasons |= dict.fromkeys(found, "no other column fits")


def _combinations(table: Table, columns: list[int]) -> int:
    return int(table.groups(*columns).max()) + 1


def _label_roles(table: Table, candidates: list[int]) -> dict[str, int]:
    texts = [i for i in candidates if not holds_numbers(table, i)]
    found, coded = texts or candidates, [i for i in candidates if re.search("code|id$|^id|^cod", table.keys[i])]
    # Beside its name, the code of a region is the better key, if the two go together.
    if len(coded) == 1 and len(found) <= 2 and _combinations(table, coded + found) == _combinations(table, coded):
        name = next((i for i in texts if i != coded[0]), None)
        return {"name": coded[0]} if name is None else {"region": coded[0], "name": name}
    if len(found) > 1:
        raise InputError(f"{table.name}: which column names the region? {table.columns()} Give --column region=NAME.")
    return {"name": found[0]}


def _find_unnamed_count(table: Table, columns: Columns, measure: str, strata: list[int]) -> None:
    """No header names the count. It follows from compartments, or is the only column left that could be one."""
    if set(COMPARTMENTS) <= set(columns.roles):
        columns.layout = Layout("a table of compartments", cumulative=True)
        return
    left = [i for i in columns.unused(table) if i not in strata and not headers.is_row_number(table.header[i])]
    left = [i for i in left if holds_numbers(table, i) and not STRATUM.match(table.keys[i])]
    if len(left) == 1 and columns.has_keys and not columns.roles.keys() & MEASURES:
        whole = all(digits(text) or not is_number(text) for text in table.cells(left[0]).values)
        if whole and not headers.is_other_quantity(table.header[left[0]]) and not _is_serial(table, left[0]):
            columns.roles[measure], columns.reasons[measure] = left[0], _BY_ELIMINATION
            return
    dates = "" if columns.has_times else " and no dates"
    raise InputError(
        f"{table.name} has no column of {measure}{dates}. {table.columns()} Name it with --column {measure}=NAME. "
        "If each row is one case, give --line-list; a table of covariates goes with --covariate."
    )


def _is_serial(table: Table, column: int) -> bool:
    """Whether a column only numbers the rows."""
    numbers = [int(number) for text in table.cells(column).values if (number := digits(text)) and len(number) < 15]
    return len(numbers) >= max(5, 0.9 * len(table)) and np.mean(np.diff(sorted(numbers)) == 1) > 0.8


def holds_numbers(table: Table, column: int) -> bool:
    sample = [text for text in table.sample(column) if not is_blank(text)]
    return sum(map(is_value, sample)) >= len(sample) / 2


def _could_label(table: Table, column: int, rows_a_date: float) -> bool:
    """Whether a column has about as many values as there are rows for each date, and is no stratum or measurement."""
    if headers.is_row_number(table.header[column]) or STRATUM.match(table.keys[column]):
        return False
    values = table.cells(column).values
    if not holds_numbers(table, column):
        return not all(map(is_date, values[:20])) and 0.9 <= len(values) / rows_a_date <= 50
    return 0.9 <= len(values) / rows_a_date <= 2 and all(digits(text) or not is_number(text) for text in values)
