"""A model and a panel as the arrays that the kernels read."""

import math
from typing import NamedTuple

import numpy as np

from spacetime_sir.core.panel import Panel
from spacetime_sir.models.waves import observations as seen
from spacetime_sir.models.waves import parameters
from spacetime_sir.models.waves.curves import longest_delay
from spacetime_sir.models.waves.likelihood import LN_SIGMA_A, Observed
from spacetime_sir.models.waves.model import LIKELIHOODS, Waves
from spacetime_sir.models.waves.parameters import ErrorPriors
from spacetime_sir.models.waves.spatial_errors import Network

_UNCERTAIN_DELAYS = 48  # All but 1 case in 10,000 at the far corner of the prior.


class Problem(NamedTuple):
    observed: Observed
    first_day: float
    step: int
    delays: int
    units: np.ndarray  # By region, the observations that N = 1 stands for.
    tables: np.ndarray  # By region, the priors of the waves, as ``coordinates`` describes.
    error_priors: ErrorPriors
    least_incubation: np.ndarray  # Its mu and sigma.
    incubation_spans: np.ndarray  # The widths of their uniform priors, or 0 if they are fixed.
    pooled: bool


def problem_of(model: Waves, panel: Panel) -> Problem:
    people, apart = seen.people_per_observation(model, panel), parameters.regions_apart(model, panel)
    slots = [LN_SIGMA_A + (2 + 2 * apart.index(region) if region in apart else 0) for region in panel.regions]
    observed = Observed.of(
        LIKELIHOODS.index(model.likelihood),
        bool(parameters.is_spatial(model, panel)),
        seen.observations(model, panel).to_numpy() / people[:, None],
        seen.error_weights(model, panel),
        np.array(slots),
    )
    mu, sigma = math.log(model.incubation_median), model.incubation_sigma
    least, spans, delays = [mu, sigma], [0.0, 0.0], longest_delay(mu, sigma)
    if model.incubation == "uncertain":
        priors, delays = parameters.INCUBATION.values(), _UNCERTAIN_DELAYS
        least, spans = [x.lower for x in priors], [x.upper - x.lower for x in priors]
    return Problem(
        observed,
        float(seen.first_day(model, panel)),
        int(panel.step),
        delays,
        seen.people_per_size(panel) / people,
        (parameters.wave_table if parameters.has_wave_priors(model) else parameters.feature_table)(model, panel),
        parameters.error_priors(model, panel),
        np.array(least),
        np.array(spans),
        bool(model.pooled),
    )


def network_of(model: Waves, panel: Panel) -> Network | None:
    """None unless the model ties neighbours together."""
    return Network.of(panel.graph, model.pooled) if model.pooled or parameters.is_spatial(model, panel) else None
