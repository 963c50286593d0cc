"""A latent Gaussian model of a grid of counts, with a row for each region and a column for each date:

    eta[i, j] = offset[i, j] + sum of coefficient x[i, j] + sum of field[index[i, j]] x[i, j] + interaction[i, j].

An array that is the same along the rows or the columns has length 1 there, as in broadcasting. The *values* of a draw
are its coefficients and then its terms' fields, laid end to end.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from spacetime_sir.inference.latent.families import Cells
from spacetime_sir.priors import Normal, ScalePrior, StudentT
from spacetime_sir.spatial.fields import Field
from spacetime_sir.spatial.interactions import Course

INTERACTION = "interaction_effect"


class Varies(IntEnum):
    """What an array of the grid varies by."""

    ROW, COLUMN, CELL = range(3)

    @classmethod
    def of(cls, *arrays: np.ndarray) -> Varies:
        rows, columns = np.broadcast_shapes(*(x.shape for x in arrays))
        return cls.ROW if columns == 1 else cls.COLUMN if rows == 1 else cls.CELL


@dataclass(frozen=True, eq=False)
class Coefficient:
    covariate: np.ndarray
    prior: Normal | StudentT


@dataclass(frozen=True, eq=False)
class Term:
    """Each cell takes the entry ``index`` of a field along ``dims``, times ``covariate`` if it is a coefficient.

    ``names`` gives each of the field's hyperparameters its name in the posterior.
    """

    dims: tuple[str, ...]
    index: np.ndarray
    field: Field
    names: Mapping[str, str]
    covariate: np.ndarray = dataclasses.field(default_factory=lambda: np.ones((1, 1)))

    @property
    def size(self) -> int:
        return self.field.components[0].size


@dataclass(frozen=True, eq=False)
class Interaction:
    """An effect for each cell. ``field`` lies on the rows; spatial/interactions.py describes it and the courses."""

    field: Field
    course: Course
    names: Mapping[str, str]


class Design(NamedTuple):
    """The linear map from the values to eta, in three parts, so that nothing is repeated for every cell."""

    by_row: sparse.csr_array
    by_column: sparse.csr_array
    by_cell: sparse.csr_array


@dataclass(frozen=True, eq=False, kw_only=True)
class LatentModel:
    """``dispersion`` holds the name and prior of the family's scale, if any. ``coords`` starts with the grid's."""

    cells: Cells
    offset: np.ndarray
    coefficients: Mapping[str, Coefficient]
    terms: Mapping[str, Term]
    interaction: Interaction | None = None
    dispersion: Mapping[str, ScalePrior]
    coords: Mapping[str, pd.Index]

    @property
    def shape(self) -> tuple[int, int]:
        return self.offset.shape[0], self.offset.shape[1]

    @property
    def hyperparameters(self) -> list[str]:
        owners: list[Term | Interaction] = [*self.terms.values(), *filter(None, [self.interaction])]
        return [owner.names[key] for owner in owners for key in owner.field.priors]

    @property
    def parameters(self) -> list[str]:
        return [*self.coefficients, *self.hyperparameters, *self.dispersion]

    @cached_property
    def design(self) -> Design:
        rows, columns = self.shape
        shapes = {Varies.ROW: (rows, 1), Varies.COLUMN: (1, columns), Varies.CELL: (rows, columns)}
        entries: dict[Varies, list[tuple[np.ndarray, np.ndarray]]] = {varies: [] for varies in Varies}
        pieces = [(np.zeros((1, 1), dtype=int), x.covariate, 1) for x in self.coefficients.values()]
        first = 0
        for index, covariate, size in pieces + [(x.index, x.covariate, x.size) for x in self.terms.values()]:
            varies = Varies.of(index, covariate)
            positions, weights = (np.broadcast_to(x, shapes[varies]).ravel() for x in (first + index, covariate))
            entries[varies].append((positions, weights))
            first += size
        return Design(*(_rows_of(entries[varies], int(np.prod(shapes[varies])), first) for varies in Varies))

    @cached_property
    def summing_map(self) -> sparse.csr_array:
        """The values, from a vector that has each field's components in the field's place."""
        sums = [sparse.hstack([sparse.eye_array(x.size)] * len(x.field.components)) for x in self.terms.values()]
        return sparse.block_diag([sparse.eye_array(len(self.coefficients)), *sums], format="csr")

    def constraints(self, size: int) -> np.ndarray:
        """Every component's constraints, as rows for a vector of ``size`` that starts like that one."""
        first, blocks = len(self.coefficients), [np.empty((0, size))]
        for component in (x for term in self.terms.values() for x in term.field.components):
            blocks.append(np.pad(component.constraints, [(0, 0), (first, size - first - component.size)]))
            first += component.size
        return np.concatenate(blocks)

    def to_posterior(self, values: np.ndarray, scales: np.ndarray) -> xr.Dataset:
        """Name the draws, by chain and draw. ``scales`` holds the hyperparameters and then the dispersion."""
        dims, first = ("chain", "draw"), len(self.coefficients)
        variables = {name: xr.Variable(dims, values[..., k]) for k, name in enumerate(self.coefficients)}
        variables |= {name: xr.Variable(dims, scales[..., k]) for k, name in enumerate(self.parameters[first:])}
        coords = {dim: pd.Index(np.arange(size)) for dim, size in zip(dims, values.shape, strict=False)}
        for name, term in self.terms.items():
            coords |= {dim: self.coords[dim] for dim in term.dims}
            shape = (*values.shape[:2], *(len(coords[dim]) for dim in term.dims))
            variables[name] = xr.Variable((*dims, *term.dims), values[..., first : first + term.size].reshape(shape))
            first += term.size
        return xr.Dataset(variables, coords=coords)


def _rows_of(entries: list[tuple[np.ndarray, np.ndarray]], rows: int, columns: int) -> sparse.csr_array:
    """A matrix to whose every row each (positions, weights) gives one entry."""
    positions, weights = (np.array([entry[k] for entry in entries]).T.ravel() for k in range(2))
    starts = np.arange(rows + 1) * len(entries)
    return sparse.csr_array((weights.astype(float), positions.astype(int), starts), shape=(rows, columns))
