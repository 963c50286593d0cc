"""A latent model written out in PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from spacetime_sir.inference.latent.families import NEGATIVE_BINOMIAL, POISSON
from spacetime_sir.inference.latent.model import LatentModel
from spacetime_sir.spatial.pymc_fields import field_variable


def pymc_model(latent: LatentModel, observed_name: str) -> pm.Model:
    """The lognormal's observed variable is log(y + 1)."""
    shapes = {"cell": np.s_[:, :], "row": np.s_[:, None], "column": np.s_[None, :]}
    seen = ~np.isnan(latent.observed)
    with pm.Model(coords=dict(latent.coords)) as model:
        eta = pt.as_tensor(latent.offset)
        for name, coefficient in latent.coefficients.items():
            eta = eta + coefficient.prior.to_pymc(name) * coefficient.covariate[shapes[coefficient.axis]]
        for name, term in latent.terms.items():
            effect = field_variable(name, term.field, term.names, {}, dims=term.dim, centred=True)
            eta = eta + effect[term.index][shapes[term.axis]]
        sigma = next((prior.to_pymc(name) for name, prior in latent.dispersion.items()), None)
        eta, y, dims = (eta, latent.observed, tuple(latent.coords)[:2])
        if not seen.all():
            eta, y, dims = eta.ravel()[np.flatnonzero(seen)], y[seen], ()
        if latent.family == POISSON:
            pm.Poisson(observed_name, pt.exp(eta), observed=y, dims=dims or None)
        elif latent.family == NEGATIVE_BINOMIAL:
            pm.NegativeBinomial(observed_name, mu=pt.exp(eta), alpha=pt.pow(sigma, -2), observed=y, dims=dims or None)
        else:
            pm.Normal(observed_name, eta, sigma, observed=np.log1p(y), dims=dims or None)
    return model
