"""Several state-space models on several regions: fitting them side by side, and the tables that weigh them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from spacetime_sir.core.draws import choose_seed
from spacetime_sir.core.errors import ConvergenceWarning, DataWarning
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.forecast import Forecast
from spacetime_sir.core.model import Progress, fit
from spacetime_sir.core.panel import Panel
from spacetime_sir.evaluation.executor import run_tasks
from spacetime_sir.models.statespace.backend import check
from spacetime_sir.models.statespace.model import StateSpace
from spacetime_sir.models.statespace.sampling import joined, prepared
from spacetime_sir.models.statespace.weeks import one_region

HELD_OUT_LEVELS = {"median": 0.5, "lower": 0.025, "upper": 0.975, "lower_75": 0.125, "upper_75": 0.875}


class _Task(NamedTuple):
    model: StateSpace
    region: Panel
    seed: int
    draws: int | None
    engine: str | None


def fit_side_by_side(
    models: Mapping[str, StateSpace],
    panel: Panel,
    *,
    seed: int | None = None,
    draws: int | None = None,
    engine: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = lambda *_: None,
) -> dict[str, Fit]:
    """The fits that ``fit`` would give, with each model and region as a task of the backtest's executor."""
    for model in models.values():
        check(model, panel)
    weekly, seed = prepared(panel), choose_seed(seed)
    regions = [one_region(weekly, index) for index in range(len(weekly.regions))]
    tasks = [_Task(model, region, seed, draws, engine) for model, region in product(models.values(), regions)]
    # One region's chains fill the cores as threads, without the cost of starting processes.
    workers = 1 if len(regions) == 1 and workers is None and scheduler is None else workers
    parts: dict[int, Fit] = {}
    progress(0, len(tasks))
    with closing(run_tasks(_fit_one, tasks, count=len(tasks), workers=workers, scheduler=scheduler)) as finished:
        for position, part in finished:
            parts[position] = part
            progress(len(parts), len(tasks))
    fits = {}
    for row, (name, model) in enumerate(models.items()):
        own = [parts.pop(row * len(regions) + column) for column in range(len(regions))]
        fits[name] = replace(joined(own, weekly), seed=seed, seconds=sum(part.seconds for part in own))
        if not fits[name].converged:
            warnings.warn(f"{model.describe()}: {fits[name].verdict()}", ConvergenceWarning, stacklevel=2)
    return fits


def _fit_one(task: _Task) -> Fit:
    with warnings.catch_warnings():
        # Both kinds are given once, for all the regions together.
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", DataWarning)
        return fit(task.model, task.region, seed=task.seed, draws=task.draws, engine=task.engine)


def evidence_table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Each region's own model probabilities, at equal prior odds, and how its samplers fared."""
    panel = next(iter(fits.values())).panel
    parts = [
        x.draws["sampler"].to_dataset().drop_vars("priors").to_dataframe().reset_index().assign(model=name)
        for name, x in fits.items()
    ]
    table = pd.concat(parts).rename_axis("position").sort_values(["position", "log_evidence"], ascending=[True, False])
    table["name"] = np.array(panel.names)[table.index]
    table = table.reset_index(drop=True)
    odds = np.exp(table["log_evidence"] - table.groupby("region")["log_evidence"].transform("max"))
    table["probability"] = odds / odds.groupby(table["region"]).transform("sum")
    return table[list(dict.fromkeys(["model", "region", "name", "probability", *table.columns]))]


def probability_text(evidence: pd.DataFrame) -> str:
    wide = evidence.pivot(index=["region", "name"], columns="model", values="probability").droplevel("region")
    table = wide[evidence["model"].unique()].rename_axis(index=None, columns=None)
    return f"Model probabilities, at equal prior odds:\n{table.to_string(float_format='{:.3f}'.format)}"


def error_table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """The Monte Carlo error of each posterior mean, from its own region's chains."""
    rows = []
    for name, fitted in fits.items():
        for region in fitted.panel.regions:
            means = fitted.statistics.sel(region=region, statistic="mean")
            errors = fitted.draws["mcse"].to_dataset().sel(region=region)
            rows += [(name, region, key, float(means[key]), float(error)) for key, error in errors.items()]
    return pd.DataFrame(rows, columns=["model", "region", "parameter", "mean", "mcse"])


def held_out_table(forecasts: Mapping[str, Forecast], later: Panel) -> pd.DataFrame:
    """The forecasts of the weeks that ``later`` holds in full, beside their counts."""
    counts, parts = pd.DataFrame(later.cases.T, later.dates, later.regions), []
    weekly = counts.rolling(7 // later.step).sum().unstack()
    for name, forecast in forecasts.items():
        table = forecast.quantiles(list(HELD_OUT_LEVELS.values())).set_axis(list(HELD_OUT_LEVELS), axis=1)
        table.insert(0, "observed", weekly.reindex(table.index).to_numpy())
        parts.append(table.dropna(subset="observed").reset_index().assign(model=name))
    return pd.concat(parts, ignore_index=True)[["model", "region", "date", "observed", *HELD_OUT_LEVELS]]
