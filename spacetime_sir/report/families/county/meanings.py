"""A few words on each parameter of a county model or a risk model."""

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.period import Period
from spacetime_sir.models.county.risk.model import RiskModel
from spacetime_sir.spatial.car import BYM2

_MEANINGS = {
    "intercept": "Log of the baseline rate",
    "lag": "Power on the previous infections",
    "neighbour_lag": "Power on the neighbours' previous infections",
    "rho": "Strength of the spatial dependence",
    "sigma_spatial": "Scale of the spatial effect",
    "sigma_unstructured": "Scale of each region's own effect",
    "sigma_day": "Scale of the time effect",
    "sigma_time": "Scale of the time effect",
    "sigma_season": "Scale of a step in the seasonal curve",
    "sigma_interaction": "Scale of the changes in the map",
    "rho_interaction": "How far neighbours change together",
    "phi_interaction": "Share of a local change that lasts to the next period",
    "overdispersion": "Variation beyond the Poisson",
    "sigma_observation": "Noise in log(cases + 1)",
}


def meaning(fit: Fit, parameter: str) -> str:
    return _own_meanings(fit).get(parameter) or _MEANINGS.get(parameter) or _of_level(fit, parameter)


def effect_scale(fit: Fit) -> str:
    """What a coefficient is the logarithm of."""
    return "odds ratio" if getattr(fit.model, "likelihood", None) == "binomial" else "relative risk"


def _own_meanings(fit: Fit) -> dict[str, str]:
    """Those that depend on the model's settings or on the panel."""
    model, period = fit.model, fit.panel.period
    meanings = {"trend": f"Change in log rate for each {'week' if period is Period.DAY else period.noun()}"}
    if isinstance(model, RiskModel):
        typical = "Log odds of a case" if model.likelihood == "binomial" else "Log relative risk"
        meanings["intercept"] = f"{typical} where every effect is at its average"
    if isinstance(getattr(model, "spatial", None), BYM2):
        meanings["rho"] = "Share of the spatial effect's variance that neighbours have in common"
    for name in getattr(model, "varying", ()):
        meanings[f"sigma_{name}_spatial"] = f"Scale of the differences in {name}'s coefficient between regions"
        meanings[f"rho_{name}"] = "Share of those differences that neighbours have in common"
        meanings[f"sigma_{name}_time"] = f"Scale of a step in {name}'s coefficient over time"
    return meanings | dict.fromkeys(fit.panel.covariates, f"Log {effect_scale(fit)} for one unit more")


def _of_level(fit: Fit, parameter: str) -> str:
    if any(parameter.startswith(f"{factor}[") for factor in fit.panel.factors):
        return f"Log {effect_scale(fit)} against the commonest level"
    return "Log relative rate on this weekday" if parameter.startswith("weekday_") else ""
