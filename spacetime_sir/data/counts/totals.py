"""Running totals: telling them from new counts, and taking their differences."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.period import Period
from spacetime_sir.data.counts.grid import Grid
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.options import Options
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.numbers import WITHHELD
from spacetime_sir.spatial.names import fold

_REMEDY = "Give --counts cumulative or --counts new."
# A total has jumped if it leaves the range of those around it by this many cases, and this many times the usual rise.
_LEAST_JUMP, _JUMP_OVER_RISE = 20, 3
# Less than half of the total, it must also be ten times as far, or it is an ordinary revision, left to --negatives.
_LARGE_JUMP = 10
_LONGEST_JUMP = 3


def carried_forward(values: np.ndarray) -> np.ndarray:
    """Each NaN replaced by the last number before it in its row, if there is one."""
    result, gaps = values.copy(), np.isnan(values)
    for t in np.flatnonzero(gaps[:, 1:].any(axis=0)) + 1:
        np.copyto(result[:, t], result[:, t - 1], where=gaps[:, t])
    return result


@dataclass(frozen=True)
class Course:
    """How often some series rise and fall, and what that says: running totals, new counts, or None for doubt."""

    rises: int
    falls: int
    is_cumulative: bool | None

    @classmethod
    def of(cls, values: np.ndarray) -> Course:
        known = np.where(np.isfinite(values), values, np.nan)
        steps = np.diff(carried_forward(known), axis=1)
        rises, falls = steps[steps > 0], -steps[steps < 0]
        moves, verdict = len(rises) + len(falls), None
        if (len(falls) >= max(3, moves / 4) and falls.sum() >= 0.3 * rises.sum()) or not np.nansum(np.abs(known)):
            verdict = False
        elif moves >= 20 and len(falls) <= moves / 10 and falls.sum() <= 0.1 * rises.sum() and not (known < 0).any():
            verdict = True
        return cls(len(rises), len(falls), verdict)


def is_cumulative(grid: Grid, measure: str, options: Options, ledger: Ledger, usual: bool | None = None) -> bool:
    """Settle whether a measure is a running total. ``usual`` is the answer for the cases of the same reading."""
    cumulative, reason = _kind(grid, measure, options, ledger, usual)
    if grid.calendar.period is not Period.SINGLE and cumulative != usual:
        subject = "counts" if usual is None else f"counts of {measure}"
        ledger.decide(grid.rows.table.name, subject, "running totals" if cumulative else "new", reason)
    return cumulative


def _kind(grid: Grid, measure: str, options: Options, ledger: Ledger, usual: bool | None) -> tuple[bool, str]:
    layout, name, header = grid.rows.columns.layout, grid.rows.table.name, grid.rows.header(measure)
    by_header = None if layout.title else headers.says_cumulative(header)
    if grid.calendar.period is Period.SINGLE:
        return False, ""
    if options.cumulative is not None and (usual is None or by_header is None):
        return options.cumulative, "--counts"
    if layout.grouped or options.line_list:
        return False, "each row is a case" if options.line_list else "the layout"
    values, is_long = grid.values[measure], grid.calendar.period not in (Period.DAY, Period.WEEK)
    declared = layout.cumulative if layout.title else by_header
    if layout.title and declared is not None and usual is not None:
        return declared, "the layout; see --counts"
    course, is_plain = Course.of(values), "cum" in fold(header)
    if declared and is_long and not is_plain and not course.is_cumulative:
        declared = None  # in a yearly table, the total is the year's
    if declared and usual is None and _falls_too_often(values, course, 10 if is_plain else 3):
        source = f"the layout of {layout.title}" if layout.title else f"the column {header}"
        raise InputError(
            f"{name} has {source}, which means running totals, but they fall {course.falls:,} times. {_REMEDY}"
        )
    if declared is not None:
        return declared, f"the {'layout' if layout.title else 'header'}; see --counts"
    has_any = bool((values > 0).any())
    if usual is not None and (course.is_cumulative in (None, usual) or not has_any):
        return usual, "as the cases"
    if is_long and not course.is_cumulative and (course.falls or course.rises < 5):
        return False, f"{grid.calendar.period.adjective} counts; see --counts"
    if course.is_cumulative is None or is_long:
        raise InputError(f"The {measure} in {name} could be running totals or new counts. {_REMEDY}")
    reason = "they hardly ever fall" if course.is_cumulative else "they rise and fall"
    if has_any:
        kind = "running totals" if course.is_cumulative else "new counts"
        ledger.note(
            "assumed", f"The {measure} in {name} were taken as {kind}, since {reason}. --counts says otherwise."
        )
    return course.is_cumulative, reason


def _falls_too_often(totals: np.ndarray, course: Course, least: int) -> bool:
    """Whether numbers that are said to be totals move as new counts do, even apart from a shuffled date."""
    if course.is_cumulative is not False or course.falls < least:
        return False
    return course.falls >= course.rises / 2 or Course.of(np.where(jumps(totals), np.nan, totals)).falls >= least


def jumps(totals: np.ndarray) -> np.ndarray:
    """Mark the totals that leave their course for a date or a few, and then return to it."""
    marked = np.zeros(totals.shape, dtype=bool)
    known = np.where(np.isfinite(totals), totals, np.nan)
    steps = np.diff(carried_forward(known), axis=1)
    for i in np.flatnonzero((steps <= -_LEAST_JUMP).any(axis=1)):
        dates = np.flatnonzero(~np.isnan(known[i]))
        course = known[i, dates]
        for fall in np.flatnonzero(np.diff(course) <= -_LEAST_JUMP):
            if not marked[i, dates[fall : fall + 2]].any():
                marked[i, dates[_excursion(course, int(fall))]] = True
    # On a date whose rows were shuffled, the smaller swaps are wrong as well.
    for t in np.flatnonzero(marked[:, 1:-1].sum(axis=0) >= max(2, len(totals) / 10)) + 1:
        before, own, after = known[:, t - 1 : t + 2].T
        marked[:, t] |= (before <= after) & ((own < before) | (own > after))
    return marked


def _excursion(course: np.ndarray, fall: int) -> slice:
    """The shortest peak that ends at ``fall``, or trough that begins after it; or nothing."""
    usual = np.median(np.abs(np.diff(course[max(fall - 5, 0) : fall + 7]))) if len(course) > 7 else 0
    for width in range(1, _LONGEST_JUMP + 1):
        for first in (fall + 1 - width, fall + 1):
            if first >= 1 and first + width < len(course):
                before, inside, after = course[first - 1], course[first : first + width], course[first + width]
                distance = max(inside.min() - after, before - inside.max())
                least = max(_LEAST_JUMP, _JUMP_OVER_RISE * max(after - before, usual))
                if before <= after and distance >= least * (1 if distance >= before / 2 else _LARGE_JUMP):
                    return slice(first, first + width)
    # Zeros stand for no report, however long they last.
    resumed = fall + 1 + int(np.argmax(course[fall + 1 :] != 0))
    if course[resumed] >= course[fall]:
        return slice(fall + 1, resumed)
    return slice(0)


def begins_late(grid: Grid) -> bool:
    """Whether the first totals of a cumulative file are too large to be one period's cases."""
    rows, dates = grid.rows, min(4, grid.length)
    chosen = changes(grid, grid.values["cases"][:, :dates], True, np.arange(-1, dates)).net.sum(axis=0)
    # A small region's few cases prove nothing, so the whole file has a say as well.
    early = np.flatnonzero((rows.day <= grid.day(dates - 1)) & np.isfinite(rows.values["cases"]))
    totals = np.bincount(grid.calendar.position(rows.day[early]), rows.values["cases"][early], dates)
    everywhere = np.diff(np.maximum.accumulate(totals), prepend=0)
    return dates > 1 and any(new[0] > max(50, 3 * new[1:].mean()) for new in (chosen, everywhere))


