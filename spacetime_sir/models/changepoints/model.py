"""An SIR or SEIR epidemic whose spreading rate steps from one level to the next at a few uncertain dates."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import pairwise
from numbers import Integral, Real
from typing import ClassVar, Literal

import numpy as np

from spacetime_sir.core.errors import InputError, require_choice
from spacetime_sir.models.family import FamilyModel
from spacetime_sir.priors import Prior
from spacetime_sir.spatial.car import BYM, SpatialPrior

_BACKTEST_WINDOW = 42


@dataclass(frozen=True)
class ChangePoints(FamilyModel):
    """The change-point model of Dehning and others (2020). docs/changepoints.md has its equations and priors.

    It needs daily counts and each region's population.

    Attributes:
        changes: The rough dates of the changes, in order; or how many to place from the data; or None to choose that
            number too. A date may have a time of day.
        compartments: "seir" puts an incubation period between exposure and being infectious.
        delay: From infection to report: "lognormal" spreads it over days, and "sharp" shifts by one amount. Left
            unset it is lognormal, or sharp when ``as_published``.
        weekday: The dip in reports each week. "step" lowers ``weekend_days`` alone.
        weekend_days: With Monday 1 and Sunday 7.
        likelihood: Small counts need "negative-binomial", and so does ranking against the county models.
        spatial: Pools the regions' rates over the graph, such as ``Leroux()``. Without it they are exchangeable.
        priors: By parameter name: a prior, or a number to fix the parameter at. A name without a change's number,
            such as ``transient_len``, serves every change. ``transient_day`` counts from the change's date.
        run_in: Days simulated before the first count. Left unset, enough for 99% of the delays, and at least 16.
        window: Fit only so many of the last days.
        skip_first_day: Leave the first count out, as the county models do, so that they can be ranked together.
        as_published: The paper's model: linear ramps that start on the dates, a sharp delay, and its priors.

    >>> ChangePoints(["2020-03-09", "2020-03-16"], compartments="seir").describe()
    'SEIR with 2 changes'
    """

    changes: Sequence[str | date] | int | None = None
    compartments: Literal["sir", "seir"] = field(default="sir", kw_only=True)
    delay: Literal["lognormal", "sharp"] | None = field(default=None, kw_only=True)
    weekday: Literal["abs-sine", "step", "none"] = field(default="abs-sine", kw_only=True)
    weekend_days: Sequence[int] = field(default=(6, 7), kw_only=True)
    likelihood: Literal["student-t", "negative-binomial"] = field(default="student-t", kw_only=True)
    spatial: SpatialPrior | None = field(default=None, kw_only=True)
    priors: Mapping[str, Prior | float] = field(default_factory=dict, kw_only=True, hash=False)
    run_in: int | None = field(default=None, kw_only=True)
    window: int | None = field(default=None, kw_only=True)
    skip_first_day: bool = field(default=False, kw_only=True)
    as_published: bool = field(default=False, kw_only=True)

    _ranked_by: ClassVar[str] = "loo"
    engines: ClassVar[tuple[str, ...]] = ("fast", "pymc")

    def __post_init__(self) -> None:
        require_choice("compartments", self.compartments, ("sir", "seir"))
        require_choice("delay", self.delay, ("lognormal", "sharp", None))
        require_choice("weekday", self.weekday, ("abs-sine", "step", "none"))
        require_choice("likelihood", self.likelihood, ("student-t", "negative-binomial"))
        if not isinstance(self.spatial, SpatialPrior | None) or isinstance(self.spatial, BYM):
            raise InputError(f"spatial is {self.spatial!r}. Give Leroux(), BYM2(), ICAR(), ProperCAR() or None.")
        for name in ("run_in", "window"):
            if (days := getattr(self, name)) is not None and not (isinstance(days, Integral) and 0 < int(days) < 10**4):
                raise InputError(f"{name} is {days!r}. Give a whole number of days from 1 to 9,999, or leave it unset.")
        weekend = set(self.weekend_days)
        if not weekend or not weekend < set(range(1, 8)):
            raise InputError(f"The weekend days are {self.weekend_days}. Give one to six of 1 (Monday) to 7 (Sunday).")
        if weekend != {6, 7} and self.weekday != "step":
            raise InputError("The weekend days matter only to a weekly step. Add --weekday step, or leave them out.")
        object.__setattr__(self, "weekend_days", tuple(sorted(map(int, weekend))))
        object.__setattr__(self, "changes", _changes(self.changes))
        object.__setattr__(self, "priors", {name: _setting(name, value) for name, value in self.priors.items()})

    @classmethod
    def _default_for(cls, command: str) -> ChangePoints:
        """Counties' counts are too small for the Student-t, and to tell their timings apart."""
        if command not in ("ladder", "backtest"):
            return cls()
        alike = {f"sigma_{name}_L2": 0.0 for name in ("transient_day", "transient_len", "delay", "weekend_factor")}
        window = None if command == "ladder" else _BACKTEST_WINDOW
        return cls(likelihood="negative-binomial", priors=alike, window=window, skip_first_day=command == "ladder")

    def describe(self) -> str:
        count = len(self.changes) if isinstance(self.changes, Sequence) else self.changes
        changes = "changes" if count is None else f"{count or 'no'} change{'s' * (count > 1)}"
        placed = " placed from the data" if count != 0 and not isinstance(self.changes, Sequence) else ""
        notes = [
            *["negative binomial"] * (self.likelihood == "negative-binomial"),
            *[f"{type(self.spatial).__name__} pooling"] * (self.spatial is not None),
            *["as published"] * self.as_published,
        ]
        return ", ".join([f"{self.compartments.upper()} with {changes}{placed}", *notes])


def moment(value: object) -> datetime:
    """An ISO date, with a time of day if it has one. Other spellings can be read in two ways, so they are refused."""
    try:
        text = str(value.astype("datetime64[s]")) if isinstance(value, np.datetime64) else str(value).strip()
        return datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        raise InputError(f"{value!r} is not a date. Write a change's date as 2020-03-16.") from None


def _changes(given: object) -> tuple[str, ...] | int | None:
    if given is None:
        return None
    if isinstance(given, Real):
        if not isinstance(given, Integral) or given < 0:
            raise InputError(f"changes is {given}. Give dates, or a whole number of 0 or more.")
        return int(given)
    moments = [moment(x) for x in (given if isinstance(given, Iterable) and not isinstance(given, str) else [given])]
    dates = tuple(x.isoformat(timespec="minutes").removesuffix("T00:00") for x in moments)
    for earlier, later in pairwise(dates):
        if earlier >= later:
            raise InputError(
                f"The changes are out of order: {later} is given after {earlier}. Give each date once, earliest first."
            )
    return dates


def _setting(name: str, value: object) -> Prior | float:
    if isinstance(value, Prior):
        return value
    if isinstance(value, Real) and math.isfinite(value):
        return float(value)
    raise InputError(f"The prior of {name} is {value!r}. Give one of spacetime_sir.priors, or a number to fix it at.")
