"""Counts by region and date, with all that a model needs to know about the regions."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spacetime_sir.core.errors import DataWarning, InputError, listing
from spacetime_sir.core.graph import Graph
from spacetime_sir.core.negatives import NegativesRule, mend_negatives
from spacetime_sir.core.period import Period
from spacetime_sir.core.provenance import Reading, Repair, Source

if TYPE_CHECKING:
    from geopandas import GeoSeries

DateLike = str | date | np.datetime64
OPTIONAL_CELLS = ("population_by_date", "expected", "least_cases", "most_cases")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Panel:
    """Arrays have a row for each of ``graph.regions`` and a column for each of ``dates``. NaN is a missing count.

    Attributes:
        graph: The regions, and which border which.
        dates: The last day of each period, with no gaps; ``[pd.NaT]`` for a single period with no date.
        cases, deaths: New in each period. Deaths are zero if not given.
        population: Of each region. Left unset, it is the latest of ``population_by_date``.
        population_by_date: Of shape (region, date), where the population changes.
        expected: The counts expected at the standard rates, of shape (region, date), for models of relative risk.
        least_cases, most_cases: The range of each suppressed count, whose ``cases`` is NaN; NaN in all other cells.
        names: Of the regions, for people to read. Left unset, they are the ids.
        covariates: Each has shape (region,) or (region, date).
        factors: Covariates of text, in the same shapes.
        future_covariates: Values of covariates in the periods after the last date, of shape (region, periods).
        vintages: Each release of ``cases``, by its ISO date and oldest first, with NaN where it had no count.
        history: Earlier seasons of the same or a related signal, on any scale, for the same regions and period.
        extras: Levels of shape (region, date) that a source gives: ``active``, ``recovered``, ``dead``, ``confirmed``.
        shapes: One geometry for each region, indexed by its id.
        period: What one count covers. Left unset, it is a day or a week, as ``step`` says.
        step: Days between dates, 1 or 7. For a longer period it is set to ``period.days``.
        title, total_id: The name and the id of all the regions together.
        simulated: Whether the counts are simulated, which every output then says.
        sources, reading, repairs: The files, how each was read, and what was changed or noticed in them.
        negatives: What became of negative counts: "zero", "backfill", "missing" or "error".
        unmended: ``cases`` and ``deaths`` before the rule ``negatives`` was applied, where that changed them.

    >>> graph = Graph.from_pairs([("north", "south")])
    >>> Panel(graph=graph, dates=["2018-12-31", "2019-12-31"], period="year", cases=[[3, 5], [0, 2]])
    Panel(2 regions, 2018 to 2019, 10 cases, covariates [], 0 repairs)
    """

    graph: Graph
    dates: pd.DatetimeIndex
    cases: np.ndarray
    deaths: np.ndarray = field(default_factory=lambda: np.empty(0))
    population: np.ndarray | None = None
    names: tuple[str, ...] = ()
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)
    extras: Mapping[str, np.ndarray] = field(default_factory=dict)
    shapes: GeoSeries | None = None
    step: int = 1
    title: str = ""
    total_id: str = "total"
    simulated: bool = False
    repairs: tuple[Repair, ...] = ()
    sources: tuple[Source, ...] = ()
    negatives: NegativesRule = "zero"
    unmended: Mapping[str, np.ndarray] = field(default_factory=dict)
    period: Period = None  # type: ignore[assignment]  # Settled below, and never None afterwards.
    population_by_date: np.ndarray | None = None
    expected: np.ndarray | None = None
    least_cases: np.ndarray | None = None
    most_cases: np.ndarray | None = None
    factors: Mapping[str, np.ndarray] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading)
    future_covariates: Mapping[str, np.ndarray] = field(default_factory=dict)
    vintages: Mapping[str, np.ndarray] = field(default_factory=dict)
    history: Panel | None = None

    def __post_init__(self) -> None:
        dates = pd.DatetimeIndex(self.dates, name="date").as_unit("ns")
        if not len(dates) or not len(self.graph):
            raise InputError("A panel needs at least one region and one date.")
        period = _settled_period(self.period, self.step, dates)
        by_region, by_cell = (len(self.graph),), (len(self.graph), len(dates))
        settled: dict[str, Any] = {
            "dates": dates,
            "period": period,
            "step": period.days,
            "names": tuple(self.names) or self.regions,
            "cases": _frozen("cases", self.cases, by_cell),
            "deaths": _frozen("deaths", self.deaths if np.size(self.deaths) else np.zeros(by_cell), by_cell),
            "covariates": {name: _frozen(name, x, by_region, by_cell) for name, x in self.covariates.items()},
            "factors": {name: _frozen(name, x, by_region, by_cell, dtype=str) for name, x in self.factors.items()},
            "extras": {name: _frozen(name, x, by_cell) for name, x in self.extras.items()},
            "vintages": {name: _frozen(name, x, by_cell) for name, x in self.vintages.items()},
            "future_covariates": {
                name: _frozen(name, x, (len(self.graph), np.shape(x)[-1])) for name, x in self.future_covariates.items()
            },
            "unmended": {name: _frozen(name, x, by_cell) for name, x in self.unmended.items()},
            "population": None if self.population is None else _frozen("population", self.population, by_region),
        }
        settled |= {name: _frozen(name, x, by_cell) for name, x in self._optional_cells().items()}
        if self.population is None and self.population_by_date is not None:
            latest = pd.DataFrame(settled["population_by_date"]).replace(0, np.nan).ffill(axis=1).iloc[:, -1]
            latest = latest.fillna(1)  # Where nobody ever lives, the zeros by date still say so.
            settled["population"] = _frozen("population", latest, by_region)
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        self._check_values()

    def _optional_cells(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in OPTIONAL_CELLS if getattr(self, name) is not None}

    def _check_values(self) -> None:
        if len(self.names) != len(self.regions):
            raise InputError(f"There are {len(self.names)} names for {len(self.regions)} regions.")
        if self.shapes is not None and tuple(self.shapes.index) != self.regions:
            raise InputError("The shapes must be indexed by the graph's region ids, in the same order.")
        for name, counts in (("cases", self.cases), ("deaths", self.deaths)):
            if (bad := ((counts < 0) | np.isinf(counts)).any(axis=1)).any():
                raise InputError(f"The {name} are negative or infinite in {self.named(bad)}.")
        if self.population is not None and (bad := ~((self.population > 0) & np.isfinite(self.population))).any():
            raise InputError(f"The population must be a positive number, but is not in {self.named(bad)}.")
        for name, values in (("population_by_date", self.population_by_date), ("expected", self.expected)):
            if values is not None and (bad := ~((values >= 0) & np.isfinite(values)).all(axis=1)).any():
                raise InputError(f"{name} is negative or missing in {self.named(bad)}.")
        if self.least_cases is not None or self.most_cases is not None:
            self._check_ranges()
        if self.history is not None and (self.history.regions, self.history.period) != (self.regions, self.period):
            raise InputError("The history must have the regions of the counts, in their order, and the same period.")

    def _check_ranges(self) -> None:
        least, most = self.least_cases, self.most_cases
        if least is None or most is None:
            raise InputError("Suppressed counts need both least_cases and most_cases.")
        sound = (least >= 0) & (least <= most) & np.isfinite(most) & np.isnan(self.cases)
        if (bad := ~(sound | (np.isnan(least) & np.isnan(most))).all(axis=1)).any():
            raise InputError(
                f"A suppressed count is NaN, with a finite range from 0 or more; not in {self.named(bad)}."
            )

    @property
    def regions(self) -> tuple[str, ...]:
        """The ids, in the order of the arrays' rows."""
        return self.graph.regions

    def named(self, chosen: np.ndarray) -> str:
        """Name the regions that the boolean mask ``chosen`` picks, for a message."""
        pairs = ((self.names[i], self.regions[i]) for i in np.flatnonzero(chosen))
        return listing(name if name == region else f"{name} ({region})" for name, region in pairs)

    def require_population(self) -> np.ndarray:
        """``population``, or an ``InputError`` that says how to give one."""
        if self.population is None:
            raise InputError("This model needs each region's population. Give --population FILE:COLUMN or a number.")
        return self.population

    def population_grid(self) -> np.ndarray:
        """The population of each region on each date, whether or not it changes."""
        if self.population_by_date is not None:
            return self.population_by_date
        return np.broadcast_to(self.require_population()[:, None], self.cases.shape)

    def require_period(self, method: str, *allowed: Period) -> None:
        """Refuse a panel whose period is not one of those ``allowed``, in the name of ``method``."""
        if self.period not in allowed:
            needed = " or ".join(period.adjective for period in allowed)
            raise InputError(f"{method} needs {needed} counts, and these are {self.period.adjective}.")

    def covariate_ahead(self, name: str, steps: int) -> np.ndarray:
        """The covariate ``name`` in the ``steps`` periods after the last date, with shape (region, steps).

        Where a covariate that varies by date has no future value, its last one is held, with a ``DataWarning``.
        """
        past = self.covariates[name]
        if past.ndim == 1:
            return np.repeat(past[:, None], steps, axis=1)
        given = np.hstack([past[:, -1:], self.future_covariates.get(name, past[:, :0])[:, :steps]])
        values = pd.DataFrame(given).reindex(columns=range(steps + 1))
        if len(held := np.flatnonzero(values.iloc[:, 1:].isna().any())):
            first = self.period.label(self.period.after(self.dates[-1], steps)[held[0]])
            warnings.warn(
                f"The covariate {name} has no value for {first}, so the forecast holds its last one. "
                "If its future is known, add those dates to its file.",
                DataWarning,
                stacklevel=2,
            )
        return values.ffill(axis=1).to_numpy()[:, 1:]

    def between(
        self, start: DateLike | None = None, end: DateLike | None = None, *, known: Collection[str] = ()
    ) -> Panel:
        """The panel from ``start`` to ``end``, both included, as it was known at ``end``.

        Falling totals are mended afresh, so a later correction cannot reach back into the window. Of the
        covariates, only those named in ``known`` keep their values after ``end``, as ``future_covariates``.
        """
        if self.period is Period.SINGLE and (start is not None or end is not None):
            raise InputError("These counts have no dates, so they have no start or end.")
        first = 0 if start is None else int(self.dates.searchsorted(pd.Timestamp(start)))
        stop = len(self.dates) if end is None else int(self.dates.searchsorted(pd.Timestamp(end), side="right"))
        if first >= stop:
            raise InputError(
                f"No date lies between {start or 'the start'} and {end or 'the end'}. "
                f"The data run from {self.period.span(self.dates)}."
            )

        def cut(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: x[:, first:stop] if x.ndim == 2 else x for name, x in arrays.items()}

        future = self.future_covariates
        if end is not None:
            later = {name: x[:, stop:] for name, x in self.covariates.items() if name in known and x.ndim == 2}
            future = {name: np.hstack([x, future.get(name, x[:, :0])]) for name, x in later.items()}
        history = self.history
        if history is not None and end is not None:
            history = history.between(end=end) if history.dates[0] <= pd.Timestamp(end) else None
        unmended = cut(self.unmended)
        counts: dict[str, Any] = cut({"cases": self.cases, "deaths": self.deaths} | self._optional_cells())
        counts.update({name: mend_negatives(x, self.negatives) for name, x in unmended.items()})
        return replace(
            self,
            dates=self.dates[first:stop],
            population=self.population if self.population_by_date is None else None,
            covariates=cut(self.covariates),
            factors=cut(self.factors),
            extras=cut(self.extras),
            unmended=unmended,
            vintages=cut(self.vintages),
            future_covariates={name: x for name, x in future.items() if x.size},
            history=history,
            **counts,
        )

    def to_frame(self) -> pd.DataFrame:
        """The counts as a long table: ``region``, ``date``, ``cases``, ``deaths``."""
        cells = pd.MultiIndex.from_product([self.regions, self.dates], names=["region", "date"])
        return pd.DataFrame({"cases": self.cases.ravel(), "deaths": self.deaths.ravel()}, index=cells).reset_index()

    def __repr__(self) -> str:
        label = ", ".join(part for part in (self.title, "simulated" if self.simulated else "") if part)
        return (
            f"Panel({label + ': ' if label else ''}{len(self.regions)} regions, "
            f"{self.period.span(self.dates)}, {np.nansum(self.cases):,.0f} cases, "
            f"covariates {list(self.covariates)}, {len(self.repairs)} repairs)"
        )


def _settled_period(given: str | None, step: int, dates: pd.DatetimeIndex) -> Period:
    period = None if given is None else Period.named(given)
    by_step = {1: Period.DAY, 7: Period.WEEK}.get(step)
    # ``dataclasses.replace`` with new dates and a new step still passes the old period along.
    if period is None or (by_step and (step == 7 or len(dates) > 1) and by_step.is_spacing_of(dates)):
        period = by_step
    if period is None or not period.is_spacing_of(dates):
        raise InputError(
            f"The dates of a panel must be the last days of consecutive periods, and its period is {given}."
            if given
            else f"The dates of a panel must rise in equal steps of 1 or 7 days, or be given a period; step is {step}."
        )
    return period


def _frozen(name: str, values: ArrayLike, *shapes: tuple[int, ...], dtype: type = float) -> np.ndarray:
    array: np.ndarray = np.array(values, dtype=dtype, order="C")
    if array.shape not in shapes:
        raise InputError(f"{name} has shape {array.shape}; the regions and dates call for {listing(shapes)}.")
    array.flags.writeable = False
    return array
