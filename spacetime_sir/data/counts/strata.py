"""Rows that are parts of one count, such as age groups, and the totals that stand among them."""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.data.counts import bands
from spacetime_sir.data.ledger import Ledger, counted
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.table import Table
from spacetime_sir.spatial.names import words

_WHOLE = re.compile(
    r"(all|any|both)( (ages?|age groups|sexes|genders|races?|ethnicities|origins|groups|persons|people|causes))?"
    r"( combined)?|persons|everyone|alle|beide|todos|todas|ambos( sexos)?|ambos los sexos|tous( ages)?|ensemble|tutti"
)
_UNCERTAINTY = re.compile(r"confidence|\bci\b|standard error|margin of error|(lower|upper) (bound|limit)", re.I)
_MOST_LEVELS = 150
# The parts over their total. They may fall short by the cases whose age or sex is unknown.
_PARTS_OVER_TOTAL = (0.8, 1.02)
# With fewer cases or cells, one level may equal the rest by chance.
_FEWEST_CASES, _FEWEST_CELLS = 20, 3


def is_whole(label: str) -> bool:
    """Whether a stratum's label stands for all strata together."""
    return headers.is_total(label) or bool(_WHOLE.fullmatch(" ".join(words(label))))


def names_measures(labels: Sequence[str]) -> bool:
    """Whether a column says what each row counts, as in a table with rows of cases, of deaths and of tests."""
    if len(labels) > _MOST_LEVELS:
        return False
    if 0 < sum(bool(_UNCERTAINTY.search(x)) for x in labels) < len(labels):
        return True
    kinds = {headers.measure_of(x) or headers.mentioned_measure(x) or headers.is_other_quantity(x) for x in labels}
    # Active, recovered and dead cases do add up, as long as no row holds them all.
    return len(kinds - {False}) > 1 and ("cases" in kinds or (True in kinds and "deaths" in kinds))


def parts_only(table: Table, columns: Sequence[int], cell: np.ndarray, sizes: np.ndarray, ledger: Ledger) -> np.ndarray:
    """Mark the rows to add up, which leaves out those that are totals of others.

    Args:
        columns: Those that may hold strata.
        cell: For each row, a number from 0 that it shares with the other rows of its region and date.
        sizes: Each row's count, which is not finite where it is unknown.
    """
    keep, grand, found = np.ones(len(table), bool), np.ones(len(table), bool), {}
    cells, known = int(cell.max(initial=-1)) + 1, np.where(np.isfinite(sizes), sizes, 0.0)
    for column in columns if cells < len(table) else ():
        codes, labels = table.cells(column)
        wholes = _blank_totals(labels, codes[keep], cell[keep], known[keep]) if "" in labels else []
        if not wholes and not 2 <= len(labels) <= _MOST_LEVELS:
            continue
        if names_measures(labels):
            raise _cannot_add(table, column, "count different things", labels[0])
        wholes += [i for i, label in enumerate(labels) if is_whole(label)]
        if not wholes and len(labels) * cells <= 20 * len(table):
            wholes = _coded_totals(table, column, cell[keep] * len(labels) + codes[keep], known[keep], cells)
        if wholes:
            is_total = np.isin(codes, wholes)
            has_parts = np.bincount(cell[keep & ~is_total], minlength=cells) > 0
            keep &= ~(is_total & has_parts[cell])
            grand &= is_total
            found[column] = labels[wholes[0]]
        _check_bands(table, column, cell, keep & (known > 0))
    if not keep.all():
        _account_for_totals(table, found, cell, sizes, keep, grand & ~keep, ledger)
    return keep


def _blank_totals(labels: list[str], codes: np.ndarray, cell: np.ndarray, sizes: np.ndarray) -> list[int]:
    """The empty label, if its rows are the sums of the others, as a state's row with no town is of its towns'."""
    blank = codes == labels.index("")
    own, rest, parts = (np.bincount(cell, x) for x in (sizes * blank, sizes * ~blank, ~blank))
    both = (own > 0) & (parts > 1)
    if both.sum() < _FEWEST_CELLS or own[both].sum() < _FEWEST_CASES:
        return []
    return [labels.index("")] if ((own >= rest) & (own <= 1.05 * rest))[both].mean() >= 0.9 else []


