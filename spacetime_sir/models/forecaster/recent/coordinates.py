"""From the sampler's coordinates to the likelihood's parameters, and back for the gradient, with the priors.

A position holds the log weights, the terms' coefficients, the backlog's logit, the coefficients of the shocks' log
scale, and a free value for each date. With h(x) = sinh(0.7 x) / 0.7,

    shock = scale ratio h(free),    ratio = sqrt(typical gain / gain),    gain = 1 + information scale^2

so a shock that the counts pin down does not move with its scale, and one that they do not moves in proportion. The
prior is that shock = scale h(z) for a standard normal z.
"""

from typing import NamedTuple

import numpy as np

from spacetime_sir.models.forecaster.recent.constants import SHOCK_TAIL
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.elementary import exp


class Coordinates(NamedTuple):
    weights: int  # How many there are.
    prior_mean: np.ndarray  # Of all but the free values.
    prior_sd: np.ndarray
    shock_terms: np.ndarray  # (term, date)
    shocked: np.ndarray  # 1 for a date that has a shock, and else 0.
    information: np.ndarray
    typical_gain: np.ndarray


class _Shock(NamedTuple):
    value: float
    by_free: float
    by_log_scale: float
    log_prior: float  # Of the free value, with its Jacobian.
    prior_by_free: float
    prior_by_log_scale: float


@internal
def _shock(coordinates: Coordinates, position: np.ndarray, date: int) -> _Shock:
    terms, coefficients, log_scale = coordinates.shock_terms, len(coordinates.prior_mean), 0.0
    for k in range(len(terms)):
        log_scale += position[coefficients - len(terms) + k] * terms[k, date]
    scale, rise = exp(log_scale), exp(SHOCK_TAIL * position[coefficients + date])
    gain = 1 + coordinates.information[date] * scale * scale
    ratio, sinh, cosh = np.sqrt(coordinates.typical_gain[date] / gain), (rise - 1 / rise) / 2, (rise + 1 / rise) / 2
    unit = coordinates.shocked[date] * scale * ratio
    # The same functions of 0.7 z.
    sinh_z = ratio * sinh
    cosh_z = np.sqrt(1 + sinh_z * sinh_z)
    z = np.copysign(np.log(abs(sinh_z) + cosh_z), sinh_z) / SHOCK_TAIL
    stretch, tanh_z = ratio * cosh / cosh_z, sinh_z / cosh_z
    by_z, shock = -z - SHOCK_TAIL * tanh_z, unit * sinh / SHOCK_TAIL
    return _Shock(
        shock,
        unit * cosh,
        shock / gain,
        np.log(stretch) - z * z / 2,
        by_z * stretch + SHOCK_TAIL * sinh / cosh,
        (1 / gain - 1) * (by_z * tanh_z / SHOCK_TAIL + 1),
    )


@kernel
def to_parameters(coordinates: Coordinates, positions: np.ndarray, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By draw: what ``likelihood.log_likelihood`` takes for these dates, and the log priors of their free values."""
    direct = len(coordinates.prior_mean) - len(coordinates.shock_terms)
    parameters, log_priors = np.empty((len(positions), direct + len(dates))), np.empty((len(positions), len(dates)))
    for draw in range(len(positions)):
        position, own, total = positions[draw], parameters[draw], 0.0
        for k in range(coordinates.weights):
            total += np.exp(position[k])
        for k in range(direct):
            own[k] = np.exp(position[k]) / total if k < coordinates.weights else position[k]
        for k in range(len(dates)):
            shock = _shock(coordinates, position, dates[k])
            own[direct + k], log_priors[draw, k] = shock.value, shock.log_prior
    return parameters, log_priors


@kernel
def with_priors(
    coordinates: Coordinates, positions: np.ndarray, parameters: np.ndarray, by_cell: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log posterior and its gradient, from the log likelihood ``by_cell`` and its ``slopes``."""
    terms, coefficients = coordinates.shock_terms, len(coordinates.prior_mean)
    direct, values, gradients = coefficients - len(terms), np.empty(len(positions)), np.empty(positions.shape)
    for draw in range(len(positions)):
        position, own, slope, gradient = positions[draw], parameters[draw], slopes[draw], gradients[draw]
        total, mean_slope = 0.0, 0.0
        for cell in range(by_cell.shape[1]):
            total += by_cell[draw, cell]
        values[draw] = total
        for k in range(coordinates.weights):
            mean_slope += own[k] * slope[k]
        for k in range(coefficients):
            score = (position[k] - coordinates.prior_mean[k]) / coordinates.prior_sd[k]
            values[draw] -= score * score / 2
            gradient[k] = -score / coordinates.prior_sd[k]
        for k in range(direct):
            gradient[k] += own[k] * (slope[k] - mean_slope) if k < coordinates.weights else slope[k]
        for date in range(len(coordinates.shocked)):
            shock, by_shock = _shock(coordinates, position, date), slope[direct + date]
            values[draw] += shock.log_prior
            gradient[coefficients + date] = by_shock * shock.by_free + shock.prior_by_free
            for k in range(len(terms)):
                gradient[direct + k] += (by_shock * shock.by_log_scale + shock.prior_by_log_scale) * terms[k, date]
    return values, gradients
