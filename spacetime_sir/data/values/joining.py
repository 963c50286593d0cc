"""Joining a field of any table to the regions, by id or name, and to its dates."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.period import Period
from spacetime_sir.data.counts.grid import Grid, Stratum
from spacetime_sir.data.counts.rows import check_cells
from spacetime_sir.data.counts.strata import parts_only
from spacetime_sir.data.counts.window import Window
from spacetime_sir.data.geography.atlas import Atlas
from spacetime_sir.data.geography.places import is_placeholder
from spacetime_sir.data.geography.units import UnitKey
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.options import Options
from spacetime_sir.data.publishers.columns import KEYS, STRATUM, Columns
from spacetime_sir.data.publishers.times import TIMES, header_times, row_times, time_cells, time_header
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.numbers import NumberColumn, is_blank, is_nameless, is_number, is_value
from spacetime_sir.data.tables.periods import Calendar, Times, is_time
from spacetime_sir.data.tables.table import Cells, Table
from spacetime_sir.data.values.fields import Field, find_field, keys_of
from spacetime_sir.data.values.locating import Locator, Slots, own_slots
from spacetime_sir.data.values.series import Series
from spacetime_sir.spatial.names import id_key, words

Kind = Literal["population", "expected", "covariate", "signal"]
"""Populations and expected counts add up over rows. Only a covariate may be text."""
_AMOUNTS = ("population", "expected")
_SCALES = {1000: r"\b(thousands?|1000s|000s?|tsd|miles|in 1000)\b", 1_000_000: r"\b(millions?|mio|millones)\b"}


class _Located(NamedTuple):
    """The rows of a table that are about some region."""

    table: Table
    slots: Slots
    slot: np.ndarray
    times: Times | None
    for_all: bool = False
    absorbed: np.ndarray | None = None


@dataclass
class Joiner:
    """Joins tables to the regions and periods of the counts.

    Attributes:
        used: The columns of the counts' own table that gave values.
        weights: The populations that are known, for averaging over the parts of a region.
    """

    atlas: Atlas
    window: Window
    grid: Grid
    options: Options
    ledger: Ledger
    used: set[int] = field(default_factory=set)
    weights: dict[UnitKey, float] = field(default_factory=dict)

    def find(self, given: object, role: str, usual: Sequence[str]) -> Field:
        return find_field(given, role, usual, self.grid.rows, self.options, self.ledger)

    def read(self, found: Field, role: str, kind: Kind, strata: Sequence[str] = (), reason: str = "") -> Series:
        """``strata`` are columns whose combinations are kept apart."""
        adds_up = kind in _AMOUNTS and self.options.rows_add_up
        rows = self._own_rows(found) if found.is_own else self._other_rows(found, kind in _AMOUNTS, adds_up)
        table, copies = rows.table, len(found.columns)
        if not len(table):
            raise InputError(f"{table.name} has no {found.header} for any of the regions. Give another {role}.")
        levels = _levels(table.cells(*found.columns)) if kind == "covariate" else ()
        days, period = rows.times or Times(np.zeros(len(table), dtype=int), Period.SINGLE)
        if found.times:
            days, period = header_times(table, found.times, self.options, self.ledger, self._is_american)
            days = np.repeat(days, len(table))
        if self.window.period is Period.SINGLE or np.ptp(days) == 0:
            days, period = np.zeros_like(days), Period.SINGLE
        is_early = (days <= self.window.calendar.last_day(-1)) & (period is not Period.SINGLE) & (kind != "signal")
        values = self._numbers(table, found, kind, levels, is_early)
        layer, labels = stratum_codes(table, strata)
        dates, date = np.unique(days, return_inverse=True)
        shape = len(rows.slots.units) * len(labels), len(dates)
        check_cells(*shape)
        cell = np.tile(rows.slot * len(labels) + layer, copies) * len(dates) + date
        extra = np.zeros(len(cell), dtype=bool) if rows.absorbed is None else np.tile(rows.absorbed, copies)
        laid_out, clash = _one_for_each_cell(cell, np.where(extra, np.nan, values), shape[0] * shape[1], adds_up)
        if extra.any():
            laid_out += np.bincount(cell[extra], np.nan_to_num(values[extra]), len(laid_out))
            hosts = listing(rows.slots.units[i] for i in np.unique(rows.slot[extra[: len(table)]]))
            self.ledger.decide(table.name, "added", f"a former city's {role} to that of {hosts}", "the map has one")
        if clash is not None and not adds_up:
            raise self._two_values(found, rows, clash, values, Calendar(period, 0).when(days[clash[0]]), levels)
        laid_out = laid_out.reshape(shape)
        laid_out[1:] = laid_out[:1] if rows.for_all else laid_out[1:]
        how = [period.adjective] * (period is not Period.SINGLE) + ["summed over rows"] * (clash is not None)
        how += [f"a factor of {len(levels)} levels"] * bool(levels) + [reason] * bool(reason)
        self.ledger.decide(table.name, role, found.header, ", ".join(how))
        self.used |= set(found.columns) if found.is_own else set()
        return Series(table.name, found.header, rows.slots, laid_out, dates, period, tuple(labels), levels)

    @property
    def _is_american(self) -> bool:
        return self.grid.rows.home.country == "US"

    def _own_rows(self, found: Field) -> _Located:
        rows = self.grid.rows
        slots, slot = own_slots(self.grid, self.atlas)
        keep = slot >= 0
        times = Times(rows.day[: len(slot)][keep], rows.period) if rows.columns.has_times else None
        return _Located(found.table.take(keep), slots, slot[keep], times)

    def _other_rows(self, found: Field, is_amount: bool, adds_up: bool) -> _Located:
        table, slots = found.table, Slots.of_map(self.atlas)
        columns = keys_of(table, self.options)
        spent = {role for role, i in columns.roles.items() if i in found.columns or role == "age"}
        spent |= set(TIMES) if found.times or spent & set(TIMES) else set()
        columns.roles = {role: i for role, i in columns.roles.items() if role not in spent}
        # A table with one row a date and no regions, such as of holidays or harmonics, holds everywhere.
        for_all = (
            columns.has_times
            and not columns.has_keys
            and 1 < len(time_cells(table, columns.roles).values) == len(table)
        )
        if for_all:
            slot, absorbed = np.zeros(len(table), dtype=int), np.zeros(len(table), dtype=bool)
        else:
            own = self.grid.rows
            key = own.header("region") or own.header("name")
            locator = Locator(self.atlas, key, self.options, self.ledger, is_amount)
            slot, absorbed = locator.slots(table, columns, set(found.columns)), locator.absorbed(table, columns)
        keep = slot >= 0
        if columns.has_times:
            keep &= self._has_a_time(table, columns, found, slot)
        apart = 2 * slot + absorbed
        if adds_up:
            keep[keep] = self._parts(table.take(keep), columns, found, apart[keep])
        table = table.take(keep)
        return _Located(table, slots, slot[keep], self._times(table, columns, apart[keep]), for_all, absorbed[keep])

    def _has_a_time(self, table: Table, columns: Columns, found: Field, slot: np.ndarray) -> np.ndarray:
        """False for the notes and empty rows of a dated table. A row with a number stays, to be refused."""
        times, values = time_cells(table, columns.roles), table.cells(found.columns[0])
        timed = times.spread([is_time(text) for text in times.values])
        numbered = values.spread([is_number(text) for text in values.values])
        is_total = times.spread([headers.is_total(text) for text in times.values])
        return timed | (numbered & ~is_total) | ~timed[slot >= 0].any()

    def _times(self, table: Table, columns: Columns, slot: np.ndarray) -> Times | None:
        """A date that only stamps a table of one row for each region does not count."""
        if not columns.has_times or len(np.unique(slot)) == len(slot):
            return None
        if not any(map(is_time, time_cells(table, columns.roles).values)):
            return None
        self.ledger.decide(table.name, "date", time_header(table, columns.roles))
        return row_times(table, columns.roles, self.options, self.ledger, self._is_american, bool(columns.layout.title))

    def _parts(self, table: Table, columns: Columns, found: Field, slot: np.ndarray) -> np.ndarray:
        dates = table.groups(*(columns.roles[role] for role in TIMES if role in columns.roles))
        cell = pd.factorize(dates * (slot.max(initial=0) + 1) + slot)[0]
        sizes = NumberColumn(table, found.columns[:1], "population", self.options.decimal).read(Ledger())
        keys = {columns.roles[role] for role in (*KEYS, *TIMES) if role in columns.roles}
        others = [i for i in range(min(len(table.header), 40)) if i not in keys and i not in found.columns]
        return parts_only(table, others, cell, sizes, self.ledger)

    def _numbers(
        self, table: Table, found: Field, kind: Kind, levels: tuple[str, ...], spare: np.ndarray
    ) -> np.ndarray:
        if levels:
            cells, position = table.cells(*found.columns), {id_key(level): i for i, level in enumerate(levels)}
            return cells.spread([position.get(id_key(text), np.nan) for text in cells.values], float)
        quantity: Literal["population", "covariate"] = "population" if kind == "population" else "covariate"
        numbers = NumberColumn(table, found.columns, quantity, self.options.decimal, spare).read(self.ledger)
        if kind != "covariate" and (negative := np.flatnonzero(np.isfinite(numbers) & (numbers < 0))).size:
            where, value = table.place(negative[0] % len(table)), numbers[negative[0]]
            raise InputError(f"{where}: {found.header} cannot be {value:g}. If it is missing, empty the cell.")
        if kind == "population":
            numbers = self._as_people(table, found, numbers)
        return np.where(np.isfinite(numbers), numbers, np.nan)

    def _as_people(self, table: Table, found: Field, numbers: np.ndarray) -> np.ndarray:
        """Undo a scale that the header states. Nobody is of unknown age, though some cases are."""
        for scale, pattern in _SCALES.items():
            if re.search(pattern, " ".join(words(found.header))):
                self.ledger.decide(table.name, "people", f"{found.header} times {scale:,}", "the header")
                numbers = numbers * scale
        strata = [i for i, key in enumerate(table.keys[:40]) if STRATUM.search(key) and i not in found.columns]
        for cells in map(table.cells, strata if self.options.rows_add_up else ()):
            unknown = np.tile(cells.spread([is_placeholder(text) for text in cells.values]), len(found.columns))
            numbers = np.where(unknown & ~np.isfinite(numbers), 0.0, numbers)
        return numbers

    def _two_values(
        self, found: Field, rows: _Located, clash: np.ndarray, values: np.ndarray, when: str, levels: tuple[str, ...]
    ) -> InputError:
        first, second = clash % len(rows.table)
        shown = " and ".join(levels[int(x)] if levels else f"{x:g}" for x in values[clash])
        remedy = "Keep one, or choose the rows with --where COLUMN=VALUE."
        if first == second:
            remedy = "The counts have no dates, so name one column, as FILE:COLUMN."
        return InputError(
            f"{rows.table.place(first, second)}: {rows.slots.units[rows.slot[first]]} has two values of "
            f"{found.header}{when}, {shown}. {remedy}"
        )

    def name(self, regions: np.ndarray, most: int = 5) -> str:
        return listing((self.atlas.units[i] for i in np.flatnonzero(regions)), most)

    def ids(self, regions: np.ndarray) -> list[str]:
        return [self.atlas.units[i].id for i in np.flatnonzero(regions)]

    def cells(self, chosen: np.ndarray) -> str:
        """Name some of the cells that a mask of shape (region, date) picks."""
        days, when = self.window.days, self.window.calendar.when
        shown = [f"{self.atlas.units[i]}{when(days[t])}" for i, t in np.argwhere(chosen)[:5]]
        return ", ".join(shown) + (f" and {chosen.sum() - 5:,} more" if chosen.sum() > 5 else "")

    def lacks(self, series: Series, lacking: np.ndarray, remedy: str) -> InputError:
        return InputError(
            f"{series.file} has no usable {series.header} for {lacking.sum():,} of the {len(lacking):,} regions: "
            f"{self.name(lacking)}. {remedy}"
        )


def stratum_key(labels: Sequence[str]) -> Stratum:
    """One key for all spellings of a stratum."""
    return tuple(map(id_key, labels))


def stratum_codes(table: Table, names: Sequence[str]) -> tuple[np.ndarray, list[Stratum]]:
    """Each row's position among the strata that these columns make, and those strata. No columns make one."""
    codes, combinations = table.combinations(*(table.require(name, "--strata") for name in names))
    spelled = {stratum_key(labels): labels for labels in combinations}
    position = {key: i for i, key in enumerate(spelled)}
    return np.array([position[stratum_key(labels)] for labels in combinations], dtype=int)[codes], [*spelled.values()]


