"""For a check that a regression fails, the flag that adds what it lacks."""

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.period import Period
from spacetime_sir.models.county.model import CountyModel
from spacetime_sir.models.county.regression.model import Regression
from spacetime_sir.spatial.car import Independent


def remedy(fit: Fit, check: str) -> str:
    """Empty if the model has everything that could help."""
    model = fit.model
    if not isinstance(model, Regression):
        return ""
    lacking = _for_clustering(model, fit, check) if check.startswith("moran_i") else _for_spread(model, fit)
    return next((flag for flag, applies in lacking.items() if applies), "")


def _for_spread(model: Regression, fit: Fit) -> dict[str, bool]:
    panel, counts = fit.panel, not (isinstance(model, CountyModel) and model.smooth > 1)
    dates, regions = len(panel.dates), len(panel.regions)
    # Independent effects by day absorb the weekdays already.
    weekdays_unmet = panel.period is Period.DAY and dates >= 14 and not isinstance(model.time, Independent)
    return {
        "--likelihood negative-binomial": counts and model.likelihood != "negative-binomial",
        "--weekday": counts and weekdays_unmet and not model.weekday,
        "--time rw1": dates > 2 and model.time is None and model.interaction is None,
        "--spatial bym2": regions > 1 and model.spatial is None and model.interaction is None,
        "--interaction ar1": dates > 2 and regions > 1 and model.interaction is None,
    }


def _for_clustering(model: Regression, fit: Fit, check: str) -> dict[str, bool]:
    unsmoothed = model.spatial is None or isinstance(model.spatial, Independent)
    # Types I and II let each region change, but not with its neighbours.
    map_is_rigid = len(fit.panel.dates) > 1 and model.interaction in (None, "I", "II")
    # Model 8 brings the interaction with the negative binomial, without which it would only chase the noise.
    plain_rung = isinstance(model, CountyModel) and model.likelihood == "poisson" and not model.as_published
    return {
        "--spatial bym2": check == "moran_i" and unsmoothed,
        "--extended": map_is_rigid and plain_rung and model.interaction is None,
        "--interaction ar1": map_is_rigid,
    }
