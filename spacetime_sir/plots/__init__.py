"""Figures. Each function draws on the Axes ``ax``, or on a new one, and returns it."""

from spacetime_sir.plots.diagnostics import ranking, trace
from spacetime_sir.plots.forecasts import fan_chart, forecast_intervals, forecast_map
from spacetime_sir.plots.maps import choropleth, region_map
from spacetime_sir.plots.risk_mapping import risk_map, risk_maps
from spacetime_sir.plots.risks import risk_course
from spacetime_sir.plots.series import trajectory

__all__ = [
    "choropleth",
    "fan_chart",
    "forecast_intervals",
    "forecast_map",
    "ranking",
    "region_map",
    "risk_course",
    "risk_map",
    "risk_maps",
    "trace",
    "trajectory",
]
