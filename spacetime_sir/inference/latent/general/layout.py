"""Laying a model out for the sampler: all that stays fixed while it runs."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from spacetime_sir.inference.latent.coefficients import prior_forms
from spacetime_sir.inference.latent.families import curvatures, to_scores
from spacetime_sir.inference.latent.general.curvature import Split
from spacetime_sir.inference.latent.general.density import (
    NO_SLOT,
    Density,
    GridMap,
    State,
    WeightedSum,
)
from spacetime_sir.inference.latent.general.lanes import Lanes
from spacetime_sir.inference.latent.general.whitening import Marginal
from spacetime_sir.inference.latent.hyperparameters import compile_fields
from spacetime_sir.inference.latent.model import LatentModel
from spacetime_sir.inference.latent.ranges import add_range_terms
from spacetime_sir.numerics.cholesky import Pattern
from spacetime_sir.numerics.rows import Rows
from spacetime_sir.spatial.car import SIGMA
from spacetime_sir.spatial.fields import Field
from spacetime_sir.spatial.interactions import PHI, Course


class Slopes(NamedTuple):
    """The likelihood's first derivative in each cell's eta, and minus its second."""

    scores: np.ndarray
    curvature: np.ndarray


class Layout:
    """All that is fixed: the density, and the patterns of the factors."""

    def __init__(self, model: LatentModel) -> None:
        self.model, interaction, (rows, columns) = model, model.interaction, model.shape
        self.is_walk = interaction is not None and interaction.course == Course.WALK
        self.term_size = model.summing_map.shape[1]
        self.row_means = 0 if interaction is None or self.is_walk else rows
        self.size = self.term_size + self.row_means
        self.term_slots = sum(len(term.field.priors) for term in model.terms.values())
        self.sums = interaction.field.components[0].constraints if interaction else np.empty((0, rows))
        fields = [term.field for term in model.terms.values()] + ([interaction.field] if interaction else [])
        hyperprior, blocks = compile_fields(fields + [Field((), {SIGMA: x}) for x in model.dispersion.values()])
        first, field_size = len(model.coefficients), rows if interaction else 0
        of_terms = [first + block.first < self.term_size for block in blocks]
        nothing, no_field = sparse.csr_array((self.size, self.size)), sparse.csr_array((field_size, field_size))
        terms = [x.placed(self.size, first) if own else nothing for x, own in zip(blocks, of_terms, strict=True)]
        means = [
            nothing if own or self.is_walk else x.placed(self.size, first)
            for x, own in zip(blocks, of_terms, strict=True)
        ]
        field = [no_field if own else x.matrix for x, own in zip(blocks, of_terms, strict=True)]

        to_values = model.summing_map @ sparse.eye_array(self.term_size, self.size)
        by_row, by_column, by_cell = (sparse.csr_array(part @ to_values) for part in model.design)
        by_row = by_row + sparse.eye_array(rows, self.size, k=self.term_size)
        spread = sparse.kron(by_row, np.ones((columns, 1))) + sparse.kron(np.ones((rows, 1)), by_column)
        self.cell_map = sparse.csr_array(spread + by_cell)
        self.density = Density(
            cells=model.cells,
            offset=np.array(model.offset, dtype=float).ravel(),
            design=GridMap(Rows.of(by_row), Rows.of(by_column), Rows.of(by_cell)),
            coefficient_priors=prior_forms(model),
            hyperprior=hyperprior,
            term_precision=WeightedSum.of(terms, self.size),
            field_precision=WeightedSum.of(field, field_size),
            is_walk=self.is_walk,
            phi_slot=self.term_slots + list(interaction.field.priors).index(PHI)
            if interaction and PHI in interaction.names
            else NO_SLOT,
            scale_slot=len(hyperprior.forms) - 1 if model.dispersion else NO_SLOT,
        )
        self.split = self._split()
        self.marginal = self._marginal(terms, means)
        self.lanes = self._lanes(sum(map(abs, field), no_field))
        self.field_matrices = Rows.of(self.lanes.pattern.stored_rows(field))
        self.field_diagonals = np.array([matrix.diagonal() for matrix in field])

    def _split(self) -> Split:
        rows, first = self.model.shape[0], len(self.model.coefficients)
        level = sparse.eye_array(rows, self.size, k=self.term_size, format="csr")
        shapes: list[np.ndarray] = []
        local: list[sparse.csr_array] = []
        for term in self.model.terms.values():
            width = term.size * len(term.field.components)
            if term.dims == ("region",):
                picks = sum(sparse.eye_array(rows, self.size, k=k) for k in range(first, first + width, rows))
                if np.ptp(term.covariate):
                    shapes, local = [*shapes, term.covariate], [*local, picks]
                else:
                    level = level + picks * term.covariate.flat[0]
            first += width
        if level.nnz:
            shapes, local = [*shapes, np.ones((1, 1))], [*local, level]
        to_local = sparse.vstack([sparse.csr_array((0, self.size)), *local], format="csr")
        border = np.setdiff1d(np.arange(self.size), to_local.indices)
        grids = np.array([np.broadcast_to(x, self.model.shape) for x in shapes]).reshape(-1, *self.model.shape)
        return Split(grids, to_local, border, sparse.csc_array(self.cell_map[:, border]))

    def _marginal(self, terms: list[sparse.csr_array], means: list[sparse.csr_array]) -> Marginal:
        rows, dense = self.model.shape[0], np.isin(np.arange(self.size), self.split.border)
        if self.model.interaction is None:
            reach = abs(self.cell_map).T @ abs(self.cell_map)
            # Every region meets every date, so one of the two sets fills in. That should be the smaller.
            if (by_date := self._entries_by_date()).sum() > (~dense).sum():
                dense = ~by_date
        else:
            in_row = sparse.kron(np.ones((1, len(self.split.shapes))), sparse.eye_array(rows)) @ abs(self.split.local)
            border = sparse.csr_array(dense[:, None] * 1.0) @ sparse.csr_array(np.ones((1, self.size)))
            reach = in_row.T @ in_row + border + border.T
        pattern = Pattern.of(sum(map(abs, terms + means), reach), dense)
        constraints = self.model.constraints(self.size)
        if self.row_means:
            constraints = np.vstack([constraints, np.pad(self.sums, [(0, 0), (self.term_size, 0)])])
        stored = (Rows.of(pattern.stored_rows(matrices)) for matrices in (terms, means))
        return Marginal(pattern, constraints, np.empty(0), np.empty(0), *stored)

    def _entries_by_date(self) -> np.ndarray:
        terms = self.model.terms.values()
        widths = [len(self.model.coefficients), *(x.size * len(x.field.components) for x in terms)]
        return np.repeat([False, *(x.dims == tuple(self.model.coords)[1:2] for x in terms)], widths)

    def _lanes(self, field: sparse.csr_array) -> Lanes:
        pattern = Pattern.of(field)
        members = self.sums[:, pattern.order] != 0
        group = members.argmax(axis=0) if len(members) else np.zeros(len(pattern.order), dtype=int)
        used = self.model.shape[1] - 1 if self.model.interaction else 0
        return Lanes(pattern, group, members.any(axis=0).astype(np.float32), len(members), used)

    def state(self, z: np.ndarray, effects: np.ndarray) -> State:
        """The interaction is what z leaves of the effects, less any rounding that would break its constraints."""
        main = (self.cell_map @ z).reshape(self.model.shape)
        if self.model.interaction is None:
            return State(z, main[:0].copy(), main)
        delta = effects.reshape(main.shape) - main
        delta -= self.sums.T @ (self.sums @ delta)
        delta -= self.is_walk * delta.mean(axis=1, keepdims=True)
        return State(z, delta, main + delta)

    def slopes(self, effects: np.ndarray, log_scale: float) -> Slopes:
        cells, eta = self.model.cells, self.density.offset + effects.ravel()
        scores, curvature = eta.copy(), curvatures(cells, eta, log_scale)
        to_scores(cells, 0, scores, log_scale)
        if len(cells.ranged):
            add_range_terms(cells, eta[cells.ranged], log_scale, scores, curvature)
        return Slopes(scores.reshape(self.model.shape), curvature.clip(0).reshape(self.model.shape))
