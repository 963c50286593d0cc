"""Which rows of a table of counts hold data."""

from collections.abc import Callable

import numpy as np

from spacetime_sir.core.errors import InputError
from spacetime_sir.data.ledger import Ledger, counted
from spacetime_sir.data.options import Options
from spacetime_sir.data.publishers.columns import KEYS, Columns
from spacetime_sir.data.publishers.times import TIMES, time_cells
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.numbers import is_blank, is_value
from spacetime_sir.data.tables.periods import is_time, not_a_time
from spacetime_sir.data.tables.table import Table


def data_rows(table: Table, columns: Columns, measured: list[int], options: Options, ledger: Ledger) -> Table:
    """Drop empty rows, notes, repeated headers and rows of totals over time."""
    first = table.cells(0)
    notes = first.spread([headers.is_note(text) for text in first.values])
    is_header = first.spread([bool(text) and text == table.header[0] for text in first.values])
    if options.line_list:
        keep = _rows_of_cases(table, columns, ~notes & ~is_header, ledger)
    elif columns.has_times:
        keep = _dated_rows(table, columns, measured, notes)
    else:
        keep = _undated_rows(table, columns, measured, notes, options) & ~is_header
    if not keep.any():
        needs = "both a date and a count" if columns.has_times else "a count"
        raise InputError(f"{table.name} has no row with {needs}. {table.columns()} See --column.")
    last = np.flatnonzero(keep)[-1]
    if table.short[last] and not table.short[keep][:-1].any():
        raise InputError(
            f"{table.place(last)} ends before its last column, so the file seems cut short. Copy it again."
        )
    if (short := np.flatnonzero(table.short & keep)).size:
        message = f"{counted(len(short), 'row')} ended early ({table.place(short[0])} is the first)"
        ledger.note("short-rows", f"{message}; the rest is read as empty.")
    trailing = np.arange(len(table)) > last
    dropped = np.flatnonzero(~keep & ~(trailing & first.spread([not text for text in first.values])))
    if skipped := table.skipped + len(dropped):
        example = f", such as {table.place(dropped[0]).rpartition(', ')[2]}" if len(dropped) else ""
        message = f"Skipped {counted(skipped, 'row')} of titles, notes, totals or nothing in {table.name}{example}."
        ledger.note("skipped", message)
    return table.take(keep)


def _dated_rows(table: Table, columns: Columns, measured: list[int], notes: np.ndarray) -> np.ndarray:
    times = time_cells(table, columns.roles)
    keep = times.spread([is_time(text) for text in times.values])
    for row in np.flatnonzero(~keep)[_cells_where(is_value, table.take(~keep), measured).any(axis=0)]:
        texts = table.row(row)
        if not (notes[row] or texts == table.header or _is_summary(texts, columns, row == len(table) - 1)):
            raise not_a_time(table.place(row), times.at(row))
    return keep


def _undated_rows(
    table: Table, columns: Columns, measured: list[int], notes: np.ndarray, options: Options
) -> np.ndarray:
    keep = _cells_where(is_value, table, measured).any(axis=0) & ~(notes & table.short)
    keep[~keep] = _cells_where(bool, table.take(~keep), measured).all(axis=0)  # NA, or refused later as no number
    if options.suppressed is not None or not columns.by_date:
        # An empty count is a missing one, unless the row is only a heading or a footnote.
        for row in np.flatnonzero(~keep & ~notes & ~table.short).tolist():
            texts = table.row(row)
            keys = [texts[columns.roles[role]] for role in KEYS if role in columns.roles]
            alone = sum(map(bool, texts)) == 1 and not any(map(str.isdigit, keys))
            keep[row] = any(keys) and (not alone or (len(texts) == 2 and len(keys[0].split()) < 4))
    return keep


def _rows_of_cases(table: Table, columns: Columns, candidates: np.ndarray, ledger: Ledger) -> np.ndarray:
    """In a line list every row that is not a note is a case, even if it has no date."""
    keep = np.zeros(len(table), bool)
    if columns.has_times:
        times = time_cells(table, columns.roles)
        keep = times.spread([is_time(text) for text in times.values])
    rest = np.flatnonzero(candidates & ~keep)
    filled = _cells_where(bool, table.take(candidates & ~keep), list(range(len(table.header)))).sum(axis=0)
    cases = rest[filled >= min(2, len(table.header) - 1) + (len(table.header) == 1)]
    if not columns.has_times:
        keep[cases] = True
        return keep
    undated = [row for row in cases if not _is_summary(table.row(row), columns, is_last=False)]
    if (row := next((row for row in undated if any(map(str.isdigit, times.at(row)))), None)) is not None:
        raise not_a_time(table.place(row), times.at(row))
    if undated:
        message = f"Left out the cases that have no date, the first on {table.place(undated[0])}."
        ledger.note("undated", message, removed=len(undated))
        ledger.total += len(undated)
    return keep


def _cells_where(test: Callable[[str], bool], table: Table, columns: list[int]) -> np.ndarray:
    """The outcome for each column and row."""
    cells = table.cells(*columns)
    return cells.spread([test(text) for text in cells.values]).reshape(len(columns), len(table))


def _is_summary(texts: list[str], columns: Columns, is_last: bool) -> bool:
    labels = [texts[columns.roles[role]] for role in (*TIMES, *KEYS) if role in columns.roles]
    return any(map(headers.is_total, [*labels, texts[0]])) or (is_last and all(map(is_blank, labels)))
