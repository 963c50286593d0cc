"""Moran's I: whether neighbours' values are more alike than chance would make them.

The tests hold it to esda's. Importing esda takes as long as fitting a state's five models, so we do without it here.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from spacetime_sir.core.graph import Graph

_FEWEST_REGIONS = 5
_VALUES_AT_ONCE = 100_000


class MoranTest(NamedTuple):
    """``p_value`` is one-sided: the share of permutations at least as clustered as the values themselves."""

    statistic: float
    expected: float
    p_value: float


def morans_i(values: np.ndarray, graph: Graph, *, permutations: int = 999, seed: int = 0) -> MoranTest | None:
    """A permutation test, with row-standardised weights.

    Regions with no value, or no neighbour that has one, are left out. None if too few remain, or they are all alike.
    """
    known = np.isfinite(values)
    used = np.flatnonzero(known & (graph.adjacency @ known.astype(float) > 0))
    if len(used) < _FEWEST_REGIONS or np.ptp(values[used]) == 0:
        return None
    adjacency = graph.adjacency[used][:, used]
    if adjacency.nnz == len(used) * (len(used) - 1):
        return None  # Where all border all, every permutation is the same.

    weights = sparse.diags_array(1 / adjacency.sum(axis=1)) @ adjacency
    centred = values[used] - values[used].mean()
    centred /= np.linalg.norm(centred)

    def statistics(columns: np.ndarray) -> np.ndarray:
        """I = z'Wz / z'z, where each row of W sums to one."""
        return (columns * (weights @ columns)).sum(axis=0)

    statistic, rng, as_clustered = statistics(centred), np.random.default_rng(seed), 0
    step = max(1, _VALUES_AT_ONCE // len(used))
    for first in range(0, permutations, step):
        shuffled = rng.permuted(np.tile(centred, (min(step, permutations - first), 1)), axis=1)
        as_clustered += int(np.count_nonzero(statistics(shuffled.T) >= statistic - 1e-12))
    return MoranTest(float(statistic), -1 / (len(used) - 1), (as_clustered + 1) / (permutations + 1))
