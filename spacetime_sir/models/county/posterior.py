"""Fitting a county model, by either engine."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaln

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.panel import Panel
from spacetime_sir.inference.diagnostics.convergence import draw_until_converged
from spacetime_sir.inference.diagnostics.criteria import TERMS, assemble
from spacetime_sir.inference.latent.model import LatentModel
from spacetime_sir.inference.latent.pointwise import pointwise_terms
from spacetime_sir.inference.latent.sampler import FastSampler
from spacetime_sir.models.county import accounting
from spacetime_sir.models.county.model import CountyModel
from spacetime_sir.models.county.structure import latent_model

_MOST_DRAWS = 20_000
_MOST_VALUES = 60_000_000
_LARGE_TABLE = 50_000


def to_pymc(model: CountyModel, panel: Panel) -> Any:
    """The same posterior as a ``pm.Model``, to extend or to sample. Variables have the names of ``Fit.summary``.

    The observed variable, ``cases``, starts on the second date. Under the lognormal it is log(y + 1).
    """
    from spacetime_sir.inference.latent.pymc_model import pymc_model

    if not isinstance(model, CountyModel):
        raise InputError(f"to_pymc takes a CountyModel, not a {type(model).__name__}.")
    model._check(panel)
    return pymc_model(latent_model(model, panel), "cases")


def sample(model: CountyModel, panel: Panel, sampling: Sampling) -> Fit:
    engine, latent = sampling.engine or "fast", latent_model(model, panel)
    groups, statistics, problems = (_sample_fast if engine == "fast" else _sample_pymc)(latent, sampling)
    observed = accounting.observations(model, panel)
    terms, deviance, plugin = pointwise_terms(latent, groups["posterior"])
    first_day = np.full((len(panel.regions), 1, len(TERMS)), np.nan)
    if model.as_published:
        y, mean = observed.to_numpy()[:, 0], accounting.PUBLISHED_FIRST_DAY_RATE * panel.require_population()
        first_day[:, 0] = np.outer(y * np.log(mean) - mean - gammaln(y + 1), [x in ("log_mean", "loo") for x in TERMS])
    extra = -2 * np.nansum(first_day[:, 0, 0])
    criteria, pointwise = assemble(np.hstack([first_day, terms]), deviance + extra, plugin + extra, observed)
    return Fit(
        model=model,
        panel=panel,
        draws=xr.DataTree.from_dict(groups | {"observed_data": observed.to_dataset(name="cases")}),
        statistics=statistics,
        criteria=criteria,
        pointwise=pointwise,
        problems=problems,
        engine=engine,
    )


def _sample_fast(latent: LatentModel, sampling: Sampling) -> tuple[dict[str, xr.Dataset], xr.Dataset, tuple[str, ...]]:
    sampler = FastSampler(latent, sampling)
    cap = int(np.clip(_MOST_VALUES / (sampling.chains * latent.summing_map.shape[0]), 1000, _MOST_DRAWS))
    first = 600 if latent.observed.size > _LARGE_TABLE else 1000
    posterior, statistics, problems = draw_until_converged(sampler.posterior_with, sampling.draws, first=first, cap=cap)
    return {"posterior": posterior}, statistics, problems


def _sample_pymc(latent: LatentModel, sampling: Sampling) -> tuple[dict[str, xr.Dataset], xr.Dataset, tuple[str, ...]]:
    from spacetime_sir.inference.hmc.nuts import sample_nuts
    from spacetime_sir.inference.latent.pymc_model import pymc_model

    return sample_nuts(pymc_model(latent, "cases"), [*latent.parameters, *latent.terms], sampling, target_accept=0.9)
