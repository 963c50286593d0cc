"""The hooks of ``EndemicEpidemic``: what ``fit`` and the methods of ``Fit`` call."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.draws import observed_cases, spread_draws
from spacetime_sir.core.errors import DataWarning, InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.population import changing_population_note
from spacetime_sir.inference.diagnostics.convergence import draw_until_converged
from spacetime_sir.inference.hmc.split import SplitHMC, find_mode
from spacetime_sir.models.endemic_epidemic import fitted
from spacetime_sir.models.endemic_epidemic.checks import check_counts, check_design
from spacetime_sir.models.endemic_epidemic.design import Design
from spacetime_sir.models.endemic_epidemic.model import EndemicEpidemic
from spacetime_sir.models.endemic_epidemic.posterior import Posterior

_FIRST_DRAWS, _MOST_DRAWS = 500, 8000


def check(model: EndemicEpidemic, panel: Panel) -> None:
    check_counts(panel)
    check_design(design := Design(model, panel))
    if model.priors:
        Posterior(design)


def observations(model: EndemicEpidemic, panel: Panel) -> xr.DataArray:
    return observed_cases(panel, Design(model, panel).counts)


def sample(model: EndemicEpidemic, panel: Panel, sampling: Sampling) -> Fit:
    if note := changing_population_note(panel):
        warnings.warn(note, DataWarning, stacklevel=4)
    design, observed = Design(model, panel), observations(model, panel)
    target, rng = Posterior(design), np.random.default_rng(sampling.seed)
    mode = _find_mode(target)
    groups = {"observed_data": xr.Dataset({"cases": observed})}
    if not target.effects.names:  # With effects, the mode depends on their coordinates and estimates nothing.
        groups["mode"] = fitted.at_one_point(design, target.named(mode[None, None]))
    sampler = SplitHMC(target, mode, sampling.chains, rng, skewed=len(target.scalars))

    def posterior_with(length: int) -> xr.Dataset:
        return target.named(sampler.draws(length, sampling.progress))

    posterior, statistics, problems = draw_until_converged(
        posterior_with, sampling.draws, first=_FIRST_DRAWS, cap=_MOST_DRAWS
    )
    criteria, pointwise = fitted.criteria(design, posterior, observed)
    return Fit(
        model=model,
        panel=panel,
        draws=xr.DataTree.from_dict(groups | {"posterior": posterior}),
        statistics=statistics,
        criteria=criteria,
        pointwise=pointwise,
        problems=problems,
    )


def _find_mode(target: Posterior) -> np.ndarray:
    """With effects, a first search shows how much the counts say about each, and the sampler's own search ends it."""
    with np.errstate(all="ignore"):
        if not all(np.isfinite(x).all() for x in target(target.start[None])):
            raise InputError("Sampling cannot start: the priors allow no values that could have given these counts.")
    target.inform(target.start)
    mode = find_mode(target, target.start)
    target.inform(mode)
    return mode


def series(model: EndemicEpidemic, fit: Fit) -> pd.DataFrame:
    return fitted.series(Design(model, fit.panel), _posterior(fit))


def log_likelihood(model: EndemicEpidemic, fit: Fit, positions: np.ndarray) -> np.ndarray:
    design = Design(model, fit.panel)
    return fitted.pointwise_log_likelihood(design, fitted.values_of(design, _posterior(fit), positions))


def replicate(model: EndemicEpidemic, fit: Fit, draws: int, rng: np.random.Generator) -> np.ndarray:
    design, posterior = Design(model, fit.panel), _posterior(fit)
    return fitted.replicate(design, fitted.values_of(design, posterior, spread_draws(posterior, draws)), rng)


def forecast(model: EndemicEpidemic, fit: Fit, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    design, posterior = Design(model, fit.panel, ahead=steps), _posterior(fit)
    return fitted.forecast(design, fitted.values_of(design, posterior, spread_draws(posterior, draws)), rng)


def _posterior(fit: Fit) -> xr.Dataset:
    return fit.draws["posterior"].to_dataset()
