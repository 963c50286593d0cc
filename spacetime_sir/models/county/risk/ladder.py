"""The risk models that are fitted and ranked together, by name."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.county.regression.covariates import covariate_names
from spacetime_sir.models.county.risk.model import RiskModel
from spacetime_sir.spatial.car import ICAR, Independent
from spacetime_sir.spatial.interactions import INTERACTIONS

ONE_PERIOD: Mapping[str, Mapping[str, object]] = {
    "independent": {"spatial": Independent()},
    "icar": {"spatial": ICAR()},
    "bym2": {},
}
SEVERAL_PERIODS: Mapping[str, Mapping[str, object]] = {"main": {}} | {x: {"interaction": x} for x in INTERACTIONS}


def risk_ladder(panel: Panel, **settings: Any) -> dict[str, RiskModel]:
    """The risk models that suit a panel, by name.

    For one period they are ``independent``, ``icar`` and ``bym2``. For several they are ``main``, with an effect by
    region and one by date, and then ``main`` with each interaction: ``I``, ``II``, ``III``, ``IV`` and ``ar1``.

    Args:
        panel: The counts.
        settings: Arguments of ``RiskModel``, which apply to all. With ``interaction`` there is one model.

    >>> import spacetime_sir as sts
    >>> graph = sts.Graph.from_pairs([("north", "south")])
    >>> panel = sts.Panel(graph=graph, dates=["2018-12-31", "2019-12-31"], period="year", cases=[[3, 5], [0, 2]])
    >>> list(risk_ladder(panel))
    ['main', 'I', 'II', 'III', 'IV', 'ar1']
    """
    if not isinstance(panel, Panel):
        raise InputError(f"risk_ladder takes a Panel, not a {type(panel).__name__}.")
    return {name: risk_rung(name, panel, settings) for name in default_names(panel, settings)}


def default_names(panel: Panel, settings: Mapping[str, object]) -> list[str]:
    """Settings that fix what the models differ in leave one model, which is named for its choice."""
    if len(panel.regions) == 1:
        return ["main"]
    if len(panel.dates) > 1:
        return [str(settings["interaction"] or "main")] if "interaction" in settings else list(SEVERAL_PERIODS)
    if "spatial" in settings:
        return [type(settings["spatial"]).__name__.lower() if settings["spatial"] else "no-map"]
    return list(ONE_PERIOD)


def risk_rung(name: str, panel: Panel, settings: Mapping[str, Any]) -> RiskModel:
    """One of the named models, less what the panel cannot support."""
    own: dict[str, Any] = dict({**ONE_PERIOD, **SEVERAL_PERIODS}.get(name, {}))
    own |= {} if len(panel.dates) > 1 else {"time": None}
    own |= {} if len(panel.regions) > 1 else {"spatial": None}
    model = RiskModel(**(own | dict(settings)))
    return replace(model, covariates=covariate_names(model, panel))
