"""A table of counts, long or wide, as one observation for each place and period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.period import Period
from spacetime_sir.data.counts.clutter import data_rows
from spacetime_sir.data.counts.marks import with_marks_settled
from spacetime_sir.data.counts.strata import parts_only
from spacetime_sir.data.geography import united_states as us
from spacetime_sir.data.geography.home import Home, home_country
from spacetime_sir.data.geography.places import Key, distinct_keys, identify
from spacetime_sir.data.geography.roster import Roster
from spacetime_sir.data.geography.selection import settled_places
from spacetime_sir.data.geography.units import Place
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.options import Options
from spacetime_sir.data.publishers.columns import COMPARTMENTS, KEYS, MEASURES, Columns, count_columns, named_for
from spacetime_sir.data.publishers.layouts import RKI
from spacetime_sir.data.publishers.times import TIMES, header_times, row_times, with_months_as_rows
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.dates import iso, parse_dates
from spacetime_sir.data.tables.numbering import with_usual_times
from spacetime_sir.data.tables.numbers import NumberColumn
from spacetime_sir.data.tables.opening import filtered
from spacetime_sir.data.tables.periods import Times
from spacetime_sir.data.tables.table import Table

MAX_DAYS, MAX_PANEL_CELLS = 20_000, 20_000_000
# A few dates that lie this many days from all the others are taken for typing errors.
_LONGEST_SILENCE = {Period.DAY: 180, Period.WEEK: 180, Period.MONTH: 1000, Period.QUARTER: 1800, Period.YEAR: 7300}
_MOST_LABELS = 30


@dataclass
class Rows:
    """Observation i is of ``places[place[i]]`` in the period that ends on ``day[i]``, from row ``row[i]`` of the table.

    Attributes:
        values: Each measure's numbers.
        bounds: The least and the most that each count of cases can be, as two rows, if any is suppressed.
        release: The day on which each observation was published, in a table of several releases.
        codes: The FIPS codes as the file gave them, before any was mapped to its successor.
    """

    table: Table
    columns: Columns
    home: Home
    places: list[Place]
    place: np.ndarray
    period: Period
    day: np.ndarray
    row: np.ndarray
    values: dict[str, np.ndarray]
    bounds: np.ndarray | None
    release: np.ndarray | None
    codes: frozenset[str]

    @cached_property
    def sizes(self) -> np.ndarray:
        """The sum of each place's numbers, for comparing places."""
        return np.bincount(self.place, self._known(), len(self.places))

    def header(self, measure: str) -> str:
        if measure in self.columns.by_date:
            return self.table.header[min(self.columns.by_date[measure])]
        return self.table.header[self.columns.roles[measure]] if measure in self.columns.roles else ""

    def other_columns(self) -> list[int]:
        """The columns that are not read, and may tell two rows apart."""
        return _other_columns(self.table, self.columns)

    def roster(self) -> Roster:
        of_a_hub = self.home.country == "US" and "location" in self.table.keys
        layout = self.columns.layout
        return Roster(
            self.table.name, layout, self.places, self.sizes, self._series, self._labels, self.codes, of_a_hub
        )

    def _known(self) -> np.ndarray:
        first = next(iter(self.values.values()))
        return np.where(np.isfinite(first), first, 0.0)

    def _series(self) -> np.ndarray:
        seen = np.bincount(offset := self.day - self.day.min()) > 0
        date, dates = (np.cumsum(seen) - 1)[offset], int(seen.sum())
        check_cells(len(self.places), dates)
        return np.bincount(self.place.astype(np.int64) * dates + date, self._known(), len(self.places) * dates).reshape(
            -1, dates
        )

    def _labels(self) -> dict[str, list[str]]:
        found, place = {}, self.place[: len(self.table)]
        for column in [] if self.columns.by_region else self.other_columns()[:_MOST_LABELS]:
            cells, of_place = self.table.cells(column), np.zeros(len(self.places), dtype=int)
            of_place[place] = cells.codes
            if (of_place[place] == cells.codes).all():
                found[self.table.header[column]] = [cells.values[code] for code in of_place]
        return found


def check_cells(regions: int, dates: int) -> None:
    if regions * dates > MAX_PANEL_CELLS:
        raise InputError(
            f"{regions:,} regions by {dates:,} dates are past the limit of {MAX_PANEL_CELLS:,} cells. "
            "Check the columns and the dates, or choose fewer regions with --state or --region."
        )


