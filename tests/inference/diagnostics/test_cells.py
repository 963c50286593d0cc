import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from spacetime_sir.inference.diagnostics.cells import CellSums


def diagnose(draws, stages=()):
    """Of draws by chain, draw and cell, added in stages."""
    sums, done = CellSums(len(draws), draws[0, 0]), 0
    for length in (*sorted(stages), draws.shape[1]):
        sums.lengthen(length)
        for chain, values in enumerate(draws):
            sums.add(chain, done, values[done:length])
        done = length
    return sums.diagnostics()


def autoregressive(phi, length, cells):
    return 7 + lfilter([1], [1, -phi], np.random.default_rng(0).normal(size=(4, length + 100, cells)), axis=1)[:, 100:]


@given(st.sets(st.integers(1, 639), max_size=4))
def test_running_sums_give_the_split_rhat_of_all_the_draws(stages):
    draws = autoregressive(0.9, 640, 3)
    halves = draws.reshape(8, 320, 3)
    within, between = halves.var(axis=1, ddof=1).mean(axis=0), halves.mean(axis=1).var(axis=0, ddof=1)
    np.testing.assert_allclose(diagnose(draws, stages).rhat, np.sqrt(319 / 320 + between / within), rtol=1e-5)


@pytest.mark.parametrize("phi", [0, 0.6])
def test_the_ess_of_an_autoregression_is_known(phi):
    cells = diagnose(autoregressive(phi, 1000, 300))
    assert np.median(cells.ess) == pytest.approx(4000 * (1 - phi) / (1 + phi), rel=0.08)
    assert cells.problems() == ()


@pytest.mark.parametrize("fault", ["one chain apart", "never moves", "all slow"])
def test_the_rule_catches_cells_that_have_not_converged(fault):
    draws = autoregressive(0.88 if fault == "all slow" else 0, 1000, 200)
    if fault == "one chain apart":
        draws[0, :, 5] += 1
    if fault == "never moves":
        draws[:, :, 5] = 7
    assert "cells have not converged" in diagnose(draws).problems()[0]
