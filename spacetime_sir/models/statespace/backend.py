"""The hooks of ``StateSpace``."""

import xarray as xr

from spacetime_sir.core.panel import Panel
from spacetime_sir.models.statespace import weeks
from spacetime_sir.models.statespace.model import StateSpace
from spacetime_sir.models.statespace.prediction import forecast, log_likelihood, replicate, series
from spacetime_sir.models.statespace.sampling import sample

__all__ = ["check", "forecast", "log_likelihood", "observations", "replicate", "sample", "series"]


def check(model: StateSpace, panel: Panel) -> None:
    weekly = weeks.in_weeks(panel)
    weeks.check_counts(weekly)
    weeks.check_switch(model, weekly)


def observations(model: StateSpace, panel: Panel) -> xr.DataArray:
    return weeks.observations(weeks.in_weeks(panel))
