"""Importance weights, and the mixtures that are fitted to them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from spacetime_sir.inference import importance
from spacetime_sir.inference.compiled_mixtures import Proposal, proposal_log_density
from spacetime_sir.inference.mixtures import Mixture, blend, fit_mixture

TWO_MODES = Mixture(
    np.array([0.25, 0.75]), np.array([[-3.0, 0], [2, 1]]), np.array([[[0.3, 0.1], [0.1, 0.2]], [[1, -0.5], [-0.5, 1]]])
)
LOG_WEIGHTS = st.lists(st.floats(-30, 30) | st.just(-np.inf), min_size=1, max_size=20)


def density(mixture, family, points):
    parts = zip(mixture.weights, mixture.means, mixture.covariances, strict=True)
    return sum(weight * family(mean, covariance).pdf(points) for weight, mean, covariance in parts)


@pytest.mark.parametrize("components", [1, 2])
def test_a_mixture_has_scipys_density_and_draws_from_it(components):
    weights = TWO_MODES.weights[-components:] / TWO_MODES.weights[-components:].sum()
    mixture = Mixture(weights, TWO_MODES.means[-components:], TWO_MODES.covariances[-components:], 5)
    draws = mixture.draw(100_000, np.random.default_rng(0))
    exact = density(mixture, lambda *moments: stats.multivariate_t(*moments, df=5), draws)
    np.testing.assert_allclose(np.exp(mixture.log_density(draws)), exact)
    assert (stats.norm.pdf(draws, [1.5, 1]).prod(axis=1) / exact).mean() == pytest.approx(1, abs=0.02)


def test_the_compiled_density_is_the_same_up_to_a_constant():
    points, proposal = TWO_MODES.draw(20, np.random.default_rng(0)), Proposal.of(TWO_MODES)
    compiled = [proposal_log_density(proposal, point, np.empty(2)) for point in points]
    assert np.ptp(compiled - TWO_MODES.log_density(points)) < 1e-9


def test_a_blend_is_the_weighted_sum_of_its_parts():
    other, points = replace(TWO_MODES, means=-TWO_MODES.means), TWO_MODES.draw(20, np.random.default_rng(0))
    exact = 0.2 * np.exp(TWO_MODES.log_density(points)) + 0.8 * np.exp(other.log_density(points))
    np.testing.assert_allclose(np.exp(blend([(1, TWO_MODES), (4, other)]).log_density(points)), exact)


@pytest.mark.parametrize("weighted", [False, True])
def test_em_recovers_a_normal_mixture_from_its_draws_or_from_weighted_ones(weighted):
    rng = np.random.default_rng(0)
    draws, options = replace(TWO_MODES, degrees=1e9).draw(40_000, rng), {}
    if weighted:
        draws = rng.uniform(-6, 6, (200_000, 2))
        options = {"weights": density(TWO_MODES, stats.multivariate_normal, draws), "shrinkage": 2}
    found = fit_mixture(draws, 2, rng, iterations=25, **options)
    for name in ("weights", "means", "covariances"):
        np.testing.assert_allclose(getattr(found, name)[found.weights.argsort()], getattr(TWO_MODES, name), atol=0.04)


def test_shrinkage_pools_each_covariance_with_the_overall_one():
    draws = np.random.default_rng(0).normal(np.repeat([[0.0], [100]], 50, axis=0))
    found = fit_mixture(draws, 2, np.random.default_rng(0), shrinkage=0.01)
    exact = [(50 * half.var() + 0.01 * draws.var()) / 50.01 for half in np.split(draws, 2)]
    assert found.covariances[found.means[:, 0].argsort()].ravel() == pytest.approx(exact, rel=0.005)


def test_tempering_finds_the_power_that_theory_gives():
    """Normal log weights with an SD of s keep exp(-s^2) of their number."""
    log_weights = 1000 * stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    weights, power = importance.tempered(log_weights, 50_000)
    assert power == pytest.approx(np.sqrt(np.log(2)) / 1000, rel=0.05)
    assert importance.effective_size(weights) >= 50_000
    assert importance.tempered(log_weights / 2000, 50_000).power == 1


@given(LOG_WEIGHTS, st.integers(1, 200))
def test_resampling_gives_each_point_its_share(log_weights, draws):
    weights = importance.normalised(np.array([*log_weights, 0.0]) - 1e4)
    counts = np.bincount(importance.resample(weights, draws, np.random.default_rng(0)), minlength=len(weights))
    assert (np.abs(counts - draws * weights) < 1 + 1e-9).all()
    assert not counts[weights == 0].any()


def test_weighted_quantiles_are_numpys():
    rng, levels = np.random.default_rng(0), (0.025, 0.5, 0.975)
    values = rng.normal(size=2000)
    weights = np.exp(-50 * (values - 1) ** 2)
    expected = np.quantile(values, levels, weights=weights, method="inverted_cdf")
    assert importance.weighted_quantiles(values, weights, levels).tolist() == expected.tolist()
