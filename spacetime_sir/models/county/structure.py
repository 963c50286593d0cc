"""A county model on a panel, as the latent Gaussian model that both engines sample."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.fit import SPATIAL_EFFECT
from spacetime_sir.core.panel import Panel
from spacetime_sir.inference.latent.families import LOGNORMAL, NEGATIVE_BINOMIAL, POISSON
from spacetime_sir.inference.latent.model import Axis, Coefficient, LatentModel, Term
from spacetime_sir.models.county import accounting
from spacetime_sir.models.county.model import CountyModel
from spacetime_sir.numerics.smoothing import centred_means
from spacetime_sir.priors import Beta, Exponential, GammaPrecision, Normal, Prior, ScalePrior, StudentT
from spacetime_sir.spatial.car import ICAR, SIGMA, SIGMA_UNSTRUCTURED, Independent, Leroux, ProperCAR
from spacetime_sir.spatial.fields import RHO, Field
from spacetime_sir.spatial.walks import RandomWalk, weekday_field

DAY_EFFECT, WEEKDAY_EFFECT, TREND = "day_effect", "weekday_effect", "trend"
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
# N(0, 1 / tau) with tau ~ Gamma(2, 0.5), once tau is integrated out.
_COEFFICIENT_PRIOR = StudentT(df=4, mean=0, scale=0.5)
_VAGUE_INTERCEPT, _FEW_REGIONS = Normal(0, 100), 15
_FAMILIES: dict[Any, tuple[int, dict[str, ScalePrior]]] = {
    "poisson": (POISSON, {}),
    "negative-binomial": (NEGATIVE_BINOMIAL, {"overdispersion": Exponential(1)}),
    "lognormal": (LOGNORMAL, {"sigma_observation": GammaPrecision(2, 0.5)}),
}


def covariate_names(model: CountyModel, panel: Panel) -> tuple[str, ...]:
    return tuple(panel.covariates) if model.covariates == "all" else model.covariates


def covariates(model: CountyModel, panel: Panel) -> dict[str, np.ndarray]:
    chosen = {name: panel.covariates[name] for name in covariate_names(model, panel)}
    return chosen if model.as_published else {name: x - x.mean() for name, x in chosen.items()}


def weeks_from_middle(panel: Panel, dates: pd.DatetimeIndex) -> np.ndarray:
    """The covariate of ``trend``."""
    return ((dates - panel.dates[1:].mean()) / pd.Timedelta(weeks=1)).to_numpy()


def latent_model(model: CountyModel, panel: Panel) -> LatentModel:
    """Its columns are the dates after the first."""
    columns: dict[str, tuple[Axis, np.ndarray]] = {}
    if not (model.as_published and isinstance(model.time, Independent) and isinstance(model.spatial, ICAR | None)):
        columns["intercept"] = "row", np.ones(len(panel.regions))
    for name, x in accounting.lag_terms(model, panel, accounting.driving_cases(model, panel)[:, :-1]).items():
        columns[name] = "cell", x
    for name, x in covariates(model, panel).items():
        columns[name] = ("row", x) if x.ndim == 1 else ("cell", x[:, 1:])
    if model.time == RandomWalk(2):
        columns[TREND] = "column", weeks_from_middle(panel, panel.dates[1:])
    defaults = {"intercept": _VAGUE_INTERCEPT} if _field_could_take_the_level(model, panel) else {}
    family, dispersion = _FAMILIES[model.likelihood]
    latent = LatentModel(
        family=family,
        observed=centred_means(panel.cases, model.smooth)[:, 1:],
        offset=np.log(accounting.susceptibles(model, panel)[:, 1:-1]),
        coefficients={
            name: Coefficient(axis, x, _prior(model, name, defaults.get(name, _COEFFICIENT_PRIOR), (Normal, StudentT)))
            for name, (axis, x) in columns.items()
        },
        terms=_terms(model, panel),
        dispersion={name: _prior(model, name, default, (ScalePrior,)) for name, default in dispersion.items()},
        coords={"region": pd.Index(panel.regions), "date": panel.dates[1:], "weekday": pd.Index(WEEKDAYS)},
    )
    if unknown := [name for name in model.priors if name not in latent.parameters]:
        raise InputError(
            f"There is a prior for {listing(unknown)}, but the model's parameters are {listing(latent.parameters, 20)}."
        )
    return latent


def _field_could_take_the_level(model: CountyModel, panel: Panel) -> bool:
    """Whether an intercept pulled towards zero would hand its -10 or so to the field, in a mode with a useless map.

    That takes a field whose mean is free and cheap to move: one with few regions, or a proper CAR as rho nears 1.
    """
    if model.spatial is None or len(panel.regions) == 1:
        return False
    free_mean = not isinstance(model.spatial, ICAR) or not len(panel.graph.edges)
    return isinstance(model.spatial, ProperCAR | Leroux) or (free_mean and len(panel.regions) < _FEW_REGIONS)


def _terms(model: CountyModel, panel: Panel) -> dict[str, Term]:
    def term(axis: Axis, dim: str, index: np.ndarray, field: Field, renamed: Mapping[str, str]) -> Term:
        names = {key: renamed.get(key, key) for key in field.priors}
        priors = {
            key: _prior(model, names[key], default, (Beta,) if key == RHO else (ScalePrior,))
            for key, default in field.priors.items()
        }
        return Term(axis, dim, index, replace(field, priors=priors), names)

    terms, days = {}, panel.dates[1:]
    if model.spatial is not None and len(panel.regions) > 1:
        sigma = SIGMA_UNSTRUCTURED if isinstance(model.spatial, Independent) else "sigma_spatial"
        field = model.spatial._field(panel.graph)
        terms[SPATIAL_EFFECT] = term("row", "region", np.arange(len(panel.regions)), field, {SIGMA: sigma})
    if model.time is not None:
        field = model.time._field_of_size(len(days))
        terms[DAY_EFFECT] = term("column", "date", np.arange(len(days)), field, {SIGMA: "sigma_day"})
    if model.weekday:
        terms[WEEKDAY_EFFECT] = term("column", "weekday", days.day_of_week.to_numpy(), weekday_field(), {})
    return terms


def _prior(model: CountyModel, name: str, default: Any, kinds: tuple[type[Prior], ...]) -> Any:
    if name in model.priors and not isinstance(model.priors[name], kinds):
        allowed = [x.__name__ for kind in kinds for x in kind.__subclasses__() or [kind]]
        raise InputError(f"{name} cannot have the prior {model.priors[name]!r}. Choose one of: {listing(allowed)}.")
    return model.priors.get(name, default)
