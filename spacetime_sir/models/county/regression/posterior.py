"""Fitting a regression, by either engine."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.panel import Panel
from spacetime_sir.inference.diagnostics.criteria import LOG_MEAN, LOO, TERMS, assemble
from spacetime_sir.inference.latent.engines import sample_latent
from spacetime_sir.inference.latent.pointwise import pointwise_terms
from spacetime_sir.inference.latent.predictor import whole_draws
from spacetime_sir.models.county.regression.model import Regression

if TYPE_CHECKING:
    from pymc import Model as PyMCModel


def to_pymc(model: Regression, panel: Panel) -> PyMCModel:
    """The same posterior as a ``pm.Model``, to extend or to sample. Variables have the names of ``Fit.summary``.

    The observed variable is ``cases``. In a ``CountyModel`` it starts on the second date, and under the lognormal it
    is log(y + 1).

    Args:
        model: A ``CountyModel`` or a ``RiskModel``.
        panel: The counts.
    """
    from spacetime_sir.inference.latent.pymc_model import pymc_model

    if not isinstance(model, Regression):
        raise InputError(f"to_pymc takes a CountyModel or a RiskModel, not a {type(model).__name__}.")
    model._check(panel)
    return pymc_model(model._latent(panel), "cases")


def fit_regression(
    model: Regression, panel: Panel, sampling: Sampling, observed: xr.DataArray, fixed: np.ndarray
) -> Fit:
    """``fixed`` has the log densities on the dates before those that are fitted, with NaN where they are not scored."""
    latent = model._latent(panel)
    sampled = sample_latent(latent, sampling)
    terms, deviance, plugin = pointwise_terms(latent, whole_draws(sampled.groups))
    earlier, extra = fixed[..., None] * np.isin(range(len(TERMS)), [LOG_MEAN, LOO]), -2 * np.nansum(fixed)
    criteria, pointwise = assemble(np.hstack([earlier, terms]), deviance + extra, plugin + extra, observed)
    if sampled.cells is not None:
        for name, values in sampled.cells._asdict().items():
            pointwise[name] = observed.dims, np.hstack([fixed * np.nan, values.reshape(latent.shape)])
    return Fit(
        model=model,
        panel=panel,
        draws=xr.DataTree.from_dict(sampled.groups | {"observed_data": observed.to_dataset(name="cases")}),
        statistics=sampled.statistics,
        criteria=criteria,
        pointwise=pointwise,
        problems=sampled.problems,
        engine=sampling.engine or "fast",
    )
