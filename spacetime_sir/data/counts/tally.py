"""New counts by region and date, with an account of every case that is not among them."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.negatives import NegativesRule, mend_negatives
from spacetime_sir.core.period import Period
from spacetime_sir.data.counts.grid import Grid
from spacetime_sir.data.counts.totals import Changes, changes, jumps
from spacetime_sir.data.counts.window import Window
from spacetime_sir.data.geography.atlas import Atlas
from spacetime_sir.data.geography.selection import REASONS
from spacetime_sir.data.ledger import Ledger, counted
from spacetime_sir.data.tables.numbers import WITHHELD

# A sum of many series is known as long as those that are missing make up less than this share of it.
_NEGLIGIBLE_SHARE = 0.05
_FATES = {
    "zero": "Those count as zero; --negatives has other rules",
    "backfill": "Each fall is taken off the days before it",
    "missing": "Those count as missing",
}


@dataclass
class Tally:
    """One measure of one grid, on the regions of an atlas and the periods of a window.

    Attributes:
        edges: The window's, as positions in this grid.
        begins_late: Whether the first totals had been building up before the file began.
    """

    grid: Grid
    measure: str
    atlas: Atlas
    window: Window
    edges: np.ndarray
    cumulative: bool
    begins_late: bool
    ledger: Ledger

    @cached_property
    def found(self) -> Changes:
        return self._changes(self.grid.values[self.measure])

    def _changes(self, values: np.ndarray) -> Changes:
        return changes(self.grid, values, self.cumulative, self.edges, self.begins_late)

    def by_region(self, values: np.ndarray) -> np.ndarray:
        regions = self.grid.regions
        kept = np.flatnonzero(regions >= 0)
        shape = (len(self.atlas.units), len(regions))
        return sparse.csr_array((np.ones(len(kept)), (regions[kept], kept)), shape=shape) @ values

    def note(self, kind: str, message: str, regions: ArrayLike, cases: float = 0.0, removed: float = 0.0) -> None:
        """Only cases enter the account; a note on deaths has no share."""
        counts = self.measure == "cases"
        ids = [self.atlas.units[i].id for i in np.flatnonzero(regions)]
        self.ledger.note(kind, message, cases=cases * counts, removed=removed * counts, regions=ids)

    def name(self, regions: np.ndarray) -> str:
        return listing(self.atlas.units[i] for i in np.flatnonzero(regions))

    def examples(self, cells: np.ndarray, sizes: np.ndarray | None = None) -> str:
        """The largest, or else the first, of the cells that a mask picks."""
        where = np.argwhere(cells)
        order = np.arange(len(where)) if sizes is None else np.argsort(-np.abs(sizes[cells]), kind="stable")
        days, when = self.window.days, self.window.calendar.when
        shown = [
            f"{self.atlas.units[i]}{when(days[t])}" + ("" if sizes is None else f" ({sizes[i, t]:,.0f})")
            for i, t in where[order[:3]]
        ]
        return ", ".join(shown) + (f" and {len(where) - 3:,} more" if len(where) > 3 else "")

    def drop_jumps(self) -> None:
        """Treat as unknown the totals that jump and return. To be called before any count is taken."""
        grid = self.grid
        if not self.cumulative or not (marked := jumps(totals := grid.values[self.measure])).any():
            return
        marked[[bool(x.unit.outside) for x in grid.series]] = False  # unassigned cases do come and go
        series, dates = np.nonzero(marked)
        inside = np.flatnonzero((dates >= self.edges[0]) & (dates <= self.edges[-1]) & (grid.regions[series] >= 0))
        shown = (
            f"{grid.series[i].unit}{grid.calendar.when(grid.day(t))} ({totals[i, t]:,.0f})"
            for i, t in zip(series[inside], dates[inside], strict=True)
        )
        if inside.size:
            message = f"Totals of {self.measure} that jump and then return are treated as missing: {listing(shown, 3)}."
            self.note("jumps", message, np.isin(np.arange(len(self.atlas.units)), grid.regions[series[inside]]))
        totals[marked] = WITHHELD

    def new_counts(self, ranged: np.ndarray | None = None) -> np.ndarray:
        """The regions' new counts, NaN where missing, before negatives are mended. Those ``ranged`` are not lost."""
        net, missing = self._combined(self.found)
        if missing.all() and (ranged is None or not ranged.any()):
            when = "" if self.window.period is Period.SINGLE else f" in {self.window.span()}"
            raise InputError(
                f"{self.grid.rows.table.name} has no {self.measure} for these regions{when}. "
                "Check --start, --end and the regions."
            )
        ranged = np.zeros_like(missing) if ranged is None else ranged & missing
        self._note_gaps(net, missing & ~ranged)
        if self.measure == "cases":
            self._note_fillings(net, missing, ranged)
        return np.where(missing, np.nan, net)

    def recounted(self, values: np.ndarray) -> np.ndarray:
        """What other numbers on the same grid give, such as one stratum's or an earlier release's. Nothing is noted."""
        net, missing = self._combined(self._changes(values))
        return np.where(missing, np.nan, net)

    def _combined(self, found: Changes) -> tuple[np.ndarray, np.ndarray]:
        """The regions' net counts, and where they are missing."""
        weight = np.abs(self.found.net).sum(axis=1, keepdims=True) + 1e-9
        missing = self.by_region(found.missing * weight) > _NEGLIGIBLE_SHARE * self.by_region(weight)
        return self.by_region(found.net), missing | (self._absent & ~self._absent_means_zero)[:, None]

    @cached_property
    def _absent(self) -> np.ndarray:
        return ~np.isin(np.arange(len(self.atlas.units)), self.grid.regions)

    @cached_property
    def _absent_means_zero(self) -> np.ndarray:
        columns = self.grid.rows.columns
        if columns.layout.listed_from_first_case:
            states = {place[0].state for place in self.grid.rows.places}
            return np.array([unit.state in states or len(states) > 10 for unit in self.atlas.units])
        return np.full(len(self.atlas.units), columns.layout.grouped or columns.lists_cases)

    def _note_gaps(self, net: np.ndarray, missing: np.ndarray) -> None:
        name, what = self.grid.rows.table.name, self.measure
        blank = np.asarray(missing.all(axis=1))
        if blank.any():
            message = f"{name} has no {what} for {self.name(blank)}. They stay in the graph, with missing counts."
            self.note("no-data", message + self._remedy_for_marks(), blank, removed=net[blank].sum())
        if (gaps := missing & ~blank[:, None]).any():
            cause = "an absent, empty or suppressed value" + " on that date or the one before" * self.cumulative
            self.note(
                "missing",
                f"The new {what} are unknown in {counted(gaps.sum(), 'cell')}, for {cause}: {self.examples(gaps)}. "
                f"They are treated as missing, not as zero.{self._remedy_for_gaps(net[gaps].sum())}",
                gaps.any(axis=1),
                removed=net[gaps].sum(),
            )

    def _note_fillings(self, net: np.ndarray, missing: np.ndarray, ranged: np.ndarray) -> None:
        name = self.grid.rows.table.name
        if ranged.any():
            message = (
                f"{counted(ranged.sum(), 'suppressed count')} kept as ranges: {self.examples(ranged)}. "
                "The county and risk models use the ranges; to the others they are missing."
            )
            self.note("suppressed", message, ranged.any(axis=1), removed=net[ranged].sum())
        if self.found.missing.any() and (partial := (self.by_region(self.found.missing * 1.0) > 0) & ~missing).any():
            message = f"A small part of the sum has no value, and adds nothing, for {self.examples(partial)}."
            self.note("partial", message, partial.any(axis=1))
        if (zero := self._absent & self._absent_means_zero).any():
            self.note("no-rows", f"{name} has no row for {self.name(zero)}, which means no cases.", zero)
        early = (self.by_region(~self.found.before_first_row * 1.0) == 0) & ~self._absent[:, None]
        if early.any():
            message = f"Filled {counted(early.sum(), 'date')} before a region's first row with zero"
            self.note("zero-filled", f"{message}: {self.name(early.any(axis=1))}.", early.any(axis=1))

    def _remedy_for_marks(self) -> str:
        values = self.grid.values[self.measure]
        if self.measure != "cases" or self.cumulative or not (self.grid.present & ~np.isfinite(values)).any():
            return ""
        # Where small counts occur, they are not what was withheld.
        is_censored = (values == WITHHELD).any() or not ((values > 0) & (values < 5)).any()
        return " If they were withheld for being small, give their range, as --suppressed 0-9." * bool(is_censored)

    def _remedy_for_gaps(self, lost: float) -> str:
        grid = self.grid
        if self.measure != "cases":
            return ""
        if self.cumulative:
            keeps = lost > 0 and self.window.period is Period.DAY
            return " --by-week keeps the cases of gaps within a week." * bool(keeps)
        # Rows that are left out for having no cases leave no zero in the file, and seldom a whole date.
        is_sparse = not (grid.values["cases"] == 0).any() and (grid.present != grid.present[:1]).any()
        if is_sparse or (len(grid.series) == 1 and not grid.present.all() and not (grid.values["cases"] == 0).any()):
            return " If a date without a row had no cases, give --sum-rows."
        return self._remedy_for_marks()

    def note_repeats(self) -> None:
        if (grid := self.grid).repeats is not None:
            series, date = np.divmod(grid.repeats.cells, grid.length)
            inside = (date > self.edges[0]) & (date <= self.edges[-1])
            each = changes(grid, grid.values[self.measure], self.cumulative, np.arange(-1, grid.length))
            regions = np.isin(np.arange(len(self.atlas.units)), grid.regions[series])
            self.note("duplicates", grid.repeats.message, regions, np.abs(each.net[series, date][inside]).sum())

    def note_left_out(self) -> None:
        sizes = self.found.net.sum(axis=1)
        by_reason = defaultdict(list)
        for i in np.argsort(-np.abs(sizes), kind="stable"):
            series = self.grid.series[i]
            # An empty row for unknown counties loses nothing, but any region that misses the map is worth a word.
            if series.reason == "off-map" or (series.reason and self.measure == "cases" and self.found.net[i].any()):
                by_reason[series.reason].append(i)
        for reason, found in by_reason.items():
            units = [self.grid.series[i].unit for i in found]
            self.ledger.note(
                reason,
                f"{REASONS[reason]}{'' if self.measure == 'cases' else f' ({self.measure})'}: {listing(units)}.",
                removed=sizes[found].sum() * (self.measure == "cases"),
                regions=[unit.id for unit in units],
            )

    def mended(self, new: np.ndarray, rule: NegativesRule) -> np.ndarray:
        falls = new < 0
        if not falls.any():
            return new
        message = f"The total of {self.measure} falls {counted(falls.sum(), 'time')}: {self.examples(falls, new)}."
        if rule == "error":
            raise InputError(f"{self.grid.rows.table.name}: {message} Choose --negatives zero, backfill or missing.")
        result = mend_negatives(new, rule)
        removed = np.nansum(new) - np.nansum(result)
        self.note("negatives", f"{message} {_FATES[rule]}.", falls.any(axis=1), -new[falls].sum(), removed)
        return result

    def note_oddities(self, cases: np.ndarray) -> None:
        if (fractions := cases % 1 > 0).any():
            message = f"Some counts are not whole numbers, as for {self.examples(fractions)}. They are kept as given."
            self.note("fractions", message, fractions.any(axis=1), cases[fractions].sum())
        if self.window.period is Period.DAY and (dumps := _backlogs(cases)).any():
            self.note(
                "backlog",
                f"Days of zeros end in a backlog: {self.examples(dumps, cases)}. The counts are fitted as given; "
                "--by-week sums them into weeks.",
                dumps.any(axis=1),
                cases[dumps].sum(),
            )


def _backlogs(cases: np.ndarray) -> np.ndarray:
    """Counts that chance would hardly put after so many zeros, and counts that keep to one weekday."""
    days = np.arange(cases.shape[1], dtype=np.int32)
    last_busy = np.maximum.accumulate(np.where(cases != 0, days, -1), axis=1)
    previous = np.pad(last_busy[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
    zeros = days - previous - 1
    sudden = ((zeros >= 3) & (cases >= 20)) | ((zeros == 2) & (cases >= 40))
    weekly = (zeros == 6) & (cases > 0) & (previous >= 0)
    return sudden | (weekly & (weekly.sum(axis=1) >= np.maximum(3, (cases > 0).sum(axis=1) / 2))[:, None])
