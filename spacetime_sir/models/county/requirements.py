"""What a panel must offer before a county model is fitted to it."""

import warnings

import numpy as np

from spacetime_sir.core.errors import DataWarning, InputError, listing
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.county import accounting
from spacetime_sir.models.county.model import CountyModel
from spacetime_sir.models.county.structure import covariate_names, latent_model

_LEAST_COVARIATE_SD = 0.2
_RESERVED = {
    *("intercept", "lag", "neighbour_lag", "trend", "rho", "overdispersion", "cases", "log_mean"),
    *("chain", "draw", "region", "date", "weekday", "statistic"),
}


def check(model: CountyModel, panel: Panel) -> None:
    check_design(model, panel)
    later = panel.cases[:, 1:]
    if not np.nansum(later) > 0:
        raise InputError(
            f"There are no cases from {panel.dates[1]:%Y-%m-%d} to {panel.dates[-1]:%Y-%m-%d}, so there is nothing to "
            "fit. Choose other dates with --start and --end."
        )
    if model.likelihood != "lognormal" and (fractional := (later % 1 > 0).any(axis=1)).any():
        raise InputError(
            f"The counts are not whole numbers in {panel.named(fractional)}. "
            "Give raw counts, or use --likelihood lognormal."
        )
    exhausted = accounting.susceptibles(model, panel)[:, -1] <= accounting.LEAST_SUSCEPTIBLE
    if exhausted.any():
        warnings.warn(
            f"The cases use up the population of {panel.named(exhausted)}, so one susceptible is kept. "
            "Check the population, --counts and the asymptomatic share.",
            DataWarning,
            stacklevel=4,
        )
    if model.spatial is not None and len(panel.regions) == 1:
        warnings.warn("One region has no spatial effect, so the model is fitted without it.", DataWarning, stacklevel=4)
    _check_covariates(model, panel)
    if model.priors:
        latent_model(model, panel)


def _check_covariates(model: CountyModel, panel: Panel) -> None:
    names = covariate_names(model, panel)
    for name in names:
        if name not in model.priors and (sd := panel.covariates[name].std()) < _LEAST_COVARIATE_SD:
            warnings.warn(
                f"The covariate {name} varies little (sd {sd:.2g}), so the default prior shrinks its effect towards "
                f"zero. Give it in larger numbers, such as per cent, or add --prior '{name}=normal(0,{1 / sd:.0f})'.",
                DataWarning,
                stacklevel=5,
            )
    if len(names) > 1:
        by_cell = (panel.covariates[name].reshape(len(panel.regions), -1) for name in names)
        correlations = np.corrcoef([np.broadcast_to(x, panel.cases.shape).ravel() for x in by_cell])
        values, vectors = np.linalg.eigh(correlations)
        if values[0] < 1e-9:
            tied = [name for name, weight in zip(names, vectors[:, 0], strict=True) if abs(weight) > 1e-4]
            raise InputError(f"The covariates {listing(tied)} determine one another exactly. Drop one of them.")


def parameter_names(model: CountyModel, panel: Panel) -> list[str]:
    check_design(model, panel)
    return latent_model(model, panel).parameters


def check_design(model: CountyModel, panel: Panel) -> None:
    """All that does not depend on the counts."""
    panel.require_population()
    needed = 8 if model.weekday else 4 if model.time else 3
    if len(panel.dates) < needed:
        raise InputError(f"This model needs {needed} dates or more, not {len(panel.dates)}. Widen --start and --end.")
    if model.weekday and panel.step != 1:
        raise InputError("Weekly counts have no weekday effects. Leave out --weekday.")
    if isinstance(model.neighbours, str) and not len(panel.graph.edges):
        raise InputError("No region has a neighbour, so there is no neighbours' lag. Give a map or an adjacency.")
    for name in covariate_names(model, panel):
        if name not in panel.covariates:
            raise InputError(f"The panel has no covariate {name!r}. Add it with --covariate {name}=FILE:COLUMN.")
        values = panel.covariates[name].reshape(len(panel.regions), -1)
        if name in _RESERVED or name.startswith("sigma_") or "_effect" in name or not name or set(name) & set("/[]\0"):
            raise InputError(f"A covariate cannot be called {name!r}: the model uses that name or sign. Rename it.")
        if (lacking := ~np.isfinite(values).all(axis=1)).any():
            raise InputError(f"The covariate {name} is missing in {panel.named(lacking)}. Fill it in, or drop it.")
        if np.ptp(values) == 0:
            raise InputError(f"The covariate {name} is constant, so the intercept already covers it. Drop it.")
