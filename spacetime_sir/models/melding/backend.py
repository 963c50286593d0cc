"""The hooks of ``Melding``."""

import numpy as np

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.models.melding.counts import observations, reported_compartments
from spacetime_sir.models.melding.fitted import errors, forecast, replicate, series, windows
from spacetime_sir.models.melding.model import Melding
from spacetime_sir.models.melding.sampling import sample

__all__ = ["check", "errors", "forecast", "log_likelihood", "observations", "replicate", "sample", "series", "windows"]


def check(model: Melding, panel: Panel) -> None:
    panel.require_period("Melding", Period.DAY)
    reported_compartments(panel, model.compartments)
    if len(panel.dates) < model.window:
        raise InputError(
            f"The data cover {len(panel.dates)} days, less than one window of {model.window}. "
            "Give more days, or a shorter --window."
        )


def log_likelihood(model: Melding, fit: Fit, positions: np.ndarray) -> np.ndarray:
    raise InputError(
        "Melding has no pointwise likelihood: a window's days share one joint density of their errors, and it is of "
        "the compartments, not of the new cases. Rank these fits by their evidence, with compare."
    )
