"""The log posterior and its gradient, for several positions at once, and the names that their values are given.

A position holds the scalars of ``priors`` on their unbounded scales, and then the scores of each of ``effects``.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from spacetime_sir.inference.hmc.split import Evaluation
from spacetime_sir.models.endemic_epidemic.design import Design, Parameters
from spacetime_sir.models.endemic_epidemic.effects import Effects, effect_name
from spacetime_sir.models.endemic_epidemic.likelihood import TINY_MEAN, components, log_likelihood
from spacetime_sir.models.endemic_epidemic.model import COMPONENTS
from spacetime_sir.models.endemic_epidemic.priors import (
    DECAY,
    LAG_RATIO,
    PSI,
    ROW,
    Constrained,
    constrained,
    refuse_unused,
    regression_scalars,
)

_SINGLES = (DECAY, LAG_RATIO, PSI)


class _Point(NamedTuple):
    parameters: Parameters
    scalars: Constrained
    scores: np.ndarray


class Posterior:
    """Calling it gives the log posterior, up to a constant."""

    def __init__(self, design: Design) -> None:
        self.design, scalars = design, regression_scalars(design)
        self.effects = Effects(design, len(scalars))
        self.scalars = scalars + self.effects.scalars
        refuse_unused(design, self.scalars)
        self._coefficients, self._table = slice(len(design.columns)), np.array([x.row for x in self.scalars], ROW)
        self._singles = {x.name: s for s, x in enumerate(self.scalars) if x.name in _SINGLES}
        self.start = np.pad([x.free_start for x in self.scalars], (0, len(self.effects.names) * design.regions))

    def _point(self, positions: np.ndarray) -> _Point:
        free, draws, regions = positions[:, : len(self.scalars)], len(positions), self.design.regions
        scores = positions[:, len(self.scalars) :].reshape(draws, len(self.effects.names), regions).swapaxes(0, 1)
        scalars, effects = constrained(self._table, free), np.zeros((draws, len(COMPONENTS), regions))
        if self.effects.names:
            found, free = self.effects.values(scores, scalars.values), free.copy()
            effects[:, self.effects.components] = found.swapaxes(0, 1)
            free[:, self._coefficients] -= (found @ self.effects.matched).sum(axis=0)
            scalars = constrained(self._table, free)
        singles = (scalars.values[:, self._singles[x]] if x in self._singles else np.ones(draws) for x in _SINGLES)
        return _Point(Parameters(scalars.values[:, self._coefficients], effects, *singles), scalars, scores)

    def __call__(self, positions: np.ndarray) -> Evaluation:
        parameters, scalars, scores = self._point(positions)
        values = self.design.values(parameters)
        total, d_values = log_likelihood(self.design.data, values)
        d_parameters = self.design.values_adjoint(parameters, values, d_values)
        d_scalars = np.zeros(scalars.values.shape)
        d_scalars[:, self._coefficients] = d_parameters.coefficients
        for name, s in self._singles.items():
            d_scalars[:, s] = getattr(d_parameters, name)
        d_scores = scores
        if self.effects.names:
            d_coefficients = (d_scalars * scalars.slopes + scalars.d_log_prior)[:, self._coefficients]
            d_effects = d_parameters.effects.swapaxes(0, 1)[self.effects.components]
            d_effects -= d_coefficients @ self.effects.matched.swapaxes(1, 2)
            log_prior, d_scores = self.effects.adjoint(scores, scalars.values, d_effects, d_scalars)
            total += log_prior
        gradient = np.concatenate([d_scalars * scalars.slopes + scalars.d_log_prior, *d_scores], axis=1)
        return Evaluation(total + scalars.log_prior.sum(axis=1), gradient)

    def inform(self, position: np.ndarray) -> None:
        """Suit the effects' coordinates to the Fisher information at this position. It changes the scores' meaning."""
        design, parameters = self.design, self._point(position[None]).parameters
        parts = components(design.data, design.values(parameters), range(design.dates))[0]
        mean = parts.sum(axis=0) + TINY_MEAN
        precision = ~np.isnan(design.data.counts) / (mean + parameters.psi * mean**2)
        self.effects.inform(np.einsum("cti,dti->icd", parts * precision, parts))

    def named(self, positions: np.ndarray) -> xr.Dataset:
        """From positions by (chain, draw). The intercepts become those of the columns as they were given."""
        shape, (parameters, scalars, _) = positions.shape[:2], self._point(positions.reshape(-1, positions.shape[2]))
        values = scalars.values.copy()
        values[:, self._coefficients] = parameters.coefficients @ np.linalg.inv(self.design.centring)
        variables = {x.name: (("chain", "draw"), values[:, s].reshape(shape)) for s, x in enumerate(self.scalars)}
        coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
        posterior = xr.Dataset(variables, coords)
        for name, component in zip(self.effects.names, self.effects.components, strict=True):
            draws = parameters.effects[:, component].reshape(*shape, -1)
            posterior[name] = xr.DataArray(draws, coords | {"region": list(self.design.panel.regions)})
        return posterior


def parameters_of(design: Design, posterior: xr.Dataset, chosen: np.ndarray) -> Parameters:
    """The inverse of ``named``, for the chosen draws, which count through the chains end to end."""
    index = np.divmod(chosen, posterior.sizes["draw"])

    def draws(name: str, absent: np.ndarray) -> np.ndarray:
        return posterior[name].to_numpy()[index] if name in posterior else absent

    coefficients = np.column_stack([posterior[x.name].to_numpy()[index] for x in design.columns]) @ design.centring
    effects = [draws(effect_name(name), np.zeros((len(chosen), design.regions))) for name in COMPONENTS]
    return Parameters(coefficients, np.stack(effects, axis=1), *(draws(x, np.ones(len(chosen))) for x in _SINGLES))
