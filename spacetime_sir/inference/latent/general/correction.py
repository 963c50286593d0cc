"""Stretching each cell, where its true curvature is far from the product p[i] q[j].

On real counts the two differ twentyfold in some cells. Too much curvature would force small steps on the whole grid,
and too little would leave that cell crawling. So each cell's change in eta is multiplied by 1 + stretch[i, j], and the
difference is given to the interaction, less any sums that it must not have. The stretches do not depend on theta, so
they add only a constant to the log Jacobian.
"""

from typing import NamedTuple

import numpy as np

from spacetime_sir.numerics.compiled import internal
from spacetime_sir.numerics.elementary import add_multiple, dot


class Correction(NamedTuple):
    """A forbidden sum is taken back from its cells in proportion to the shares, which are zero where none is."""

    stretch: np.ndarray  # No rows, if no cell needs it.
    group: np.ndarray  # Each row's connected component.
    groups: int
    row_shares: np.ndarray  # Of a column's sum within a component.
    column_shares: np.ndarray  # Of a row's sum.


@internal
def extra_change(correction: Correction, change: np.ndarray) -> np.ndarray:
    """What to add to the interaction, given the change in eta."""
    extra, ones = np.empty(change.shape), np.ones(change.shape[1])
    for i in range(len(extra)):
        row, stretch, source = extra[i], correction.stretch[i], change[i]
        for j in range(len(row)):
            row[j] = stretch[j] * source[j]
    _take_back(correction, extra, ones, correction.column_shares, np.ones(len(extra)), correction.row_shares)
    return extra


@internal
def extra_slopes(correction: Correction, by_interaction: np.ndarray) -> np.ndarray:
    """The transpose of ``extra_change``."""
    slopes, ones = by_interaction.copy(), np.ones(by_interaction.shape[1])
    _take_back(correction, slopes, correction.column_shares, ones, correction.row_shares, np.ones(len(slopes)))
    for i in range(len(slopes)):
        row, stretch = slopes[i], correction.stretch[i]
        for j in range(len(row)):
            row[j] *= stretch[j]
    return slopes


@internal
def _take_back(
    correction: Correction,
    grid: np.ndarray,
    column_weights: np.ndarray,
    column_parts: np.ndarray,
    row_weights: np.ndarray,
    row_parts: np.ndarray,
) -> None:
    """Take each weighted sum, along rows and then along columns, from its cells in the given parts."""
    sums = np.zeros((correction.groups, grid.shape[1]))
    for i in range(len(grid)):
        add_multiple(grid[i], -dot(column_weights, grid[i]), column_parts)
        if correction.row_shares[i] > 0:
            add_multiple(sums[correction.group[i]], row_weights[i], grid[i])
    for i in range(len(grid)):
        if correction.row_shares[i] > 0:
            add_multiple(grid[i], -row_parts[i], sums[correction.group[i]])
