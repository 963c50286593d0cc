"""The fields' hyperparameters on the real line: theta = log sigma for a scale, and logit rho for a share.

The prior precision is a weighted sum of fixed matrices. The log weights are linear in each hyperparameter's two
*features*: (log sigma, 0) for a scale, and (log rho, log(1 - rho)) for a share. So are the fields' log normalising
constants and a beta prior, apart from a curve in logit rho that stands for a determinant or a penalised complexity.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import sparse
from scipy.special import expit

from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.elementary import dot
from spacetime_sir.numerics.log_priors import FLAT, PriorForm, log_prior, log_scale_form_of
from spacetime_sir.priors import Beta, ScalePrior
from spacetime_sir.spatial.fields import RHO, Field

_LOG, _LOG_OF_REST = range(2)
# Past this, rounding swamps a posterior and can trap a chain. It cuts off only standard deviations below 3e-6.
_LARGEST_WEIGHT = 1e11


class Hyperprior(NamedTuple):
    forms: np.ndarray  # A PriorForm for each scale, and a flat one for each share
    weight_powers: np.ndarray  # (matrix, feature)
    density_powers: np.ndarray  # (feature,)
    curves: np.ndarray  # (hyperparameter, Chebyshev coefficient)
    domains: np.ndarray  # (hyperparameter, [low, high]); zeros where there is no curve

    def natural(self, theta: np.ndarray) -> np.ndarray:
        """sigma and rho from theta, on the last axis."""
        return np.where(self.forms[:, 0] == FLAT, expit(theta), np.exp(theta))


class Block(NamedTuple):
    """One of the fixed matrices, and where its component starts among all the components laid end to end."""

    first: int
    matrix: sparse.csr_array

    def placed(self, size: int, after: int) -> sparse.csr_array:
        """For a vector of ``size`` whose components come ``after`` so many other entries."""
        place = sparse.eye_array(self.matrix.shape[0], size, k=after + self.first)
        return sparse.csr_array(place.T @ self.matrix @ place)


def compile_fields(fields: Sequence[Field]) -> tuple[Hyperprior, list[Block]]:
    """Theta has the fields' hyperparameters in their order. There is a weight for each block."""
    slots = {key: i for i, key in enumerate((f, name) for f, field in enumerate(fields) for name in field.priors)}
    forms, density = np.full((len(slots), 4), PriorForm(FLAT)), np.zeros((len(slots), 2))
    curves: dict[int, Chebyshev] = {}
    for (f, name), slot in slots.items():
        prior = fields[f].priors[name]
        if isinstance(prior, ScalePrior):
            forms[slot] = log_scale_form_of(prior)
        elif isinstance(prior, Beta):
            density[slot] = prior.alpha, prior.beta
        elif isinstance(prior, Chebyshev):
            density[slot], curves[slot] = (1, 1), prior
    blocks, powers, first = [], [], 0
    for f, field in enumerate(fields):
        for component in field.components:
            power = np.zeros_like(density)
            if component.sigma is not None:
                power[slots[f, component.sigma], _LOG] = -2
            if any(component.share):
                power[slots[f, RHO]] = np.negative(component.share)
            density += power * component.rank * field.copies / 2
            parts = [(component.structure, power)]
            if component.diagonal is not None:
                slot, (vanishing, curve) = slots[f, RHO], component.determinant_curve
                density[slot, _LOG_OF_REST] += vanishing * field.copies / 2
                curves[slot] = curve * field.copies / 2
                rho, rest = power.copy(), power.copy()
                rho[slot, _LOG] = rest[slot, _LOG_OF_REST] = 1
                parts = [(component.structure, rho), (sparse.diags_array(component.diagonal), rest)]
            blocks += [Block(first, sparse.csr_array(matrix)) for matrix, _ in parts]
            powers += [part_power.ravel() for _, part_power in parts]
            first += component.size
    coefficients = np.zeros((len(slots), max((len(curve) for curve in curves.values()), default=0)))
    domains = np.zeros((len(slots), 2))
    for slot, curve in curves.items():
        coefficients[slot, : len(curve)], domains[slot] = curve.coef, curve.domain
    weight_powers = np.array(powers, dtype=float).reshape(len(powers), density.size)
    return Hyperprior(forms, weight_powers, density.ravel(), coefficients, domains), blocks


@kernel
def weights_and_density(prior: Hyperprior, theta: np.ndarray) -> tuple[np.ndarray, float]:
    """The blocks' weights, and the log prior of theta with the fields' log normalising constants."""
    features, density = np.zeros(2 * len(theta)), 0.0
    for h in range(len(theta)):
        family, a, b, c = prior.forms[h]
        if family == FLAT:
            features[2 * h + _LOG] = -np.log1p(np.exp(-theta[h]))
            features[2 * h + _LOG_OF_REST] = -np.log1p(np.exp(theta[h]))
            density += _curve_at(prior.curves[h], prior.domains[h, 0], prior.domains[h, 1], theta[h])
        else:
            features[2 * h + _LOG] = theta[h]
            density += log_prior(family, a, b, c, theta[h])[0]
    weights = np.empty(len(prior.weight_powers))
    for k in range(len(weights)):
        weights[k] = np.exp(dot(prior.weight_powers[k], features))
        density = density if weights[k] < _LARGEST_WEIGHT else -np.inf
    return weights, density + dot(prior.density_powers, features)


@internal
def _curve_at(coefficients: np.ndarray, low: float, high: float, logit: float) -> float:
    if high == low:
        return 0.0
    x = (2 * min(max(logit, low), high) - low - high) / (high - low)
    total, previous, current = 0.0, x, 1.0
    for coefficient in coefficients:
        total += coefficient * current
        previous, current = current, 2 * x * current - previous
    return total
