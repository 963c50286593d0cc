"""The hooks of ``Forecaster``."""

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.models.forecaster.model import Forecaster
from spacetime_sir.models.forecaster.recent import fitted, posterior

_LEAST_STEPS = 3


def check(model: Forecaster, panel: Panel) -> None:
    period = panel.period
    if period is Period.SINGLE:
        raise InputError("The forecaster needs counts by date, and these have no dates.")
    if len(panel.dates) < _LEAST_STEPS:
        raise InputError(
            f"The forecaster needs at least {_LEAST_STEPS} {period.noun(2)} of counts, and has {len(panel.dates)}. "
            "Give a longer series."
        )
    steps = posterior.fitted_steps(model, panel)
    if np.isnan(panel.cases[:, -steps:]).all():
        raise InputError(
            f"Every count in the {steps} {period.noun(steps)} to {period.label(panel.dates[-1])} is missing, so there "
            "is nothing to forecast from. Choose an earlier --end."
        )


def sample(model: Forecaster, panel: Panel, sampling: Sampling) -> Fit:
    return posterior.sample(model, panel, sampling)


def series(model: Forecaster, fit: Fit) -> pd.DataFrame:
    return fitted.series(fit)


def replicate(model: Forecaster, fit: Fit, draws: int, rng: np.random.Generator) -> np.ndarray:
    return fitted.replicate(fit, draws, rng)


def log_likelihood(model: Forecaster, fit: Fit, positions: np.ndarray) -> np.ndarray:
    return fitted.log_likelihood(fit, positions)


def forecast(model: Forecaster, fit: Fit, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    return fitted.forecast(fit, steps, draws, rng)