def read_rows(table: Table, measure: str, options: Options, ledger: Ledger, country: str = "") -> Rows:
    """``measure`` is what the file was given for. The file of cases may hold the other measures too."""
    if not len(table):
        raise InputError(f"{table.name} has a header but no rows. Check that it was saved in full.")
    table = with_usual_times(filtered(table, options, ledger), options, ledger)
    table = table if measure in options.named_columns else with_months_as_rows(table)
    columns = count_columns(table, named_for(table, options, measure), measure, options)
    _settle_age(table, columns, options.by == "age")
    measured = _measured_columns(columns, measure)
    table = data_rows(table, columns, [column for found in measured.values() for column in found], options, ledger)
    if options.rows_add_up and measure in measured and not columns.layout.grouped:
        table = _without_total_strata(table, columns, measured[measure], options, ledger)

    copies = len(measured.get(measure, ())) or 1
    row = np.tile(np.arange(len(table), dtype=np.int32), copies)
    place, keys = _keys(table, columns, copies, ledger)
    states = us.chosen_states(options.state)
    home = home_country(keys, table, columns, options)
    if not columns.layout.country and (country or states):
        home = Home(country or "US", "--state")
    day, period = _times(table, columns, measure, copies, home, options, ledger)
    _check_span(table, day, row, period, sparse=options.sum_rows or options.line_list or columns.layout.grouped)
    values, bounds = _values(table, columns, measured, measure, period, options, ledger)
    by_column = "country" in columns.roles and not columns.layout.country
    places = identify(keys, "" if by_column else home.country, states)
    codes = frozenset(us.fips_code(key.region or key.name) for key in keys if home.country == "US")
    release = _releases(table, columns, copies, options)
    rows = Rows(table, columns, home, places, place, period, day, row, values, bounds, release, codes)
    pa.default_memory_pool().release_unused()  # Arrow would keep all that the encoding took
    rows.places = settled_places(places, rows.sizes.tolist(), options, ledger)
    return rows


def _other_columns(table: Table, columns: Columns) -> list[int]:
    return [i for i in columns.unused(table) if not headers.is_row_number(table.header[i])]


def _settle_age(table: Table, columns: Columns, by_age: bool) -> None:
    age = columns.roles.pop("age", table.find("age", "age group", "age band"))
    if by_age and age is None:
        raise InputError(f"--by age needs a column of age groups, and {table.name} has none. {table.columns()}")
    if by_age and age is not None:
        columns.roles["age"] = age


def _measured_columns(columns: Columns, measure: str) -> dict[str, list[int]]:
    """The columns of each measure, with that of the file first."""
    if columns.by_date:
        return {name: list(found) for name, found in columns.by_date.items()}
    if columns.by_region:
        return {measure: columns.by_region}
    names = dict.fromkeys((measure, *MEASURES)) if measure == "cases" else [measure]
    measured = {name: [columns.roles[name]] for name in names if name in columns.roles}
    return measured | {name: [column] for name, column in columns.extras.items() if measure == "cases"}


def _without_total_strata(table: Table, columns: Columns, counts: list[int], options: Options, ledger: Ledger) -> Table:
    keys = [columns.roles[role] for role in (*TIMES, *KEYS, "age", "as_of") if role in columns.roles]
    sizes = NumberColumn(table, counts, "count", options.decimal).read(Ledger()).reshape(len(counts), -1).sum(axis=0)
    chosen = {table.find(name) for name in options.where or ()}
    strata = [i for i in _other_columns(table, columns)[:_MOST_LABELS] if i not in chosen]
    return table.take(parts_only(table, strata, table.groups(*keys), sizes, ledger))


def _keys(table: Table, columns: Columns, copies: int, ledger: Ledger) -> tuple[np.ndarray, list[Key]]:
    """Each observation's position among the distinct keys, and those keys."""
    if columns.by_region:
        keys = [Key(name=table.header[column]) for column in columns.by_region]
        if copies > 1:
            names = listing(key.name for key in keys)
            ledger.note("assumed", f"{table.name} was read as one column for each region: {names}.")
        return np.repeat(np.arange(copies), len(table)), keys
    place, keys = distinct_keys(table, columns.roles)
    nameless = np.array([not any(key[:4]) for key in keys])[place]
    if 0.25 < nameless.mean() < 1:
        raise InputError(
            f"{table.place(int(nameless.argmax()))} names no region, nor do {nameless.sum() - 1:,} other rows. "
            "Fill in the region on every row, or choose another column with --column region=NAME."
        )
    return np.tile(place.astype(np.int32), copies), keys


