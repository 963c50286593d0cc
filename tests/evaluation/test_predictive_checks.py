import numpy as np
import pytest
from report.toy import exact_fit, grid_panel
from scipy import stats

import spacetime_sir as sts
from spacetime_sir.evaluation.checks import predictive
from spacetime_sir.spatial.moran import morans_i


def test_morans_i_is_the_dense_formula_on_the_regions_that_count():
    grid = grid_panel(side=5).graph
    graph = sts.Graph.from_pairs(grid.pairs().to_numpy(), [*grid.regions, "island"])
    values = np.random.default_rng(0).normal(size=26) + np.arange(26) / 5
    values[7] = np.nan
    used = np.setdiff1d(np.arange(25), [7])
    weights = graph.adjacency.toarray()[np.ix_(used, used)]
    z = values[used] - values[used].mean()
    test = morans_i(values, graph)
    assert test.statistic == pytest.approx(z @ (weights / weights.sum(axis=1, keepdims=True)) @ z / (z @ z))
    assert test.expected == pytest.approx(-1 / 23)
    assert test.p_value < 0.01


def test_a_chequerboard_is_not_clustered_and_the_users_generator_is_untouched():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    test = morans_i(np.arange(25.0) % 2, grid_panel(side=5).graph)
    assert (test.statistic, test.p_value) == (pytest.approx(-1), 1)
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_morans_i_is_withheld_where_it_means_nothing():
    assert morans_i(np.ones(9), grid_panel().graph) is None
    assert morans_i(np.arange(9.0), sts.Graph(map(str, range(9)))) is None
    assert morans_i(np.arange(6.0), sts.Graph(map(str, range(6)), 1 - np.eye(6))) is None


@pytest.mark.parametrize("rate", [0.05, 3, 500])
def test_a_true_model_passes_with_the_coverage_that_theory_gives(rate):
    table = sts.check(exact_fit(grid_panel(side=6, days=100, rates=np.full(36, rate)), pooled=True))
    assert not table["flagged"][["coverage_50", "coverage_95", "dispersion"]].any()
    low, high = stats.poisson.interval(0.95, rate)
    exact = stats.poisson.cdf(high, rate) - stats.poisson.cdf(low - 1, rate)
    assert table.loc["coverage_95", ["value", "expected"]].tolist() == pytest.approx([exact, exact], abs=0.015)


def test_overdispersion_is_found_and_measured():
    # The variance is 20 + 20² / 5, five times the Poisson's.
    table = sts.check(exact_fit(grid_panel(side=6, days=100, rates=np.full(36, 20), dispersion=5), pooled=True))
    assert table["flagged"][["coverage_50", "coverage_95", "dispersion"]].all()
    assert table.loc["dispersion", "value"] == pytest.approx(5, rel=0.1)
    low, high = stats.poisson.interval(0.95, 20)
    exact = np.diff(stats.nbinom.cdf([low - 1, high], 5, 5 / 25))[0]
    assert table.loc["coverage_95", "value"] == pytest.approx(exact, abs=0.03)


def test_a_gradient_that_the_model_lacks_shows_in_the_residuals():
    panel = grid_panel(side=6, rates=np.linspace(5, 30, 36))
    assert sts.check(exact_fit(panel, pooled=True))["flagged"][["moran_i", "moran_i_last_week"]].all()
    assert not sts.check(exact_fit(panel))["flagged"][["coverage_95", "dispersion"]].any()


def test_errors_follow_their_definitions_and_skip_what_was_not_seen():
    cases = np.array(grid_panel().cases)
    cases[2, 5] = cases[4] = np.nan
    fit = exact_fit(grid_panel(cases=cases))
    found = predictive(fit)
    unseen = np.isnan(cases) | (np.arange(40) == 0)
    assert np.array_equal(np.isnan(found.squared_error), unseen)
    assert np.array_equal(np.isnan(found.upper[:-1]), unseen)
    rate = np.nanmean(cases[0, 1:])
    assert found.squared_error[0, 1:].mean() == pytest.approx(cases[0, 1:].var(), rel=0.01)
    assert found.predictive_error[0, 1:].mean() == pytest.approx(cases[0, 1:].var() + rate * 40 / 39, rel=0.05)
    assert found.checks.equals(sts.check(fit))


def test_the_table_carries_the_fits_caveat():
    assert set(sts.check(exact_fit(grid_panel(side=1), ess=10.0))["note"]) == {"NOT CONVERGED"}


def test_a_fit_to_the_last_dates_only_is_checked_on_those():
    cases = np.array(grid_panel().cases)
    cases[:, :30] = np.nan
    found = predictive(exact_fit(grid_panel(cases=cases)))
    np.testing.assert_array_equal(found.observed, cases)
    np.testing.assert_array_equal(np.isnan(found.upper[-1]), np.arange(40) < 30)


def test_longer_periods_name_their_last_one():
    panel = grid_panel(side=6, days=5, dates=sts.Period.YEAR.after("2010-12-31", 5), period="year")
    assert list(sts.check(exact_fit(panel)).index)[-2:] == ["moran_i", "moran_i_last_period"]
