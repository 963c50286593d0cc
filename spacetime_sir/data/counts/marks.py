"""Marks among counts that only the rest of the table explains: a dash for none, and -1 or 0 for withheld."""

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
_FLAG = re.compile("(is|data|cases|count)?(suppress(ed|ion)?|censored|masked|withheld)(flag)?")


def with_marks_settled(
    counts: np.ndarray, column: NumberColumn, period: Period, options: Options, ledger: Ledger
) -> np.ndarray:
    counts = _with_negative_codes(counts, column, period, ledger) if options.negatives == "zero" else counts
    counts = _with_flagged_zeros(counts, column, ledger)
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


def _with_flagged_zeros(counts: np.ndarray, column: NumberColumn, ledger: Ledger) -> np.ndarray:
    """Some tables write 0 for a withheld count, and say so in another column."""
    table = column.table
    for i in (i for i, key in enumerate(table.keys) if _FLAG.fullmatch(key) and len(column.columns) == 1):
        flags = table.cells(i)
        flagged = flags.spread([text.lower() in ("true", "t", "yes", "y", "1", "*") for text in flags.values])
        if (zeros := flagged & (counts == 0)).any() and not (counts[flagged] > 0).any():
            message = f"{table.header[i]} marks {counted(zeros.sum(), 'zero')} in {table.name} as withheld"
            ledger.note("missing-code", f"{message}, so they are not taken as counts.")
            counts = np.where(zeros, WITHHELD, counts)
    return counts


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
