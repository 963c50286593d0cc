"""The hooks of ``Forecaster``, which choose between its two models."""

import warnings
from types import ModuleType

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import DataWarning, InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.models.forecaster.model import Forecaster
from spacetime_sir.models.forecaster.recent import fitted as recent_fitted
from spacetime_sir.models.forecaster.recent import posterior as recent
from spacetime_sir.models.forecaster.seasonal import fitted as seasonal_fitted
from spacetime_sir.models.forecaster.seasonal import posterior as seasonal
from spacetime_sir.models.forecaster.seasonal.constants import LEAST_STEPS, PERIODS
from spacetime_sir.models.forecaster.seasonal.design import has_history, reported_span, usable_counts

_LEAST_STEPS = 3


def _obstacle_to_seasons(panel: Panel) -> str:
    """Why the seasons cannot be learnt from this panel; empty if they can."""
    period, span = panel.period, reported_span(usable_counts(panel))
    steps = span.stop - span.start
    if period not in PERIODS:
        return f"seasons need weekly, monthly or quarterly counts, and these are {period.adjective}"
    counted = f"there are {steps} {period.noun(steps)} of counts"
    if steps < LEAST_STEPS:
        return f"seasons need at least {LEAST_STEPS} {period.noun(2)}, and {counted}"
    if steps <= period.per_year and not has_history(panel):
        return f"seasons need more than a year of counts or a year of history, and {counted}"
    return ""


def _uses_seasons(model: Forecaster, panel: Panel) -> bool:
    return not _obstacle_to_seasons(panel) if model.seasons is None else model.seasons


def is_seasonal(fit: Fit) -> bool:
    """Told by the draws, since a saved fit of format 1 has no seasons, whatever its counts."""
    return seasonal.GROWTH in fit.draws["posterior"]


def check(model: Forecaster, panel: Panel) -> None:
    period = panel.period
    if period is Period.SINGLE:
        raise InputError("The forecaster needs counts by date, and these have no dates.")
    if len(panel.dates) < _LEAST_STEPS:
        raise InputError(
            f"The forecaster needs at least {_LEAST_STEPS} {period.noun(2)} of counts, and has {len(panel.dates)}. "
            "Give a longer series."
        )
    if model.seasons and (obstacle := _obstacle_to_seasons(panel)):
        raise InputError(f"The forecaster cannot use seasons: {obstacle}. Leave seasons unset.")
    steps = recent.fitted_steps(model, panel)
    if np.isnan((usable_counts(panel) if _uses_seasons(model, panel) else panel.cases)[:, -steps:]).all():
        raise InputError(
            f"Every count in the {steps} {period.noun(steps)} to {period.label(panel.dates[-1])} is missing, so there "
            "is nothing to forecast from. Choose an earlier --end."
        )


def sample(model: Forecaster, panel: Panel, sampling: Sampling) -> Fit:
    uses_seasons = _uses_seasons(model, panel)
    if panel.history is not None and model.seasons is not False and not (uses_seasons and has_history(panel)):
        reason = _obstacle_to_seasons(panel) or "it has less than a year of values, or only zeros"
        warnings.warn(f"The forecaster does not use the history: {reason}.", DataWarning, stacklevel=4)
    return (seasonal if uses_seasons else recent).sample(model, panel, sampling)


def _fitted(fit: Fit) -> ModuleType:
    return seasonal_fitted if is_seasonal(fit) else recent_fitted


def series(model: Forecaster, fit: Fit) -> pd.DataFrame:
    return _fitted(fit).series(fit)


def replicate(model: Forecaster, fit: Fit, draws: int, rng: np.random.Generator) -> np.ndarray:
    return _fitted(fit).replicate(fit, draws, rng)


def log_likelihood(model: Forecaster, fit: Fit, positions: np.ndarray) -> np.ndarray:
    return _fitted(fit).log_likelihood(fit, positions)


def forecast(model: Forecaster, fit: Fit, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    return _fitted(fit).forecast(fit, steps, draws, rng)
