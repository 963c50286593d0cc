"""Priors for an effect by both region and date: a field on the map, and a course that it takes through time.

I to IV are Knorr-Held's (2000), with the constraints of Goicoa and others (2018). ar1 is the field of Rushworth, Lee
and Mitchell (2014). With e[t] a fresh draw of the field:

    I     independent cells          d[t] = e[t]
    II    independent cells          d[t] = d[t - 1] + e[t], summing to zero over time in each region
    III   a scaled ICAR              d[t] = e[t]
    IV    a scaled ICAR              d[t] = d[t - 1] + e[t], summing to zero over time in each region
    ar1   a Leroux field             d[t] = phi d[t - 1] + e[t], from d[1] = e[1]
"""

from enum import IntEnum

from spacetime_sir.core.graph import Graph
from spacetime_sir.priors import Beta
from spacetime_sir.spatial.car import PENALISED_SIGMA, SIGMA, Leroux, scaled_intrinsic, spatial_field
from spacetime_sir.spatial.fields import RHO, Component, Field

PHI = "phi"


class Course(IntEnum):
    INDEPENDENT, WALK, AUTOREGRESSIVE = range(3)


INTERACTIONS = {
    "I": Course.INDEPENDENT,
    "II": Course.WALK,
    "III": Course.INDEPENDENT,
    "IV": Course.WALK,
    "ar1": Course.AUTOREGRESSIVE,
}


def interaction_field(kind: str, graph: Graph, dates: int) -> Field:
    """The field of e. It has one component, and its priors include that of phi."""
    if kind == "ar1":
        components = spatial_field(Leroux(), graph).components
        return Field(components, {SIGMA: PENALISED_SIGMA, RHO: Beta(1, 1), PHI: Beta(1, 1)}, copies=dates)
    component = scaled_intrinsic(graph) if kind in ("III", "IV") else Component.independent(len(graph), SIGMA)
    return Field((component,), {SIGMA: PENALISED_SIGMA}, copies=dates - (INTERACTIONS[kind] == Course.WALK))
