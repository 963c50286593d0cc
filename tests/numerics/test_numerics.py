import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.special import digamma, gammaln

from spacetime_sir.numerics import cholesky, elementary, special


@given(st.floats(-599, 599))
def test_exp_matches_numpy(x):
    assert elementary.exp(x) == pytest.approx(np.exp(x), rel=1e-12, abs=0)


@given(st.floats(-200, 200), st.booleans())
def test_log1p_matches_numpy(power, negative):
    x = -0.999 / (1 + np.exp(power)) if negative else np.exp(power)
    assert elementary.log1p(x) == pytest.approx(np.log1p(x), rel=1e-12, abs=0)


@given(st.floats(-600, 600))
def test_log_matches_numpy(power):
    assert elementary.log(np.exp(power)) == pytest.approx(np.log(np.exp(power)), rel=1e-12, abs=1e-15)


@given(st.floats(-12, 20))
def test_log_gamma_and_its_slope_match_scipy(power):
    x = np.exp(power)
    assert special.log_gamma(x) == pytest.approx((gammaln(x), digamma(x)), rel=1e-12, abs=1e-9)


def test_exp_saturates_and_keeps_nan():
    assert 0 < elementary.exp(-np.inf) < 1e-250
    assert 1e250 < elementary.exp(np.inf) < np.inf
    assert np.isnan(elementary.exp(np.nan))


@given(st.integers(1, 40), st.integers(0, 1000))
def test_cholesky_matches_dense_algebra(size, seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.08)
    dense = root.T @ root + 0.3 * np.eye(size)
    pattern = cholesky.Pattern.of(sparse.csr_array(dense), rng.random(size) < 0.1)
    factor, vector = pattern.factor(pattern.stored(sparse.csr_array(dense))), rng.normal(size=size)
    white = cholesky.solve_lower(pattern, factor, vector)
    solved = cholesky.solve_upper(pattern, factor, white)
    np.testing.assert_allclose(solved, np.linalg.solve(dense, vector), atol=1e-10)
    np.testing.assert_allclose(cholesky.times_upper(pattern, factor, solved), white, atol=1e-10)
    np.testing.assert_allclose(cholesky.inverse_diagonal(pattern, factor), np.diag(np.linalg.inv(dense)))
    assert pattern.log_determinant(factor) == pytest.approx(np.linalg.slogdet(dense)[1])


def test_cholesky_refuses_an_indefinite_matrix():
    matrix = sparse.csr_array([[1.0, 2.0], [2.0, 1.0]])
    pattern = cholesky.Pattern.of(matrix)
    with pytest.raises(np.linalg.LinAlgError):
        pattern.factor(pattern.stored(matrix))


@pytest.mark.parametrize("side", [6, 11, 24])
def test_cholesky_of_a_lattice_takes_like_columns_together(side):
    line = sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    matrix = sparse.csr_array(sparse.kronsum(line, line))
    pattern = cholesky.Pattern.of(matrix)
    assert set(pattern.row_alike) == {1, 2, 3, 4}
    dense = np.linalg.cholesky(matrix.toarray()[np.ix_(pattern.order, pattern.order)])
    columns = np.repeat(np.arange(side**2), np.diff(pattern.starts))
    np.testing.assert_allclose(pattern.factor(pattern.stored(matrix)), dense[pattern.rows, columns], atol=1e-12)
