"""Where the fast sampler starts: the posterior's mode, and its spread there."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from spacetime_sir.core.errors import InputError
from spacetime_sir.inference.latent.gaussian import Surrogate, approximate, to_latent
from spacetime_sir.inference.latent.hyperparameters import weights_and_density
from spacetime_sir.inference.latent.model import log_target
from spacetime_sir.inference.latent.surrogate import SurrogateBuilder

_ROUNDS = 40


def find_mode(builder: SurrogateBuilder) -> tuple[Surrogate, np.ndarray, np.ndarray]:
    """Newton steps in x and theta by turns. Gives the surrogate there, theta, and theta's covariance."""
    theta, surrogate = np.zeros(len(builder.hyperprior.rates)), builder.from_data()
    x = _mean(surrogate, theta)
    for _ in range(_ROUNDS):
        surrogate = builder.around(x[None])
        theta, covariance, theta_gain = _improve_theta(surrogate, theta)
        weights = weights_and_density(builder.hyperprior, theta)[0]

        def log_posterior(x: np.ndarray, weights: np.ndarray = weights) -> float:
            roughness = sum(weight * x @ (matrix @ x) for weight, matrix in zip(weights, builder.matrices, strict=True))
            return log_target(builder.model.target, x)[0] - roughness / 2

        x, gain = _climb(log_posterior, surrogate.anchor, _mean(surrogate, theta) - surrogate.anchor)
        if gain + theta_gain < 0.1:
            break
    return builder.around(x[None]), theta, covariance


def _mean(surrogate: Surrogate, theta: np.ndarray) -> np.ndarray:
    gaussian = approximate(surrogate, theta)
    if not np.isfinite(gaussian.marginal):
        raise InputError("The model is numerically singular. Rescale any huge covariate, and drop any duplicate.")
    return to_latent(surrogate, gaussian, np.zeros(len(surrogate.anchor)))


def _improve_theta(surrogate: Surrogate, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    def marginal(theta: np.ndarray) -> float:
        return approximate(surrogate, theta).marginal

    size, width = len(theta), 0.05
    steps, here = width * np.eye(size), marginal(theta)
    up, down = (np.array([marginal(theta + sign * step) for step in steps]) for sign in (1, -1))
    curvature = np.diag(2 * here - up - down)
    for i, j in combinations_with_replacement(range(size), 2):
        if i != j:
            curvature[i, j] = curvature[j, i] = up[i] + up[j] - here - marginal(theta + steps[i] + steps[j])
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature / width**2, posinf=0, neginf=0))
    covariance = (vectors / np.maximum(np.abs(values), 0.25)) @ vectors.T
    step = covariance @ np.nan_to_num(up - down, posinf=0, neginf=0) / (2 * width)
    theta, gain = _climb(marginal, theta, step / np.abs(step).max(initial=1.0))
    return theta, covariance, gain


def _climb(function: Callable[[np.ndarray], float], start: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, float]:
    """Halve the step until it gains."""
    before = function(start)
    for halvings in range(30):
        end = start + step / 2**halvings
        if (gain := function(end) - before) >= 0:
            return end, gain
    return start, 0.0
