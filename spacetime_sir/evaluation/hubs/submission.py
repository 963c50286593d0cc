"""From a forecast to the file that a hub takes."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import DataWarning, InputError, listing, require_choice
from spacetime_sir.core.forecast import Forecast, path_quantiles
from spacetime_sir.core.panel import DateLike, Panel
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.caveats import NOT_CONVERGED, SIMULATED
from spacetime_sir.evaluation.hubs.tasks import END_DATE, MISSING, OUTPUT_COLUMNS, Output, Task, problems, read_tasks

_WRITTEN = ("quantile", "mean", "median", "sample")
_NOT_COUNTS = re.compile(r"proportion|percent|\brate\b|\bper\b", re.IGNORECASE)


class Round(NamedTuple):
    """What one submission will hold. ``steps`` gives, for each of the hub's horizons, the forecast's."""

    task: Task
    reference_date: pd.Timestamp
    steps: Mapping[int, int]
    locations: list[str]
    fixed: Mapping[str, str]


class Hub:
    """A forecast hub's rules, which turn a ``Forecast`` into a submission. docs/hubs.md has a worked example.

    Args:
        tasks: The path of the hub's tasks.json.
    """

    def __init__(self, tasks: str | PathLike[str]) -> None:
        self._tasks = read_tasks(tasks)

    @property
    def targets(self) -> list[str]:
        """The hub's targets that can be forecast here: counts, some periods ahead."""
        return list(dict.fromkeys(name for task in self._tasks for name in task.targets if _is_count(task, name)))

    def submission(
        self, forecast: Forecast, target: str | None = None, *, reference_date: DateLike | None = None
    ) -> pd.DataFrame:
        """The rows of a submission, checked against the hub's rules. A fit that has not converged is refused.

        Args:
            forecast: By the target's period, with the hub's location codes as its regions.
            target: One of ``targets``; needed if there are several.
            reference_date: The round. By default the one that follows the last period observed.
        """
        return self._submission(forecast, target, reference_date)[1]

    def write(
        self,
        forecast: Forecast,
        folder: str | PathLike[str],
        *,
        team_model: str,
        target: str | None = None,
        reference_date: DateLike | None = None,
    ) -> Path:
        """Write the ``submission`` as REFERENCE_DATE-TEAM-MODEL.csv, and return its path.

        Args:
            forecast, target, reference_date: As for ``submission``.
            folder: Where to put the file.
            team_model: Your names at the hub, as TEAM-MODEL.
        """
        require_team_model(team_model)
        chosen, table = self._submission(forecast, target, reference_date)
        path = Path(folder, f"{chosen.task.round_id or chosen.reference_date.date()}-{team_model}.csv")
        if path.parent != Path(folder):
            raise InputError(f"The hub's round id, {chosen.task.round_id!r}, cannot be part of a file's name.")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            table.to_csv(path, index=False, float_format="%.10g", na_rep=MISSING, lineterminator="\n")
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
        return path

    def problems(self, table: pd.DataFrame) -> list[str]:
        """Each way in which a submission breaks the hub's rules; none if it is sound.

        Args:
            table: One round's rows. Read a file with ``dtype=str``, so that its codes keep their leading zeros.
        """
        return problems(table, self._tasks)

    def period(self, target: str | None = None) -> Period:
        """What one count of a target covers.

        Args:
            target: As for ``submission``.
        """
        target = self._target(target)
        about = next(task.targets[target] for task in self._tasks if target in task.targets)
        return Period.named(about.get("time_unit") or "week")

    def horizon(
        self,
        panel: Panel,
        target: str | None = None,
        *,
        reference_date: DateLike | None = None,
        most: int | None = None,
    ) -> int:
        """How many periods to forecast for a submission. It needs no fit, so what would stop one is refused early.

        Args:
            panel: The counts to forecast from.
            target, reference_date: As for ``submission``.
            most: Go no further than this; by default as far as the hub takes.
        """
        chosen = self._round(target, panel.dates[-1], panel.regions, panel.total_id, reference_date, most)
        return max(chosen.steps.values())

    def _round(
        self,
        target: str | None,
        origin: pd.Timestamp,
        regions: Sequence[str],
        total_id: str,
        reference_date: DateLike | None,
        horizon: int | None,
    ) -> Round:
        target = self._target(target)
        period, tasks = self.period(target), [task for task in self._tasks if target in task.targets]
        task, day = _task_and_date(tasks, origin, period, reference_date)
        chosen = Round(
            task=task,
            reference_date=day,
            steps=_steps(task, day, origin, period, horizon),
            locations=_locations(task, regions, total_id),
            fixed=_fixed_columns(task, target),
        )
        for name, present in (("horizon", chosen.steps), ("location", chosen.locations)):
            if lacking := [x for x in task.ids[name].required if x not in map(str, present)]:
                raise InputError(f"The hub requires the {name} {listing(lacking)}, which this forecast lacks.")
        if others := [kind for kind, output in task.outputs.items() if output.is_required and kind not in _WRITTEN]:
            raise InputError(f"The hub requires the output type {listing(others)}. Only {listing(_WRITTEN)} are made.")
        return chosen

    def _target(self, target: str | None) -> str:
        if not self.targets:
            raise InputError("None of the hub's targets is a count by location, some periods ahead.")
        if target is None and len(self.targets) > 1:
            raise InputError(f"Choose one of the hub's targets with --target: {listing(self.targets, most=20)}.")
        if target not in (None, *self.targets) and any(target in task.targets for task in self._tasks):
            raise InputError(
                f"The target {target!r} is not a count some periods ahead, which is all that is forecast here. "
                f"Choose one of: {listing(self.targets, most=20)}."
            )
        require_choice("The target", target or self.targets[0], self.targets)
        return target or self.targets[0]

    def _submission(
        self, forecast: Forecast, target: str | None, reference_date: DateLike | None
    ) -> tuple[Round, pd.DataFrame]:
        if not isinstance(forecast, Forecast):
            raise InputError(f"A submission is made from a Forecast, not a {type(forecast).__name__}.")
        if not forecast.converged:
            raise InputError(
                f"{NOT_CONVERGED}: no submission is written from such a fit. Ask for more draws, or leave their "
                "number unset."
            )
        if forecast.period is not (period := self.period(target)):
            raise InputError(
                f"The hub's target is {period.adjective}, and the forecast is {forecast.period.adjective}."
            )
        where = forecast.reference_date, forecast.regions, forecast.total_id
        chosen = self._round(target, *where, reference_date, forecast.draws.shape[2])
        table = _table(forecast, chosen)
        if found := self.problems(table):
            raise InputError(f"The submission would break the hub's rules, so it is not written. {' '.join(found)}")
        if forecast.simulated:
            warnings.warn(f"{SIMULATED}: the submission cannot say so. Do not send it.", DataWarning, stacklevel=3)
        return chosen, table


