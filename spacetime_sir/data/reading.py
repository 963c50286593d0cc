"""From files to a Panel, one way: tables, their columns, the regions, the counts, and then all other values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Literal

import numpy as np

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.negatives import NegativesRule
from spacetime_sir.core.panel import DateLike, Panel
from spacetime_sir.core.period import Period
from spacetime_sir.data import record
from spacetime_sir.data.counts.assembly import assemble
from spacetime_sir.data.counts.grid import Grid, lay_out
from spacetime_sir.data.counts.rows import Rows, read_rows
from spacetime_sir.data.geography.selection import REASONS, Selection, select
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.options import ColumnLike, Level, LongerPeriod, Options, TableLike
from spacetime_sir.data.publishers.columns import holds_counts
from spacetime_sir.data.tables.layers import has_areas
from spacetime_sir.data.tables.opening import read_table
from spacetime_sir.data.tables.periods import day_of
from spacetime_sir.data.values.covariates import read_covariates, read_history
from spacetime_sir.data.values.expected import read_expected
from spacetime_sir.data.values.fields import own_field
from spacetime_sir.data.values.joining import Joiner
from spacetime_sir.data.values.populations import read_population


def read_panel(
    counts: TableLike | None = None,
    *,
    source: str | None = None,
    refresh: bool = False,
    offline: bool = False,
    deaths: TableLike | None = None,
    recovered: TableLike | None = None,
    line_list: bool = False,
    state: str | Iterable[str] | None = None,
    shapes: TableLike | None = None,
    layer: str | None = None,
    id_column: str | None = None,
    adjacency: object = None,
    contiguity: Literal["queen", "rook"] = "queen",
    link_islands: bool = False,
    region: str | Iterable[str] | None = None,
    by: Level | None = None,
    population: float | ColumnLike | None = None,
    covariates: Mapping[str, ColumnLike] | None = None,
    history: ColumnLike | None = None,
    expected: ColumnLike | None = None,
    strata: str | Iterable[str] | None = None,
    reference_rates: ColumnLike | None = None,
    min_population: float | None = None,
    suppressed: str | tuple[int, int] | None = None,
    start: DateLike | int | None = None,
    end: DateLike | int | None = None,
    period: LongerPeriod | Period | None = None,
    by_week: bool = False,
    cumulative: bool | None = None,
    negatives: NegativesRule = "zero",
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, object] | None = None,
    sum_rows: bool = False,
    weeks: Literal["mmwr", "iso"] | None = None,
    timezone: str | None = None,
    date_order: Literal["day-first", "month-first"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
) -> Panel:
    """Read counts by region and period, and join them to a map, populations, expected counts and covariates.

    A DataFrame or GeoDataFrame serves wherever a path does. A *column* is ``(table, name)``, the name of a column of
    the counts, a table in which only one column fits, or a Series or mapping by region.

    ``Panel.reading`` says how each file was read. Each repair is warned of once, as a ``DataWarning``, and kept in
    ``Panel.repairs``. Bad or ambiguous input raises ``InputError``.

    Args:
        counts, deaths, recovered: Tables, long or wide. ``counts`` may hold all three, and may be a boundary file.
        source: A publisher to download from, in place of ``counts``.
        refresh, offline: Always download the source, or never.
        line_list: Each row is one case.
        state: US states by code or name, or ``"all"``. Their counties and populations are built in.
        shapes, layer, id_column: Boundaries of your own, with their layer and column of ids if those cannot be found.
        adjacency: Neighbours as a file, pairs, a libpysal graph or ``(matrix, ids)``.
        contiguity, link_islands: Whether a corner is a border, and whether each island joins its nearest region.
        region: Countries, states or counties to keep, by name or id. Each becomes one region, unless ``by`` is given.
        by: The level to sum to.
        population: A number or a column, which may vary by date.
        covariates: A column for each name. Text makes a factor, and values after the last date serve forecasts.
        history: A column with earlier seasons of the same or a related signal, on any scale.
        expected: A column of expected counts, by region or by region and date.
        strata: Columns such as ``"age,sex"``, over which the counts are summed and the expected counts standardised.
        reference_rates: A column of outside rates for those strata, in place of their pooled ones.
        min_population: Raise smaller populations to this.
        suppressed: The range of counts that are withheld or empty, as ``"0-9"`` or ``(0, 9)``.
        start, end: The first and the last date. A year or month stands for the whole of it.
        period: Sum to weeks, months, quarters or years.
        by_week: The same as ``period="week"``. Weeks end on Saturday, or on the weekday of ``end``.
        cumulative: Whether the counts are running totals, if the table leaves doubt.
        negatives: What a falling total becomes.
        sheet: The sheet of a workbook, if several fit.
        columns: The column for a role, as ``{"cases": "positive_tests"}``.
        where: The value or values that rows must have in a column.
        sum_rows: Add up rows of the same region and date. A date without a row then has no new cases.
        weeks: Whether numbered weeks are the CDC's (MMWR, Sunday to Saturday) or ISO's (Monday to Sunday).
        timezone: The zone in which times that are given in UTC take their date, as ``"Asia/Tokyo"``.
        date_order, decimal, encoding: How to read a file that can be read in two ways.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"zone": ["north", "south"], "Cases2018": [3, 0], "Cases2019": [5, 2]})
    >>> read_panel(table, adjacency=[("north", "south")])
    Panel(2 regions, 2018 to 2019, 10 cases, covariates [], 0 repairs)
    """
    arguments = dict(locals())
    # A boundary file may hold the counts as well.
    if counts is None and source is None:
        arguments["counts"] = shapes
    elif shapes is None and not state and has_areas(counts):
        arguments["shapes"] = counts
    options, ledger = Options(**arguments), Ledger()
    day_of(start, "--start"), day_of(end, "--end")  # a mistake in these is refused before anything is downloaded
    selection, grids = _read_counts(options, ledger)
    atlas, main = selection.atlas.with_islands_settled(link_islands, ledger), grids["cases"]
    looks_ahead = end is None and 0 < main.rows.period.days < Period.QUARTER.days
    looks_ahead &= any(own_field(given, main.rows, options) for given in (covariates or {}).values())
    measures = assemble(grids, atlas, options, ledger, looks_ahead)

    joiner, cases = Joiner(atlas, measures.window, main, options, ledger), measures.counts["cases"]
    others = [grid.rows.table for grid in grids.values() if grid is not main]
    others += [selection.map.attributes] if selection.map and selection.map.attributes else []
    at_least = cases if measures.least is None else np.fmax(cases, measures.least)
    people = read_population(joiner, others, at_least)
    standard = read_expected(joiner, measures, people, at_least)
    values, earlier = read_covariates(joiner), read_history(joiner)
    for name in (where or {}).keys() - ledger.filtered_by:
        main.rows.table.require(name, "--where")
    record.record_unused(main.rows, joiner.used, options, ledger)
    title, total_id = atlas.title()
    return Panel(
        graph=atlas.graph,
        names=atlas.names(),
        shapes=atlas.shapes,
        title=title,
        total_id=total_id,
        dates=measures.window.dates(),
        period=measures.window.period,
        step=measures.window.period.days,
        cases=cases,
        deaths=measures.counts.get("deaths", np.empty(0)),
        least_cases=measures.least,
        most_cases=measures.most,
        extras=measures.extras,
        vintages=measures.vintages,
        negatives=negatives,
        unmended=measures.unmended,
        population=people.latest if people else None,
        population_by_date=people.by_date(len(measures.window)) if people else None,
        expected=standard,
        covariates=values.numbers,
        factors=values.factors,
        future_covariates=values.future,
        history=earlier,
        sources=tuple(dict.fromkeys(ledger.sources)),
        reading=ledger.reading(),
        repairs=ledger.publish(),
    )


def _read_counts(options: Options, ledger: Ledger) -> tuple[Selection, dict[str, Grid]]:
    """The regions, and the grid that holds each measure."""
    files = _files(options, ledger)
    rows = _rows(files.pop("cases"), "cases", options, ledger)
    if rows.columns.by_date and "population" in rows.columns.roles and rows.columns.layout.title == "Johns Hopkins":
        ledger.note("assumed", f"{rows.table.name} looks like Johns Hopkins's file of deaths, but is read as cases.")
    selection = select(rows.roster(), options, ledger)
    record.record_regions(rows, selection, options, ledger)
    main = _grid(rows, selection, options, ledger)
    kept = main.regions >= 0
    grids = {name: main for name, x in main.values.items() if name == "cases" or np.isfinite(x[kept]).any()}
    for measure, file in files.items():
        other = _rows(file, measure, options, ledger, country="US" if rows.codes else "")
        if len(other.places) == len(rows.places) == 1 and not other.columns.has_keys:
            other.places = rows.places
        grids[measure] = _grid(other, selection, options, ledger)
    return selection, grids


def _files(options: Options, ledger: Ledger) -> dict[str, object]:
    if (options.counts is None) == (options.source is None):
        raise InputError("Give either a file of counts (COUNTS) or --source NAME, such as --source nyt.")
    files: dict[str, object] = {"cases": options.counts}
    if options.source is not None:
        from spacetime_sir.data.publishers.sources import fetch_source

        files |= fetch_source(options.source, options, ledger)
    elif options.refresh or options.offline:
        raise InputError("--refresh and --offline apply to --source, which is not given. Drop them.")
    return files | {x: file for x in ("deaths", "recovered") if (file := getattr(options, x)) is not None}


def _rows(file: object, measure: str, options: Options, ledger: Ledger, country: str = "") -> Rows:
    fits = partial(holds_counts, options=options, measure=measure)
    table = read_table(file, "counts" if measure == "cases" else measure, options, ledger, fits)
    rows = read_rows(table, measure, options, ledger, country)
    record.record_columns(rows, ledger)
    return rows


def _grid(rows: Rows, selection: Selection, options: Options, ledger: Ledger) -> Grid:
    destinations = selection.destinations(rows.roster())
    if not any(x and x.region is not None for x in destinations) and not rows.columns.layout.listed_from_first_case:
        raise InputError(
            f"{rows.table.name} has no row for {listing(selection.atlas.units, 3)}. It has "
            f"{listing((place[0] for place in rows.places), 3)}. Check the file, --state and --region."
        )
    if totals := sorted({str(x.unit) for x in destinations if x and x.reason == "total"}):
        ledger.note("total", f"{REASONS['total']}: {listing(totals)}.")
    return lay_out(rows, destinations, options, ledger)
