"""Rolling-origin evaluation: fit to what was known at each origin, forecast, and score against what followed."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import product
from os import PathLike

import numpy as np
import pandas as pd

from spacetime_sir.core.draws import choose_seed
from spacetime_sir.core.errors import ConvergenceWarning, InputError, require_choice
from spacetime_sir.core.forecast import HUB_LEVELS, hubverse_table
from spacetime_sir.core.model import Model, Progress
from spacetime_sir.core.panel import DateLike, Panel
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.baselines import Baseline
from spacetime_sir.evaluation.caveats import NOT_CONVERGED, caveat
from spacetime_sir.evaluation.executor import run_tasks
from spacetime_sir.evaluation.origins import settle_origins
from spacetime_sir.evaluation.targets import panel_for, settle_horizon
from spacetime_sir.evaluation.trials import DIAGNOSTICS, SCORES, Checkpoint, Outcome, Trial, run_trial
from spacetime_sir.models.forecaster.model import Forecaster

REFERENCE = "baseline"
_GROUPINGS = ("horizon", "reference_date", "location")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest:
    """The result of ``backtest``.

    Attributes:
        forecasts: Every forecast, as a hubverse table.
        details: A row for each model, origin, location and horizon: the count observed, and its scores.
        fits: A row for each model and origin: whether the fit converged, its diagnostics and its time.
        step: The days in one step of the horizon.
    """

    panel: Panel
    forecasts: pd.DataFrame
    details: pd.DataFrame
    fits: pd.DataFrame
    step: int
    seed: int

    @property
    def converged(self) -> dict[str, bool]:
        """For each model, whether every one of its fits converged."""
        return {str(name): bool(x.all()) for name, x in self.fits.groupby("model_id", sort=False)["converged"]}

    def scored(self, *, total: bool = False) -> pd.DataFrame:
        """The rows of ``details`` that have an observation: the regions', or with ``total`` those of their sum."""
        is_region = self.details["location"].isin(self.panel.regions)
        wanted = ~is_region if total and len(self.panel.regions) > 1 else is_region
        return self.details[wanted & self.details["observed"].notna()]

    def scores(self, by: str | Sequence[str] | None = "horizon", *, total: bool = False) -> pd.DataFrame:
        """Mean scores for each model. ``relative_wis`` is the ratio to ``baseline``'s mean on the same counts.

        Args:
            by: Any of "horizon", "reference_date" and "location", or None to pool them all.
            total: Score the sum over the regions in place of the regions.
        """
        keys = [] if by is None else [by] if isinstance(by, str) else list(by)
        for key in keys:
            require_choice("by", key, _GROUPINGS)
        groups = self.scored(total=total).groupby(["model_id", *keys], sort=False)
        table = groups[["wis", "coverage_50", "coverage_95", "crps"]].mean().assign(count=groups.size()).reset_index()
        reference = table["wis"].where(table["model_id"] == REFERENCE)
        reference = reference.groupby([table[key] for key in keys]).transform("max") if keys else reference.max()
        # Where the baseline is perfect, as in a region with no cases, only a tie has a ratio.
        ratio = (table["wis"] / reference).replace(np.inf, np.nan).mask(table["wis"] == reference, 1.0)
        table.insert(len(keys) + 2, "relative_wis", ratio)
        notes = {name: caveat(converged=ok, simulated=self.panel.simulated) for name, ok in self.converged.items()}
        return table.assign(note=table["model_id"].map(notes)) if any(notes.values()) else table

    def verdict(self) -> str:
        """Whether the fits can be trusted."""
        tally = self.fits.groupby("model_id", sort=False)["converged"].agg(["size", "sum"])
        failed = [f"{size - good} of {size} fits of {name}" for name, size, good in tally.itertuples() if good < size]
        if not failed:
            return "Every fit converged."
        return (
            f"{NOT_CONVERGED}: {', '.join(failed)}. Their forecasts are scored with the rest. "
            "Ask for more draws, or leave their number unset."
        )

    def __repr__(self) -> str:
        return (
            f"Backtest({', '.join(self.converged)}; {self.fits['reference_date'].nunique()} origins; "
            f"{self.panel!r}; {self.verdict()})"
        )


