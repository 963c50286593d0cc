"""What would have happened, or may yet: the fitted draws under other changes, with no refit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.models.changepoints.model import ChangePoints, moment
from spacetime_sir.models.changepoints.paths import SCENARIO, problem_of
from spacetime_sir.models.changepoints.problem import DAY


def what_if(
    fit: Fit, *, shift: Mapping[int, float] | None = None, further: Mapping[str | date, float] | None = None
) -> Fit:
    """A change-point fit whose ``series``, ``forecast`` and ``replicate`` follow a scenario.

    Its parameters and diagnostics remain those of the real fit. It has no criteria, so it cannot be ranked.

    Args:
        fit: The fit of a ``ChangePoints`` model.
        shift: By a change's number, from 1: the days that it comes later, or earlier if negative.
        further: By date: a further change, as the factor by which it multiplies the rate.
    """
    if not isinstance(fit, Fit) or not isinstance(fit.model, ChangePoints):
        raise InputError("A scenario needs the fit of a change-point model. Make one with the command changepoints.")
    if SCENARIO in fit.draws.children:
        raise InputError("This fit already follows a scenario. Start from the real fit, and give all the changes.")
    problem = problem_of(fit)
    shifts, days = np.zeros(len(problem.change_days)), []
    for number, later in (shift or {}).items():
        if number not in range(1, len(shifts) + 1):
            raise InputError(f"There is no change {number} to shift: this fit has {len(shifts)}, numbered from 1.")
        if not math.isfinite(later):
            raise InputError(f"Change {number} cannot be shifted by {later} days. Give a number, such as -5.")
        shifts[int(number) - 1] = later
        _require_simulated(problem.change_days[int(number) - 1] + later, f"Change {number}, shifted,", problem.origin)
    for when, factor in (further or {}).items():
        days.append((pd.Timestamp(moment(when)) - problem.origin) / DAY)
        if not 0 < factor < math.inf:
            raise InputError(f"The change on {when} has the factor {factor}. Give a positive one: 0.5 halves the rate.")
        _require_simulated(days[-1], f"The change on {when}", problem.origin)
    factors = np.array(list((further or {}).values()), dtype=float)
    scenario = {"shift": ("change", shifts), "day": ("further", np.array(days)), "factor": ("further", factors)}
    groups = {name: node.to_dataset() for name, node in fit.draws.children.items()} | {SCENARIO: xr.Dataset(scenario)}
    return replace(fit, draws=xr.DataTree.from_dict(groups), criteria={}, pointwise=xr.Dataset())


def _require_simulated(day: float, subject: str, origin: pd.Timestamp) -> None:
    if day < 0:
        raise InputError(
            f"{subject} comes before the model starts on {origin:%Y-%m-%d}. Move it later, or refit with a longer "
            "--run-in."
        )


def parse_scenario(text: str, fit: Fit) -> Fit:
    """``what_if`` from parts such as ``2=-5``, ``all=3`` and ``2020-04-25=1.5``, joined by commas."""
    shift: dict[int, float] = {}
    further: dict[str | date, float] = {}
    for part in text.split(","):
        key, _, value = (word.strip() for word in part.partition("="))
        try:
            amount = float(value)
        except ValueError:
            raise InputError(
                f"The scenario {text!r} cannot be read. Write NUMBER=DAYS to shift a change, such as 2=-5 or all=-5, "
                "or DATE=FACTOR for a further one, such as 2020-04-25=1.5."
            ) from None
        if key == "all" or (key.isdecimal() and len(key) < 4):
            count = len(problem_of(fit).change_days) if isinstance(fit.model, ChangePoints) else 0
            for number in range(1, max(count, 1) + 1) if key == "all" else [int(key)]:
                shift[number] = shift.get(number, 0.0) + amount
        else:
            further[key] = further.get(key, 1.0) * amount
    return what_if(fit, shift=shift, further=further)


def describe_scenario(fit: Fit) -> str:
    if SCENARIO not in fit.draws.children:
        return "as fitted"
    scenario, origin = fit.draws[SCENARIO], problem_of(fit).origin
    shifts = scenario["shift"].to_numpy()
    together = len(shifts) > 1 and np.ptp(shifts) == 0
    moved = {"every change": shifts[0]} if together else {f"change {k}": x for k, x in enumerate(shifts, start=1)}
    parts = [
        f"{name} {abs(days):g} day{'s' * int(abs(days) != 1)} {'later' if days > 0 else 'earlier'}"
        for name, days in moved.items()
        if days
    ]
    for day, factor in zip(scenario["day"].to_numpy(), scenario["factor"].to_numpy(), strict=True):
        parts.append(f"rate times {factor:g} from {origin + day * DAY:%Y-%m-%d}")
    return ", ".join(parts) or "nothing altered"
