"""The Gaussian approximation to x given the hyperparameters theta, and what it leaves out.

The log posterior is split exactly, as

    log p(x, theta) = marginal(theta) + log N(x | mean(theta), precision(theta)) + remainder(x).

The remainder is the true log likelihood less a quadratic surrogate for it. With precision = L L', x is written as
anchor + L'^-1 (shift + y), so that y is standard normal under the approximation. The constraints leave y a subspace.
"""

from typing import NamedTuple

import numpy as np

from spacetime_sir.inference.latent.hyperparameters import Hyperprior, weights_and_density
from spacetime_sir.inference.latent.model import Target, log_target
from spacetime_sir.numerics.cholesky import Pattern, factor_in_place, solve_lower, solve_upper, times_upper
from spacetime_sir.numerics.compiled import kernel
from spacetime_sir.numerics.elementary import add_multiple, dot
from spacetime_sir.numerics.rows import Rows, times, transpose_times

# Past this, rounding swamps the marginal and can trap a chain. It cuts off only standard deviations below 3e-6.
_LARGEST_PRECISION = 1e11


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
    factor, slope = surrogate.curvature.copy(), surrogate.slope.copy()
    starts, positions, values = surrogate.prior_matrices
    reliable = True
    for k in range(len(weights)):
        reliable &= weights[k] < _LARGEST_PRECISION
        for entry in range(starts[k], starts[k + 1]):
            factor[positions[entry]] += weights[k] * values[entry]
        add_multiple(slope, -weights[k], surrogate.prior_pulls[k])
        marginal -= 0.5 * weights[k] * dot(surrogate.prior_pulls[k], surrogate.anchor)
    forbidden = np.empty(surrogate.constraints.shape)
    if not (reliable and factor_in_place(surrogate.pattern, factor)):
        return Gaussian(theta, -np.inf, factor, forbidden, slope)
    for c in range(len(forbidden)):
        direction = solve_lower(surrogate.pattern, factor, surrogate.constraints[c])
        project(forbidden[:c], direction)
        length = np.sqrt(dot(direction, direction))
        marginal -= np.log(length)
        for j in range(len(direction)):
            forbidden[c, j] = direction[j] / length
    shift = solve_lower(surrogate.pattern, factor, slope)
    project(forbidden, shift)
    for j in range(len(shift)):
        marginal += 0.5 * shift[j] ** 2 - np.log(factor[surrogate.pattern.starts[j]])
    return Gaussian(theta, marginal if np.isfinite(marginal) else -np.inf, factor, forbidden, shift)


@kernel
def project(forbidden: np.ndarray, y: np.ndarray) -> None:
    for c in range(len(forbidden)):
        add_multiple(y, -dot(forbidden[c], y), forbidden[c])


@kernel
def to_latent(surrogate: Surrogate, gaussian: Gaussian, y: np.ndarray) -> np.ndarray:
    white = y.copy()
    add_multiple(white, 1.0, gaussian.shift)
    x = solve_upper(surrogate.pattern, gaussian.factor, white)
    add_multiple(x, 1.0, surrogate.anchor)
    return x


@kernel
def to_white(surrogate: Surrogate, gaussian: Gaussian, x: np.ndarray) -> np.ndarray:
    away = x.copy()
    add_multiple(away, -1.0, surrogate.anchor)
    y = times_upper(surrogate.pattern, gaussian.factor, away)
    add_multiple(y, -1.0, gaussian.shift)
    project(gaussian.forbidden, y)
    return y


@kernel
def remainder(target: Target, surrogate: Surrogate, x: np.ndarray) -> tuple[float, np.ndarray]:
    """With its gradient in x."""
    total, gradient = log_target(target, x)
    away = x.copy()
    add_multiple(away, -1.0, surrogate.anchor)
    rooted = times(surrogate.root, away)
    add_multiple(gradient, 1.0, transpose_times(surrogate.root, rooted, len(x)))
    add_multiple(gradient, -1.0, surrogate.slope)
    return total + 0.5 * dot(rooted, rooted) - dot(surrogate.slope, away), gradient