def require_team_model(team_model: str) -> None:
    """Refuse a name that the hubs' checks would."""
    if not re.fullmatch(r"\w+-\w+", str(team_model), re.ASCII):
        raise InputError(
            f"The team and model are {team_model!r}. Write them as TEAM-MODEL, each of letters, digits and _ only."
        )


def _is_count(task: Task, target: str) -> bool:
    about, outputs = task.targets[target], [x for kind, x in task.outputs.items() if kind in _WRITTEN]
    needed = (task.round_column, "horizon", "location")
    return (
        all(name in task.ids and task.ids[name].allowed != (MISSING,) for name in needed)
        and not _NOT_COUNTS.search(about.get("target_units", ""))
        and any(output.value.get("maximum", np.inf) > 1 for output in outputs)
    )


def _task_and_date(
    tasks: Sequence[Task], origin: pd.Timestamp, period: Period, given: DateLike | None
) -> tuple[Task, pd.Timestamp]:
    try:
        asked = None if given is None else pd.Timestamp(given)
    except ValueError as error:
        raise InputError(f"The reference date is {given!r}. Write it as 2025-01-04.") from error
    for task in tasks:
        # Where a hub has a horizon 0, that is the first period not yet observed.
        usual = period.after(origin, 1)[0] if "0" in task.ids["horizon"].allowed else origin
        if str((day := asked or usual).date()) in task.ids[task.round_column].allowed:
            return task, day
    rounds = pd.DatetimeIndex(sorted({x for task in tasks for x in task.ids[task.round_column].allowed}))
    nearest = rounds[np.abs(rounds - day).argmin()]
    raise InputError(
        f"The counts end on {origin:%A %Y-%m-%d}, and the hub has no round on {day:%Y-%m-%d}. Its nearest is "
        f"{nearest:%A %Y-%m-%d}. Use the hub's latest tasks.json, or choose a round with --end or --reference-date."
    )


def _steps(task: Task, day: pd.Timestamp, origin: pd.Timestamp, period: Period, most: int | None) -> dict[int, int]:
    offset = round((day - origin).days * period.per_year / Period.DAY.per_year)
    if offset < 0 or period.shift(pd.DatetimeIndex([origin]), offset)[0] != day:
        raise InputError(
            f"The round of {day:%A %Y-%m-%d} is not a whole number of {period.noun(2)} after the counts' last date, "
            f"{origin:%A %Y-%m-%d}. End the counts before it with --end, on the weekday that the hub's weeks end."
        )
    horizons = np.array(sorted(map(int, task.ids["horizon"].allowed)))
    is_wanted = (horizons + offset >= 1) & (horizons + offset <= (most or np.inf))
    if END_DATE in task.ids:
        ends = period.shift(pd.DatetimeIndex([day]), horizons).strftime("%Y-%m-%d")
        is_wanted &= ends.isin(task.ids[END_DATE].allowed)
    if not is_wanted.any():
        raise InputError(f"The forecast reaches none of the horizons of the round of {day:%Y-%m-%d}. Raise --horizon.")
    return {int(horizon): int(horizon + offset) for horizon in horizons[is_wanted]}


