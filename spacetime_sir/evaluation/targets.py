"""The earlier spelling of ``horizons``, with days in place of a period."""

from spacetime_sir.core.model import Model
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation import horizons

PATHS = horizons.PATHS


def settle_horizon(panel: Panel, horizon: int | None, step: int) -> int:
    return horizons.settle_horizon(panel, horizon, Period.WEEK if step == 7 else Period.DAY)


def panel_for(model: Model, panel: Panel, step: int) -> Panel:
    return horizons.panel_for(model, panel, Period.WEEK if step == 7 else Period.DAY)
