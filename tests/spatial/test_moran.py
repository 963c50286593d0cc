import numpy as np
import pytest
from report.toy import grid_panel

from spacetime_sir.spatial.moran import morans_i


@pytest.mark.slow
@pytest.mark.parametrize("slope", [0.0, 0.2, 2.0])
def test_the_statistic_and_its_p_value_are_esdas(slope):
    from esda import Moran
    from libpysal.weights import W

    graph = grid_panel(side=6).graph
    values = np.random.default_rng(3).exponential(size=36) + slope * (np.arange(36) // 6)
    neighbours = {i: np.flatnonzero(row).tolist() for i, row in enumerate(graph.adjacency.toarray())}
    np.random.seed(1)  # noqa: NPY002
    theirs = Moran(values, W(neighbours), permutations=3999)
    ours = morans_i(values, graph, permutations=3999)
    assert (ours.statistic, ours.expected) == pytest.approx((theirs.I, theirs.EI))
    p_value = (1 + np.count_nonzero(theirs.sim >= theirs.I)) / 4000
    assert ours.p_value == pytest.approx(p_value, abs=4 * np.sqrt(2 * p_value * (1 - p_value) / 4000))
