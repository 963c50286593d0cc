"""The coefficients' priors, which the samplers count with the likelihood since a Student-t is not Gaussian."""

import numpy as np

from spacetime_sir.inference.latent.model import LatentModel
from spacetime_sir.numerics.compiled import internal
from spacetime_sir.numerics.log_priors import form_of, log_prior
from spacetime_sir.priors import Normal


def prior_forms(model: LatentModel) -> np.ndarray:
    return np.array([form_of(x.prior) for x in model.coefficients.values()], dtype=float)


@internal
def add_log_priors(forms: np.ndarray, x: np.ndarray, gradient: np.ndarray) -> float:
    """Of the first entries of x, one for each form. Their slopes are added to ``gradient``."""
    total = 0.0
    for k in range(len(forms)):
        value, slope = log_prior(forms[k, 0], forms[k, 1], forms[k, 2], forms[k, 3], x[k])
        total += value
        gradient[k] += slope
    return total


def prior_precisions(model: LatentModel, draws: np.ndarray) -> np.ndarray:
    """Averaged over draws of x. A Student-t is a normal of random precision, and this is that precision's mean."""
    priors = (x.prior for x in model.coefficients.values())
    return np.array(
        [
            prior.sd**-2
            if isinstance(prior, Normal)
            else np.mean((prior.df + 1) / (prior.df * prior.scale**2 + (x - prior.mean) ** 2))
            for prior, x in zip(priors, draws.T, strict=False)
        ]
    )
