"""Rolling-origin evaluation: fit to what was known at each origin, forecast, and score against what followed."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import product
from os import PathLike

import numpy as np
import pandas as pd

from spacetime_sir.core.draws import choose_seed
from spacetime_sir.core.errors import ConvergenceWarning, DataWarning, InputError, listing, require_choice
from spacetime_sir.core.forecast import DEFAULT_LEVELS, Levels, hubverse_table, rising_levels
from spacetime_sir.core.model import Model, Progress
from spacetime_sir.core.panel import DateLike, Panel
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation import vintages
from spacetime_sir.evaluation.executor import run_tasks
from spacetime_sir.evaluation.horizons import (
    dates_in,
    forecast_period,
    panel_for,
    period_ends,
    require_forecasts,
    settle_horizon,
)
from spacetime_sir.evaluation.hubs.teams import HubFiles, read_teams, score_teams
from spacetime_sir.evaluation.origins import chosen_origins, default_origins, step_unit
from spacetime_sir.evaluation.results import REFERENCE, Backtest
from spacetime_sir.evaluation.trials import DIAGNOSTICS, SCORES, Checkpoint, Outcome, Trial, run_trial
from spacetime_sir.models.baselines.model import Baseline
from spacetime_sir.models.forecaster.model import Forecaster

_CELL_COLUMNS = ["reference_date", "horizon", "target_end_date", "location"]


def backtest(
    models: Model | Mapping[str, Model] | None,
    panel: Panel,
    *,
    origins: str | Iterable[DateLike] | None = None,
    horizon: int | None = None,
    weekly: bool = False,
    window: int | None = None,
    levels: Levels = DEFAULT_LEVELS,
    truth: Panel | None = None,
    known: str | Iterable[str] = (),
    hub_forecasts: HubFiles | None = None,
    target: str | None = None,
    seed: int | None = None,
    draws: int | None = None,
    engine: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Backtest:
    """Forecast from each origin with each model, and score the forecasts. A fit sees nothing after its origin.

    Args:
        models: By name, or one model; None stands for the forecaster. ``baseline`` is always added.
        panel: The counts. If it has vintages, each fit sees the first release that ends on its origin.
        origins: Dates, or "FIRST:LAST:STEP". By default the latest 12 that can be scored; but all those of the
            vintages, or of ``hub_forecasts``.
        horizon: Periods 1 to this are forecast: by default 7 days, 4 weeks, 3 months, 2 quarters or a year.
        weekly: Forecast totals from Sunday to Saturday. The origins must then be Saturdays.
        window: Each fit sees only this much up to its origin. The baselines keep their own spans. Like STEP, it is
            in days for daily and weekly counts, and else in the counts' own periods.
        levels: The quantiles that are kept and that WIS scores: probabilities, or "hub" for the hubs' 23.
        truth: The counts to score against, in place of the panel's own.
        known: Covariates that are known in advance, such as harmonics. The others stop at the origin.
        hub_forecasts: Other teams' submissions, to score beside the models: files, folders of them, or tables.
        target: Which of those files' targets to score, if they have several.
        seed: The same seed gives the same numbers, wherever the fits run and whichever others run with them.
        draws, engine: As for ``fit``.
        workers: Local processes: by default one for each core.
        scheduler: The address of a Dask scheduler to run on.
        checkpoint: A folder that keeps each finished fit's scores, so that the same call resumes.
        progress: Called with the fits finished and the fits planned.

    >>> import spacetime_sir as sts
    >>> months = pd.date_range("2015-01-31", periods=48, freq="ME")
    >>> seasons = sts.Panel(graph=sts.Graph(["a"]), dates=months, period="month", cases=[10 * months.month])
    >>> result = backtest(Baseline("earlier-years"), seasons, horizon=1, workers=1, seed=1)
    >>> result.scores(None)[["model_id", "relative_wis", "count"]]
            model_id  relative_wis  count
    0  earlier-years           0.0     12
    1       baseline           1.0     12
    """
    named = _named(models, panel)
    period = forecast_period(panel, weekly=weekly)
    horizon, levels = settle_horizon(panel, horizon, period), rising_levels(levels)
    known = _known_covariates(panel, known)
    if window is not None and not (isinstance(window, int | np.integer) and window >= 1):
        unit = step_unit(panel).noun(2)
        raise InputError(f"The window must be a whole number of {unit}, 1 or more, not {window!r}.")
    if target is not None and hub_forecasts is None:
        raise InputError("--target picks among other teams' forecasts, and none are given. Add --hub-forecasts.")
    truth = vintages.scored_against(panel, truth)
    teams = None if hub_forecasts is None else read_teams(hub_forecasts, target, panel, period, taken=named)
    dates = _origins(origins, panel, truth, teams, horizon, period)
    observed = {origin: _observed(truth, origin, horizon, period) for origin in dates}
    if all(np.isnan(counts).all() for counts in observed.values()):
        raise InputError("Every count that follows these origins is missing, so nothing can be scored. Choose others.")
    cells = _cells(panel, observed, period)
    theirs = [] if teams is None else [score_teams(teams, cells, levels, panel, period)]
    saved = None if checkpoint is None else Checkpoint(checkpoint)
    run_seed = choose_seed(saved.seed() if saved and seed is None else seed)
    bare, releases = replace(panel, shapes=None, repairs=(), sources=()), vintages.first_releases(panel)

    def trial(name: str, origin: pd.Timestamp) -> Trial:
        model, start = named[name], None
        if window is not None and not isinstance(model, Baseline):
            start = _window_start(panel, origin, window)
        released = vintages.as_released(bare, releases[origin]) if releases else bare
        return Trial(
            name=name,
            model=model,
            panel=panel_for(model, released.between(start, origin, known=known), period),
            observed=observed[origin],
            period=period,
            levels=levels,
            seed=int(np.random.SeedSequence([run_seed, origin.toordinal()]).generate_state(1)[0] >> 1),
            draws=draws,
            engine=engine if engine in model.engines else None,
        )

    plan = list(product(named, dates))
    with _one_warning_of_held_covariates(panel, known, named):
        outcomes = _run([partial(trial, *item) for item in plan], saved, run_seed, progress, workers, scheduler)
    ours = [_tables(name, day, x, cells, period, levels) for (name, day), x in zip(plan, outcomes, strict=True)]
    forecasts, details = (pd.concat(tables, ignore_index=True) for tables in zip(*ours, *theirs, strict=True))
    diagnostics = pd.DataFrame([outcome.diagnostics for outcome in outcomes], columns=list(DIAGNOSTICS))
    result = Backtest(
        panel=truth,
        forecasts=forecasts,
        details=details,
        fits=pd.DataFrame(plan, columns=["model_id", "reference_date"]).join(diagnostics.astype({"converged": bool})),
        step=period.days,
        seed=run_seed,
        as_released=bool(releases),
    )
    if not all(result.converged.values()):
        warnings.warn(result.verdict(), ConvergenceWarning, stacklevel=2)
    return result


def _named(models: Model | Mapping[str, Model] | None, panel: Panel) -> dict[str, Model]:
    models = Forecaster() if models is None else models
    if isinstance(models, Model):
        models = {models.kind if isinstance(models, Baseline) else type(models).__name__.lower(): models}
    is_named = isinstance(models, Mapping) and all(isinstance(model, Model) for model in models.values())
    if not is_named or not isinstance(panel, Panel):
        raise InputError('backtest takes models by name, such as {"forecaster": Forecaster()}, and then a panel.')
    named = {str(name): model for name, model in models.items()}
    if named.setdefault(REFERENCE, Baseline()) != Baseline():
        raise InputError(f"The name {REFERENCE!r} is kept for Baseline(), the yardstick. Give that model another name.")
    require_forecasts(named)
    return named


def _known_covariates(panel: Panel, known: str | Iterable[str]) -> tuple[str, ...]:
    names = (known,) if isinstance(known, str) else tuple(known)
    if names and not panel.covariates:
        raise InputError(f"{names[0]} is declared known in advance, but there is no covariate. Give it by --covariate.")
    for name in names:
        require_choice("A covariate known in advance", name, panel.covariates)
    return names


@contextmanager
def _one_warning_of_held_covariates(panel: Panel, known: Sequence[str], models: Mapping[str, Model]) -> Iterator[None]:
    """Each fit would warn of them, and advise longer files, where the remedy here is to declare them known."""
    held = [name for name, values in panel.covariates.items() if values.ndim == 2 and name not in known]
    if held and not all(isinstance(model, Baseline) for model in models.values()):
        warnings.warn(
            f"Models that use {listing(held)} hold the value at the origin. For a covariate that is known in advance, "
            f"such as a harmonic or a holiday, add --known {held[0]}.",
            DataWarning,
            stacklevel=4,
        )
    with warnings.catch_warnings():
        for name in held:
            warnings.filterwarnings("ignore", f"The covariate {re.escape(name)} has no value", DataWarning)
        yield


def _origins(
    origins: str | Iterable[DateLike] | None,
    panel: Panel,
    truth: Panel,
    teams: pd.DataFrame | None,
    horizon: int,
    period: Period,
) -> pd.DatetimeIndex:
    last = truth.dates[-1]
    if origins is not None:
        dates = chosen_origins(panel, origins, period)
    elif teams is None and not panel.vintages:
        dates = default_origins(panel, horizon, period, last)
    else:
        dates = period_ends(panel, period)
        dates = dates[dates.isin(vintages.first_releases(panel) if teams is None else teams["reference_date"])]
        if dates.empty:
            whose = "release ends" if teams is None else "other team's forecast starts"
            raise InputError(f"No {whose} at the end of a {period.noun()} in {panel.period.span(panel.dates)}.")
        dates = dates[: max(1, (period.shift(dates, 1) <= last).sum())]
    if period.shift(dates, 1)[0] > last:
        raise InputError(
            f"The data end with {panel.period.label(last)}, so no forecast from {period.label(dates[0])} can be "
            "scored. Choose earlier origins, or use the forecast command."
        )
    return vintages.with_releases(dates, panel) if panel.vintages else dates


def _window_start(panel: Panel, origin: pd.Timestamp, window: int) -> pd.Timestamp | None:
    unit = step_unit(panel)
    available = (origin - panel.dates[0]).days if unit is Period.DAY else panel.dates.searchsorted(origin)
    return unit.shift(pd.DatetimeIndex([origin]), 1 - window)[0] if window <= available else None


def _observed(truth: Panel, origin: pd.Timestamp, horizon: int, period: Period) -> np.ndarray:
    """The counts to come, by location and horizon: NaN past the data's end, and for a sum that lacks a part."""
    columns = truth.dates.get_indexer(truth.period.after(origin, horizon * dates_in(period, truth)))
    counts = np.where(columns >= 0, truth.cases[:, columns], np.nan)
    counts = counts.reshape(len(counts), horizon, -1).sum(axis=2)
    return np.vstack([counts, counts.sum(axis=0)]) if len(counts) > 1 else counts


