"""The Gaussian approximation to x given the hyperparameters theta, and what it leaves out.

The log posterior is split exactly, as

    log p(x, theta) = marginal(theta) + log N(x | mean(theta), precision(theta)) + remainder(x).

The remainder is the true log likelihood less a quadratic surrogate for it. With precision = L L', x is written as
anchor + L'^-1 (shift + y), so that y is standard normal under the approximation. The constraints leave y a subspace:
see ../constraints.py.
"""

from typing import NamedTuple

import numpy as np

from spacetime_sir.inference.latent.additive.likelihood import Likelihood, log_likelihood
from spacetime_sir.inference.latent.constraints import forbid, project
from spacetime_sir.inference.latent.hyperparameters import Hyperprior, weights_and_density
from spacetime_sir.numerics.cholesky import Pattern, factor_in_place, solve_lower, solve_upper, times_upper
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.elementary import add_multiple, dot, is_finite
from spacetime_sir.numerics.rows import Rows, times, transpose_times


class Surrogate(NamedTuple):
    """slope . d - |root d|^2 / 2, where d = x - anchor; with the priors, ready to be factored."""

    anchor: np.ndarray
    slope: np.ndarray
    root: Rows
    constraints: np.ndarray
    pattern: Pattern
    curvature: np.ndarray  # root' root, in the factor's storage
    hyperprior: Hyperprior
    prior_matrices: Rows  # One a row, in the factor's storage
    prior_stack: Rows  # The same, one above another
    prior_pulls: np.ndarray  # Each of them times the anchor


class Gaussian(NamedTuple):
    theta: np.ndarray
    marginal: float
    factor: np.ndarray
    forbidden: np.ndarray  # An orthonormal basis of the directions in y that break a constraint
    shift: np.ndarray


@kernel
def approximate(surrogate: Surrogate, theta: np.ndarray) -> Gaussian:
    """``marginal`` is minus infinity where rounding would spoil it."""
    weights, marginal = weights_and_density(surrogate.hyperprior, theta)
    factor, slope = transpose_times(surrogate.prior_matrices, weights, len(surrogate.curvature)), surrogate.slope.copy()
    add_multiple(factor, 1.0, surrogate.curvature)
    for k in range(len(weights)):
        add_multiple(slope, -weights[k], surrogate.prior_pulls[k])
        marginal -= 0.5 * weights[k] * dot(surrogate.prior_pulls[k], surrogate.anchor)
    forbidden = np.empty(surrogate.constraints.shape)
    if not (marginal > -np.inf and factor_in_place(surrogate.pattern, factor)):
        return Gaussian(theta, -np.inf, factor, forbidden, slope)
    marginal += forbid(surrogate.pattern, factor, surrogate.constraints, forbidden)
    shift = solve_lower(surrogate.pattern, factor, slope)
    project(forbidden, shift)
    marginal += 0.5 * dot(shift, shift)
    return Gaussian(theta, marginal if is_finite(marginal) else -np.inf, factor, forbidden, shift)


@kernel
def to_latent(surrogate: Surrogate, gaussian: Gaussian, y: np.ndarray) -> np.ndarray:
    white = y.copy()
    add_multiple(white, 1.0, gaussian.shift)
    x = solve_upper(surrogate.pattern, gaussian.factor, white)
    add_multiple(x, 1.0, surrogate.anchor)
    return x


@internal
def to_white(surrogate: Surrogate, gaussian: Gaussian, x: np.ndarray) -> np.ndarray:
    away = x.copy()
    add_multiple(away, -1.0, surrogate.anchor)
    y = times_upper(surrogate.pattern, gaussian.factor, away)
    add_multiple(y, -1.0, gaussian.shift)
    project(gaussian.forbidden, y)
    return y


@kernel
def remainder(likelihood: Likelihood, surrogate: Surrogate, x: np.ndarray) -> tuple[float, np.ndarray]:
    """With its gradient in x."""
    total, gradient = log_likelihood(likelihood, x)
    away = x.copy()
    add_multiple(away, -1.0, surrogate.anchor)
    rooted = times(surrogate.root, away)
    add_multiple(gradient, 1.0, transpose_times(surrogate.root, rooted, len(x)))
    add_multiple(gradient, -1.0, surrogate.slope)
    return total + 0.5 * dot(rooted, rooted) - dot(surrogate.slope, away), gradient
