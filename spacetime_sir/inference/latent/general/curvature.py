"""What the data say about z once the interaction has absorbed what it can.

With W the cells' curvatures and M the precision of the modes, that is A' H A, where H = W - W V M^-1 V' W and A maps z
to the cells. It is dense, so z is split. A *local* effect touches one row: the row's level, or a slope that varies by
row. For these, H is taken row by row, as if the neighbours stood still. All other entries of z are the *border*. Each
border column of A is regressed on the local effects in every row, and only what that leaves meets the whole of H. So
the result is a sum of squares, and keeps exact confounding, such as the intercept's with the rows' levels.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse


class Split(NamedTuple):
    shapes: np.ndarray  # (local effect, row, column): what each multiplies.
    local: sparse.csr_array  # From z to the local effects, one after another, each by row.
    border: np.ndarray  # Positions in z,
    columns: sparse.csc_array  # and their columns of A.


def marginal_curvature(
    split: Split, by_row: Callable[[np.ndarray], np.ndarray], whole: Callable[[np.ndarray], np.ndarray]
) -> sparse.csr_array:
    """``by_row`` and ``whole`` multiply a grid by the two forms of H."""
    (count, rows, columns), size = split.shapes.shape, split.local.shape[1]
    weighted = np.array([by_row(shape) for shape in split.shapes]).reshape(split.shapes.shape)
    gram = np.einsum("aij,bij->iab", weighted, split.shapes)
    cross = (_row_sums(weighted) @ split.columns).toarray().reshape(count, rows, len(split.border))
    slopes = np.einsum("iab,bik->aik", np.linalg.pinv(gram, rcond=1e-9, hermitian=True), cross)
    flat_slopes, sums = slopes.reshape(count * rows, len(split.border)), _row_sums(split.shapes)
    rest = np.empty((len(split.border),) * 2)
    for k in range(len(split.border)):
        left = split.columns[:, [k]].toarray().ravel() - sums.T @ flat_slopes[:, k]
        pull = whole(left.reshape(rows, columns)).ravel()
        rest[k] = split.columns.T @ pull - flat_slopes.T @ (sums @ pull)
    values, vectors = np.linalg.eigh((rest + rest.T) / 2)
    among_border = (vectors * values.clip(0)) @ vectors.T + flat_slopes.T @ cross.reshape(flat_slopes.shape)
    place = sparse.eye_array(size, format="csr")[split.border]
    mixed = split.local.T @ sparse.csr_array(cross.reshape(flat_slopes.shape)) @ place
    total = place.T @ sparse.csr_array(among_border) @ place + mixed + mixed.T
    if count:
        blocks = sparse.block_array([[sparse.diags_array(gram[:, a, b]) for b in range(count)] for a in range(count)])
        total = total + split.local.T @ blocks @ split.local
    return sparse.csr_array(total)


def _row_sums(weights: np.ndarray) -> sparse.csr_array:
    """From the cells to their weighted sum in each row, for each grid of weights in turn."""
    count, rows, columns = weights.shape
    cells, starts = np.tile(np.arange(rows * columns), count), np.arange(count * rows + 1) * columns
    return sparse.csr_array((weights.ravel(), cells, starts), shape=(count * rows, rows * columns))