def _cells(panel: Panel, observed: Mapping[pd.Timestamp, np.ndarray], period: Period) -> pd.DataFrame:
    """A row for each origin, location and horizon, with the count observed."""
    tables = [
        hubverse_table(counts[None], "", [*panel.regions, panel.total_id][: len(counts)], origin, period, [0.5])
        for origin, counts in observed.items()
    ]
    return pd.concat(tables, ignore_index=True).rename(columns={"value": "observed"})[[*_CELL_COLUMNS, "observed"]]


def _run(
    makers: Sequence[Callable[[], Trial]],
    saved: Checkpoint | None,
    seed: int,
    progress: Progress | None,
    workers: int | None,
    scheduler: str | None,
) -> list[Outcome]:
    """Check every trial, then run those that are not saved. Each is made when needed, as its panel may be large."""
    keys = [_checked(make()).key() for make in makers]
    outcomes = {key: found for key in keys if saved and (found := saved.load(key))}
    waiting = {key: make for key, make in zip(keys, makers, strict=True) if key not in outcomes}
    report, waiting_keys = progress or (lambda *_: None), list(waiting)
    # Two names for one model share a key, and so a fit.
    planned = len(outcomes) + len(waiting)
    report(len(outcomes), planned)
    trials = (make() for make in waiting.values())
    with closing(run_tasks(run_trial, trials, count=len(waiting), workers=workers, scheduler=scheduler)) as finished:
        for position, outcome in finished:
            outcomes[waiting_keys[position]] = outcome
            if saved:
                saved.save(waiting_keys[position], outcome, seed)
            report(len(outcomes), planned)
    return [outcomes[key] for key in keys]


def _checked(trial: Trial) -> Trial:
    with trial.named_in_errors():
        trial.model._check(trial.panel)
    return trial


def _tables(
    name: str, origin: pd.Timestamp, outcome: Outcome, cells: pd.DataFrame, period: Period, levels: Sequence[float]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One fit's rows of ``Backtest.forecasts`` and of ``Backtest.details``."""
    details = cells[cells["reference_date"] == origin]
    details = details.assign(**dict(zip(SCORES, outcome.scores.reshape(len(SCORES), -1), strict=True)))
    details.insert(0, "model_id", name)
    return hubverse_table(outcome.quantiles, name, list(details["location"].unique()), origin, period, levels), details
