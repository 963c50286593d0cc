"""The fields' hyperparameters on the real line: theta = log sigma for a scale, and logit rho for a share.

Each has two features: (theta, exp(c theta)) for a scale, and (log rho, log(1 - rho)) for a share. The prior precision
is a weighted sum of fixed matrices, and the log weights are linear in the features. So is the log density of theta
with the fields' normalising constants, apart from a curve in logit rho.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import sparse

from spacetime_sir.numerics.compiled import kernel
from spacetime_sir.numerics.elementary import dot
from spacetime_sir.priors import Beta, ScalePrior
from spacetime_sir.spatial.fields import RHO, Field


class Hyperprior(NamedTuple):
    rates: np.ndarray  # c for a scale, and 0 for a share
    weight_powers: np.ndarray  # (matrix, feature)
    density_powers: np.ndarray  # (feature,)
    curves: np.ndarray  # (hyperparameter, Chebyshev coefficient)
    domains: np.ndarray

    def natural(self, theta: np.ndarray) -> np.ndarray:
        """sigma and rho from theta, on the last axis."""
        return np.where(self.rates == 0, 1 / (1 + np.exp(-theta)), np.exp(theta))


def compile_fields(fields: Sequence[Field], size: int, first: int) -> tuple[Hyperprior, list[sparse.csr_array]]:
    """Also give the fixed matrices, for a vector of ``size`` in which the components follow on from ``first``."""
    slots = {key: i for i, key in enumerate((f, name) for f, field in enumerate(fields) for name in field.priors)}
    rates, density = np.zeros(len(slots)), np.zeros((len(slots), 2))
    curves: dict[int, Chebyshev] = {}
    for (f, name), slot in slots.items():
        prior = fields[f].priors[name]
        if isinstance(prior, ScalePrior):
            density[slot, 0], density[slot, 1], rates[slot] = prior._log_scale_form()
        elif isinstance(prior, Beta):
            density[slot] = prior.alpha, prior.beta
        elif isinstance(prior, Chebyshev):
            density[slot], curves[slot] = (1, 1), prior
    matrices, powers = [], []
    for f, field in enumerate(fields):
        for component in field.components:
            power = np.zeros_like(density)
            if component.sigma is not None:
                power[slots[f, component.sigma], 0] = -2
            if any(component.share):
                power[slots[f, RHO]] = np.negative(component.share)
            density += power * component.rank / 2
            parts = [(component.structure, power)]
            if component.diagonal is not None:
                slot, (vanishing, curve) = slots[f, RHO], component.determinant_curve
                density[slot, 1] += vanishing / 2
                curves[slot] = curve / 2
                rho, rest = power.copy(), power.copy()
                rho[slot, 0] = rest[slot, 1] = 1
                parts = [(component.structure, rho), (sparse.diags_array(component.diagonal), rest)]
            place = sparse.eye_array(component.size, size, k=first)
            matrices += [sparse.csr_array(place.T @ matrix @ place) for matrix, _ in parts]
            powers += [part_power.ravel() for _, part_power in parts]
            first += component.size
    coefficients = np.zeros((len(slots), max((len(curve) for curve in curves.values()), default=0)))
    domains = np.zeros((len(slots), 2))
    for slot, curve in curves.items():
        coefficients[slot, : len(curve)], domains[slot] = curve.coef, curve.domain
    weight_powers = np.array(powers, dtype=float).reshape(len(powers), density.size)
    return Hyperprior(rates, weight_powers, density.ravel(), coefficients, domains), matrices


@kernel
def weights_and_density(prior: Hyperprior, theta: np.ndarray) -> tuple[np.ndarray, float]:
    features, density = np.empty(2 * len(theta)), 0.0
    for h in range(len(theta)):
        if prior.rates[h] != 0:
            features[2 * h], features[2 * h + 1] = theta[h], np.exp(prior.rates[h] * theta[h])
            continue
        features[2 * h], features[2 * h + 1] = -np.log1p(np.exp(-theta[h])), -np.log1p(np.exp(theta[h]))
        low, high = prior.domains[h, 0], prior.domains[h, 1]
        if high > low:
            x = (2 * min(max(theta[h], low), high) - low - high) / (high - low)
            previous, current = x, 1.0
            for coefficient in prior.curves[h]:
                density += coefficient * current
                previous, current = current, 2 * x * current - previous
    weights = np.empty(len(prior.weight_powers))
    for k in range(len(weights)):
        weights[k] = np.exp(dot(prior.weight_powers[k], features))
    return weights, density + dot(prior.density_powers, features)
