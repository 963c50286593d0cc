"""Observations laid out by series and period."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.period import Period
from spacetime_sir.data.counts import strata
from spacetime_sir.data.counts.rows import Rows, check_cells
from spacetime_sir.data.counts.window import longer_calendar
from spacetime_sir.data.geography import united_states as us
from spacetime_sir.data.geography.selection import Destination
from spacetime_sir.data.ledger import Ledger, counted
from spacetime_sir.data.options import Options
from spacetime_sir.data.tables.numbers import WITHHELD
from spacetime_sir.data.tables.periods import Calendar

Stratum = tuple[str, ...]


class Repeats(NamedTuple):
    """Rows that were counted once. ``cells`` are positions in a flattened grid."""

    message: str
    cells: np.ndarray


class Placed(NamedTuple):
    """Some of the observations, and the position of each in a flattened grid."""

    used: np.ndarray
    cells: np.ndarray

    def where(self, keep: np.ndarray) -> Placed:
        return Placed(self.used[keep], self.cells[keep])


@dataclass
class Grid:
    """Arrays of shape (series, period), for the periods of ``calendar`` from 0.

    Attributes:
        series_of_place: The series of each of ``rows.places``, or -1.
        grouped: Whether rows are groups of cases, so that a period without a row had none.
        values: Each measure: NaN where there is no number, and ``WITHHELD`` where it is known not to be zero.
        present: Where there is a row.
        bounds: The least and the most cases, if any count is suppressed.
        releases: The cases as they stood after each release, by its day.
        latest: The observations that no later release replaced, if there are several.
    """

    rows: Rows
    series: list[Destination]
    series_of_place: np.ndarray
    calendar: Calendar
    length: int
    grouped: bool
    values: dict[str, np.ndarray] = field(default_factory=dict)
    present: np.ndarray = field(default_factory=lambda: np.empty(0, bool))
    repeats: Repeats | None = None
    bounds: list[np.ndarray] = field(default_factory=list)
    releases: dict[int, np.ndarray] = field(default_factory=dict)
    latest: np.ndarray | None = None

    def day(self, position: int) -> int:
        return int(self.calendar.last_day(position))

    @cached_property
    def regions(self) -> np.ndarray:
        """The region of each series, or -1."""
        return np.array([-1 if x.region is None else x.region for x in self.series], dtype=int)

    def placed(self) -> Placed:
        rows = self.rows
        used = np.flatnonzero(self.series_of_place[rows.place] >= 0) if self.latest is None else self.latest
        return Placed(
            used, self.series_of_place[rows.place[used]] * self.length + self.calendar.position(rows.day[used])
        )

    def summed(self, numbers: np.ndarray, placed: Placed) -> np.ndarray:
        """The sum of each cell's observations. One that is empty leaves it unknown, unless rows are groups."""
        size, numbers = len(self.series) * self.length, numbers[placed.used]
        is_blank = np.isnan(numbers)
        numbers[is_blank] = 0
        sums, empty = np.bincount(placed.cells, numbers, size).astype(float, copy=False), np.ones(size, dtype=bool)
        empty[placed.cells[~is_blank]] = False
        sums[empty] = np.nan
        blank = placed.cells[is_blank]
        sums[blank[empty[blank] == self.grouped]] = WITHHELD
        return sums.reshape(-1, self.length)

    def by_stratum(self, columns: Sequence[int]) -> Iterator[tuple[Stratum, np.ndarray]]:
        """The cases of each stratum. One without a row has none, where its region has other rows."""
        codes, labels = self.rows.table.combinations(*columns)
        placed = self.placed()
        stratum = codes[self.rows.row[placed.used]]
        for i in np.unique(stratum):
            own = placed.where(stratum == i)
            values = self.summed(self.rows.values["cases"], own)
            listed = np.bincount(own.cells, minlength=values.size).reshape(values.shape) > 0
            yield labels[i], np.where(self.present & ~listed, 0.0, values)