def _times(
    table: Table, columns: Columns, measure: str, copies: int, home: Home, options: Options, ledger: Ledger
) -> Times:
    """The last day of each observation's period."""
    american, daily = home.country == "US", bool(columns.layout.title)
    if columns.by_date:
        days, period = header_times(table, columns.by_date[measure], options, ledger, american, daily)
        return Times(np.repeat(days, len(table)), period)
    if not columns.has_times:
        return Times(np.zeros(len(table) * copies, dtype=np.int32), Period.SINGLE)
    days, period = row_times(table, columns.roles, options, ledger, american, daily)
    return Times(np.tile(days, copies), period)


def _check_span(table: Table, day: np.ndarray, row: np.ndarray, period: Period, sparse: bool) -> None:
    """Refuse a date far from all the others, which is a mistyped year, before it makes a huge panel."""
    first = int(day.min())
    counts = np.bincount(day - first)
    days = np.flatnonzero(counts)
    if not (gaps := np.diff(days)).size:
        return
    too_long = period is Period.DAY and days[-1] > MAX_DAYS
    # An epidemic may begin with a lone case, but a table of every day does not end with a lone row.
    lone_end = not sparse and gaps.size > 3 and gaps[-1] == gaps.max() > max(30, 5 * np.median(gaps))
    if lone_end or gaps.max() > _LONGEST_SILENCE[period]:
        before, after = np.split(days, [gaps.argmax() + 1])
        stray, near = (before[-1], after[0]) if counts[before].sum() < counts[after].sum() else (after[0], before[-1])
        # Among the scattered cases of a rare disease, a long silence is nothing odd.
        is_odd = not sparse or gaps.max() > 20 * np.median(gaps) or gaps.size < 3
        if (is_odd and min(len(before), len(after)) <= 3) or too_long:
            raise InputError(
                f"{table.place(row[np.argmax(day == first + stray)])}: the date {iso(first + stray)} lies "
                f"{abs(stray - near):,} days from the nearest other, {iso(first + near)}. "
                "Correct it, or remove the row."
            )
    if too_long:
        raise InputError(f"{table.name} spans {days[-1]:,} days, and the limit is {MAX_DAYS:,}. Cut it to fewer.")


def _values(
    table: Table,
    columns: Columns,
    measured: dict[str, list[int]],
    measure: str,
    period: Period,
    options: Options,
    ledger: Ledger,
) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """Each measure's numbers, and the ranges of suppressed cases."""
    if options.line_list:
        return {measure: np.ones(len(table))}, None
    values, bounds = {}, None
    for name, found in measured.items():
        column = NumberColumn(table, found, "count" if name in MEASURES else "covariate", options.decimal)
        values[name] = column.read(ledger if name in MEASURES else Ledger())
        if name in MEASURES and not columns.layout.title:
            values[name] = with_marks_settled(values[name], column, period, options, ledger)
        if name == "cases":
            bounds = column.bounds(values[name], options.suppressed_range)
    if measure not in values:
        values = {measure: np.sum([values[name] for name in COMPARTMENTS], axis=0)} | values
        ledger.note("assumed", f"{table.name} has no cases, so their total is active plus recovered plus deaths.")
    if columns.layout is RKI:
        _apply_flags(table, columns, values)
    return values, bounds


def _apply_flags(table: Table, columns: Columns, values: dict[str, np.ndarray]) -> None:
    """Count only the groups that are in this release. Those flagged -1 were in the one before, and are already gone."""
    for measure in [name for name in values if f"{name}_flag" in columns.roles]:
        current = NumberColumn(table, [columns.roles[f"{measure}_flag"]], "count").plain() >= 0
        if measure == "cases":
            values["withdrawn"] = np.where(current, 0.0, np.abs(values[measure]))
        values[measure] = np.where(current, values[measure], 0.0)


def _releases(table: Table, columns: Columns, copies: int, options: Options) -> np.ndarray | None:
    """The day of each observation's release, if the table has several for one region and date."""
    if "as_of" not in columns.roles:
        return None
    cells = table.cells(columns.roles["as_of"])
    keys = [columns.roles[role] for role in (*TIMES, *KEYS) if role in columns.roles]
    if len(cells.values) > 1 and table.groups(*keys, columns.roles["as_of"]).max() > table.groups(*keys).max():
        days = parse_dates(cells.values, table.name, options.date_order)
        if not np.isnan(days).any() and not options.line_list:
            return np.tile(cells.spread(days, np.int32), copies)
    del columns.roles["as_of"]
    return None
