"""Expected counts: as given, or by indirect standardisation.

Over strata s, E[i, t] = sum of n[i, s, t] r[s]. The rate r[s] is the stratum's cases over its people, pooled over all
the regions and dates where its count is known, or else a reference rate.
"""

from __future__ import annotations

import re

import numpy as np

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.period import Period
from spacetime_sir.data.counts.assembly import Measures
from spacetime_sir.data.counts.grid import Stratum
from spacetime_sir.data.geography.places import is_placeholder
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.numbers import NumberColumn
from spacetime_sir.data.tables.table import Table
from spacetime_sir.data.values.fields import Field
from spacetime_sir.data.values.joining import Joiner, stratum_codes, stratum_key
from spacetime_sir.data.values.populations import People
from spacetime_sir.data.values.series import summed_parts
from spacetime_sir.spatial.names import digits, fold

_USUAL = ("expected", "expectedcases", "expectedcount", "expectedcounts", "exp")
_PER = {100_000: r"100000|100k|1e5|lakh", 10_000: r"10000|10k", 1_000_000: "million|1000000", 1000: r"1000|thousand"}
# Expected counts this many times more or fewer than those observed are likely to be in another unit.
_FAR_OFF = 5


def read_expected(joiner: Joiner, measures: Measures, people: People | None, cases: np.ndarray) -> np.ndarray | None:
    """``cases`` are the least that each cell can have. None leaves it to the model, which has the populations."""
    options, table = joiner.options, joiner.grid.rows.table
    if options.expected is not None:
        expected = _given(joiner, joiner.find(options.expected, "expected", (*_USUAL, "e")), cases)
        remedy = "Correct them, or give populations in their place, with --min-population N."
    elif options.stratum_columns and people is not None:
        expected = _standardised(joiner, measures, people)
        remedy = "Check the populations and rates of their strata, or give --min-population N."
    elif people is None and (column := table.find(*_USUAL)) is not None:
        try:
            expected = _given(joiner, Field(table, [column], is_own=True), cases, "its name")
        except InputError as error:  # nobody asked for this column, so it must not stop the reading
            joiner.ledger.note("expected", f"Did not use the column {table.header[column]}. {error}")
            return None
        remedy = f"Correct them in the column {table.header[column]}, or rename it."
    else:
        return None
    if (impossible := (expected == 0) & (cases > 0)).any():
        raise InputError(f"There are cases where none are expected: {joiner.cells(impossible)}. {remedy}")
    known = ~np.isnan(measures.counts["cases"])
    observed, due = measures.counts["cases"][known].sum(), expected[known].sum()
    if observed >= 20 and not due / _FAR_OFF < observed < due * _FAR_OFF:
        message = f"{due:,.4g} cases are expected in all, and {observed:,.0f} were observed."
        joiner.ledger.note("expected", f"{message} Check that both are for the same period, and in the same unit.")
    return expected


def _given(joiner: Joiner, found: Field, cases: np.ndarray, reason: str = "") -> np.ndarray:
    series, window = joiner.read(found, "expected", "expected", reason=reason), joiner.window
    values = summed_parts(series.in_periods(window.calendar, len(window), summed=True), series.slots)
    if not series.is_dated:  # it is for each of the file's periods, of which the panel's may hold several
        values = values * np.diff(window.edges)
    if (lacking := np.isnan(values)).any():
        if (needed := lacking & ~np.isnan(cases)).any():
            raise InputError(f"{series.file} has no {series.header} for {joiner.cells(needed)}. Add the values.")
        message = f"{series.file} has neither a count nor {series.header} for {joiner.cells(lacking)}"
        joiner.ledger.note("expected", f"{message}. None are expected there.", regions=joiner.ids(lacking.any(axis=1)))
    return np.nan_to_num(values)


def _standardised(joiner: Joiner, measures: Measures, people: People) -> np.ndarray:
    options, shape = joiner.options, measures.counts["cases"].shape
    position = {stratum_key(stratum): i for i, stratum in enumerate(people.strata)}
    observed, at_risk = np.zeros(len(position)), np.zeros(len(position))
    unclassed = 0.0
    for stratum, cases in _distinct(measures, options.stratum_columns).items():
        known, i = ~np.isnan(cases), position.get(stratum_key(stratum))
        if any(map(is_placeholder, stratum)) and (i is None or not people.layers[:, i].any()):
            unclassed += cases[known].sum()
            continue
        if i is not None:
            observed[i], at_risk[i] = cases[known].sum(), np.broadcast_to(people.layers[:, i], shape)[known].sum()
        if cases[known].sum() > 0 and (i is None or not at_risk[i]):
            raise InputError(
                f"The stratum {_label(stratum, joiner)} has {cases[known].sum():,.0f} cases and no people. The "
                f"population has {listing(map('/'.join, people.strata))}. Spell the strata alike in both, or leave "
                "those cases out with --where."
            )
        if i is not None and not known.any() and people.layers[:, i].any() and options.reference_rates is None:
            raise InputError(
                f"No count of the stratum {_label(stratum, joiner)} is known, so it has no rate. Join it to another, "
                "or give --reference-rates."
            )
    if options.reference_rates is None:
        rates = (observed / np.where(at_risk > 0, at_risk, 1) * (1 + unclassed / max(observed.sum(), 1)))[:, None]
        source, fate = "their rates pooled over regions and dates", "raise the rates of all strata in proportion"
    else:
        rates = _reference_rates(joiner, people, observed.sum(), at_risk)
        source, fate = "--reference-rates", "add nothing to the expected counts"
    if unclassed:
        message = f"Cases of unknown {' or '.join(options.stratum_columns)} count in their regions, and {fate}."
        joiner.ledger.note("unknown-stratum", message, cases=unclassed)
    choice = f"over {len(position)} strata of {', '.join(options.stratum_columns)}"
    joiner.ledger.decide(joiner.grid.rows.table.name, "expected", choice, source)
    joiner.used |= {joiner.grid.rows.table.require(name, "--strata") for name in options.stratum_columns}
    return np.broadcast_to(np.einsum("ist,st->it", people.layers, rates), shape)


