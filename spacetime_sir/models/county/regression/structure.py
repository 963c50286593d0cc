"""A regression on a panel, as the latent Gaussian model that both engines sample."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.fit import SPATIAL_EFFECT
from spacetime_sir.core.panel import Panel
from spacetime_sir.inference.latent.families import Cells
from spacetime_sir.inference.latent.model import Coefficient, Interaction, LatentModel, Term
from spacetime_sir.models.county.regression.covariates import SEASONS, has_trend, season_groups, season_of, trend
from spacetime_sir.models.county.regression.likelihoods import likelihood_named
from spacetime_sir.models.county.regression.model import TREND, Regression
from spacetime_sir.priors import Beta, Normal, Prior, ScalePrior, StudentT
from spacetime_sir.spatial.car import BYM2, SIGMA, spatial_field
from spacetime_sir.spatial.fields import RHO, Field
from spacetime_sir.spatial.interactions import INTERACTIONS, interaction_field
from spacetime_sir.spatial.walks import RandomWalk, season_field, time_field, weekday_field

INTERCEPT, WEEKDAY_EFFECT, SEASON_EFFECT = "intercept", "weekday_effect", "season_effect"
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
Default = TypeVar("Default")


class Conventions(NamedTuple):
    """Where the ladder and the risk models differ in their names and default priors."""

    time_effect: str
    sigma_time: str
    sigma_spatial: str
    coefficient_prior: Callable[[str, np.ndarray], Normal | StudentT]  # From its name and its covariate.
    sigma_prior: ScalePrior | None  # For every field, or None to leave each its own.


def by_region(coefficient: str) -> str:
    """The name of the field by which a coefficient varies over the map."""
    return f"{coefficient}_{SPATIAL_EFFECT}"


def by_time(coefficient: str) -> str:
    return f"{coefficient}_time_effect"


def latent_regression(
    model: Regression,
    panel: Panel,
    conventions: Conventions,
    cells: Cells,
    offset: np.ndarray,
    columns: Mapping[str, np.ndarray],
) -> LatentModel:
    """On as many of the panel's last dates as ``offset`` has. ``columns`` are the covariates, but for the trend."""
    dates = panel.dates[-offset.shape[1] :]
    columns = dict(columns) | ({TREND: trend(panel.period, len(dates))} if has_trend(model, panel) else {})
    if unknown := [name for name in model.varying if name not in columns or name == INTERCEPT]:
        known = dict.fromkeys(name for name in [*columns, TREND] if name != INTERCEPT)
        raise InputError(f"{listing(unknown)} cannot vary. The coefficients that can are {listing(known, 20)}.")
    coords = {"region": pd.Index(panel.regions), "date": dates, "weekday": pd.Index(WEEKDAYS)}
    terms = dict(_main_effects(model, panel, conventions, dates)) | dict(_varying(model, panel, columns, dates))
    if model.season:
        terms[SEASON_EFFECT], seasons = _seasons(model, panel, dates)
        coords |= seasons
    latent = LatentModel(
        cells=cells,
        offset=offset,
        coefficients={
            name: Coefficient(x, _prior(model, name, conventions.coefficient_prior(name, x), (Normal, StudentT)))
            for name, x in columns.items()
        },
        terms={name: replace(x, field=_with_priors(model, conventions, x.field, x.names)) for name, x in terms.items()},
        interaction=_interaction(model, panel, conventions, len(dates)),
        dispersion={
            name: _prior(model, name, default, (ScalePrior,))
            for name, default in likelihood_named(model.likelihood).dispersion.items()
        },
        coords=coords,
    )
    if unknown := [name for name in model.priors if name not in latent.parameters]:
        raise InputError(
            f"There is a prior for {listing(unknown)}, but the model's parameters are {listing(latent.parameters, 20)}."
        )
    if len(set(latent.parameters)) < len(latent.parameters):
        raise InputError(f"Two of the parameters {listing(latent.parameters, 20)} share a name. Rename the covariate.")
    return latent


def _main_effects(
    model: Regression, panel: Panel, conventions: Conventions, dates: pd.DatetimeIndex
) -> Iterator[tuple[str, Term]]:
    if model.spatial is not None and len(panel.regions) > 1:
        field = spatial_field(model.spatial, panel.graph)
        yield (
            SPATIAL_EFFECT,
            _on_regions(field, {key: key for key in field.priors} | {SIGMA: conventions.sigma_spatial}),
        )
    if model.time is not None and len(dates) > 1:
        yield conventions.time_effect, _on_dates(time_field(model.time, len(dates)), conventions.sigma_time)
    if model.weekday:
        yield WEEKDAY_EFFECT, Term(("weekday",), dates.day_of_week.to_numpy()[None], weekday_field(), {})


def _varying(
    model: Regression, panel: Panel, columns: Mapping[str, np.ndarray], dates: pd.DatetimeIndex
) -> Iterator[tuple[str, Term]]:
    """Each multiplies its covariate less the mean, so the main effects keep their meaning at that mean."""
    for name in model.varying:
        centred = columns[name] - columns[name].mean()
        if model.varies(name, "region"):
            term = _on_regions(spatial_field(BYM2(), panel.graph), {SIGMA: f"sigma_{name}_spatial", RHO: f"rho_{name}"})
            yield by_region(name), replace(term, covariate=centred)
        if model.varies(name, "time"):
            term = _on_dates(time_field(RandomWalk(), len(dates)), f"sigma_{name}_time")
            yield by_time(name), replace(term, covariate=centred)


def _on_regions(field: Field, names: Mapping[str, str]) -> Term:
    return Term(("region",), np.arange(field.components[0].size)[:, None], field, names)


def _on_dates(field: Field, sigma: str) -> Term:
    return Term(("date",), np.arange(field.components[0].size)[None], field, {SIGMA: sigma})


def _seasons(model: Regression, panel: Panel, dates: pd.DatetimeIndex) -> tuple[Term, dict[str, pd.Index]]:
    length, names = SEASONS[panel.period], {SIGMA: "sigma_season"}
    index, coords = season_of(panel.period, dates)[None], {"season": pd.Index(np.arange(1, length + 1))}
    if not isinstance(model.season, str):
        return Term(("season",), index, season_field(1, length), names), coords
    groups, group_of = season_groups(model.season, panel)
    term = Term(
        ("season_group", "season"), group_of[:, None] * length + index, season_field(len(groups), length), names
    )
    return term, coords | {"season_group": groups}


def _interaction(model: Regression, panel: Panel, conventions: Conventions, dates: int) -> Interaction | None:
    if model.interaction is None:
        return None
    field = interaction_field(model.interaction, panel.graph, dates)
    names = {key: f"{key}_interaction" for key in field.priors}
    return Interaction(_with_priors(model, conventions, field, names), INTERACTIONS[model.interaction], names)


def _with_priors(model: Regression, conventions: Conventions, field: Field, names: Mapping[str, str]) -> Field:
    priors = {
        key: _prior(model, names[key], conventions.sigma_prior or default, (ScalePrior,))
        if isinstance(default, ScalePrior)
        else _prior(model, names[key], default, (Beta,))
        for key, default in field.priors.items()
    }
    return replace(field, priors=priors)


def _prior(model: Regression, name: str, default: Default, kinds: tuple[type[Prior], ...]) -> Default:
    if name in model.priors and not isinstance(model.priors[name], kinds):
        allowed = [x.__name__ for kind in kinds for x in kind.__subclasses__() or [kind]]
        raise InputError(f"{name} cannot have the prior {model.priors[name]!r}. Choose one of: {listing(allowed)}.")
    return cast(Default, model.priors.get(name, default))