def backtest(
    models: Model | Mapping[str, Model] | None,
    panel: Panel,
    *,
    origins: str | Iterable[DateLike] | None = None,
    horizon: int | None = None,
    weekly: bool = False,
    window: int | None = None,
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
        origins: Dates, or "FIRST:LAST:STEP" with the step in days. By default the latest 12 that can be scored.
        horizon: Steps 1 to this are forecast: by default 7 days, or 4 weeks.
        weekly: Forecast totals from Sunday to Saturday. The origins must then be Saturdays.
        window: Each fit sees only this many days up to its origin. The baselines keep their own spans.
        seed: The same seed gives the same numbers, wherever the fits run and whichever others run with them.
        draws, engine: As for ``fit``.
        workers: Local processes: by default one for each core.
        scheduler: The address of a Dask scheduler to run on.
        checkpoint: A folder that keeps each finished fit's scores, so that the same call resumes.
        progress: Called with the fits finished and the fits planned.
    """
    named = _named(models, panel)
    step = 7 if weekly else panel.step
    horizon = settle_horizon(panel, horizon, step)
    dates = settle_origins(panel, origins, horizon, step)
    if window is not None and not (isinstance(window, int | np.integer) and window >= 1):
        raise InputError(f"The window must be a whole number of days, 1 or more, not {window!r}.")
    observed = {origin: _observed(panel, origin, horizon, step) for origin in dates}
    if all(np.isnan(counts).all() for counts in observed.values()):
        raise InputError("Every count that follows these origins is missing, so nothing can be scored. Choose others.")
    saved = None if checkpoint is None else Checkpoint(checkpoint)
    run_seed = choose_seed(saved.seed() if saved and seed is None else seed)
    bare = replace(panel, shapes=None, repairs=(), sources=())

    def trial(name: str, origin: pd.Timestamp) -> Trial:
        model, start = named[name], None
        if window is not None and window <= (origin - panel.dates[0]).days and not isinstance(model, Baseline):
            start = origin - pd.Timedelta(days=window - 1)
        return Trial(
            name=name,
            model=model,
            history=panel_for(model, bare.between(start, origin), step),
            observed=observed[origin],
            step=step,
            seed=int(np.random.SeedSequence([run_seed, origin.toordinal()]).generate_state(1)[0] >> 1),
            draws=draws,
            engine=engine if engine in model.engines else None,
        )

    plan = list(product(named, dates))
    keys = [_checked(trial(*item)).key() for item in plan]
    outcomes = {key: found for key in keys if saved and (found := saved.load(key))}
    waiting = list({key: item for key, item in zip(keys, plan, strict=True) if key not in outcomes}.items())
    report = progress or (lambda *_: None)
    report(len(plan) - len(waiting), len(plan))
    trials = (trial(*item) for _, item in waiting)
    with closing(run_tasks(run_trial, trials, count=len(waiting), workers=workers, scheduler=scheduler)) as finished:
        for done, (position, outcome) in enumerate(finished, start=len(plan) - len(waiting) + 1):
            outcomes[waiting[position][0]] = outcome
            if saved:
                saved.save(waiting[position][0], outcome, run_seed)
            report(done, len(plan))

    result = _assemble(panel, plan, [outcomes[key] for key in keys], observed, step, run_seed)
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
    for name, model in named.items():
        if type(model)._forecast is Model._forecast:
            raise InputError(f"Model {name} does not forecast, so it cannot be backtested. Leave it out.")
    return named


def _checked(trial: Trial) -> Trial:
    with trial.blamed():
        trial.model._check(trial.history)
    return trial


def _observed(panel: Panel, origin: pd.Timestamp, horizon: int, step: int) -> np.ndarray:
    """The counts to come, by location and horizon: NaN past the data's end, and for a sum that lacks a part."""
    first, length = int(panel.dates.searchsorted(origin)) + 1, horizon * step // panel.step
    known = panel.cases[:, first : first + length]
    counts = np.pad(known, ((0, 0), (0, length - known.shape[1])), constant_values=np.nan)
    counts = counts.reshape(len(counts), horizon, -1).sum(axis=2)
    return np.vstack([counts, counts.sum(axis=0)]) if len(counts) > 1 else counts


def _assemble(
    panel: Panel,
    plan: list[tuple[str, pd.Timestamp]],
    outcomes: list[Outcome],
    observed: Mapping[pd.Timestamp, np.ndarray],
    step: int,
    seed: int,
) -> Backtest:
    forecasts, details = [], []
    for (name, origin), outcome in zip(plan, outcomes, strict=True):
        locations = [*panel.regions, panel.total_id][: len(observed[origin])]
        table = hubverse_table(outcome["quantiles"], name, locations, origin, Period.WEEK if step == 7 else Period.DAY)
        cells = table.iloc[:: len(HUB_LEVELS)][["model_id", "reference_date", "horizon", "target_end_date", "location"]]
        scores = dict(zip(SCORES, outcome["scores"].reshape(len(SCORES), -1), strict=True))
        forecasts.append(table)
        details.append(cells.assign(observed=observed[origin].ravel(), **scores))
    diagnostics = pd.DataFrame([outcome["diagnostics"] for outcome in outcomes], columns=list(DIAGNOSTICS))
    fits = pd.DataFrame(plan, columns=["model_id", "reference_date"]).join(diagnostics.astype({"converged": bool}))
    return Backtest(
        panel=panel,
        forecasts=pd.concat(forecasts, ignore_index=True),
        details=pd.concat(details, ignore_index=True),
        fits=fits,
        step=step,
        seed=seed,
    )
