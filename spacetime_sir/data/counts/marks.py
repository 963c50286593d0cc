"""Marks among counts that only the rest of the table explains: a dash for none, and -1 for withheld."""

import re

import numpy as np

from spacetime_sir.core.errors import listing
from spacetime_sir.core.period import Period
from spacetime_sir.data.ledger import Ledger, counted
from spacetime_sir.data.options import Options
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.numbers import WITHHELD, NumberColumn

# A daily -1 is a correction, unless it recurs where the smallest counts never do.
_FEWEST_CODES = 3


def with_marks_settled(
    counts: np.ndarray, column: NumberColumn, period: Period, options: Options, ledger: Ledger
) -> np.ndarray:
    counts = _with_negative_codes(counts, column, period, ledger) if options.negatives == "zero" else counts
    is_dash = [bool(re.fullmatch("[-\u2013\u2014]", text)) for text in column.cells.values]
    if not any(is_dash):
        return counts
    filled = np.where(column.cells.spread(is_dash), 0.0, counts)
    is_none = options.suppressed_range == (0, 0) or (
        options.suppressed is None and _dashes_are_none(filled, counts, column, ledger)
    )
    return filled if is_none else counts


def _with_negative_codes(counts: np.ndarray, column: NumberColumn, period: Period, ledger: Ledger) -> np.ndarray:
    negative = (counts < 0) & (counts > WITHHELD)
    if not negative.any() or counts[negative].min() < -9:
        return counts
    codes = np.unique(counts[negative])
    is_censored = len(codes) == 1 and negative.sum() >= _FEWEST_CODES and not np.isin(counts, (1, 2)).any()
    if period in (Period.DAY, Period.WEEK) and not is_censored:
        return counts
    ledger.note(
        "missing-code",
        f"In {column.table.name}, {listing(f'{code:g}' for code in codes)} was taken as a code for a missing count, in "
        f"{counted(negative.sum(), 'cell')}. If those are corrections, give --negatives backfill.",
    )
    return np.where(negative, WITHHELD, counts)


def _dashes_are_none(filled: np.ndarray, counts: np.ndarray, column: NumberColumn, ledger: Ledger) -> bool:
    """Statistical offices write a dash for none. A column of totals proves it."""
    if (counts == 0).any():
        return False
    table, sums = column.table, filled.reshape(len(column.columns), -1).sum(axis=0)
    for i in (i for i, header in enumerate(table.header) if headers.is_total(header) and i not in column.columns):
        if sums.tolist() == [float(re.sub("[^0-9]", "", text) or 0) for text in table.text(i)]:
            ledger.decide(table.name, "dashes", "zero", f"the rows then add up to {table.header[i]}")
            return True
    message = f"{table.name} has dashes among its counts, and no zero. They are taken as missing"
    remedy = "give --suppressed 0-0" if np.isfinite(filled).all() else "write 0 for it"
    ledger.note("dashes", f"{message}; if a dash means none, {remedy}.")
    return False
