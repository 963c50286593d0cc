"""Priors for an effect by region. D holds the neighbour counts and W the adjacency. An island is independent."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import sparse

from spacetime_sir.core.graph import Graph
from spacetime_sir.core.spec import Spec
from spacetime_sir.priors import Beta, Exponential, GammaPrecision
from spacetime_sir.spatial.fields import RHO, Component, Field, in_logit

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from spacetime_sir.spatial.pymc_fields import Hyperparameter

SIGMA = "sigma"
SIGMA_UNSTRUCTURED = "sigma_unstructured"
PENALISED_SIGMA = Exponential(float(np.log(100)))  # P(sigma > 1) = 0.01
_VAGUE = GammaPrecision(0.01, 0.01)
_MODERATE = GammaPrecision(2, 0.5)


@dataclass(frozen=True)
class SpatialPrior(Spec):
    def to_pymc(
        self,
        name: str,
        graph: Graph,
        *,
        dims: str | None = None,
        centred: bool = True,
        **hyperparameters: Hyperparameter,
    ) -> TensorVariable:
        """The effect, in the order of ``graph.regions``, as a variable of the current PyMC model.

        Args:
            name: Of the variable.
            graph: The regions and their borders.
            dims: The model's dimension for the regions, if it has one.
            centred: True suits data that say much about each region, and False data that say little.
            hyperparameters: ``sigma``, and ``rho`` or ``sigma_unstructured`` where the prior has one. Each is a
                number, a PyMC variable or one of ``priors``. Those left out become ``{name}_sigma`` and so on.
        """
        from spacetime_sir.spatial.pymc_fields import field_variable

        field = spatial_field(self, graph)
        names = {key: f"{name}_{key}" for key in field.priors}
        return field_variable(name, field, names, hyperparameters, dims=dims, centred=centred)


@dataclass(frozen=True)
class Independent(SpatialPrior):
    """Independent normal effects, for regions or for days. 1 / sigma^2 ~ Gamma(2, 0.5)."""


@dataclass(frozen=True)
class ICAR(SpatialPrior):
    """Precision (D - W) / sigma^2, summing to zero in each connected component. 1 / sigma^2 ~ Gamma(0.01, 0.01)."""


@dataclass(frozen=True)
class ProperCAR(SpatialPrior):
    """Precision (D - rho W) / sigma^2, with rho uniform."""


@dataclass(frozen=True)
class Leroux(SpatialPrior):
    """Precision (rho (D - W) + (1 - rho) I) / sigma^2, with rho uniform."""


@dataclass(frozen=True)
class BYM(SpatialPrior):
    """``ICAR`` plus ``Independent``, whose scale is ``sigma_unstructured``. The data identify only their sum well."""


@dataclass(frozen=True)
class BYM2(SpatialPrior):
    """sigma (sqrt(rho) u + sqrt(1 - rho) v), with v independent and u an ICAR scaled to a typical variance of 1.

    The priors penalise complexity, with P(sigma > 1) = 0.01 and P(rho < 0.5) = 0.5 (Riebler et al. 2016).
    """


def spatial_field(prior: SpatialPrior, graph: Graph) -> Field:
    """The prior on a map, as the matrices and constraints that the samplers read."""
    match prior:
        case Independent():
            return independent_field(len(graph))
        case ICAR():
            return Field((_intrinsic(graph),), {SIGMA: _VAGUE})
        case ProperCAR():
            return Field((_proper(graph, np.maximum(graph.degrees, 1.0)),), {SIGMA: _VAGUE, RHO: Beta(1, 1)})
        case Leroux():
            return Field((_proper(graph, np.ones(len(graph))),), {SIGMA: _VAGUE, RHO: Beta(1, 1)})
        case BYM():
            components = _intrinsic(graph), Component.independent(len(graph), SIGMA_UNSTRUCTURED)
            return Field(components, {SIGMA: _VAGUE, SIGMA_UNSTRUCTURED: _MODERATE})
        case BYM2():
            return _bym2_field(graph.adjacency.shape[0], graph.edges.tobytes())
    raise TypeError(f"{prior} has no field.")


def independent_field(size: int) -> Field:
    return Field((Component.independent(size, SIGMA),), {SIGMA: _MODERATE})


@lru_cache(maxsize=2)
def _bym2_field(size: int, edges: bytes) -> Field:
    """Kept for the last maps, since the prior of rho takes a hundred factorisations and every output needs it."""
    pairs = [(str(i), str(j)) for i, j in np.frombuffer(edges, np.int64).reshape(-1, 2).tolist()]
    graph = Graph.from_pairs(pairs, map(str, range(size)))
    structured = replace(scaled_intrinsic(graph), share=(1, 0))
    components = structured, Component.independent(size, SIGMA, share=(0, 1))
    return Field(components, {SIGMA: PENALISED_SIGMA, RHO: _complexity_prior(structured)})


def scaled_intrinsic(graph: Graph) -> Component:
    """An ICAR whose variances have the geometric mean 1 in each connected component (Freni-Sterrantino et al. 2018)."""
    unscaled = _intrinsic(graph)
    mean_logs = np.bincount(graph.components, np.log(unscaled.variances())) / np.bincount(graph.components)
    stretch = sparse.diags_array(np.exp(mean_logs[graph.components] / 2))
    return replace(unscaled, differences=sparse.csr_array(unscaled.differences @ stretch))


def _differences(graph: Graph) -> sparse.csr_array:
    """A row for each border, and a row of its own for each island."""
    identity = sparse.eye_array(len(graph), format="csr")
    borders = identity[graph.edges[:, 0]] - identity[graph.edges[:, 1]]
    return sparse.vstack([borders, identity[np.flatnonzero(graph.degrees == 0)]], format="csr")


def _intrinsic(graph: Graph) -> Component:
    """The ICAR, with its constraint: a sum to zero over each connected component of two or more regions.

    The fast samplers enforce it in inference/latent/constraints.py, and PyMC in ``pymc_fields._component``. The models
    that sample a field on its eigenvectors leave out those that would break it, in modes.py.
    """
    labels, firsts, sizes = np.unique(graph.components, return_index=True, return_counts=True)
    members = graph.components == labels[sizes > 1, None]
    return Component(_differences(graph), SIGMA, members / np.sqrt(sizes[sizes > 1, None]), tuple(firsts[sizes > 1]))


def _proper(graph: Graph, diagonal: np.ndarray) -> Component:
    return Component(_differences(graph), SIGMA, np.empty((0, len(graph))), diagonal=diagonal)


def _complexity_prior(structured: Component) -> Chebyshev | Beta:
    """Exponential in d = sqrt(2 KL), the distance from rho = 0, with the rate that puts the median at 0.5.

    The distance is taken where the sums are zero. In the other directions it would be infinite at rho = 1.
    """
    rank, constrained = structured.rank, len(structured.constraints)
    blend = replace(structured, constraints=np.empty((0, structured.size)), pins=(), diagonal=np.ones(structured.size))
    base, total_variance = structured.log_determinant(), structured.variances().sum()

    def distance(rho: float) -> float:
        log_determinant = blend.log_determinant(1 - rho) - constrained * np.log(rho) - base
        return np.sqrt(max(rho * (total_variance - rank) - log_determinant, 0.0))

    if distance(0.5) < 1e-5:  # Islands alone: rho changes nothing.
        return Beta(1, 1)
    domain = (-6, 9)
    log_ratio = in_logit(lambda rho: np.log(distance(rho) / rho), domain, 56)
    half, whole = distance(0.5), np.sqrt(total_variance - rank + base)
    low, high = -200 / whole, 201 / whole
    for _ in range(50):
        rate = (low + high) / 2
        low, high = (rate, high) if np.expm1(-rate * half) / np.expm1(-rate * whole) < 0.5 else (low, rate)
    slope = log_ratio.deriv()

    def log_density(rho: float) -> float:
        logit = np.log(rho / (1 - rho))
        steepness = np.exp(log_ratio(logit)) * (1 + slope(logit) / (1 - rho))
        return np.log(steepness * -rate / np.expm1(-rate * whole)) - rate * rho * np.exp(log_ratio(logit))

    return in_logit(log_density, domain, 56)
