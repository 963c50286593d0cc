"""A hub's tasks.json, in the hubverse's schema, and the check of a table against it."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError, listing

Json = Mapping[str, Any]
ROUND_COLUMNS = ("reference_date", "origin_date", "forecast_date")
OUTPUT_COLUMNS = ("output_type", "output_type_id", "value")
END_DATE = "target_end_date"
MISSING = "NA"


class Values(NamedTuple):
    """What a column must hold and what it may, as text."""

    required: tuple[str, ...]
    allowed: tuple[str, ...]


class Output(NamedTuple):
    """One output type of a task. ``value`` and ``samples`` are tasks.json's own rules for values and for samples."""

    is_required: bool
    ids: Values
    value: Json
    samples: Json


@dataclass(frozen=True)
class Task:
    """One modelling task of one round.

    Attributes:
        ids: The values of each column that says what is forecast, for all the columns of the round.
        outputs: By output type, such as "quantile".
        targets: Each target's metadata, by its name.
        round_column: The column of the round's date.
        round_id: What names the round's files, if not that date.
    """

    ids: Mapping[str, Values]
    outputs: Mapping[str, Output]
    targets: Mapping[str, Json]
    round_column: str
    round_id: str | None


def read_tasks(path: str | PathLike[str]) -> list[Task]:
    """Every task of every round."""
    try:
        return [task for entry in json.loads(Path(path).read_bytes())["rounds"] for task in _round_tasks(entry)]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Give the hub's tasks.json.") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a hub's tasks.json. A hub keeps that file in hub-config/.") from error


def _round_tasks(entry: Json) -> Iterator[Task]:
    columns = list(dict.fromkeys(name for task in entry["model_tasks"] for name in task["task_ids"]))
    is_dated = entry["round_id_from_variable"]
    for task in entry["model_tasks"]:
        yield Task(
            ids={name: _values(task["task_ids"].get(name)) for name in columns},
            outputs={kind: _output(rules) for kind, rules in task["output_type"].items()},
            targets={about["target_id"]: about for about in task["target_metadata"]},
            round_column=entry["round_id"] if is_dated else next((x for x in ROUND_COLUMNS if x in columns), ""),
            round_id=None if is_dated else entry["round_id"],
        )


def _values(listed: Json | None) -> Values:
    required, optional = (tuple(map(str, (listed or {}).get(key) or ())) for key in ("required", "optional"))
    return Values(required, required + optional or (MISSING,))


def _output(rules: Json) -> Output:
    ids, samples = _values(rules.get("output_type_id")), rules.get("output_type_id_params", {})
    # Before version 4 of the schema, an output type was required if any of its ids was.
    return Output(
        rules.get("is_required", samples.get("is_required", bool(ids.required))), ids, rules["value"], samples
    )


def problems(table: pd.DataFrame, tasks: Sequence[Task]) -> list[str]:
    """Each way in which one round's submission breaks the rules."""
    text = table.astype(str).mask(table.isna(), MISSING).replace("", MISSING).reset_index(drop=True)
    if text.empty:
        return ["It has no rows."]
    in_round = [x for x in tasks if x.round_column not in text or text[x.round_column][0] in _rounds(x)] or tasks
    first = in_round[0]
    if set(text.columns) != set(columns := [*first.ids, *OUTPUT_COLUMNS]):
        return [f"Its columns must be exactly {', '.join(columns)}."]
    found = []
    if first.round_id is None and text[first.round_column].nunique() > 1:
        found.append(f"It has more than one {first.round_column}.")
    if text.duplicated(columns[:-1]).any():
        found.append("It has repeated rows.")
    is_placed = np.zeros(len(text), dtype=bool)
    for task in in_round:
        belongs = text["output_type"].isin(task.outputs)
        for name, values in task.ids.items():
            belongs &= text[name].isin(values.allowed)
        is_placed |= belongs.to_numpy()
        found += _task_problems(text[belongs], task)
    if not is_placed.all():
        stray = ", ".join(f"{name} {value}" for name, value in text[~is_placed].iloc[0][columns[:-2]].items())
        found.append(f"The hub has no task for {(~is_placed).sum():,} of its rows, such as {stray}.")
    return found


