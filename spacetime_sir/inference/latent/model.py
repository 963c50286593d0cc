"""A latent Gaussian model of a table: what the fast sampler is given, and its form for compiled code.

The latent vector x holds the coefficients, each field's components, t (the log dispersion scale), and one helper
coordinate that ``surrogate`` explains. The table's effects are a sparse linear map of it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from spacetime_sir.inference.latent.table import Table, log_likelihood
from spacetime_sir.numerics.compiled import kernel
from spacetime_sir.numerics.rows import Rows, times, transpose_times
from spacetime_sir.priors import Normal, ScalePrior, StudentT
from spacetime_sir.spatial.fields import Field

Axis = Literal["cell", "row", "column"]


@dataclass(frozen=True, eq=False)
class Coefficient:
    axis: Axis
    covariate: np.ndarray
    prior: Normal | StudentT


@dataclass(frozen=True, eq=False)
class Term:
    """Row or column j takes the field's entry ``index[j]``. ``names`` renames the field's hyperparameters."""

    axis: Axis
    dim: str
    index: np.ndarray
    field: Field
    names: Mapping[str, str]

    @property
    def size(self) -> int:
        return self.field.components[0].size


class Target(NamedTuple):
    """All that is not Gaussian given the hyperparameters."""

    table: Table
    design: Rows
    coefficient_priors: np.ndarray  # (coefficient, [1 / df, mean, scale])
    dispersion_prior: np.ndarray


@dataclass(frozen=True, eq=False)
class LatentModel:
    """``dispersion`` holds the name and prior of exp(t), if the family has one. ``coords`` starts with the table's."""

    family: int
    observed: np.ndarray
    offset: np.ndarray
    coefficients: Mapping[str, Coefficient]
    terms: Mapping[str, Term]
    dispersion: Mapping[str, ScalePrior]
    coords: Mapping[str, pd.Index]

    @property
    def hyperparameters(self) -> list[str]:
        return [term.names[key] for term in self.terms.values() for key in term.field.priors]

    @property
    def parameters(self) -> list[str]:
        return [*self.coefficients, *self.hyperparameters, *self.dispersion]

    def to_posterior(self, values: np.ndarray, hyperparameters: np.ndarray) -> xr.Dataset:
        """Name the draws. ``values`` holds the coefficients, the terms' fields and t on its last axis."""
        dims, first = ("chain", "draw"), len(self.coefficients)
        variables: dict[str, Any] = {name: (dims, values[..., k]) for k, name in enumerate(self.coefficients)}
        variables |= {name: (dims, hyperparameters[..., k]) for k, name in enumerate(self.hyperparameters)}
        variables |= {name: (dims, np.exp(values[..., -1])) for name in self.dispersion}
        coords: dict[str, Any] = {dim: np.arange(size) for dim, size in zip(dims, values.shape, strict=False)}
        for name, term in self.terms.items():
            variables[name] = (*dims, term.dim), values[..., first : first + term.size]
            coords[term.dim] = self.coords[term.dim]
            first += term.size
        return xr.Dataset(variables, coords=coords)

    def effects(self, posterior: xr.Dataset, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The table's effects, with a column for each of the ``chosen`` draws, counted through all the chains."""
        count = posterior.sizes["chain"] * posterior.sizes["draw"]
        parts = [posterior[name].to_numpy().reshape(count, -1)[chosen].T for name in (*self.coefficients, *self.terms)]
        t = [np.log(posterior[name].to_numpy().reshape(1, -1)[:, chosen]) for name in self.dispersion]
        return self.effect_map @ np.concatenate([*parts, *(t or [np.zeros_like(parts[0])])])

    @cached_property
    def table(self) -> Table:
        by_cell = [x.covariate for x in self.coefficients.values() if x.axis == "cell"]
        return Table.of(self.family, self.observed, self.offset, np.array(by_cell))

    @cached_property
    def effect_map(self) -> sparse.csr_array:
        """The effects from the coefficients, the terms' fields and t, laid end to end."""
        slopes, (rows, columns) = len(self.table.covariates), self.observed.shape
        size = slopes + rows + columns + 1
        identity = sparse.eye_array(size, format="csc")
        place = {"row": identity[:, slopes : slopes + rows], "column": identity[:, slopes + rows : -1]}
        blocks, slope = [], 0
        for x in self.coefficients.values():
            blocks.append(identity[:, [slope]] if x.axis == "cell" else place[x.axis] @ x.covariate[:, None])
            slope += x.axis == "cell"
        blocks += [place[x.axis] @ sparse.eye_array(x.size, format="csr")[x.index] for x in self.terms.values()]
        return sparse.hstack([sparse.csr_array(x) for x in (*blocks, identity[:, -1:])], format="csr")

    @cached_property
    def summing_map(self) -> sparse.csr_array:
        """The coefficients, the terms' fields and t from x."""
        sums = [sparse.hstack([sparse.eye_array(x.size)] * len(x.field.components)) for x in self.terms.values()]
        dispersion = sparse.csr_array([[float(len(self.dispersion)), 0.0]])
        return sparse.block_diag([sparse.eye_array(len(self.coefficients)), *sums, dispersion], format="csr")

    @cached_property
    def design(self) -> sparse.csr_array:
        return self.effect_map @ self.summing_map

    @cached_property
    def constraints(self) -> np.ndarray:
        size, first, blocks = self.design.shape[1], len(self.coefficients), []
        for component in (x for term in self.terms.values() for x in term.field.components):
            blocks.append(np.pad(component.constraints, [(0, 0), (first, size - first - component.size)]))
            first += component.size
        return np.concatenate([np.empty((0, size)), *blocks])

    @cached_property
    def target(self) -> Target:
        priors = [
            (0.0, x.mean, x.sd) if isinstance(x, Normal) else (1 / x.df, x.mean, x.scale)
            for x in (coefficient.prior for coefficient in self.coefficients.values())
        ]
        form = next((prior._log_scale_form() for prior in self.dispersion.values()), (0, 0, 0))
        return Target(self.table, Rows.of(self.design), np.array(priors, dtype=float), np.array(form, dtype=float))


@kernel
def log_target(target: Target, x: np.ndarray) -> tuple[float, np.ndarray]:
    """The log likelihood plus the log priors of the coefficients and of t, with its gradient."""
    total, by_effect = log_likelihood(target.table, times(target.design, x))
    gradient = transpose_times(target.design, by_effect, len(x))
    priors = target.coefficient_priors
    for k in range(len(priors)):
        heaviness, z = priors[k, 0], (x[k] - priors[k, 1]) / priors[k, 2]
        total -= 0.5 * (z * z if heaviness == 0 else (1 + 1 / heaviness) * np.log1p(heaviness * z * z))
        gradient[k] -= (1 + heaviness) * z / (priors[k, 2] * (1 + heaviness * z * z))
    a, b, c, t = target.dispersion_prior[0], target.dispersion_prior[1], target.dispersion_prior[2], x[-2]
    if c == 0:  # The family has no dispersion, so t idles as a standard normal.
        total -= 0.5 * t * t
        gradient[-2] -= t
    else:
        total += a * t + b * np.exp(c * t)
        gradient[-2] += a + b * c * np.exp(c * t)
    return total, gradient
