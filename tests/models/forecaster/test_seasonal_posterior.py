from dataclasses import replace

import numpy as np
import pytest
from models.forecaster.seasonal_epidemics import seasonal
from scipy import stats
from scipy.special import gammaln

import spacetime_sir as sts
from spacetime_sir.core.model import Sampling
from spacetime_sir.models.forecaster.seasonal import posterior
from spacetime_sir.models.forecaster.seasonal.constants import TUNED
from spacetime_sir.models.forecaster.seasonal.design import Design
from spacetime_sir.models.forecaster.seasonal.regression import Regression, log_densities

pytestmark = pytest.mark.slow


def prepared(height=1e-4, steps=14):
    panel = seasonal(18, "month", height=height)
    cases = panel.cases.copy()
    cases[2, 9] = np.nan
    design = Design(replace(panel, cases=cases), steps, TUNED)
    regression = Regression(design)
    return design, regression, regression.normal_approximation()


def test_the_density_matches_scipy():
    cases, rng = np.array([0, 3, 0, 0, 1, np.nan, 5000]), np.random.default_rng(0)
    log_mean, log_size = rng.normal(2, 3, (2, 20, 7))
    size = np.exp(log_size)
    expected = stats.nbinom.logpmf(cases, size, size / (size + np.exp(log_mean)))
    np.testing.assert_allclose(log_densities(cases, log_mean, log_size), expected, rtol=1e-7, atol=1e-7)


def test_the_gradient_matches_finite_differences():
    _, regression, normal = prepared()
    position = normal.mode + 2 * np.random.default_rng(0).standard_normal(len(normal.mode)) @ normal.root
    nudges = 1e-5 * np.eye(len(position))
    slopes = (regression(position + nudges).value - regression(position - nudges).value) / 2e-5
    np.testing.assert_allclose(regression(position[None]).gradient[0], slopes, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("height", [3e-6, 1e-3], ids=["mostly zeros", "hundreds"])
def test_the_growth_is_integrated_out_as_brute_force_does_it(height):
    """The integral is by importance sampling, with SciPy's densities and the equations as they are documented."""
    design, regression, normal = prepared(height, steps=6)
    terms, prior, rng = design.predictors, design.course_prior, np.random.default_rng(1)
    for position in normal.mode + rng.standard_normal((2, len(normal.mode))) @ normal.root:
        drawn = regression.complete(np.tile(position, (300, 1)), rng)[2]
        proposal = stats.multivariate_t(drawn.mean(axis=0), np.cov(drawn.T), df=10, seed=rng)
        growth = proposal.rvs(4000)
        covariance = terms.course.T @ prior.covariance @ terms.course
        covariance += np.diag(np.exp(2 * position[regression.shock] @ terms.shock))
        mean = np.exp(terms.offset + np.tensordot(position[regression.region], terms.region, 1) + growth[:, None])
        size = np.exp(np.tensordot(position[regression.size], terms.size, 1))
        joint = stats.nbinom.logpmf(design.cases, size, size / (size + mean)) + gammaln(design.cases + 1)
        joint = np.nansum(joint, axis=(1, 2)) + stats.multivariate_normal(prior.mean @ terms.course, covariance).logpdf(
            growth
        )
        log_weights = joint - proposal.logpdf(growth)
        weights = np.exp(log_weights - log_weights.max())
        exact = np.log(weights.mean()) + log_weights.max()
        exact -= (((position - regression.prior_mean) / regression.prior_sd) ** 2).sum() / 2
        assert regression(position[None]).value[0] == pytest.approx(exact, abs=0.1)
        np.testing.assert_allclose(
            (weights @ growth / weights.sum() - drawn.mean(axis=0)) / drawn.std(axis=0), 0, atol=0.3
        )


def test_resampling_and_chains_find_the_same_posterior():
    given = prepared()
    sampling = Sampling(seed=1, draws=200, chains=4, engine=None, progress=lambda *_: None)
    first, second = (
        method(*given, sampling, np.random.default_rng(1)).statistics
        for method in (posterior.by_importance, posterior.by_chains)
    )
    for name in ("share", "log_size", "log_shock_sd", "course"):
        sd = first[name].sel(statistic="sd")
        np.testing.assert_allclose((first[name] - second[name]).sel(statistic="mean") / sd, 0, atol=0.25)
        np.testing.assert_allclose(second[name].sel(statistic="sd") / sd, 1, atol=0.2)


def test_a_poor_proposal_is_noticed():
    design, regression, normal = prepared()
    sampling = Sampling(seed=1, draws=None, chains=4, engine=None, progress=lambda *_: None)
    astray = normal._replace(mode=normal.mode + normal.root.sum(axis=0))
    assert posterior.by_importance(design, regression, astray, sampling, np.random.default_rng(1)) is None


def test_too_few_draws_are_not_called_converged():
    with pytest.warns(sts.ConvergenceWarning):
        assert not sts.fit(sts.Forecaster(), seasonal(18, "month"), seed=1, draws=20).converged
