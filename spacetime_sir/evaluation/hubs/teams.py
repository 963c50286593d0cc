"""Other teams' submissions, read from a hub's model-output files and scored on a backtest's cells.

A hub counts horizons from a round's reference date, and a backtest from its origin, the last period observed. A round's
origin is the last period that ended before its reference date, so FluSight's horizon 0 is a backtest's horizon 1.
Where horizons start at 1, as in our own forecast.csv, a period that ends on the reference date is the origin.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Container, Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import DataWarning, InputError, listing, require_choice
from spacetime_sir.core.forecast import target_name
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation import scores
from spacetime_sir.evaluation.horizons import period_ends
from spacetime_sir.evaluation.hubs.tasks import ROUND_COLUMNS
from spacetime_sir.evaluation.results import CELL, in_shared_cells
from spacetime_sir.evaluation.trials import INTERVALS

HubFile: TypeAlias = str | PathLike[str] | pd.DataFrame
HubFiles: TypeAlias = HubFile | Iterable[HubFile]

_FILE_NAME = re.compile(r"\d{4}-\d\d-\d\d-(?P<model>[^.]+)\.(csv|csv\.gz|(\w+\.)?parquet)")
_NEEDED = ("location", "output_type", "output_type_id", "value")
_OUTPUT_TYPES = ("quantile", "mean", "median", "cdf", "pmf", "sample")


def read_teams(
    files: HubFiles, target: str | None, panel: Panel, period: Period, *, taken: Container[str]
) -> pd.DataFrame:
    """The teams' quantiles, with ``reference_date`` and ``horizon`` as a backtest counts them.

    A team whose name is ``taken``, by a model that is being fitted, has "-file" added to it.
    """
    tables = [_quantile_rows(table, name, target, period) for name, table in _tables(files)]
    rows = pd.concat([table.rows for table in tables], ignore_index=True) if tables else pd.DataFrame()
    targets = sorted({name for table in tables for name in table.targets})
    if target is not None and targets:
        require_choice("The target", target, targets)
    elif len(targets) > 1:
        raise InputError(f"The other teams' files have several targets: {listing(targets)}. Choose one with --target.")
    if rows.empty:
        raise InputError("The other teams' files have no quantile forecasts with a date. Give a hub's model-output.")
    rows = _from_origins(rows, target or next(iter(targets), ""), panel, period)
    # A spreadsheet or a parquet file may have lost an id's leading zeros.
    ids = {x.lstrip("0"): x for x in panel.regions} | {x: x for x in (*panel.regions, panel.total_id)}
    rows["location"] = rows["location"].map(ids)
    rows["model_id"] = rows["model_id"].map(lambda name: f"{name}-file" if name in taken else name)
    rows = rows.dropna(subset="location").drop_duplicates()
    if rows.empty:
        raise InputError(f"The other teams forecast none of these regions, whose ids are {listing(panel.regions)}.")
    if len(repeated := rows[rows.duplicated(["model_id", *CELL, "output_type_id"])]):
        first = repeated.iloc[0]
        raise InputError(
            f"{first['model_id']} has two values for one quantile, for location {first['location']} from the origin "
            f"{period.label(first['reference_date'])}. Give one file a round, with one age group or scenario in it."
        )
    return rows


def score_teams(
    teams: pd.DataFrame, cells: pd.DataFrame, levels: Sequence[float], panel: Panel, period: Period
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The teams' rows of ``Backtest.forecasts`` and of ``Backtest.details``, for cells that have every level."""
    wide = teams.pivot(index=["model_id", *CELL], columns="output_type_id", values="value")
    wide = wide.reindex(columns=list(dict.fromkeys([*levels, *np.ravel(list(INTERVALS.values()))])))
    rows = wide.dropna(subset=list(levels)).reset_index().merge(cells, on=CELL)
    rows = rows[rows["model_id"].isin(_scorable(rows, teams, cells, panel))]
    observed, quantiles = rows["observed"].to_numpy(), rows[list(levels)].to_numpy()
    details = rows[["model_id", *cells.columns]].assign(
        wis=scores.weighted_interval_score(quantiles.T, observed, levels),
        **{
            name: scores.covered(rows[lower].to_numpy(), rows[upper].to_numpy(), observed)
            for name, (lower, upper) in INTERVALS.items()
        },
    )
    forecasts = details.iloc[np.repeat(np.arange(len(rows)), len(levels))][["model_id", *CELL, "target_end_date"]]
    forecasts = forecasts.assign(
        target=target_name(period),
        output_type="quantile",
        output_type_id=np.tile(levels, len(rows)),
        value=quantiles.ravel(),
    )
    return forecasts, details


def _scorable(rows: pd.DataFrame, teams: pd.DataFrame, cells: pd.DataFrame, panel: Panel) -> list[str]:
    """The teams with something to score. It warns of the others, and of the cells that the means will leave out."""
    rows, cells = (x[x["observed"].notna() & x["location"].isin(panel.regions)] for x in (rows, cells))
    counts = rows["model_id"].value_counts(ascending=True)
    if absent := [name for name in teams["model_id"].unique() if name not in counts]:
        message = f"{listing(absent)} forecast none of the backtest's origins, regions and horizons at all its levels."
        if counts.empty:
            raise InputError(f"{message} Check --origins, --horizon and --levels.")
        warnings.warn(f"{message} They are left out.", DataWarning, stacklevel=4)
    shared = len(in_shared_cells(rows)) // len(counts)
    fewest = listing((f"{name} has {count:,}" for name, count in counts.items()), 3)
    if not shared:
        raise InputError(f"No forecast was made by every team: of {len(cells):,}, {fewest}. Give fewer teams.")
    if shared < len(cells):
        message = f"The mean scores cover the {shared:,} of {len(cells):,} forecasts that every team made: {fewest}."
        warnings.warn(message, DataWarning, stacklevel=4)
    return list(counts.index)


