"""The effects by region, in coordinates in which their posterior is nearly normal.

Along basis vector k of its spatial prior an effect is independent, with sd s_k(sigma, rho). The sampler moves

    score_k = (effect_k / s_k) sqrt(1 + h_k s_k^2),

where h_k is the information that the counts have on it. That is non-centred where they say little and centred where
they say much, so there is no funnel at either end. The counts fix the sum of the effect and the terms by region, such
as the intercept, so the sampler's coefficients of those terms take over the part of the effect that they can match.
Neither step changes the posterior: a poor h costs time, not accuracy.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

from spacetime_sir.core.fit import SPATIAL_EFFECT
from spacetime_sir.models.endemic_epidemic.design import Design
from spacetime_sir.models.endemic_epidemic.model import COMPONENTS
from spacetime_sir.models.endemic_epidemic.priors import POSITIVE, UNIT, Scalar, scalar
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.priors import Beta, Prior
from spacetime_sir.spatial.car import SIGMA, spatial_field
from spacetime_sir.spatial.fields import RHO
from spacetime_sir.spatial.modes import MODE, mode_variance, spatial_modes

_NONE = -1
_TYPICAL_SIGMA = 0.4
# Where the counts allow sigma to be 0, its logarithm has a long tail, which a sampler is slow to cross.
_SIGMA_KNEE = 0.1
# Which scalars are an effect's hyperparameters; and the map from logit rho to the domain of the curve of its prior.
_PLACE = np.dtype([(SIGMA, np.int64), (RHO, np.int64), ("offset", float), ("scale", float)])


def effect_name(component: str) -> str:
    return f"{component}_{SPATIAL_EFFECT}"


class _Fields(NamedTuple):
    """Each has a row for each effect."""

    places: np.ndarray
    modes: np.ndarray
    information: np.ndarray  # h.
    curves: np.ndarray  # The Chebyshev coefficients of a log prior of rho, as ``Field.priors`` holds it; or zeros.


class Effects:
    """Their hyperparameters, ``scalars``, follow the ``first`` other scalars. One region has no effect by region.

    Scores, effects and their derivatives are by (effect, draw, region); the scalars' values by (draw, scalar).
    """

    def __init__(self, design: Design, first: int) -> None:
        field_of = cache(lambda prior: spatial_field(prior, design.panel.graph))
        fields = {
            name: field_of(x.spatial) for name, x in design.predictors.items() if x.spatial and design.regions > 1
        }
        self.names, self.components = list(map(effect_name, fields)), list(map(COMPONENTS.index, fields))
        self.scalars: list[Scalar] = []
        shape = len(fields), design.regions
        terms = max((len(x) for f in fields.values() for x in f.priors.values() if isinstance(x, Chebyshev)), default=0)
        places, curves = np.array([(_NONE, _NONE, 0.0, 0.0)] * len(fields), _PLACE), np.zeros((len(fields), terms))
        self._fields = _Fields(places, np.empty(shape, MODE), np.zeros(shape), curves)
        self._basis, self._terms = np.empty((*shape, design.regions)), design.by_region.swapaxes(0, 1)[self.components]
        for e, (component, field) in enumerate(fields.items()):
            self._fields.modes[e], self._basis[e] = spatial_modes(field)
            for key, prior in field.priors.items():
                places[key][e], default = first + len(self.scalars), prior if isinstance(prior, Prior) else Beta(1, 1)
                self.scalars.append(_hyperparameter(design, f"{component}_{key}", default))
                if isinstance(prior, Chebyshev) and self.scalars[-1].prior is default:
                    (places["offset"][e], places["scale"][e]), curves[e, : len(prior)] = prior.mapparms(), prior.coef
        # By (effect, region, coefficient): what each coefficient takes over.
        self.matched = np.zeros(self._terms.shape).swapaxes(1, 2)

    def inform(self, fisher: np.ndarray) -> None:
        """Set the coordinates from the Fisher information on the log rates, by (region, component, component)."""
        fisher = fisher[:, self.components][:, :, self.components]
        precision = np.eye(len(self.names)) / _TYPICAL_SIGMA**2
        # The region's other effects can stand in for this one, as far as their priors allow.
        marginal = 1 / np.diagonal(np.linalg.inv(fisher + precision), axis1=1, axis2=2) - precision.diagonal()
        for e, (terms, basis) in enumerate(zip(self._terms, self._basis, strict=True)):
            information = np.maximum(marginal[:, e], 0.0)
            # The ridge stands for the coefficients' priors: one that the counts cannot fix takes nothing over.
            weighted, scales = terms * information, (terms**2).mean(axis=1)
            self.matched[e] = np.linalg.solve(weighted @ terms.T + np.diag(scales + (scales == 0)), weighted).T
            self._fields.information[e] = (basis - basis @ self.matched[e] @ terms) ** 2 @ information

    def values(self, scores: np.ndarray, scalars: np.ndarray) -> np.ndarray:
        along = scores.copy()
        _scale(self._fields, scalars, along)
        return along @ self._basis

    def adjoint(
        self, scores: np.ndarray, scalars: np.ndarray, d_effects: np.ndarray, d_scalars: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log prior by draw, and the log posterior's derivatives by the scores. It adds to ``d_scalars``."""
        log_prior, d_scores = np.zeros(len(scalars)), d_effects @ self._basis.swapaxes(1, 2)
        _adjoint(self._fields, scalars, scores.copy(), log_prior, d_scores, d_scalars)
        return log_prior, d_scores