def lay_out(rows: Rows, destinations: Sequence[Destination | None], options: Options, ledger: Ledger) -> Grid:
    series = {x.unit.key: x for x in destinations if x is not None and x.reason != "total"}
    position = {key: i for i, key in enumerate(sorted(series))}
    of_place = np.array([-1 if x is None or x.reason == "total" else position[x.unit.key] for x in destinations])
    grouped = options.sum_rows or options.line_list or rows.columns.layout.grouped
    grid = Grid(rows, [series[key] for key in position], of_place, *_calendar(rows, options, ledger), grouped)
    check_cells(len(series), grid.length)
    adds_up = grouped or options.rows_add_up
    if rows.release is not None:
        _lay_out_releases(grid, rows.release, adds_up)
    placed = grid.placed()
    if not adds_up:
        placed, grid.repeats = _without_repeats(grid, placed)
    grid.values = {measure: grid.summed(numbers, placed) for measure, numbers in rows.values.items()}
    grid.present = np.zeros((len(series), grid.length), dtype=bool)
    grid.present.reshape(-1)[placed.cells] = True
    grid.bounds = [] if rows.bounds is None else [grid.summed(side, placed) for side in rows.bounds]
    if options.sum_rows and not rows.columns.layout.grouped:
        _note_zeros(grid, placed, ledger)
    return grid


def _calendar(rows: Rows, options: Options, ledger: Ledger) -> tuple[Calendar, int]:
    """The file's periods, and their number."""
    first, last, period = int(rows.day.min()), int(rows.day.max()), rows.period
    longer = longer_calendar(options) if period is Period.DAY else None
    if longer and longer.period is not Period.DAY and options.line_list:
        # The first case need not fall on the first day of its month.
        before, after = longer.last_day(longer.position([first, last]) - [1, 0])
        if (before + 1, after) != (first, last):
            ledger.note(
                "part-periods",
                f"The cases in {rows.table.name} run from {Calendar(period, 0).label(first)} to "
                f"{Calendar(period, 0).label(last)}, so the first or last {longer.period} may be incomplete.",
            )
        first, last = int(before) + 1, int(after)
    calendar = Calendar(period, first)
    return calendar, int(calendar.position(last)) + 1


def _lay_out_releases(grid: Grid, release: np.ndarray, adds_up: bool) -> None:
    """A release replaces the cells for which it has a row, so it may be whole or hold only what changed."""
    placed, shape = grid.placed(), (len(grid.series), grid.length)
    days = np.unique(release := release[placed.used])
    if len(days) * shape[0] * shape[1] > 100_000_000:
        raise InputError(
            f"{grid.rows.table.name} has {len(days):,} releases of {shape[0] * shape[1]:,} cells, past the limit of "
            "100 million in all. Choose fewer regions with --state or --region, or releases with --where."
        )
    newest, standing = np.full(shape[0] * shape[1], days[0]), np.full(shape, np.nan)
    for day in days.tolist():
        own = placed.where(release == day)
        own = own if adds_up else _without_repeats(grid, own)[0]
        newest[own.cells] = day
        standing.flat[own.cells] = grid.summed(next(iter(grid.rows.values.values())), own).flat[own.cells]
        reached = np.flatnonzero(~np.isnan(standing).all(axis=0)).max(initial=-1)
        grid.releases[day] = np.where(np.arange(grid.length) > reached, WITHHELD, standing)
    grid.latest = placed.used[release == newest[placed.cells]]


def _note_zeros(grid: Grid, placed: Placed, ledger: Ledger) -> None:
    name, kept = grid.rows.table.name, grid.regions >= 0
    if absent := (~grid.present[kept]).sum():
        ledger.decide(name, "no row", f"no new cases, in {counted(absent, 'cell')}", "--sum-rows")
    empty = np.isnan(next(iter(grid.rows.values.values()))[placed.used])
    if partial := np.isfinite(next(iter(grid.values.values())).flat[placed.cells[empty]]).sum():
        ledger.note("partial", f"In {name}, {counted(partial, 'row')} with an empty count added nothing to a sum.")