def _one_for_each_cell(
    cell: np.ndarray, values: np.ndarray, size: int, adds_up: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each cell's value, and two entries of one cell that differ, if any do.

    A value that is merely repeated on every row of its cell counts once. Otherwise the rows are parts of a sum.
    """
    result, known = np.full(size, np.nan), np.flatnonzero(~np.isnan(values))
    result[cell[known]] = values[known]
    if not (differing := known[result[cell[known]] != values[known]]).size:
        return result, None
    clash = np.array([differing[0], known[cell[known] == cell[differing[0]]][-1]])
    return (np.where(np.isnan(result), np.nan, np.bincount(cell, values, size)) if adds_up else result), clash


def _levels(cells: Cells) -> tuple[str, ...]:
    """The levels of a column of text, or nothing for one of numbers, in which a stray word is an error."""
    numbers = np.array([is_number(text) for text in cells.values], dtype=bool)
    worded = np.array([not is_value(text) and not is_blank(text) for text in cells.values], dtype=bool)
    if numbers.any() and cells.spread(numbers).sum() >= cells.spread(worded).sum():
        return ()
    # None is a level like any other, as of a treatment.
    levels = {id_key(x): x for x in sorted(cells.values, reverse=True) if x == "None" or not is_nameless(x)}
    return tuple(sorted(levels.values())) if worded.any() or len(levels) > 1 else ()
