"""The measures of a panel, put together from the grids of its files."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.negatives import mend_negatives
from spacetime_sir.data.counts.grid import Grid, Stratum
from spacetime_sir.data.counts.rows import check_cells
from spacetime_sir.data.counts.tally import Tally
from spacetime_sir.data.counts.totals import begins_late, changes, is_cumulative, levels
from spacetime_sir.data.counts.window import Window, check_regular, chosen_window
from spacetime_sir.data.geography import united_states as us
from spacetime_sir.data.geography.atlas import Atlas
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.options import Options
from spacetime_sir.data.publishers.columns import MEASURES
from spacetime_sir.data.tables.dates import iso


@dataclass
class Measures:
    """Arrays by region and period, as the ``Panel`` has them."""

    tally: Tally
    counts: dict[str, np.ndarray] = field(default_factory=dict)
    unmended: dict[str, np.ndarray] = field(default_factory=dict)
    extras: dict[str, np.ndarray] = field(default_factory=dict)
    vintages: dict[str, np.ndarray] = field(default_factory=dict)
    least: np.ndarray | None = None
    most: np.ndarray | None = None

    @property
    def window(self) -> Window:
        return self.tally.window

    def by_stratum(self, names: list[str]) -> Iterator[tuple[Stratum, np.ndarray]]:
        """The new cases of each stratum."""
        grid = self.tally.grid
        for stratum, values in grid.by_stratum([grid.rows.table.require(name, "--strata") for name in names]):
            yield stratum, self.tally.recounted(values)


def assemble(grids: dict[str, Grid], atlas: Atlas, options: Options, ledger: Ledger, looks_ahead: bool) -> Measures:
    """``grids`` gives the grid that holds each measure.

    ``looks_ahead`` says that the last rows may be there only for the future values of covariates.
    """
    main = grids["cases"]
    name = main.rows.table.name
    if options.summed_to in (None, main.calendar.period):
        listed = np.flatnonzero(np.bincount(main.rows.day - main.calendar.first)) + main.calendar.first
        check_regular(name, main.calendar, main.calendar.position(listed), main.grouped)
    kinds = {"cases": is_cumulative(main, "cases", options, ledger)}
    for measure in ("deaths", "recovered"):
        if measure in grids:
            _check_same_calendar(main, grids[measure])
            kinds[measure] = is_cumulative(grids[measure], measure, options, ledger, usual=kinds["cases"])
    late = kinds["cases"] and begins_late(main)
    compartments = "recovered" in grids or "active" in grids
    # The first date of a file that begins late has no new count, but the levels of compartments are worth keeping.
    usable = range(late and not compartments, _counted_length(main, ledger) if looks_ahead else main.length)
    window = chosen_window(name, main.calendar, usable, options, ledger, zero_before=kinds["cases"] and not late)
    check_cells(len(atlas.units), len(window))

    def tally(measure: str) -> Tally:
        grid = grids[measure]
        offset = int(grid.calendar.position(main.calendar.first))
        result = Tally(grid, measure, atlas, window, window.edges + offset, kinds[measure], late or offset < 0, ledger)
        result.drop_jumps()
        return result

    tallies = {measure: tally(measure) for measure in kinds}
    result = Measures(tallies["cases"])
    _open_account(result.tally, from_start=options.start is None)
    _count(result, tallies, options)
    _check_deaths(result.counts, grids)
    if (unread := main.rows.columns.unread_deaths) and "deaths" not in grids:
        message = f"Deaths are left empty: {name} has {listing(unread, 3)}. Choose with --column deaths=NAME."
        ledger.note("unread-deaths", message)
        result.counts["deaths"] = np.full_like(result.counts["cases"], np.nan)
    _note_regions(result.tally, result.counts["cases"])
    result.tally.note_oddities(result.counts["cases"])
    result.extras = _extras(tallies, compartments)
    for day, values in main.releases.items():
        if not np.isnan(counts := result.tally.recounted(values)).all():
            result.vintages[iso(day)] = mend_negatives(counts, options.negatives)
    return result


def _counted_length(grid: Grid, ledger: Ledger) -> int:
    length = grid.length - int(np.isfinite(grid.values["cases"]).any(axis=0)[::-1].argmax())
    if length < grid.length:
        last = grid.calendar.label(grid.day(length - 1))
        reason = "later rows have no count, and give the covariates' future; --end keeps them"
        ledger.decide(grid.rows.table.name, "end", last, reason)
    return length


def _count(result: Measures, tallies: dict[str, Tally], options: Options) -> None:
    cases, ranged = result.tally, None
    if cases.grid.bounds and not cases.cumulative:
        least, most = map(cases.recounted, cases.grid.bounds)
        ranged = least <= most
    elif options.suppressed is not None:
        cause = "differences of totals have no range" if cases.cumulative else "no count is suppressed or empty"
        cases.ledger.note("suppressed", f"--suppressed has no effect, since {cause}.")
    for measure in ("cases", "deaths"):
        if tally := tallies.get(measure):
            if tally is cases or tally.grid is not cases.grid:
                tally.note_repeats()
                tally.note_left_out()
            new = tally.new_counts(ranged if tally is cases else None)
            result.counts[measure] = tally.mended(new, options.negatives)
            result.unmended |= {measure: new} if (new < 0).any() else {}
            if tally is cases and ranged is not None and (ranged := ranged & np.isnan(new)).any():
                result.least, result.most = (np.where(ranged, np.maximum(x, 0), np.nan) for x in (least, most))


def _check_same_calendar(main: Grid, other: Grid) -> None:
    first = other.calendar.first
    if other.calendar.period is not main.calendar.period or main.day(int(main.calendar.position(first))) != first:
        raise InputError(
            f"{other.rows.table.name} and {main.rows.table.name} do not step through the same dates. "
            "Give both for the same days, weeks, months or years."
        )


def _open_account(tally: Tally, from_start: bool) -> None:
    """Add up the ledger's total, and report the cases at the window's ends that no period of the panel can hold."""
    grid, ledger, edges, (before, last) = tally.grid, tally.ledger, tally.edges, tally.window.asked
    name, first, cases = grid.rows.table.name, grid.calendar.label(grid.day(0)), grid.values["cases"]
    bounds = np.array([-1 if from_start else before, before, edges[0], edges[-1], last])
    earlier, head, inside, tail = changes(grid, cases, tally.cumulative, bounds).net.sum(axis=0)
    ledger.total += earlier + head + inside + tail
    if tally.begins_late and from_start and before >= 0:
        message = f"{name} opens with totals built up before {first}, so the panel starts a step later."
        ledger.note("first-date", message, removed=earlier)
    elif tally.cumulative and not tally.begins_late and edges[0] < 0:
        opening = cases[np.isfinite(cases[:, 0]), 0].sum()
        if grid.length == 1:
            ledger.note("first-date", f"{name} holds one date, so its counts are the totals so far.", cases=opening)
        elif opening > 50:
            message = f"The first totals in {name}, of {first}, count as new on that date."
            ledger.note("first-date", message, cases=opening)
    if (edges[0], edges[-1]) != (before, last):
        message = (
            f"Left out the {grid.calendar.period.noun(2)} around the whole {tally.window.period.noun(2)}, which run "
            f"from {iso(grid.day(edges[0]) + 1)} to {iso(grid.day(edges[-1]))}."
        )
        ledger.note("part-weeks", message, removed=head + tail)
    flagged = grid.values.get("withdrawn")
    if flagged is not None and (withdrawn := changes(grid, flagged, False, np.array([before, last])).net.sum()):
        message = "Ignored the rows flagged -1: cases of the release before, withdrawn and in no current total."
        ledger.note("withdrawn", message, cases=withdrawn)


def _check_deaths(counts: dict[str, np.ndarray], grids: dict[str, Grid]) -> None:
    if "deaths" not in counts or grids["deaths"] is grids["cases"]:
        return
    # Over all dates, since deaths lag cases and may well outnumber them in a short window.
    cases, deaths = (grids[measure].rows.sizes.sum() for measure in ("cases", "deaths"))
    if deaths >= cases > 0 and np.nansum(counts["deaths"]) >= np.nansum(counts["cases"]):
        raise InputError(
            f"{grids['deaths'].rows.table.name} has at least as many deaths as {grids['cases'].rows.table.name} has "
            "cases. Give the cases as COUNTS and the deaths with --deaths."
        )


def _note_regions(tally: Tally, cases: np.ndarray) -> None:
    """Report the regions whose counts come from rows under other ids."""
    units, grid = tally.atlas.units, tally.grid
    totals = np.nansum(cases, axis=1)
    if (merged := np.array([bool(unit.members) and unit.level == "county" for unit in units])).any():
        groups = (
            f"{unit} ({', '.join(x.id for x in unit.members)})"
            for unit in units
            if unit.members and unit.level == "county"
        )
        message = f"Merged the counties that are reported as one: {listing(groups, most=12)}."
        tally.note("merged", message, merged, totals[merged].sum())
    if grid.rows.columns.layout.level == "country":
        parts = np.bincount(grid.regions[grid.regions >= 0], minlength=len(units)) > 1
        if parts.any():
            message = f"Summed the provinces and territories of {tally.name(parts)}; --by state keeps them apart."
            tally.note("summed", message, parts, totals[parts].sum())
    elif within := [x for x in grid.series if x.region is not None and x.unit.within == units[x.region].id]:
        holders = np.isin(np.arange(len(units)), [x.region for x in within if x.region is not None])
        message = f"Added {listing(x.unit for x in within)} to {tally.name(holders)}, which the map shows whole."
        tally.note("merged", message, holders, totals[holders].sum())
    if old := [
        code for code in us.RENAMED if code in grid.rows.codes and us.RENAMED[code] in tally.atlas.graph.regions
    ]:
        renamed = np.isin(tally.atlas.graph.regions, [us.RENAMED[code] for code in old])
        message = f"Mapped retired codes to their successors: {listing(f'{x} to {us.RENAMED[x]}' for x in old)}."
        tally.note("renamed", message, renamed, totals[renamed].sum())


def _extras(tallies: dict[str, Tally], compartments: bool) -> dict[str, np.ndarray]:
    """Levels on each date: the running total of cases, the compartments, and a layout's own series."""
    cases = tallies["cases"]
    grid = cases.grid

    def summed(tally: Tally, values: np.ndarray) -> np.ndarray:
        present = tally.by_region(np.ones((len(values), 1))) > 0
        return np.where(present, tally.by_region(values), np.nan)

    own = [name for name in grid.values if name == "active" or name not in (*MEASURES, "withdrawn")]
    extras = {name: summed(cases, levels(grid.values[name], cases.edges[1:])) for name in own}
    if cases.cumulative or compartments:
        extras["confirmed"] = summed(cases, cases.found.level)
    if compartments:
        names = {"deaths": "dead", "recovered": "recovered"}
        extras |= {names[name]: summed(tally, tally.found.level) for name, tally in tallies.items() if name in names}
        # The Robert Koch-Institut dates recoveries and deaths by the case, so their difference is no compartment.
        if "active" not in extras and "dead" in extras and not grid.rows.columns.layout.grouped:
            extras["active"] = extras["confirmed"] - extras["recovered"] - extras["dead"]
    return {name: values for name, values in extras.items() if not np.isnan(values).all()}
