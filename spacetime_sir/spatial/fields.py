"""Gaussian Markov random fields as plain matrices: what both engines and the simulator need to know of a prior.

A field is a sum of independent components. A component lives where ``constraints @ x = 0``, and has the precision

    R'R / sd^2,  or  (rho R'R + (1 - rho) diag(d)) / sd^2  if it has a diagonal d,

where R holds differences between neighbours and sd = sigma rho^(a/2) (1 - rho)^(b/2), with (a, b) its ``share``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import sparse

from spacetime_sir.numerics.cholesky import Pattern, inverse_diagonal, solve_lower, solve_upper
from spacetime_sir.priors import Prior

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

RHO = "rho"
Number = TypeVar("Number", float, "TensorVariable")


@dataclass(frozen=True, eq=False)
class Component:
    """``constraints`` has orthonormal rows that span R's null space; fixing ``pins`` would remove that space too.

    ``sigma`` names the hyperparameter that scales the component, if any does.
    """

    differences: sparse.csr_array
    sigma: str | None
    constraints: np.ndarray
    pins: tuple[int, ...] = ()
    diagonal: np.ndarray | None = None
    share: tuple[int, int] = (0, 0)

    @classmethod
    def independent(cls, size: int, sigma: str, share: tuple[int, int] = (0, 0)) -> Component:
        return cls(sparse.eye_array(size, format="csr"), sigma, np.empty((0, size)), share=share)

    @property
    def size(self) -> int:
        return self.differences.shape[1]

    @property
    def rank(self) -> int:
        return self.size - len(self.constraints)

    @cached_property
    def structure(self) -> sparse.csr_array:
        return sparse.csr_array(self.differences.T @ self.differences)

    def sd(self, values: Mapping[str, Number]) -> Number | float:
        """From the hyperparameters' values, which may be numbers or PyMC variables."""
        sd: Number | float = 1.0 if self.sigma is None else values[self.sigma]
        if any(self.share):
            sd = sd * (values[RHO] if self.share[0] else 1 - values[RHO]) ** 0.5
        return sd

    @cached_property
    def _pattern(self) -> Pattern:
        return Pattern.of(self.structure)

    @cached_property
    def _stored(self) -> tuple[np.ndarray, np.ndarray]:
        """The structure and the diagonal, in the factor's storage."""
        # Pinning changes a draw only by a shift along the null space, which projection takes off again.
        diagonal = np.isin(np.arange(self.size), self.pins).astype(float) if self.diagonal is None else self.diagonal
        return self._pattern.stored(self.structure), self._pattern.stored(sparse.diags_array(diagonal))

    def _factor(self, rho: float) -> np.ndarray:
        structure, diagonal = self._stored
        blend = structure + diagonal if self.diagonal is None else rho * structure + (1 - rho) * diagonal
        return self._pattern.factor(blend)

    def draws(self, rng: np.random.Generator, count: int, rho: float = 0.5) -> np.ndarray:
        """A row for each independent draw, with sd = 1."""
        factor = self._factor(rho)
        values = np.array([solve_upper(self._pattern, factor, x) for x in rng.standard_normal((count, self.size))])
        return values - values @ self.constraints.T @ self.constraints

    def log_determinant(self, rho: float = 0.5) -> float:
        """Of the precision with sd = 1, within the constraints."""
        pinning = 2 * np.linalg.slogdet(self.constraints[:, list(self.pins)])[1]
        return self._pattern.log_determinant(self._factor(rho)) - float(pinning)

    def variances(self) -> np.ndarray:
        """The marginal variances with sd = 1, for a component with no diagonal."""
        pattern, factor, null = self._pattern, self._factor(0.5), self.constraints
        solved = np.array([solve_upper(pattern, factor, solve_lower(pattern, factor, row.copy())) for row in null])
        solved = solved.reshape(null.shape)
        return inverse_diagonal(pattern, factor) + (null * ((solved @ null.T) @ null - 2 * solved)).sum(axis=0)

    @cached_property
    def determinant_curve(self) -> tuple[int, Chebyshev]:
        """(n, f) such that ``log_determinant(rho)`` is n log(1 - rho) + f(logit rho), where f levels off both ways."""
        from scipy.sparse.csgraph import connected_components

        labels = connected_components(self.structure, directed=False)[1]
        vanishing = int((np.bincount(labels) > 1).sum())
        curve = in_logit(lambda rho: self.log_determinant(rho) - vanishing * np.log1p(-rho), (-16, 18), 110)
        return vanishing, curve


@dataclass(frozen=True, eq=False)
class Field:
    """``priors`` maps each hyperparameter to its prior. A curve there is a log density of rho, against logit rho.

    ``copies`` is the number of independent draws of the field that share those hyperparameters.
    """

    components: tuple[Component, ...]
    priors: Mapping[str, Prior | Chebyshev]
    copies: int = 1

    def draw(self, rng: np.random.Generator, values: Mapping[str, float]) -> np.ndarray:
        return np.sum([x.sd(values) * x.draws(rng, 1, values.get(RHO, 0.5))[0] for x in self.components], axis=0)


def in_logit(function: Callable[[float], float], domain: tuple[float, float], degree: int) -> Chebyshev:
    """Interpolate a smooth function of rho, so that no sampler step needs a determinant. It is flat past ``domain``."""
    return Chebyshev.interpolate(
        np.vectorize(lambda logit: function(1 / (1 + np.exp(-logit))), [float]), degree, domain
    )