@dataclass
class Changes:
    """New counts by series and period. Where ``missing``, ``net`` still holds whatever the totals imply."""

    net: np.ndarray
    missing: np.ndarray
    level: np.ndarray
    before_first_row: np.ndarray


def changes(grid: Grid, values: np.ndarray, cumulative: bool, edges: np.ndarray, begins_late: bool = False) -> Changes:
    """Period k holds the grid's periods after ``edges[k]``, up to and with ``edges[k + 1]``.

    ``begins_late`` says that the first totals of the file had been building up over days that it does not show.
    """
    seen = np.logical_or.accumulate(~np.isnan(values), axis=1)
    leading = ~seen & seen[:, -1:] if cumulative else _before_first_case(grid, values)
    unknown = ~np.isfinite(values) & ~leading
    if grid.grouped and not cumulative:
        unknown, leading = values == WITHHELD, np.zeros_like(leading)
    elif grid.rows.columns.layout.listed_from_first_case:
        # The Times drops its row for unknown counties whenever that is zero.
        unknown &= ~(np.isnan(values) & np.array([x.reason == "unassigned" for x in grid.series])[:, None])
    # Column 0 stands for all periods before the file, and the last for all after it.
    at = np.clip(edges + 1, 0, values.shape[1] + 1)
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=((0, 0), (0, np.nan)))
    padded[:, 1:-1][~np.isfinite(values)] = 0
    padded[:, 1:-1][unknown] = np.nan
    if cumulative:
        totals = carried_forward(padded)[:, at]
        padded[:, 0] = np.where(seen[:, -1] & (not begins_late), 0, np.nan)
        level = padded[:, at]
        missing = np.isnan(level[:, 1:]) | np.isnan(level[:, :-1])
    else:
        totals = level = np.nancumsum(padded, axis=1)[:, at]
        missing = np.diff(np.cumsum(np.isnan(padded), axis=1, dtype=np.int32)[:, at], axis=1) > 0
        missing |= edges[:-1] < -1
    before = np.pad(leading, ((0, 0), (1, 1)), constant_values=((0, 0), (True, False)))[:, at[1:]]
    net = np.diff(totals, axis=1)
    np.round(net, 6, out=net)
    net += 0.0  # no negative zero
    return Changes(net, missing, level[:, 1:], before & ~missing)


def _before_first_case(grid: Grid, new: np.ndarray) -> np.ndarray:
    """The days or weeks before a series' first row, if that row may be there because its first cases came then."""
    if grid.calendar.period not in (Period.DAY, Period.WEEK):
        return np.zeros(new.shape, dtype=bool)
    opens_with_cases = np.take_along_axis(new, grid.present.argmax(axis=1)[:, None], axis=1) > 0
    return ~np.logical_or.accumulate(grid.present, axis=1) & opens_with_cases


def levels(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """A measure's own numbers in these periods, NaN where it has none."""
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.nan)
    picked = padded[:, np.clip(positions + 1, 0, padded.shape[1] - 1)]
    return np.where(np.isfinite(picked), picked, np.nan)
