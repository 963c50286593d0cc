"""The product p[i] q[j] that stands for the cells' curvatures, its modes of time, and the stretches that mend it.

``prior`` is the interaction's prior precision in each cell, given all the others.
"""

import numpy as np
from scipy import linalg

from spacetime_sir.inference.latent.general.correction import Correction
from spacetime_sir.inference.latent.general.density import TimeCourse
from spacetime_sir.inference.latent.general.lanes import WIDTH

_SWEEPS = 8
_LEAST_SHARE = 1e-6
# Cells move in clusters, which the prior resists less than it does one cell. These shares of it suit the broad clusters
# that mix slowest, and the small ones that a stretch reaches. They narrowed the spectrum most on US counties' cases.
_SMOOTH_SHARE, _LOCAL_SHARE = 0.05, 0.4
# Smaller stretches gain nothing, and would stiffen an interaction whose sigma can go to zero.
_LEAST_LOG_STRETCH = 0.05


def course_precision(course: TimeCourse, columns: int) -> np.ndarray:
    """B'B."""
    innovations = np.eye(columns) - course.carried * np.eye(columns, k=-1)
    innovations[0, 0] = course.first
    return innovations.T @ innovations


def product_weights(curvature: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """p and q such that log(prior + p q) has the row and column sums of log(prior + curvature).

    That is an arithmetic mean where the prior rules, and a geometric one where the data do.
    """
    prior = _SMOOTH_SHARE * prior
    goal = np.log1p(curvature / prior)
    rows, columns = curvature.mean(axis=1) + 1e-12, curvature.mean(axis=0) / curvature.mean() + 1e-12
    for _ in range(_SWEEPS):
        for axis, weights in ((1, rows), (0, columns)):
            ratio = np.outer(rows, columns) / prior
            step = (goal - np.log1p(ratio)).sum(axis=axis) / (ratio / (1 + ratio)).sum(axis=axis)
            weights *= np.exp(step.clip(-1, 1))
    return rows * columns.max(), np.maximum(columns / columns.max(), _LEAST_SHARE)


def time_modes(precision: np.ndarray, column_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stiffness of each mode, and V, whose columns sum to zero. V is padded with zeros to whole lanes."""
    contrasts = linalg.helmert(len(precision)).T
    stiffness, vectors = linalg.eigh(contrasts.T @ precision @ contrasts, (contrasts.T * column_weights) @ contrasts)
    return stiffness, np.pad(contrasts @ vectors, [(0, 0), (0, -len(stiffness) % WIDTH)])


def cell_correction(
    curvature: np.ndarray, product: np.ndarray, prior: np.ndarray, components: np.ndarray, is_walk: bool
) -> Correction:
    """``components`` has a row for each set of regions whose interaction sums to zero on every date."""
    variance, members = 1 / (prior + curvature), components != 0
    group, by_row = members.argmax(axis=0) if len(members) else np.zeros(len(prior), dtype=int), variance.mean(axis=1)
    row_shares = (members * by_row / (members @ by_row)[:, None]).sum(axis=0)
    column_shares = is_walk * variance.sum(axis=0) / variance.sum()
    # Stretching a cell also moves those that its sums are taken back from, and they resist.
    resistance = (
        _LOCAL_SHARE * prior
        + (curvature @ column_shares**2)[:, None]
        + members.T @ ((members * row_shares**2) @ curvature)
    )
    log_stretch = 0.5 * np.log((resistance + product) / (resistance + curvature))
    stretch = np.expm1(log_stretch - log_stretch.clip(-_LEAST_LOG_STRETCH, _LEAST_LOG_STRETCH))
    return Correction(stretch if stretch.any() else stretch[:0], group, len(members), row_shares, column_shares)