def _without_repeats(grid: Grid, placed: Placed) -> tuple[Placed, Repeats | None]:
    """Identical observations count once, and conflicting ones are refused."""
    rows, (used, cells) = grid.rows, placed
    shared = np.flatnonzero(np.bincount(cells)[cells] > 1) if len(cells) else cells
    if not shared.size:
        return placed, None
    main = next(iter(rows.values.values()))
    shared = shared[np.lexsort((-np.nan_to_num(main[used[shared]]), cells[shared]))]
    follows = cells[shared[1:]] == cells[shared[:-1]]
    later = shared[1:][follows]
    one, two = used[shared[:-1][follows]], used[later]
    numbers = {
        rows.header(measure) or measure: (x[one] != x[two]) & ~(np.isnan(x[one]) & np.isnan(x[two]))
        for measure, x in rows.values.items()
    }
    others = {i: rows.table.cells(i).codes for i in rows.other_columns()}
    labels = {i: codes[rows.row[one]] != codes[rows.row[two]] for i, codes in others.items()}
    differ = np.any([*numbers.values(), *labels.values()], axis=0)
    owner = cells[later] // grid.length
    # A file may list a county under its old and its new code, with zeros under one of them.
    renamed = np.array([x.unit.id in us.RENAMED.values() for x in grid.series])[owner]
    idle = renamed & (rows.place[one] != rows.place[two]) & ~(main[two] > 0)
    unplaced = np.array([x.reason == "unassigned" for x in grid.series])[owner]
    if (conflicts := np.flatnonzero(differ & ~idle & ~unplaced)).size:
        i = conflicts[0]
        column = min((x for x in labels if labels[x][i]), key=lambda x: len(rows.table.cells(x).values), default=None)
        cause = next(name for name, x in numbers.items() if x[i]) if column is None else rows.table.header[column]
        raise InputError(
            f"{rows.table.place(rows.row[one[i]], rows.row[two[i]])}: {grid.series[owner[i]].unit} appears twice"
            f"{grid.calendar.when(rows.day[one[i]])}, with different {cause}. {_remedy_for_conflict(rows, column)}"
        )
    keep = np.ones(len(used), dtype=bool)
    keep[later[~differ | idle]] = False
    if not (repeats := np.flatnonzero(~differ & ~idle)).size:
        return placed.where(keep), None
    example = rows.table.place(rows.row[one[repeats[0]]], rows.row[two[repeats[0]]])
    message = f"Counted {counted(len(np.unique(rows.row[two[repeats]])), 'repeated row')} once, such as {example}."
    return placed.where(keep), Repeats(message, np.unique(cells[later[repeats]]))


def _remedy_for_conflict(rows: Rows, column: int | None) -> str:
    """Adding rows up is offered only where it could be right."""
    if column is None:
        return "Remove the wrong one. Only if each row is a separate group of new cases, give --sum-rows."
    header, labels = rows.table.header[column], rows.table.cells(column).values
    if strata.names_measures(labels):
        return f"Choose with --where '{header}=VALUE', among {', '.join(labels[:8])}."
    if whole := next(filter(strata.is_whole, labels), None):
        return f"Read the totals with --where '{header}={whole}', or add up the other rows with --sum-rows."
    dates = "" if rows.period is not Period.SINGLE else f" If it holds the dates, give --column 'date={header}'."
    if not rows.columns.roles.keys() & {"region", "name"}:
        dates += f" If it names the regions, give --column 'region={header}'."
    return (
        "If those are parts of one count, such as age groups, add them up with --sum-rows or standardise over them "
        f"with --strata; otherwise choose with --where '{header}=VALUE'.{dates}"
    )