def _hyperparameter(design: Design, name: str, default: Prior) -> Scalar:
    if name.endswith(RHO):
        return scalar(design, name, default, UNIT, 0.5)
    return scalar(design, name, default, POSITIVE, _TYPICAL_SIGMA)._replace(knee=_SIGMA_KNEE)


@kernel
def _scale(fields: _Fields, scalars: np.ndarray, scores: np.ndarray) -> None:
    """Turns the scores into the effects along the basis vectors."""
    for e in range(len(scores)):
        at = fields.places[e]
        for draw in range(len(scalars)):
            sigma, rho = scalars[draw, at.sigma], scalars[draw, at.rho] if at.rho != _NONE else 0.5
            for k in range(scores.shape[2]):
                variance = sigma * sigma * mode_variance(fields.modes[e, k], rho)[0]
                scores[e, draw, k] *= math.sqrt(variance / (1 + fields.information[e, k] * variance))


@internal
def _curve(coefficients: np.ndarray, at: np.record, rho: float) -> tuple[float, float]:
    """Its value and its derivative, by Clenshaw's recurrence. It is flat beyond its domain."""
    unbounded = at.offset + at.scale * math.log(rho / (1 - rho))
    x, last, before, d_last, d_before = min(max(unbounded, -1.0), 1.0), 0.0, 0.0, 0.0, 0.0
    for k in range(len(coefficients) - 1, -1, -1):
        d_last, d_before = 2 * (last + x * d_last) - d_before, d_last
        last, before = coefficients[k] + 2 * x * last - before, last
    slope = (d_last - before - x * d_before) * at.scale / (rho * (1 - rho))
    return last - x * before, slope if x == unbounded else 0.0


@kernel
def _adjoint(
    fields: _Fields,
    scalars: np.ndarray,
    scores: np.ndarray,
    log_prior: np.ndarray,
    d_scores: np.ndarray,
    d_scalars: np.ndarray,
) -> None:
    """``d_scores`` comes in as the derivatives by the effects along the basis vectors."""
    for e in range(len(scores)):
        at = fields.places[e]
        for draw in range(len(scalars)):
            sigma, rho = scalars[draw, at.sigma], scalars[draw, at.rho] if at.rho != _NONE else 0.5
            total, d_rho = _curve(fields.curves[e], at, rho)
            for k in range(scores.shape[2]):
                (unit, by_rho), score = mode_variance(fields.modes[e, k], rho), scores[e, draw, k]
                shrinkage = 1 / (1 + fields.information[e, k] * sigma * sigma * unit)
                square, by_score = score * score * shrinkage, d_scores[e, draw, k] * sigma * math.sqrt(unit * shrinkage)
                total += 0.5 * (math.log(shrinkage) - square)
                d_scores[e, draw, k] = by_score - score * shrinkage
                d_log_sd = by_score * score * shrinkage + (square - 1) * (1 - shrinkage)
                d_scalars[draw, at.sigma] += d_log_sd / sigma
                d_rho += 0.5 * d_log_sd * by_rho / unit if unit > 0.0 else 0.0
            log_prior[draw] += total
            if at.rho != _NONE:
                d_scalars[draw, at.rho] += d_rho
