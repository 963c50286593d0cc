"""What a panel must offer to any regression."""

import warnings

import numpy as np

from spacetime_sir.core.errors import DataWarning, InputError, listing
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.models.county.regression.covariates import SEASONS, covariate_names, covariates
from spacetime_sir.models.county.regression.likelihoods import count_ranges, uses_ranges
from spacetime_sir.models.county.regression.model import Regression

_RESERVED = {
    *("intercept", "lag", "neighbour_lag", "trend", "rho", "overdispersion", "cases", "log_mean"),
    *("chain", "draw", "region", "date", "weekday", "statistic"),
}
_MOST_LEVELS = 100
# A range is summed count by count, at every step of the sampler.
_WIDEST_RANGE = 10_000


def check_terms(model: Regression, panel: Panel, fitted_dates: int) -> None:
    """All that does not depend on the counts."""
    if model.weekday and panel.period is not Period.DAY:
        raise InputError(f"{panel.period.adjective.capitalize()} counts have no weekday effects. Leave out --weekday.")
    if model.season and panel.period not in SEASONS:
        raise InputError(f"{panel.period.adjective.capitalize()} counts have no seasons. Leave out --season.")
    if model.season and fitted_dates < int(panel.period.per_year):
        raise InputError(f"Seasons need a year of counts, and these cover {panel.period.span(panel.dates)}.")
    if model.interaction and min(len(panel.regions), fitted_dates) < 2:
        raise InputError("An interaction needs at least two regions and two dates. Choose a model without one.")
    for name in model.varying:
        if model.varies(name, "region") and len(panel.regions) < 2:
            raise InputError(f"With one region, {name} cannot vary by region.")
        if fitted_dates < 2 and (name == "trend" or model.varies(name, "time")):
            raise InputError(f"With one period, {name} has no course in time. Leave it out of --varying.")
    for name in covariate_names(model, panel):
        _check_covariate(name, panel, reserved=_RESERVED | ({"season", "season_group"} if model.season else set()))


def _check_covariate(name: str, panel: Panel, reserved: set[str]) -> None:
    if name not in {*panel.covariates, *panel.factors}:
        raise InputError(f"The panel has no covariate {name!r}. Add it with --covariate {name}=FILE:COLUMN.")
    if name in reserved or name.startswith("sigma_") or "_effect" in name or not name or set(name) & set("/[]\0"):
        raise InputError(f"A covariate cannot be called {name!r}: the model uses that name or sign. Rename it.")
    values = {**panel.covariates, **panel.factors}[name].reshape(len(panel.regions), -1)
    if (lacking := (values == "" if name in panel.factors else ~np.isfinite(values)).any(axis=1)).any():
        raise InputError(f"The covariate {name} is missing in {panel.named(lacking)}. Fill it in, or drop it.")
    if (values == values[0, 0]).all():
        raise InputError(f"The covariate {name} is constant, so the intercept already covers it. Drop it.")
    if name in panel.factors and len(levels := np.unique(values)) > _MOST_LEVELS:
        raise InputError(
            f"{name} is text with {len(levels):,} values, such as {listing(levels.tolist(), 3)}, and each would have "
            f"a coefficient. If they are meant as numbers, mend them; or group them into at most {_MOST_LEVELS}."
        )


def check_counts(model: Regression, panel: Panel, first: int) -> None:
    """Of the dates from the number ``first`` on."""
    least, most = (x[:, first:] for x in count_ranges(model.likelihood, panel, panel.cases))
    if not np.nansum(least) > 0:
        when = "" if panel.period is Period.SINGLE else f" from {panel.period.span(panel.dates[first:])}"
        advice = " Choose other dates with --start and --end." * bool(when)
        raise InputError(f"There are no cases{when}, so there is nothing to fit.{advice}")
    if model.likelihood != "lognormal" and (fractional := ((least % 1 > 0) | (most % 1 > 0)).any(axis=1)).any():
        advice = ", or use --likelihood lognormal" if first else ", not rates"
        raise InputError(f"The counts are not whole numbers in {panel.named(fractional)}. Give raw counts{advice}.")
    if (wide := (most - least > _WIDEST_RANGE).any(axis=1)).any():
        raise InputError(
            f"A suppressed count has a range wider than {_WIDEST_RANGE:,} in {panel.named(wide)}. Make it missing."
        )
    if panel.least_cases is not None and (panel.least_cases >= 0).any() and not uses_ranges(model.likelihood, panel):
        warnings.warn(
            f"The {model.likelihood} likelihood cannot use ranges, so suppressed counts are left out. They are the low "
            "ones, so that raises the rates of small regions.",
            DataWarning,
            stacklevel=6,
        )
    if model.spatial is not None and len(panel.regions) == 1:
        warnings.warn("One region has no spatial effect, so the model is fitted without it.", DataWarning, stacklevel=6)
    _check_independence(model, panel)


def _check_independence(model: Regression, panel: Panel) -> None:
    if len(columns := covariates(model, panel)) > 1:
        by_cell = [x.ravel() for x in np.broadcast_arrays(*columns.values())]
        values, vectors = np.linalg.eigh(np.corrcoef(by_cell))
        if values[0] < 1e-9:
            tied = [name for name, weight in zip(columns, vectors[:, 0], strict=True) if abs(weight) > 1e-4]
            raise InputError(f"The covariates {listing(tied)} determine one another exactly. Drop one of them.")


def parameter_names(model: Regression, panel: Panel) -> list[str]:
    return model._latent(panel).parameters