def _locations(task: Task, regions: Sequence[str], total_id: str) -> list[str]:
    """The regions that the hub takes, and their total if it is the whole of one of its locations."""
    allowed = task.ids["location"].allowed
    taken = [region for region in regions if region in allowed]
    absent = [x for x in allowed if x not in (*regions, total_id)]
    has_total = total_id in allowed and total_id not in regions
    if has_total and taken and absent:
        message = f"The submission leaves out {total_id}, because the counts lack {listing(absent)}."
        warnings.warn(message, DataWarning, stacklevel=5)
        has_total = False
    if not taken and not has_total:
        raise InputError(
            f"The hub takes none of these regions, {listing(regions, 3)}. Its locations are {listing(allowed, 3)}. "
            "Give counts with its codes, or sum them to its level with --by."
        )
    if taken and len(taken) < len(regions):
        left_out = listing(region for region in regions if region not in allowed)
        warnings.warn(f"The submission leaves out {left_out}, which the hub does not take.", DataWarning, stacklevel=5)
    return taken + [total_id] * has_total


def _fixed_columns(task: Task, target: str) -> dict[str, str]:
    """The columns with one value in the whole submission."""
    fixed = dict(task.targets[target].get("target_keys") or {})
    for name, values in task.ids.items():
        if name not in (*fixed, task.round_column, "horizon", END_DATE, "location"):
            if len(choices := values.required or values.allowed) > 1:
                raise InputError(f"The hub wants forecasts by {name} ({listing(choices)}), which are not made here.")
            fixed[name] = choices[0]
    return fixed


def _table(forecast: Forecast, chosen: Round) -> pd.DataFrame:
    task, horizons, steps = chosen.task, np.array(list(chosen.steps)), np.array(list(chosen.steps.values())) - 1
    by_location = dict(zip(forecast.regions, np.moveaxis(forecast.draws, 1, 0), strict=True))
    by_location.setdefault(forecast.total_id, forecast.total().draws[:, 0])
    paths = np.stack([by_location[location][:, steps] for location in chosen.locations], axis=1)
    parts = []
    for kind, ids, values in _outputs(paths, task.outputs):
        location, ahead, draw = np.indices((*values.shape[1:], len(values))).reshape(3, -1)
        values = values.round(0 if task.outputs[kind].value.get("type") == "integer" else 6)
        columns = {
            task.round_column: str(chosen.reference_date.date()),
            **chosen.fixed,
            "horizon": horizons[ahead],
            END_DATE: forecast.dates[steps].strftime("%Y-%m-%d")[ahead],
            "location": np.array(chosen.locations)[location],
            "output_type": kind,
            "output_type_id": np.broadcast_to(ids, values.shape)[draw, location, ahead].astype(str),
            "value": values[draw, location, ahead],
        }
        parts.append(pd.DataFrame({name: x for name, x in columns.items() if name in (*task.ids, *OUTPUT_COLUMNS)}))
    return pd.concat(parts, ignore_index=True)


def _outputs(paths: np.ndarray, outputs: Mapping[str, Output]) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each output type that the hub takes, with its ids and its values by (id, location, horizon)."""
    paths = paths.astype(float)
    if "quantile" in outputs:
        levels = sorted(outputs["quantile"].ids.allowed, key=float)
        yield "quantile", np.reshape(levels, (-1, 1, 1)), path_quantiles(paths, list(map(float, levels)))
    for kind, summary in (("mean", np.mean), ("median", np.median)):
        if kind in outputs:
            yield kind, np.array(MISSING), summary(paths, axis=0)[None]
    if "sample" in outputs:
        rules = outputs["sample"].samples
        count = min(len(paths), rules.get("max_samples_per_task", len(paths)))
        # The hub takes one id as one joint path, and wants new ids for each value of a column in its compound set.
        apart = rules.get("compound_taskid_set", ())
        locations = paths.shape[1] if "location" in apart else 1
        horizons = paths.shape[2] if "horizon" in apart else 1
        ids = 1 + np.arange(locations * horizons * count).reshape(locations, horizons, count).transpose(2, 0, 1)
        yield "sample", ids, paths[np.arange(count) * len(paths) // count]