def _distinct(measures: Measures, names: list[str]) -> dict[Stratum, np.ndarray]:
    """The cases of each stratum, with those of its several spellings together."""
    spelled: dict[Stratum, Stratum] = {}
    cases: dict[Stratum, np.ndarray] = {}
    for stratum, values in measures.by_stratum(names):
        first = spelled.setdefault(stratum_key(stratum), stratum)
        cases[first] = cases.get(first, 0) + values
    return cases


def _label(stratum: Stratum, joiner: Joiner) -> str:
    return ", ".join(f"{name} = {x}" for name, x in zip(joiner.options.stratum_columns, stratum, strict=True))


def _reference_rates(joiner: Joiner, people: People, observed: float, at_risk: np.ndarray) -> np.ndarray:
    """Each stratum's rate, for one person in one of the panel's periods. It has a column for each, or one for all."""
    found = joiner.find(joiner.options.reference_rates, "reference rates", ("rate", "rates", "referencerate"))
    table, column = found.table, found.columns[0]
    numbers = NumberColumn(table, [column], "covariate", joiner.options.decimal).read(joiner.ledger)
    year, period = table.find(*headers.CALENDAR["year"]), joiner.window.period
    if year is None or period is Period.SINGLE or len(table.cells(year).values) == 1:
        rates = _listed_rates(table, numbers, people, joiner, "")[:, None]
    else:
        years, when = np.unique(joiner.window.dates().year, return_inverse=True)
        of_row = np.array([digits(text) for text in table.text(year)])
        by_year = [np.where(of_row == str(x), numbers, np.nan) for x in years]
        listed = [_listed_rates(table, x, people, joiner, f" in {y}") for x, y in zip(by_year, years, strict=True)]
        rates = np.transpose(listed)[:, when]
    is_short = 0 < period.days < Period.YEAR.days
    is_annual = is_short and (year is not None or bool(re.search("annual|year", fold(found.header))))
    rates = rates / (period.per_year if is_annual else 1)
    excess = rates.mean(axis=1) @ at_risk / max(observed, 1)
    per = _people_per_rate(found, excess, rates.max(), joiner)
    if is_short and not is_annual and observed >= 20 and 0.6 < excess / per / period.per_year < 1.6:
        joiner.ledger.note(
            "expected",
            f"The rates in {table.name} were taken as {period.adjective}, and give {excess / per:.1f} times the cases "
            "observed. If they are for a year, put the word annual in their header.",
        )
    unit = (f"per {per:,}" if per > 1 else "per person") + (" a year" if is_annual else f" a {period}" * is_short)
    joiner.ledger.decide(table.name, "reference rates", found.header, unit)
    joiner.used |= {column} if found.is_own else set()
    return rates / per


def _listed_rates(table: Table, numbers: np.ndarray, people: People, joiner: Joiner, when: str) -> np.ndarray:
    """The rate of each stratum, from the rows that have a number."""
    codes, strata = stratum_codes(table, joiner.options.stratum_columns)
    listed: dict[Stratum, int] = {}
    for row in np.flatnonzero(numbers >= 0).tolist():
        if numbers[first := listed.setdefault(stratum_key(strata[codes[row]]), row)] != numbers[row]:
            raise InputError(
                f"{table.place(first, row)}: the stratum {_label(strata[codes[row]], joiner)} has two rates{when}. "
                "Keep one, or choose the rows with --where COLUMN=VALUE."
            )
    rates = np.zeros(len(people.strata))
    for i, stratum in enumerate(people.strata):
        if stratum_key(stratum) in listed:
            rates[i] = numbers[listed[stratum_key(stratum)]]
        elif people.layers[:, i].any():
            raise InputError(
                f"{table.name} has no rate for {_label(stratum, joiner)}{when}. "
                f"It has {listing(map('/'.join, strata))}. Add it, or spell the strata alike."
            )
    return rates


def _people_per_rate(found: Field, excess: float, highest: float, joiner: Joiner) -> int:
    """``excess`` is the expected cases over those observed, were the rates for one person."""
    header = fold(found.header)
    stated = [per for per, pattern in _PER.items() if re.search(rf"(?<!\d)({pattern})(?!0)", header)]
    stated += [100] if re.search(r"%|percent|pct|per ?100$", found.header.lower()) else []
    if stated or (highest <= 1 and excess < 30):
        return next(iter(stated), 1)
    per = min((1000, 100_000), key=lambda per: abs(np.log(max(excess, 1e-9) / per)))
    joiner.ledger.note(
        "assumed",
        f"The rates in {found.table.name} are too high to be for one person, and were taken as per {per:,}, which "
        f"comes nearest to the cases. A header such as rate_per_{per} settles it.",
    )
    return per
