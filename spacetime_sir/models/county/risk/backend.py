"""The hooks of ``RiskModel``: expected counts are the offset of the shared regression."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.draws import observed_cases
from spacetime_sir.core.errors import DataWarning, InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.panel import Panel
from spacetime_sir.inference.latent.families import Cells, draw_counts
from spacetime_sir.inference.latent.model import LatentModel
from spacetime_sir.models.county.regression.covariates import covariates
from spacetime_sir.models.county.regression.fitted import common_course, fitted_counts, replicate
from spacetime_sir.models.county.regression.fitted import log_densities as log_likelihood
from spacetime_sir.models.county.regression.likelihoods import count_ranges, likelihood_named, measured_as
from spacetime_sir.models.county.regression.posterior import fit_regression
from spacetime_sir.models.county.regression.projection import project
from spacetime_sir.models.county.regression.requirements import check_counts, check_terms
from spacetime_sir.models.county.regression.structure import INTERCEPT, Conventions, latent_regression
from spacetime_sir.models.county.risk.expected import check_exposure, expected_counts
from spacetime_sir.models.county.risk.model import RiskModel
from spacetime_sir.priors import Normal
from spacetime_sir.spatial.car import PENALISED_SIGMA
from spacetime_sir.spatial.walks import RandomWalk

__all__ = ["check", "forecast", "latent_model", "log_likelihood", "observations", "replicate", "sample", "series"]
TIME_EFFECT = "time_effect"
# Stands for the log of an expected count of 0, so that such a cell keeps a finite risk and has no cases.
_NO_EXPOSURE = -60.0
_CONVENTIONS = Conventions(
    time_effect=TIME_EFFECT,
    sigma_time="sigma_time",
    sigma_spatial="sigma_spatial",
    coefficient_prior=lambda name, x: Normal(0, 10 if name == INTERCEPT else 2.5 / float(x.std())),
    sigma_prior=PENALISED_SIGMA,
)


def check(model: RiskModel, panel: Panel) -> None:
    check_terms(model, panel, len(panel.dates))
    check_counts(model, panel, first=0)
    check_exposure(model, panel, count_ranges(model.likelihood, panel, panel.cases)[0])
    if model.likelihood == "binomial" and panel.expected is not None:
        message = "Under the binomial, risk is relative to the overall rate: expected counts and strata are not used."
        warnings.warn(message, DataWarning, stacklevel=4)
    latent_model(model, panel)


def latent_model(model: RiskModel, panel: Panel) -> LatentModel:
    check_terms(model, panel, len(panel.dates))
    if model.time == RandomWalk(2) and len(panel.dates) == 2:
        raise InputError("A walk of order 2 needs three dates or more. Use --time rw1.")
    if model.likelihood == "binomial":
        panel.require_population()
        offset, trials = np.zeros(panel.cases.shape), np.round(panel.population_grid())
        exposed = trials > 0
    else:
        expected, trials = expected_counts(model, panel), np.zeros(panel.cases.shape)
        exposed = expected > 0
        offset = np.log(expected, out=np.full(expected.shape, _NO_EXPOSURE), where=exposed)
    least, most = (np.where(exposed, x, np.nan) for x in count_ranges(model.likelihood, panel, panel.cases))
    cells = Cells.of(likelihood_named(model.likelihood).family, least, most, trials)
    columns = {INTERCEPT: np.ones((len(panel.regions), 1))} | covariates(model, panel)
    return latent_regression(model, panel, _CONVENTIONS, cells, offset, columns)


def observations(model: RiskModel, panel: Panel) -> xr.DataArray:
    seen = np.where(expected_counts(model, panel) > 0, panel.cases, np.nan)
    return observed_cases(panel, seen, measured_as(model.likelihood, panel))


def sample(model: RiskModel, panel: Panel, sampling: Sampling) -> Fit:
    return fit_regression(model, panel, sampling, observations(model, panel), np.empty((len(panel.regions), 0)))


def series(model: RiskModel, fit: Fit) -> pd.DataFrame:
    return pd.concat([*fitted_counts(model, fit), *common_course(fit, TIME_EFFECT, "trend")], ignore_index=True)


def forecast(model: RiskModel, fit: Fit, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    """The expected counts, and the populations, stay as on the last date."""
    if len(fit.panel.dates) == 1:
        raise InputError("One period says nothing of how risk changes, so it cannot be forecast.")
    projection = project(model, fit, covariates(model, fit.panel), steps, draws, rng)
    latent, paths = projection.latent, np.empty((draws, len(fit.panel.regions), steps))
    offset, trials = latent.offset[:, -1:], latent.cells.trials.reshape(latent.shape)[:, -1:]
    for step, level in enumerate(projection.levels()):
        paths[:, :, step] = draw_counts(latent.cells.family, offset + level, projection.scale, trials, rng).T
    return paths