def _tables(files: HubFiles) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each file's name, and its table with a ``model_id``."""
    for given in [files] if isinstance(files, str | PathLike | pd.DataFrame) else files:
        if isinstance(given, pd.DataFrame):
            yield "The table of other teams' forecasts", given
            continue
        paths = [Path(given)]
        if paths[0].is_dir():
            paths = sorted(path for path in Path(given).rglob("*") if _FILE_NAME.fullmatch(path.name))
            if not paths:
                raise InputError(
                    f"{given} has no file named like 2025-01-04-TEAM-MODEL.csv. Give a hub's model-output."
                )
        for path in paths:
            try:
                if path.suffix == ".parquet":
                    table = pd.read_parquet(path)
                else:
                    table = pd.read_csv(path, dtype=str, keep_default_na=False)
            except (OSError, ValueError, EOFError) as error:
                reason = getattr(error, "strerror", None) or "it is not a CSV or parquet table"
                raise InputError(f"Cannot read the forecasts in {path}: {reason}.") from error
            if "model_id" not in table:
                named = _FILE_NAME.fullmatch(path.name)
                table["model_id"] = named["model"] if named else path.name.partition(".")[0]
            yield str(path), table


class _Quantiles(NamedTuple):
    rows: pd.DataFrame
    targets: set[str]


def _quantile_rows(table: pd.DataFrame, name: str, target: str | None, period: Period) -> _Quantiles:
    """A file's typed quantiles of the target, and all the targets for which it has quantiles with a date."""
    round_column = next((column for column in ROUND_COLUMNS if column in table), ROUND_COLUMNS[0])
    date_column = "horizon" if "horizon" in table and "target_end_date" not in table else "target_end_date"
    if missing := [column for column in ("model_id", round_column, date_column, *_NEEDED) if column not in table]:
        raise InputError(f"{name} has no column {listing(missing)}. Give forecasts in the hubverse layout.")
    for kind in table["output_type"].dropna().unique():
        if kind:
            require_choice(f"An output type in {name}", kind, _OUTPUT_TYPES)
    # Targets such as a season's peak have no date.
    is_dated = table[date_column].notna() & ~table[date_column].isin(["", "NA"])
    table = table[(table["output_type"] == "quantile") & is_dated]
    targets = set(table["target"].unique()) if "target" in table else set()
    if target is not None and targets:
        table = table[table["target"] == target]
    try:
        rounds = pd.DatetimeIndex(pd.to_datetime(table[round_column], format="ISO8601")).as_unit("ns")
        if date_column == "horizon":
            ends = period.shift(rounds, table["horizon"].astype(int).to_numpy())
        else:
            ends = pd.DatetimeIndex(pd.to_datetime(table[date_column], format="ISO8601")).as_unit("ns")
        numbers = table[["output_type_id", "value"]].replace(["", "NA"], np.nan).astype(float)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{name} has a date or a number that cannot be read. A hub writes them as 2025-01-04 and 1234.5."
        ) from error
    if np.isinf(numbers).any(axis=None):
        raise InputError(f"{name} has an infinite quantile, which cannot be scored. Leave that file out.")
    rows = table[["model_id", "location"]].astype(str).assign(round=rounds, target_end_date=ends)
    numbers = numbers.round({"output_type_id": 9})
    return _Quantiles(rows.assign(**{str(column): x.to_numpy() for column, x in numbers.items()}).dropna(), targets)


def _from_origins(rows: pd.DataFrame, target: str, panel: Panel, period: Period) -> pd.DataFrame:
    """Put each row's origin and horizon in place of its round, and drop what was already past at the origin."""
    ends = period_ends(panel, period)[:1]
    if ends.empty:
        raise InputError("There is no whole week of counts. Give a longer series.")
    days = (pd.concat([rows["round"], rows["target_end_date"]]).agg(["min", "max"]) - ends[0]).dt.days
    # A generous run of period ends, on which dates become positions.
    reach = int(days.abs().max() / (0.9 * period.days)) + 2
    grid = period.shift(ends, np.arange(-reach, reach + 1))
    positions = grid.get_indexer(pd.DatetimeIndex(rows["target_end_date"]))
    gaps = np.diff(np.unique(positions))
    is_weekly = bool(re.search(r"\b(wk|week)", target))
    if (positions < 0).any() or (is_weekly and period is not Period.WEEK) or (len(gaps) and gaps.min() > 1):
        remedy = "Add --weekly." if period is Period.DAY else "Give counts for the same periods as the hub's."
        raise InputError(
            f"The other teams forecast other periods than these {period.adjective} counts cover: one ends on "
            f"{rows['target_end_date'].iloc[positions.argmin()]:%A %Y-%m-%d}. {remedy}"
        )
    from_one = (rows["target_end_date"] > rows["round"]).all() and rows["round"].isin(grid).all()
    if from_one and target != target_name(period):
        message = f"The other teams have no horizon 0, so they are taken to have seen their reference date's {period}."
        warnings.warn(message, DataWarning, stacklevel=4)
    origins = grid.searchsorted(rows["round"], side="right" if from_one else "left") - 1
    rows = rows.assign(reference_date=grid[origins], horizon=positions - origins)
    return rows[rows["horizon"] >= 1].drop(columns=["round", "target_end_date"])
