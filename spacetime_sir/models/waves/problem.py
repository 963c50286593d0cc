"""A model and a panel as the arrays that the kernels read."""

import math
from typing import NamedTuple

import numpy as np

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.graph import Graph
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.waves import observations as seen
from spacetime_sir.models.waves import parameters
from spacetime_sir.models.waves.curves import longest_delay
from spacetime_sir.models.waves.model import LIKELIHOODS, Waves
from spacetime_sir.models.waves.noise import Network

NEGATIVE_BINOMIAL, POISSON, GAUSSIAN = range(3)
_UNCERTAIN_DELAYS = 48  # All but 1 case in 10,000 at the far corner of the prior.


class Observed(NamedTuple):
    """The likelihood's data, by region and step. ``weights`` is 0, and ``values`` too, where nothing was seen."""

    likelihood: int
    spatial: bool
    values: np.ndarray
    weights: np.ndarray
    sigma_slots: np.ndarray  # Where each region's ln sigma_a is among the errors; ln sigma_m follows it.
    distinct: np.ndarray  # The different counts, so that few gamma functions are needed.
    distinct_weights: np.ndarray
    kinds: np.ndarray  # Which of them each value is.


class Problem(NamedTuple):
    observed: Observed
    network: Network
    first_day: float
    step: int
    delays: int
    units: np.ndarray  # By region, the observations that N = 1 stands for.
    tables: np.ndarray  # By region, as ``coordinates`` describes.
    error_table: np.ndarray
    error_guess: np.ndarray
    incubation_ranges: np.ndarray  # Of mu and sigma, with equal ends if they are fixed.
    pooled: bool
    laplacian_spectrum: np.ndarray


def check(model: Waves, panel: Panel) -> None:
    count = int(seen.observations(model, panel).count("date").max())
    if count < 4 * model.waves + 1:
        raise InputError(
            f"{model.describe()}: each region has {4 * model.waves} wave parameters, but at most {count} counts to fit "
            "them to. Give a longer window, or ask for fewer waves."
        )
    if not np.nansum(panel.cases):
        raise InputError("There are no cases in these regions and dates, so there is no wave to fit. Choose others.")
    parameters.check_prior_names(model, panel)
    if model.pooled:
        if len(panel.regions) < 2:
            raise InputError("Pooling needs two regions or more. Give more regions, or leave pooling off.")
        if parameters.has_wave_priors(model):
            raise InputError("Pooling is itself the prior of the waves. Leave it off, or drop the priors on them.")
        panel.require_population()


def build(model: Waves, panel: Panel) -> Problem:
    people, spatial = seen.people_per_observation(model, panel), parameters.is_spatial(model, panel)
    values = seen.observations(model, panel).to_numpy() / people[:, None]
    weights = np.where(np.isnan(values), 0.0, seen.error_weights(model, panel))
    values = np.nan_to_num(values)
    distinct, positions = np.unique(values.ravel(), return_inverse=True)
    tally = distinct, np.bincount(positions, weights.ravel()), positions.reshape(values.shape)
    apart = parameters.regions_apart(model, panel)
    slots = [parameters.SIGMA + (2 + 2 * apart.index(region) if region in apart else 0) for region in panel.regions]
    likelihood = LIKELIHOODS.index(model.likelihood)
    mu, sigma = math.log(model.incubation_median), float(model.incubation_sigma)
    ranges, delays = [(mu, mu), (sigma, sigma)], longest_delay(mu, sigma)
    if model.incubation == "uncertain":
        ranges, delays = [(prior.lower, prior.upper) for prior in parameters.INCUBATION.values()], _UNCERTAIN_DELAYS
    laplacian = np.diag(panel.graph.degrees) - panel.graph.adjacency.toarray() if model.pooled else np.zeros((1, 1))
    return Problem(
        Observed(likelihood, spatial, values, weights, np.array(slots), *tally),
        Network.of(panel.graph if spatial or model.pooled else Graph(["unused"])),
        float(seen.first_day(model, panel)),
        int(panel.step),
        delays,
        seen.people_per_size(panel) / people,
        (parameters.wave_table if parameters.has_wave_priors(model) else parameters.feature_table)(model, panel),
        *parameters.error_table(model, panel),
        np.array(ranges),
        bool(model.pooled),
        np.linalg.eigvalsh(laplacian).clip(min=0),
    )
