"""A latent model written out in PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import linalg

from spacetime_sir.inference.latent.additive.likelihood import is_additive
from spacetime_sir.inference.latent.families import BINOMIAL, LOGNORMAL, NEGATIVE_BINOMIAL, POISSON, Cells
from spacetime_sir.inference.latent.model import INTERACTION, Interaction, LatentModel
from spacetime_sir.spatial.fields import RHO
from spacetime_sir.spatial.interactions import PHI, Course
from spacetime_sir.spatial.pymc_fields import field_variable, hyperparameter_variable

_MANY_CASES = 30


def pymc_model(latent: LatentModel, observed_name: str) -> pm.Model:
    """The lognormal's observed variable is log(y + 1). Suppressed counts enter as the potential ``suppressed``."""
    grid, centred = tuple(latent.coords)[:2], suits_centring(latent)
    with pm.Model(coords=dict(latent.coords)) as model:
        eta = pt.as_tensor(latent.offset)
        for name, coefficient in latent.coefficients.items():
            eta = eta + coefficient.prior.to_pymc(name) * coefficient.covariate
        for name, term in latent.terms.items():
            if len(term.dims) == 1:
                effect = field_variable(name, term.field, term.names, {}, dims=term.dims[0], centred=centred)
            else:
                effect = field_variable(f"{name}_flat", term.field, term.names, {}, dims=None, centred=centred)
                pm.Deterministic(name, effect.reshape([len(latent.coords[dim]) for dim in term.dims]), dims=term.dims)
            eta = eta + effect[term.index.ravel()].reshape(term.index.shape) * term.covariate
        if latent.interaction is not None:
            eta = eta + pm.Deterministic(INTERACTION, _interaction(latent.interaction, latent.shape[1]), dims=grid)
        scale = next((prior.to_pymc(name) for name, prior in latent.dispersion.items()), pt.ones(()))
        _observe(observed_name, latent, eta, scale)
    return model


def suits_centring(latent: LatentModel) -> bool:
    """Whether the data pin each effect down. If not, NUTS meets a funnel unless the effects are sampled unscaled."""
    by_row = latent.cells.response.reshape(latent.shape).sum(axis=1)
    return is_additive(latent) and (latent.cells.family == LOGNORMAL or np.median(by_row) >= _MANY_CASES)


def _distribution(
    family: int, eta: TensorVariable, scale: TensorVariable, trials: np.ndarray
) -> tuple[type, dict[str, object]]:
    return {
        POISSON: (pm.Poisson, {"mu": pt.exp(eta)}),
        NEGATIVE_BINOMIAL: (pm.NegativeBinomial, {"mu": pt.exp(eta), "alpha": pt.pow(scale, -2)}),
        LOGNORMAL: (pm.Normal, {"mu": eta, "sigma": scale}),
        BINOMIAL: (pm.Binomial, {"n": trials.astype(np.int64), "logit_p": eta}),
    }[family]


def _observe(name: str, latent: LatentModel, eta: TensorVariable, scale: TensorVariable) -> None:
    cells = latent.cells
    exact = np.setdiff1d(np.flatnonzero(cells.seen), cells.ranged)
    if len(exact) == latent.offset.size:
        kind, arguments = _distribution(cells.family, eta, scale, cells.trials.reshape(latent.shape))
        kind(name, **arguments, observed=cells.response.reshape(latent.shape), dims=tuple(latent.coords)[:2])
    else:
        kind, arguments = _distribution(cells.family, eta.ravel()[exact], scale, cells.trials[exact])
        kind(name, **arguments, observed=cells.response[exact])
    if len(cells.ranged):
        pm.Potential("suppressed", _range_log_probabilities(cells, eta.ravel()[cells.ranged], scale).sum())


def _range_log_probabilities(cells: Cells, eta: TensorVariable, scale: TensorVariable) -> TensorVariable:
    least, most = cells.response[cells.ranged, None], cells.most[:, None]
    counts = least + np.arange((most - least).max() + 1)
    kind, arguments = _distribution(cells.family, eta[:, None], scale, cells.trials[cells.ranged, None])
    terms = pm.logp(kind.dist(**arguments), np.minimum(counts, most).astype(np.int64))  # type: ignore[attr-defined]
    return pt.logsumexp(terms + np.where(counts <= most, 0.0, -1e4), axis=1)


def _interaction(interaction: Interaction, columns: int) -> TensorVariable:
    """Not centred, on dense eigenvectors of the map, which suits up to a few thousand regions."""
    values = {key: hyperparameter_variable(interaction.names[key], x) for key, x in interaction.field.priors.items()}
    (component,) = interaction.field.components
    eigenvalues, vectors = (x[..., len(component.constraints) :] for x in linalg.eigh(component.structure.toarray()))
    precisions = eigenvalues if component.diagonal is None else values[RHO] * eigenvalues.clip(0) + 1 - values[RHO]
    lags = np.subtract.outer(np.arange(columns), np.arange(columns))
    if interaction.course == Course.WALK:
        steps = (lags > 0)[:, :-1]
        course = pt.as_tensor(steps - steps.mean(axis=0))
    elif interaction.course == Course.AUTOREGRESSIVE:
        course = values[PHI] ** lags.clip(0) * (lags >= 0)
    else:
        course = pt.eye(columns)
    raw = pm.Normal(f"{INTERACTION}_raw", shape=(component.rank, interaction.field.copies))
    return component.sd(values) * pt.dot(pt.dot(vectors, raw * (precisions**-0.5)[:, None]), course.T)
