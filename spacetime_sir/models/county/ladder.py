"""Lawson and Kim's five models, three that extend them, and how a fit moves with the asymptomatic share."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from spacetime_sir.core.draws import choose_seed
from spacetime_sir.core.errors import DataWarning, InputError
from spacetime_sir.core.model import Model, fit
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.models.county.model import CountyModel
from spacetime_sir.models.county.regression.covariates import covariate_names
from spacetime_sir.spatial.car import BYM, BYM2, Independent
from spacetime_sir.spatial.walks import RandomWalk

AnyModel = TypeVar("AnyModel", bound=Model)
RUNGS: Mapping[str, Mapping[str, Any]] = {
    "1": {"covariates": ()},
    "2": {"covariates": (), "neighbours": True},
    "3": {},
    "4": {"time": Independent()},
    "5": {"spatial": BYM()},
}
_SIXTH = {"likelihood": "negative-binomial", "spatial": BYM2(), "time": RandomWalk(), "weekday": True}
EXTENDED_RUNGS: Mapping[str, Mapping[str, Any]] = {
    "6": _SIXTH,
    "7": _SIXTH | {"varying": {"lag": "region"}},
    "8": _SIXTH | {"interaction": "ar1"},
}


def ladder(panel: Panel | None = None, *, extended: bool = False, **settings: Any) -> dict[str, CountyModel]:
    """Models 1 to 5 by name.

    Args:
        panel: If given, a model that would repeat another on it is left out with a warning, as Model 3 would without
            a covariate.
        extended: Add Model 6, which is Model 4 with the negative binomial, BYM2, a walk and weekdays; Model 7, whose
            lag varies by region; and Model 8, which gives Model 6 the interaction ``ar1``.
        settings: Arguments of ``CountyModel``, which apply to all.

    >>> ladder()["4"].describe()
    'own lag, any covariates, ICAR spatial effect, day effects, Poisson'
    """
    if not isinstance(panel, Panel | None):
        raise InputError(f"ladder takes a Panel or nothing, not a {type(panel).__name__}.")
    models = {name: rung(name, panel, settings) for name in [*RUNGS, *(EXTENDED_RUNGS if extended else ())]}
    return models if panel is None else without_repeats(models, panel, models)


def rung(name: str, panel: Panel | None, settings: Mapping[str, Any]) -> CountyModel:
    """One model of the ladder, less what the panel cannot support."""
    own = dict({**RUNGS, **EXTENDED_RUNGS}[name])
    if "varying" in own and "varying" in settings:
        settings = {**settings, "varying": own["varying"] | dict(settings["varying"])}
    if panel is None:
        return CountyModel(**{**own, **settings})
    own |= {} if len(panel.graph.edges) else {"neighbours": False}
    own |= {} if len(panel.regions) > 1 else {"spatial": None, "varying": {}, "interaction": None}
    own |= {} if panel.period is Period.DAY else {"weekday": False}
    model = CountyModel(**{**own, **settings})
    return replace(model, covariates=covariate_names(model, panel))


def without_repeats(models: Mapping[str, AnyModel], panel: Panel, built_in: Collection[str]) -> dict[str, AnyModel]:
    """Less each of the ``built_in`` names whose model is the same as an earlier one."""
    kept: dict[str, AnyModel] = {}
    for name, model in models.items():
        twin = next((other for other in kept if kept[other] == model), None)
        if twin is None or name not in built_in:
            kept[name] = model
            continue
        remedy = " It needs --covariate NAME=FILE:COLUMN." if name == "3" and not panel.covariates else ""
        warnings.warn(
            f"Model {name} is left out: here it is the same as Model {twin}.{remedy}", DataWarning, stacklevel=3
        )
    return kept


def sensitivity(
    models: Mapping[str, CountyModel], panel: Panel, shares: Sequence[float] = (0.1, 0.25, 0.5), **options: Any
) -> pd.DataFrame:
    """Fit each model at each asymptomatic share, and give a row for each parameter.

    The counts hardly identify the share, so read the table for what changes, and not for the best share.

    Args:
        models: County models by name.
        panel: The counts.
        shares: The asymptomatic shares to try.
        options: Arguments of ``fit``.
    """
    if not models or not len(shares):
        raise InputError("A sensitivity table needs at least one model and one asymptomatic share.")
    variants = [(name, replace(model, asymptomatic_share=share)) for share in shares for name, model in models.items()]
    options["seed"] = choose_seed(options.get("seed"))
    tables = []
    for name, model in variants:
        result = fit(model, panel, **options)
        run = {"asymptomatic_share": model.asymptomatic_share, "model": name}
        run |= {key: result.criteria[key] for key in ("dic", "waic")}
        rows = result.summary()[["mean", "lower", "upper"]].reset_index()
        tables.append(rows.assign(**run, converged=result.converged)[[*run, *rows, "converged"]])
    return pd.concat(tables, ignore_index=True)
