"""Running the model forward: from a fit's last date for a forecast, or from a panel's first date for a simulation."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spacetime_sir.core.draws import choose_seed
from spacetime_sir.core.errors import InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.panel import Panel
from spacetime_sir.inference.latent.families import draw_counts
from spacetime_sir.inference.latent.model import INTERACTION
from spacetime_sir.models.county import accounting
from spacetime_sir.models.county.model import CountyModel
from spacetime_sir.models.county.regression.projection import Projection, project
from spacetime_sir.models.county.regression.truth import drawn_truth, eta_of, without_observations
from spacetime_sir.models.county.risk.model import RiskModel
from spacetime_sir.models.county.structure import fitted_covariates


class Simulation(NamedTuple):
    """What ``simulate`` gives.

    Attributes:
        panel: The simulated counts, marked as simulated.
        truth: The parameters and the effects that made them, by name.
    """

    panel: Panel
    truth: dict[str, ArrayLike]


def simulate(
    model: CountyModel | RiskModel, panel: Panel, parameters: Mapping[str, ArrayLike], *, seed: int | None = None
) -> Simulation:
    """Simulate counts on a panel's regions, dates and covariates.

    Args:
        model: A ``CountyModel``, whose epidemic starts from the panel's first counts; or a ``RiskModel``.
        panel: Gives the map, dates, covariates, and populations or expected counts.
        parameters: A value for each parameter, by the names of ``Fit.summary``. Effects such as ``spatial_effect``
            and ``day_effect`` (from the second date) may be given too, and are otherwise drawn from their priors.
        seed: The same seed gives the same counts.
    """
    if not isinstance(model, CountyModel | RiskModel) or getattr(model, "smooth", 1) > 1:
        raise InputError(
            "simulate takes a CountyModel of raw counts, or a RiskModel. Simulate with smooth=1, and smooth in the fit."
        )
    if isinstance(model, CountyModel):
        panel = without_observations(panel)
    rng, latent = np.random.default_rng(choose_seed(seed)), model._latent(panel)
    truth = drawn_truth(latent, parameters, rng)
    values = {name: np.asarray(x, dtype=float)[..., None] for name, x in truth.items()}
    if isinstance(model, RiskModel):
        scale = next((values[name] for name in latent.dispersion), np.ones(1))
        cases = draw_counts(
            latent.cells.family, eta_of(latent, truth), scale, latent.cells.trials.reshape(latent.shape), rng
        )
        return Simulation(replace(without_observations(panel), cases=cases, simulated=True), truth)
    lags = ("intercept", "lag", "neighbour_lag")
    columns = {
        name: np.broadcast_to(x.covariate, latent.shape) for name, x in latent.coefficients.items() if name not in lags
    }
    interactions = iter(values[INTERACTION].swapaxes(0, 1) if latent.interaction else ())
    path = _run(model, Projection(model, panel, latent, panel.dates[1:], values, columns, interactions), 0, rng)
    return Simulation(
        replace(panel, cases=np.hstack([np.nan_to_num(panel.cases[:, :1]), *path]), simulated=True), truth
    )


def forecast(model: CountyModel, fit: Fit, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    projection = project(model, fit, fitted_covariates(model, fit.panel), steps, draws, rng)
    paths = np.empty((draws, len(fit.panel.regions), steps))
    for step, cases in enumerate(_run(model, projection, len(fit.panel.dates) - 1, rng)):
        paths[:, :, step] = cases.T
    return paths


def _run(model: CountyModel, projection: Projection, last: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """The cases by region and draw on each date after the number ``last``. No more fall ill than are susceptible."""
    panel, family = projection.panel, projection.latent.cells.family
    cases = accounting.driving_cases(model, panel)[:, [last]]
    susceptible, population = accounting.susceptibles(model, panel)[:, [last + 1]], accounting.populations(panel)
    for step, level in enumerate(projection.levels()):
        before, now, following = np.minimum(last + step + np.arange(3), len(panel.dates) - 1)
        lags = accounting.lag_terms(model, panel, cases, slice(before, before + 1))
        offset, trials = accounting.offset_and_trials(model, susceptible)
        eta = offset + level + sum(projection.effect_of(name, x, step) for name, x in lags.items())
        drawn = draw_counts(family, eta, projection.scale, trials, rng)
        cases = np.minimum(drawn, np.floor(susceptible * (1 - model.asymptomatic_share)))
        growth = population[:, [following]] - population[:, [now]]
        susceptible = np.maximum(
            susceptible + growth - accounting.departures(model, cases), accounting.LEAST_SUSCEPTIBLE
        )
        yield cases