def _check_bands(table: Table, column: int, cell: np.ndarray, used: np.ndarray) -> None:
    """Refuse ranges that overlap within one region and date, as 0-4 does beside 0-17."""
    (codes, labels), header = table.cells(column), table.header[column]
    ranges = bands.bands_of(header, labels)
    for i, j in combinations(ranges, 2):
        if bands.overlap(ranges[i], ranges[j]) and np.isin(*(cell[used & (codes == k)] for k in (i, j))).any():
            outer = bands.widest(ranges)
            is_tiling = not any(bands.overlap(ranges[a], ranges[b]) for a, b in combinations(outer, 2))
            outer += [k for k, label in enumerate(labels) if k not in ranges and (used & (codes == k)).any()]
            example = ", such as " + " ".join(f"--where '{header}={labels[k]}'" for k in outer)
            raise InputError(
                f"The rows of {table.name} cannot be added up, since {labels[i]} and {labels[j]} under {header} "
                f"overlap. Choose groups that do not, with --where{example * (is_tiling and len(outer) <= 20)}."
            )


def _coded_totals(table: Table, column: int, slots: np.ndarray, sizes: np.ndarray, cells: int) -> list[int]:
    """The level that is the sum of the others in nearly every cell, whatever its code."""
    labels = table.cells(column).values
    sums, squares = (np.bincount(slots, x, cells * len(labels)).reshape(cells, -1) for x in (sizes, sizes**2))
    largest = int(sums.sum(axis=0).argmax())
    busy = sums[(sums > 0).any(axis=1)]
    own, rest = busy[:, largest], busy.sum(axis=1) - busy[:, largest]
    if own.sum() < _FEWEST_CASES or len(busy) < _FEWEST_CELLS:
        return []
    if (np.ptp(busy, axis=1) <= 0.02 * own).mean() >= 0.9:
        # The sexes are about as many too, but they have as many rows, and are never exactly equal.
        rows = np.bincount(slots % len(labels), minlength=len(labels))
        if np.ptp(rows) > 0.1 * rows.max() or (not np.ptp(busy, axis=1).any() and np.ptp(squares, axis=1).any()):
            raise _cannot_add(table, column, "each hold all the cases", labels[largest])
        return []
    unknown = 0.05 * rest * (len(busy) >= 10)  # a total may also hold the cases of no known stratum
    if len(labels) > 2 and ((own >= rest) & (own <= rest + unknown)).mean() >= 0.95:
        return [largest]
    if len(labels) > 3 and any((rest == times * own).mean() >= 0.95 for times in (2, 3)) and np.ptp(busy.sum(axis=0)):
        raise _cannot_add(table, column, "overlap", labels[largest])
    return []


def _account_for_totals(
    table: Table,
    found: dict[int, str],
    cell: np.ndarray,
    sizes: np.ndarray,
    parts: np.ndarray,
    totals: np.ndarray,
    ledger: Ledger,
) -> None:
    """Tell of the totals that were left out, and refuse parts that do not add up to them."""
    with np.errstate(invalid="ignore"):
        of_parts, of_totals = (np.bincount(cell[x], sizes[x], cell.max() + 1) for x in (parts, totals))
    compared = np.isfinite(of_parts) & np.isfinite(of_totals) & (of_totals > 0)
    share = of_parts[compared].sum() / of_totals[compared].sum() if compared.any() else 1.0
    chosen = " ".join(f"--where '{table.header[column]}={label}'" for column, label in found.items())
    if not _PARTS_OVER_TOTAL[0] <= share <= _PARTS_OVER_TOTAL[1]:
        raise InputError(
            f"In {table.name} the parts add up to {share:.0%} of their totals, so they overlap or some are lacking. "
            f"Read the totals with {chosen}, or choose the parts with --where."
        )
    which = listing(f"{table.header[column]} = {label or '(empty)'}" for column, label in found.items())
    message = f"Left out {counted((~parts).sum(), 'row')} of {table.name} that are totals of other rows: {which}."
    if share < 1 or not np.isfinite(of_parts[of_totals > 0]).all():
        message += f" The parts hold {share:.1%} of them where all are known; {chosen} reads the totals instead."
    ledger.note("total", message)


def _cannot_add(table: Table, column: int, cause: str, example: str) -> InputError:
    header = table.header[column]
    return InputError(
        f"The rows of {table.name} cannot be added up, since the values of {header} {cause}: "
        f"{listing(table.cells(column).values, 8)}. Choose with --where, as in --where '{header}={example}'."
    )
