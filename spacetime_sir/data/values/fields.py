"""Finding the table and the columns that an option such as ``--population FILE:COLUMN`` means."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

from spacetime_sir.core.errors import InputError
from spacetime_sir.data.counts.rows import Rows
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.options import Options
from spacetime_sir.data.publishers.columns import KEYS, Columns, key_columns
from spacetime_sir.data.publishers.times import TIMES, dated_headers
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.files import is_file
from spacetime_sir.data.tables.numbering import with_usual_times
from spacetime_sir.data.tables.opening import filtered, read_table
from spacetime_sir.data.tables.table import Table
from spacetime_sir.spatial.names import fold


@dataclass(frozen=True)
class Field:
    """One column of values, or one for each date.

    Attributes:
        times: The time in each column's header, where there is a column for each date.
        is_own: Whether the table is that of the counts, whose rows have their regions and dates already.
    """

    table: Table
    columns: Sequence[int]
    times: dict[int, str] = field(default_factory=dict)
    is_own: bool = False

    @property
    def header(self) -> str:
        first, last = (self.table.header[self.columns[i]] for i in (0, -1))
        return f"{first} to {last}" if len(self.columns) > 1 else first


def keys_of(table: Table, options: Options) -> Columns:
    """The columns of place and time in a table of values. ``--column`` holds for any table that has the column."""
    named = {role: x for role, x in options.named_columns.items() if role in (*KEYS, *TIMES)}
    return key_columns(table, {role: x for role, x in named.items() if table.find(x) is not None})


def own_field(given: object, rows: Rows, options: Options) -> Field | None:
    """The column of the counts' own table that ``given`` names, alone or after that table."""
    source, name = _parts(given)
    if name is None and isinstance(source, str) and not is_file(source):
        source, name = None, source
    if name is None or rows.columns.by_region or not (source is None or _is_same(source, options.counts)):
        return None
    found = _named(rows.table, str(name))
    return found and replace(found, is_own=True)


def find_field(given: object, role: str, usual: Sequence[str], rows: Rows, options: Options, ledger: Ledger) -> Field:
    """``usual`` are the headers to look for if no column is named."""
    if found := own_field(given, rows, options):
        ledger.sources.extend(replace(x, role=role) for x in ledger.sources[:1])
        return found
    source, name = _parts(given)
    option = f"--{role}" if role.startswith("covariate") else f"--{role.replace(' ', '-')}"
    if source is None or (name is None and isinstance(source, str) and _is_bare_name(source)):
        rows.table.require(str(name or source), option)
        source, name = options.counts, name or source

    def fits(table: Table) -> bool:
        return bool(_named(table, str(name))) if name is not None else table.find(*usual) is not None

    table = filtered(read_table(source, role, options, ledger, fits), options, ledger)
    table = with_usual_times(table, options, ledger, first_count=int(rows.day.min()))
    if not len(table):
        raise InputError(f"{table.name} has a header but no rows. Check that it was saved in full.")
    if name is not None:
        return _named(table, str(name)) or Field(table, [table.require(str(name), option)])
    return _unnamed(table, role, usual, options, by_year=rows.period.days > 7)


def _parts(given: object) -> tuple[object, object]:
    return (given[0], given[1]) if isinstance(given, tuple | list) and len(given) == 2 else (given, None)


def _is_bare_name(text: str) -> bool:
    return not is_file(text) and not any(mark in text for mark in "./\\")


def _is_same(source: object, counts: object) -> bool:
    if isinstance(source, str | PathLike) and isinstance(counts, str | PathLike):
        return Path(source).absolute() == Path(counts).absolute()
    return source is counts


def _named(table: Table, name: str) -> Field | None:
    """The column of that name, or the columns that have it before a date, as Pop names Pop2018 and Pop2019."""
    if table.find(name) is not None:
        return Field(table, [table.require(name, "")])
    times = dated_headers(table, range(len(table.header)), serials=False).get(fold(name))
    return Field(table, list(times), times) if times else None


def _unnamed(table: Table, role: str, usual: Sequence[str], options: Options, by_year: bool) -> Field:
    keys = keys_of(table, options)
    rest = [i for i in keys.unused(table) if not headers.is_row_number(table.header[i])]
    groups = {stem: x for stem, x in dated_headers(table, range(len(table.header)), False).items() if len(x) > 1}
    stems = [stem for stem in groups if stem in usual] or list(groups)
    column = table.find(*usual)
    if len(stems) == 1 and (column is None or (by_year and column in groups[stems[0]])):
        return Field(table, list(groups[stems[0]]), groups[stems[0]])
    if column is not None or len(rest) == 1:
        return Field(table, [rest[0] if column is None else column])
    if keys.has_times and not keys.has_keys and rest:
        return Field(table.melted({i: table.header[i] for i in rest}, "region", "value"), [0])
    raise InputError(f"Which column of {table.name} holds the {role}? {table.columns()} Write FILE:COLUMN.")
