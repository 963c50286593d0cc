"""Populations: by region, by date where they change, and by stratum where the counts are standardised."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace

import numpy as np

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.period import Period
from spacetime_sir.data.counts.grid import Stratum
from spacetime_sir.data.counts.totals import carried_forward
from spacetime_sir.data.geography import united_states as us
from spacetime_sir.data.ledger import counted
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.opening import filtered
from spacetime_sir.data.tables.table import Table
from spacetime_sir.data.values.fields import Field
from spacetime_sir.data.values.joining import Joiner
from spacetime_sir.data.values.locating import Slots
from spacetime_sir.data.values.series import summed_parts

_USUAL = [*headers.ORDINARY["population"], "popestimate"]


@dataclass(frozen=True)
class People:
    """``layers`` has shape (region, stratum, date). It has one stratum, or one date, where those do not matter."""

    layers: np.ndarray
    strata: tuple[Stratum, ...] = ((),)

    @property
    def total(self) -> np.ndarray:
        return self.layers.sum(axis=1)

    @property
    def latest(self) -> np.ndarray:
        """Each region's last population above zero. One that never has people counts as 1, so that rates exist."""
        return np.nan_to_num(carried_forward(np.where(self.total > 0, self.total, np.nan))[:, -1], nan=1.0)

    def by_date(self, dates: int) -> np.ndarray | None:
        """None where ``latest`` says it all."""
        total = self.total
        return None if (total == self.latest[:, None]).all() else np.broadcast_to(total, (len(total), dates))


def read_population(joiner: Joiner, others: list[Table], cases: np.ndarray) -> People | None:
    """What the user gives, else the built-in figures or a column of the counts, or of the ``others``.

    ``cases`` are the least that each cell can have.
    """
    options, size = joiner.options, len(joiner.atlas.units)
    given: object = options.named_columns.get("population") if options.population is None else options.population
    strata = options.stratum_columns if options.expected is None else []
    if given is None and strata and (column := joiner.grid.rows.columns.roles.get("population")) is not None:
        given = None, joiner.grid.rows.table.header[column]
    if strata and (given is None or isinstance(given, numbers.Real)):
        raise InputError("--strata needs the population of each stratum. Give --population FILE:COLUMN.")
    if isinstance(given, numbers.Real):
        if not 0 < float(given) < 1e11:
            raise InputError(f"--population is {given}. Give a positive number of people, or FILE:COLUMN.")
        if size > 1:
            joiner.ledger.note("assumed", f"Each of the {size:,} regions was given the population {given:,.0f}.")
        people: People | None = People(np.full((size, 1, 1), float(given)))
    elif given is not None:
        found = joiner.find(given, "population", _USUAL)
        people = _joined(joiner, found, strata)
        empty = np.isnan(people.total) | ((people.total == 0) & (cases > 0) & (options.min_population is None))
        if (lacking := empty.any(axis=1)).any():
            raise _refusal(joiner, found, people, lacking, empty)
    else:
        people = _unasked(joiner, others, cases)
    if people is None and options.min_population is not None:
        raise InputError("--min-population raises small populations, and none are known. Give --population.")
    return people and _raised(people, joiner)


def _refusal(joiner: Joiner, found: Field, people: People, lacking: np.ndarray, empty: np.ndarray) -> InputError:
    start = f"{found.table.name} has no usable {found.header} for {lacking.sum():,} of the {len(lacking):,} regions"
    if (unknown := np.isnan(people.total).any(axis=1)).any():
        return InputError(f"{start}: {joiner.name(unknown)}. Add them, or leave them out with --region.")
    return InputError(
        f"{start}: {joiner.cells(empty)} have cases and no people. Correct them, or give --min-population N, which "
        "raises smaller populations to N."
    )


