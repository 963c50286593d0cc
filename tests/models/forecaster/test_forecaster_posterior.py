"""The forecaster's density, gradient and sampler, each against an independent calculation."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models.forecaster.epidemics import alone, panel_of, steady
from scipy import special, stats

from spacetime_sir.inference.diagnostics.summaries import summarise_array
from spacetime_sir.inference.hmc.split import Evaluation, SplitHMC
from spacetime_sir.models.forecaster.recent.constants import DAILY
from spacetime_sir.models.forecaster.recent.likelihood import Linear, draw_reports, empty_density, log_density
from spacetime_sir.models.forecaster.recent.regression import regressions, track


def mixture(y, mean, size, silent, backlog):
    ordinary = stats.nbinom.logpmf(y, size, size / (size + mean)) + np.log1p(-backlog)
    report = np.logaddexp(ordinary, stats.geom.logpmf(y + 1, 1 / (1 + 3 * mean)) + np.log(backlog)) + np.log1p(-silent)
    return np.where(y == 0, np.logaddexp(report, np.log(silent)), report)


def density_of(y, linear, backlog):
    density = empty_density(len(y))
    log_density(y, special.gammaln(y + 1), Linear(*np.outer(linear, np.ones(len(y)))), backlog, density)
    return density


@given(st.floats(-6, 12), st.floats(-5, 10), st.floats(-12, 12), st.floats(-8, 2))
def test_density_matches_scipy(log_mean, log_size, silence, backlog):
    y = np.array([0.0, 1, 2, 7, 90, 3000, 250_000])
    found = density_of(y, [log_mean, log_size, silence], backlog)
    expected = mixture(y, np.exp(log_mean), np.exp(log_size), special.expit(silence), special.expit(backlog))
    np.testing.assert_allclose(found.value, expected, rtol=1e-7, atol=1e-6)


def test_draws_follow_the_density():
    draws = draw_reports(np.full(100_000, 6.0), np.log(4.0), special.logit(0.2), np.random.default_rng(0))
    chances = np.exp(mixture(np.arange(40), 6.0, 4.0, 1e-300, 0.2))
    found = np.bincount(np.minimum(draws, 40).astype(int))
    assert stats.chisquare(found, len(draws) * np.append(chances, 1 - chances.sum())).pvalue > 0.001


@pytest.fixture(scope="module")
def awkward():
    """Missing counts, a silent day and a backlog; and more cells than one block of the kernel holds."""
    cases = steady().cases.copy()
    cases[3, 40:43], cases[:, 50], cases[1, 55] = np.nan, 0, 2000
    window = track(panel_of(cases), 42, DAILY)
    (regression,) = regressions(window)
    return (
        window,
        regression,
        regression.start + 0.1 * np.random.default_rng(0).normal(size=(3, len(regression.start))),
    )


def test_gradient_matches_finite_differences(awkward):
    _, regression, points = awkward
    nudges = 1e-5 * np.eye(points.shape[1])
    numerical = (regression(points[0] + nudges)[0] - regression(points[0] - nudges)[0]) / 2e-5
    np.testing.assert_allclose(regression(points)[1][0], numerical, rtol=1e-4, atol=1e-3)


def test_log_posterior_is_the_documented_model(awkward):
    window, regression, points = awkward

    def documented(point):
        parts, shocks = regression.split(point), regression.shocks(point)
        linear = {
            part: sum(value * window.terms[name] for name, value in zip(DAILY.priors[part], parts[part], strict=True))
            for part in ("mean", "size", "silence", "backlog", "shock")
        }
        mean = np.tensordot(special.softmax(parts["weight"]), window.rates, 1) * np.exp(linear["mean"] + shocks)
        chances = special.expit(linear["silence"]), special.expit(linear["backlog"])
        cells = mixture(np.nan_to_num(window.cases), mean, np.exp(linear["size"]), *chances)
        total = cells[~np.isnan(window.cases)].sum()
        total += stats.norm.logpdf(
            point[:-42], *np.array([x for part in DAILY.priors.values() for x in part.values()]).T
        ).sum()
        # The sampler moves in other coordinates, whose Jacobian is taken numerically.
        stretch = (regression.shocks(point + np.r_[np.zeros(len(point) - 42), np.full(42, 1e-7)]) - shocks) / 1e-7
        active = stretch > 0
        assert list(np.flatnonzero(~active)) == [50 - 21]
        prior = stats.johnsonsu.logpdf(shocks, 0, 1 / 0.7, scale=np.exp(linear["shock"][0]) / 0.7)
        return total + (prior[active] + np.log(stretch[active])).sum() + stats.norm.logpdf(point[-42:][~active]).sum()

    expected, found = np.array([documented(point) for point in points]), regression(points)[0]
    np.testing.assert_allclose(np.diff(found), np.diff(expected), atol=1e-3)


def test_sampler_is_exact_for_a_skewed_correlated_target():
    shapes, mixing = np.array([1.5, 4.0, 30.0]), np.array([[1.0, 0.8, 0.0], [0.0, 1.0, -2.0], [0.0, 0.0, 0.5]])

    def log_gammas(position):
        x = position @ mixing
        return Evaluation((shapes * x - np.exp(x)).sum(axis=1), (shapes - np.exp(x)) @ mixing.T)

    sampler = SplitHMC(log_gammas, np.zeros(3), 400, np.random.default_rng(0))
    early, draws = sampler.draws(10).copy(), sampler.draws(300) @ mixing
    np.testing.assert_array_equal(early, sampler.draws(300)[:, :10])
    mean, sd, *_, ess = summarise_array(draws)[:, :6].T
    assert (np.abs(mean - special.digamma(shapes)) < 4 * sd / np.sqrt(ess)).all()
    np.testing.assert_allclose(sd, np.sqrt(special.polygamma(1, shapes)), rtol=0.03)


def test_absurd_parameters_never_look_likely():
    for linear in itertools.product([-1e5, -700.0, 0.0, 700.0, 1e5], repeat=3):
        found = density_of(np.array([0.0, 1, 500]), linear, -3.0)
        assert (found.value < 1e-6).all()
        assert np.isfinite(found).all()


@pytest.mark.parametrize("dates", [[0, 1, 2], [1], [2, 1]], ids=str)
def test_redrawn_shocks_follow_their_posterior_on_a_grid(dates):
    cases = steady().cases[0].copy()
    cases[-2] *= 3
    (regression,) = regressions(track(alone(cases), 3, DAILY))
    grid, rng = np.tile(regression.start, (4001, 1)), np.random.default_rng(0)
    points = grid[:1000].copy()
    grid[:, -2] = np.linspace(-10, 10, len(grid))
    cumulative = np.cumsum(special.softmax(regression(grid)[0]))
    for _ in range(40):
        points = regression.shock_jump(np.array(dates))(points, rng)
    assert stats.kstest(np.interp(points[:, -2], grid[:, -2], cumulative), "uniform").pvalue > 0.001
