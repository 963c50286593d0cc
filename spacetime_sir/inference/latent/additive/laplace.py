"""Where the sampler starts: the posterior's mode, and its spread there."""

from functools import partial

import numpy as np

from spacetime_sir.core.errors import InputError
from spacetime_sir.inference.latent.additive.gaussian import Surrogate, approximate, to_latent
from spacetime_sir.inference.latent.additive.likelihood import log_likelihood
from spacetime_sir.inference.latent.additive.surrogate import SurrogateBuilder
from spacetime_sir.inference.latent.ascent import SINGULAR, climb, newton_step
from spacetime_sir.inference.latent.hyperparameters import weights_and_density
from spacetime_sir.inference.latent.proposals import Proposal

_ROUNDS = 40


def find_mode(builder: SurrogateBuilder) -> tuple[Surrogate, Proposal]:
    """Newton steps in x and theta by turns. Gives the surrogate there, and the normal approximation to theta."""
    theta = np.zeros(len(builder.hyperprior.forms))
    x = _mean(builder.from_data(), theta)
    for _ in range(_ROUNDS):
        surrogate = builder.around(x[None])
        theta, theta_gain, covariance = newton_step(partial(_marginal, surrogate), theta)
        given_theta = partial(_log_posterior, builder, weights_and_density(builder.hyperprior, theta)[0])
        x, gain = climb(given_theta, surrogate.anchor, _mean(surrogate, theta) - surrogate.anchor)
        if gain + theta_gain < 0.1:
            break
    return builder.around(x[None]), Proposal(theta, np.linalg.cholesky(covariance))


def precision_given_x(builder: SurrogateBuilder, x: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """That of theta, from the curvature there."""
    roughness = _roughness(builder, x)

    def log_density(theta: np.ndarray) -> float:
        weights, density = weights_and_density(builder.hyperprior, theta)
        return density - float(weights @ roughness) / 2

    return np.linalg.inv(newton_step(log_density, theta).covariance)


def _roughness(builder: SurrogateBuilder, x: np.ndarray) -> np.ndarray:
    return np.array([x @ (matrix @ x) for matrix in builder.matrices])


def _marginal(surrogate: Surrogate, theta: np.ndarray) -> float:
    return approximate(surrogate, theta).marginal


def _log_posterior(builder: SurrogateBuilder, weights: np.ndarray, x: np.ndarray) -> float:
    return log_likelihood(builder.likelihood, x)[0] - float(weights @ _roughness(builder, x)) / 2


def _mean(surrogate: Surrogate, theta: np.ndarray) -> np.ndarray:
    gaussian = approximate(surrogate, theta)
    if not np.isfinite(gaussian.marginal):
        raise InputError(SINGULAR)
    return to_latent(surrogate, gaussian, np.zeros(len(surrogate.anchor)))
