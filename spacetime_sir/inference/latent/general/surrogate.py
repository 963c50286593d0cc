"""Building the whitening map around a state."""

import numpy as np
from scipy import sparse

from spacetime_sir.inference.latent.coefficients import prior_precisions
from spacetime_sir.inference.latent.constraints import RIDGE
from spacetime_sir.inference.latent.families import LOGNORMAL, NEGATIVE_BINOMIAL
from spacetime_sir.inference.latent.general.correction import Correction
from spacetime_sir.inference.latent.general.curvature import marginal_curvature
from spacetime_sir.inference.latent.general.density import (
    Given,
    State,
    given_theta,
)
from spacetime_sir.inference.latent.general.lanes import WIDTH
from spacetime_sir.inference.latent.general.layout import Layout, Slopes
from spacetime_sir.inference.latent.general.modes import Modes, absorbed, factor_modes
from spacetime_sir.inference.latent.general.separable import (
    cell_correction,
    course_precision,
    product_weights,
    time_modes,
)
from spacetime_sir.inference.latent.general.whitening import Surrogate
from spacetime_sir.inference.latent.model import LatentModel

_HUGE_MEAN = 1e12


def build_surrogate(layout: Layout, anchor: State, theta: np.ndarray, slopes: Slopes) -> Surrogate:
    """``slopes`` may be an average over the posterior, or that at the anchor."""
    model, given = layout.model, given_theta(layout.density, theta)
    if model.interaction is None:
        curvature = layout.cell_map.T @ sparse.diags_array(slopes.curvature.ravel()) @ layout.cell_map
        basis, nothing = np.zeros((0, WIDTH)), np.zeros(0)
        modes, correction = (
            _modes(layout, basis, nothing, nothing),
            Correction(basis, np.zeros(0, int), 0, nothing, nothing),
        )
    else:
        curvature, modes, correction = _with_interaction(layout, given, slopes.curvature)
    own = np.where(layout.marginal.constraints.any(axis=0), RIDGE, 0.0)
    own[: len(model.coefficients)] = prior_precisions(model, anchor.z[None])
    pattern = layout.marginal.pattern
    return Surrogate(
        anchor=anchor,
        score_bias=slopes.scores - layout.slopes(anchor.effects, given.log_scale).scores,
        log_scale=given.log_scale,
        typical_means=_typical_means(model, anchor, slopes.curvature),
        marginal=layout.marginal._replace(
            curvature=pattern.stored(curvature), own=pattern.stored(sparse.diags_array(own))
        ),
        modes=modes,
        correction=correction,
        row_means=layout.row_means,
    )


def _modes(layout: Layout, basis: np.ndarray, row_weights: np.ndarray, column_weights: np.ndarray) -> Modes:
    forward, transposed = (np.ascontiguousarray(x, dtype=np.float32) for x in (basis, basis.T))
    return Modes(layout.lanes, layout.field_matrices, forward, transposed, row_weights, column_weights)


def _with_interaction(
    layout: Layout, given: Given, curvature: np.ndarray
) -> tuple[sparse.csr_array, Modes, Correction]:
    in_time, on_map = course_precision(given.course, curvature.shape[1]), given.weights @ layout.field_diagonals
    prior = np.outer(on_map, in_time.diagonal())
    row_weights, column_weights = product_weights(curvature, prior)
    stiffness, basis = time_modes(in_time, column_weights)
    modes, product = _modes(layout, basis, row_weights, column_weights), np.outer(row_weights, column_weights)
    factored, used = factor_modes(modes, given, row_weights), basis[:, : len(stiffness)]
    variances = 1 / (np.outer(on_map, stiffness) + row_weights[:, None])
    left = marginal_curvature(
        layout.split,
        by_row=lambda grid: product * (grid - ((product * grid) @ used * variances) @ used.T),
        whole=lambda grid: product * (grid - absorbed(modes, factored, product * grid)),
    )
    return left, modes, cell_correction(curvature, product, prior, layout.sums, layout.is_walk)


def _typical_means(model: LatentModel, anchor: State, curvature: np.ndarray) -> np.ndarray:
    """Zero where the curvature is free of the family's scale, and huge where it is 1 / scale^2."""
    if model.cells.family != NEGATIVE_BINOMIAL:
        return np.full(model.shape[0], _HUGE_MEAN if model.cells.family == LOGNORMAL else 0.0)
    weights = curvature + 1e-12
    return np.exp(np.average(model.offset + anchor.effects, axis=1, weights=weights).clip(max=np.log(_HUGE_MEAN)))