def _rounds(task: Task) -> tuple[str, ...]:
    return task.ids[task.round_column].allowed


def _task_problems(rows: pd.DataFrame, task: Task) -> Iterator[str]:
    required_types = [kind for kind, output in task.outputs.items() if output.is_required]
    if rows.empty:
        if required_types and any(task.ids[name].required for name in task.ids if name.startswith("target")):
            yield f"The hub also requires the target {listing(task.targets)}."
        return
    # The end date follows from the round and the horizon.
    keys = [name for name in task.ids if name != END_DATE or "horizon" not in task.ids]
    cells = rows[keys].drop_duplicates()
    for name in keys:
        if name != task.round_column and (lacking := _lacking(cells, name, task.ids[name].required)):
            yield f"It lacks the required {name} {listing(lacking)}."
    if lacking := _lacking(rows[[*keys, "output_type"]], "output_type", required_types):
        yield f"It lacks the required output type {listing(lacking)}."
    for kind, own in rows.groupby("output_type"):
        output, values = task.outputs[str(kind)], pd.to_numeric(own["value"], errors="coerce")
        least, most = output.value.get("minimum", -np.inf), output.value.get("maximum", np.inf)
        if not (np.isfinite(values) & values.between(least, most)).all():
            yield f"Its {kind} values must be numbers from {least} to {most}."
        elif output.value.get("type") == "integer" and (values % 1).any():
            yield f"Its {kind} values must be whole numbers."
        if kind == "sample":
            yield from _sample_problems(own, keys, output.samples)
        else:
            yield from _id_problems(own.assign(value=values), keys, str(kind), output.ids)


def _lacking(rows: pd.DataFrame, column: str, required: Sequence[object]) -> list[object]:
    """The required values that some combination of the other columns goes without."""
    others = rows.drop(columns=column).assign(any_row=True)
    combinations = len(others.drop_duplicates())
    return [value for value in required if len(others[rows[column] == value].drop_duplicates()) < combinations]


def _id_problems(rows: pd.DataFrame, keys: list[str], kind: str, ids: Values) -> Iterator[str]:
    """The ids are quantile levels, or categories."""
    required: Sequence[object] = ids.required
    allowed: Sequence[object] = ids.allowed
    if kind == "quantile":
        rows = rows.assign(output_type_id=pd.to_numeric(rows["output_type_id"], errors="coerce"))
        required, allowed = (list(map(float, levels)) for levels in ids)
        if (rows.sort_values("output_type_id").groupby(keys)["value"].diff() < 0).any():
            yield "Its quantiles must never fall as the level rises."
    if len(unknown := rows.loc[~rows["output_type_id"].isin(allowed), "output_type_id"].unique()):
        yield f"The hub takes no {kind} {listing(unknown)}."
    if lacking := _lacking(rows[[*keys, "output_type_id"]], "output_type_id", required):
        yield f"It lacks the required {kind} {listing(lacking)}."


def _sample_problems(rows: pd.DataFrame, keys: list[str], rules: Json) -> Iterator[str]:
    ids = rows["output_type_id"]
    least, most = rules.get("min_samples_per_task", 1), rules.get("max_samples_per_task", np.inf)
    if not rows.groupby(keys).size().between(least, most).all():
        yield f"Each forecast must have from {least} to {most} samples."
    if rules.get("type") == "integer" and not ids.str.fullmatch(r"\d+").all():
        yield "Its sample ids must be whole numbers."
    if ids.str.len().max() > rules.get("max_length", np.inf):
        yield f"Its sample ids must have at most {rules['max_length']} characters."
    # A sample is one path through every value of the columns that are not in the compound set.
    if apart := [name for name in keys if name in rules.get("compound_taskid_set", keys)]:
        cells = rows.groupby(keys).ngroup().groupby([rows[name] for name in apart]).transform("nunique")
        if (rows.groupby([*apart, "output_type_id"])["value"].transform("size") != cells).any():
            yield f"Each sample must run through every {' and '.join(x for x in keys if x not in apart)}."
