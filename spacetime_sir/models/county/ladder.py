"""Lawson and Kim's five models, and how a fit moves with the share of infections that goes unreported."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from spacetime_sir.core.draws import choose_seed
from spacetime_sir.core.errors import DataWarning, InputError
from spacetime_sir.core.model import Model, fit
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.county.model import CountyModel
from spacetime_sir.spatial.car import BYM, Independent

AnyModel = TypeVar("AnyModel", bound=Model)
RUNGS: Mapping[str, Mapping[str, Any]] = {
    "1": {"covariates": ()},
    "2": {"covariates": (), "neighbours": True},
    "3": {},
    "4": {"time": Independent()},
    "5": {"spatial": BYM()},
}


def ladder(panel: Panel | None = None, **settings: Any) -> dict[str, CountyModel]:
    """Models 1 to 5 by name. ``settings`` are arguments of ``CountyModel``, and apply to all five.

    Given a panel, a model that would repeat another on it is left out with a warning: Model 3 without a covariate.
    """
    if not isinstance(panel, Panel | None):
        raise InputError(f"ladder takes a Panel or nothing, not a {type(panel).__name__}.")
    models = {name: rung(name, panel, settings) for name in RUNGS}
    return models if panel is None else without_repeats(models, panel)


def rung(name: str, panel: Panel | None, settings: Mapping[str, Any]) -> CountyModel:
    """One model of the ladder, less what the panel cannot support."""
    own = dict(RUNGS[name])
    if panel is not None:
        own.setdefault("covariates", tuple(panel.covariates))
        own |= {} if len(panel.graph.edges) else {"neighbours": False}
        own |= {} if len(panel.regions) > 1 else {"spatial": None}
    return CountyModel(**{**own, **settings})


def without_repeats(models: Mapping[str, AnyModel], panel: Panel) -> dict[str, AnyModel]:
    kept: dict[str, AnyModel] = {}
    for name, model in models.items():
        twin = next((other for other in kept if kept[other] == model), None)
        if twin is None or name not in RUNGS:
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
    """Fit each model at each asymptomatic share, and give a row for each parameter. ``options`` go to ``fit``.

    The counts hardly identify the share, so read the table for what changes, and not for the best share.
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