def _joined(joiner: Joiner, found: Field, strata: list[str], reason: str = "") -> People:
    """NaN for a region that the table lacks."""
    series = joiner.read(found, "population", "population", strata, reason).undated_if_constant()
    window, slots = joiner.window, series.slots
    values, gaps = series.interpolated(window.calendar, len(window))
    values, gaps = (x.reshape(len(slots.units), len(series.strata), -1) for x in (values, gaps))
    if gaps.any() and series.period.days >= window.period.days:
        regions = np.isin(np.arange(slots.regions), slots.owners[gaps.any(axis=(1, 2))])
        dates = np.flatnonzero(gaps.any(axis=(0, 1)))
        joiner.ledger.note(
            "population-gaps",
            f"{series.file} lacks populations for {counted(len(dates), window.period.noun())}, from "
            f"{window.period.span(window.dates()[dates])}, in {joiner.name(regions, 3)}. Each is interpolated "
            "between the region's nearest dates, or held at the first or last.",
            regions=joiner.ids(regions),
        )
    listed = ~np.isnan(values).all(axis=(1, 2))
    if (absent := np.isnan(values[:, :, 0]) & listed[:, None]).any():
        regions = np.isin(np.arange(slots.regions), slots.owners[absent.any(axis=1)])
        message = f"{series.file} lacks some strata for {joiner.name(regions)}. They count as having no people."
        joiner.ledger.note("empty-strata", message, regions=joiner.ids(regions))
        values[absent] = 0
    if len(series.strata) > 1 and not np.ptp(values[listed], axis=1).any():
        message = f"{series.header} is the same in every stratum of {series.file}, and was added up over them."
        joiner.ledger.note("population", f"{message} If it is the whole region's, give each stratum's instead.")
    joiner.weights = {unit.key: x for unit, x in zip(slots.units, values[:, :, -1].sum(axis=1), strict=True) if x > 0}
    layers = summed_parts(values, slots)
    if found.is_own and joiner.grid.rows.period not in (Period.DAY, Period.WEEK) and not joiner.grid.grouped:
        # A region of the map that the table does not list adds nothing to a model of risk, which still predicts it.
        layers[~np.isin(np.arange(slots.regions), joiner.grid.regions)] = 0
    return People(layers, series.strata)


def _unasked(joiner: Joiner, others: list[Table], cases: np.ndarray) -> People | None:
    rows, slots = joiner.grid.rows, Slots.of_map(joiner.atlas)
    built_in = summed_parts(np.array([us.population(unit) for unit in slots.units]), slots)[:, None]
    fields = [Field(rows.table, [i], is_own=True) for i in [rows.columns.roles.get("population")] if i is not None]
    for table in others:
        if (column := table.find(*_USUAL)) is not None:
            fields.append(Field(filtered(table, joiner.options, joiner.ledger), [column]))
    # The built-in figures are of 2019 and of all ages, so years and undated counts are better served by their own.
    own_first = any(x.is_own for x in fields) and rows.period not in (Period.DAY, Period.WEEK)
    people = np.full_like(built_in, np.nan) if own_first else built_in
    for found in fields:
        if np.isnan(people).any():
            try:
                listed = _joined(joiner, found, [], "its name").total
            except InputError as error:  # nobody asked for this column, so it must not stop the reading
                joiner.ledger.note("population", f"Did not use the column {found.header}. {error}")
            else:
                is_sound = (listed > 0) | own_first | (joiner.options.min_population is not None)
                people = np.where(np.isnan(people) & is_sound, listed, people)
    if own_first and joiner.options.min_population is None and (empty := (people == 0) & (cases > 0)).any():
        message = f"There are cases and no people in {joiner.cells(empty)}, so no population is used."
        joiner.ledger.note("population", f"{message} --min-population N raises smaller populations to N.")
        return None
    if (lacking := np.isnan(people).any(axis=1)).any():
        if lacking.mean() < 0.5:
            joiner.ledger.note("population", f"No population is known for {joiner.name(lacking)}. Give --population.")
        return None
    if not own_first and not np.isnan(built_in).all():
        joiner.ledger.decide(rows.table.name, "population", "built in, of 2019")
    return People(people[:, None])


def _raised(people: People, joiner: Joiner) -> People:
    """Raise small populations to ``--min-population``, in the region's mix of strata or else that of all."""
    least, total = joiner.options.min_population, people.total[:, None]
    if least is None:
        if (empty := np.asarray((total == 0).any(axis=(1, 2)))).any():
            message = (
                f"{joiner.name(empty)} have no people on record and no cases, on some or all dates. They stay mapped."
            )
            joiner.ledger.note("no-people", message, regions=joiner.ids(empty))
        return people
    if not (small := total < least).any():
        return people
    overall = people.layers.sum(axis=(0, 2), keepdims=True) + 1e-300
    mix = np.where(total > 0, people.layers / np.where(total > 0, total, 1), overall / overall.sum())
    regions = np.asarray(small.any(axis=(1, 2)))
    message = f"Raised the population to {least:g} in {counted(regions.sum(), 'region')}: {joiner.name(regions)}."
    joiner.ledger.note("min-population", message, regions=joiner.ids(regions))
    return replace(people, layers=np.where(small, mix * least, people.layers))
