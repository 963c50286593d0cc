"""The hooks of ``CountyModel``."""

import numpy as np
import pandas as pd
from scipy.special import gammaln

from spacetime_sir.core.fit import Fit, series_rows
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.county.accounting import observations, susceptibles
from spacetime_sir.models.county.model import CountyModel
from spacetime_sir.models.county.regression.fitted import common_course, fitted_counts, log_densities, replicate
from spacetime_sir.models.county.regression.posterior import fit_regression
from spacetime_sir.models.county.requirements import check_data, check_design
from spacetime_sir.models.county.simulation import forecast
from spacetime_sir.models.county.structure import DAY_EFFECT, latent_model

__all__ = ["check", "forecast", "latent_model", "log_likelihood", "observations", "replicate", "sample", "series"]
_PUBLISHED_FIRST_DAY_RATE = 0.001


def check(model: CountyModel, panel: Panel) -> None:
    check_design(model, panel)
    check_data(model, panel)
    if model.priors or model.varying or model.season:
        latent_model(model, panel)


def sample(model: CountyModel, panel: Panel, sampling: Sampling) -> Fit:
    return fit_regression(model, panel, sampling, observations(model, panel), _first_day(model, panel))


def log_likelihood(model: CountyModel, fit: Fit, positions: np.ndarray) -> np.ndarray:
    result = log_densities(model, fit, positions)
    result[:, :, :1] = _first_day(model, fit.panel)
    return result


def _first_day(model: CountyModel, panel: Panel) -> np.ndarray:
    """Its log densities. Only the published form scores it, at a fixed rate; elsewhere they are NaN."""
    y, mean = (
        observations(model, panel).to_numpy()[:, :1],
        _PUBLISHED_FIRST_DAY_RATE * panel.require_population()[:, None],
    )
    return y * np.log(mean) - mean - gammaln(y + 1)


def series(model: CountyModel, fit: Fit) -> pd.DataFrame:
    panel, left = fit.panel, susceptibles(model, fit.panel)[:, :-1]
    accounted = series_rows("susceptible", panel.regions, panel.dates, left, left, left)
    parts = [*fitted_counts(model, fit), accounted, *common_course(fit, DAY_EFFECT, "transmission")]
    return pd.concat(parts, ignore_index=True)
