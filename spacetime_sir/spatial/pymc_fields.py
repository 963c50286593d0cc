"""Fields inside a PyMC model: normalised densities, exact constraints and true prior draws, all from sparse algebra."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.polynomial import Chebyshev
from pytensor.tensor import TensorVariable
from scipy import linalg

from spacetime_sir.core.errors import require_choice
from spacetime_sir.priors import Prior
from spacetime_sir.spatial.fields import RHO, Component, Field

Hyperparameter = float | Prior | TensorVariable


def field_variable(
    name: str,
    field: Field,
    names: Mapping[str, str],
    given: Mapping[str, Hyperparameter],
    *,
    dims: str | None,
    centred: bool,
) -> TensorVariable:
    """``names`` says what to call each hyperparameter, and ``given`` replaces its prior."""
    for key in given:
        require_choice("A hyperparameter", key, field.priors)
    values = {key: hyperparameter_variable(names[key], prior) for key, prior in {**field.priors, **given}.items()}
    *others, last = field.components
    if not centred:
        parts = [x.sd(values) * _component(f"{name}_raw{i}", x, 1.0, values) for i, x in enumerate(field.components)]
        return pm.Deterministic(name, sum(parts), dims=dims)
    if not others:
        return pm.Deterministic(name, _component(f"{name}_raw", last, last.sd(values), values), dims=dims)
    # The data pin the sum down, so sampling the sum and one part mixes far better than sampling both parts.
    mean = sum(x.sd(values) * _component(f"{name}_raw{i}", x, 1.0, values) for i, x in enumerate(others))
    return pm.Normal(name, mean, last.sd(values), shape=last.size, dims=dims)


def hyperparameter_variable(name: str, prior: Hyperparameter | Chebyshev) -> TensorVariable:
    if isinstance(prior, Prior):
        return prior.to_pymc(name)
    if not isinstance(prior, Chebyshev):
        return pt.as_tensor(prior)
    grid = np.linspace(0, 1, 20_001)
    middles = (grid[1:] + grid[:-1]) / 2
    mass = np.cumsum(np.append(0, np.exp(prior(np.clip(np.log(middles / (1 - middles)), *prior.domain)))))
    return pm.CustomDist(
        name,
        logp=lambda rho: _curve(prior, rho),
        random=lambda rng, size: np.interp(rng.random(size), mass / mass[-1], grid),
        support_point=lambda variable, size: pt.full_like(variable, 0.5),
        transform=pm.distributions.transforms.logodds,
    )


def _curve(curve: Chebyshev, rho: TensorVariable) -> TensorVariable:
    shift, stretch = curve.mapparms()
    angle = pt.arccos(pt.clip(shift + stretch * (pt.log(rho) - pt.log1p(-rho)), -1 + 1e-12, 1 - 1e-12))
    return (curve.coef * pt.cos(np.arange(len(curve.coef)) * angle)).sum()


def _component(
    name: str, component: Component, sd: TensorVariable | float, values: Mapping[str, TensorVariable]
) -> TensorVariable:
    """Sample coordinates in an orthonormal basis of the constrained space, made of Householder reflections."""
    constrained, rank = len(component.constraints), component.rank
    if not rank:
        return pt.zeros(component.size)
    mirrors = np.empty((0, component.size))
    if constrained:
        (packed, weights), _ = linalg.qr(component.constraints.T, mode="raw")
        mirrors = ((np.tril(packed, -1) + np.eye(*packed.shape)) * np.sqrt(weights)).T

    def expand(free: TensorVariable) -> TensorVariable:
        x = pt.concatenate([pt.zeros(constrained), free]) if constrained else free
        for mirror in mirrors[::-1]:
            x = x - mirror * (mirror * x).sum()
        return x

    def log_density(free: TensorVariable, sd: TensorVariable, rho: TensorVariable) -> TensorVariable:
        x, entries = expand(free), component.structure.tocoo()
        roughness = (entries.data * x[entries.row] * x[entries.col]).sum()
        log_determinant = component.log_determinant()
        if component.diagonal is not None:
            roughness = rho * roughness + (1 - rho) * (component.diagonal * x**2).sum()
            vanishing, curve = component.determinant_curve
            log_determinant = vanishing * pt.log1p(-rho) + _curve(curve, rho)
        return 0.5 * (log_determinant - rank * pt.log(2 * np.pi * sd**2) - roughness / sd**2)

    def draw(sd: np.ndarray, rho: np.ndarray, rng: np.random.Generator, size: tuple[int, ...] | None) -> np.ndarray:
        shape = np.broadcast_shapes(np.shape(sd), np.shape(rho)) if size is None else tuple(size)
        draws = np.array([component.draws(rng, 1, x)[0] for x in np.broadcast_to(rho, shape).ravel()])
        for mirror in mirrors:
            draws -= np.outer(draws @ mirror, mirror)
        return draws[:, constrained:].reshape(*shape, rank) * np.asarray(sd)[..., None]

    free = pm.CustomDist(
        name,
        np.zeros(rank),  # Tells PyMC the length.
        pt.as_tensor(sd).astype("float64"),
        pt.as_tensor(values.get(RHO, 0.5) if component.diagonal is not None else 0.5).astype("float64"),
        logp=lambda free, _, sd, rho: log_density(free, sd, rho),
        random=lambda _, sd, rho, rng, size: draw(sd, rho, rng, size),
        support_point=lambda variable, size, *_: pt.zeros_like(variable),
        signature="(n),(),()->(n)",
    )
    return expand(free)
