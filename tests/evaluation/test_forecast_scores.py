import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import spacetime_sir as sts
from spacetime_sir.core.forecast import path_quantiles
from spacetime_sir.evaluation import scores

numbers = st.floats(0, 1e4)


def test_the_worked_example():
    assert scores.weighted_interval_score(np.array([1, 3, 5, 8, 12, 15, 20]), 17) == pytest.approx(4.2642857)


@given(st.lists(numbers, min_size=7, max_size=7), numbers)
def test_wis_equals_its_definition_by_intervals(values, y):
    q = np.sort(values)
    total = abs(y - q[3]) / 2
    for alpha, low, high in zip((0.05, 0.2, 0.5), q[:3], q[:3:-1], strict=True):
        total += alpha / 2 * (high - low) + max(low - y, 0) + max(y - high, 0)
    assert scores.weighted_interval_score(q, y) == pytest.approx(total / 3.5, abs=1e-9)


@given(st.lists(numbers, min_size=1, max_size=20), numbers)
def test_crps_equals_the_sum_over_pairs(values, y):
    x = np.array(values)
    assert scores.crps(x, y) == pytest.approx(np.abs(x - y).mean() - np.abs(x - x[:, None]).mean() / 2, abs=1e-8)


def test_coverage_includes_the_ends_and_skips_missing_counts():
    np.testing.assert_equal(scores.covered(2, 5, np.array([1, 2, 5, 6, np.nan])), [0, 1, 1, 0, np.nan])


def test_pit_of_small_counts_is_uniform_only_for_the_true_distribution():
    rng = np.random.default_rng(0)
    observed = rng.poisson(0.7, 3000).astype(float)
    right, wrong = (scores.randomised_pit(rng.poisson(mean, (99, 3000)), observed, rng) for mean in (0.7, 1.0))
    assert stats.kstest(right, "uniform").pvalue > 0.01
    assert stats.kstest(wrong, "uniform").pvalue < 1e-6


def test_hub_table_totals_paths_and_labels_every_cell():
    draws = np.random.default_rng(0).poisson(np.arange(1, 29).reshape(2, 14), (101, 2, 14)).astype(float)
    forecast = sts.Forecast(draws=draws, regions=("01", "02"), reference_date=pd.Timestamp("2021-03-06"))
    table = forecast.weekly().to_hubverse("m").set_index(["location", "horizon", "output_type_id"])
    assert len(table) == 3 * 2 * 7
    assert table.loc[("total", 2, 0.9), "value"] == pytest.approx(np.quantile(draws[:, :, 7:].sum(axis=(1, 2)), 0.9))
    assert table.loc[("02", 1, 0.5), "value"] == np.median(draws[:, 1, :7].sum(axis=1))
    assert table.loc[("01", 2, 0.5), "target_end_date"] == pd.Timestamp("2021-03-20")
    assert set(table["target"]) == {"wk inc case"}
    with pytest.raises(sts.InputError, match="between 0 and 1"):
        forecast.quantiles([2.5, 97.5])


@given(st.integers(1, 40), st.lists(st.floats(0, 1), min_size=1, max_size=5), st.sampled_from(["f4", "f8", "i8"]))
def test_quantiles_by_sorting_are_numpys(count, levels, dtype):
    paths = np.random.default_rng(count).gamma(2, 50, (2, 3, count)).astype(dtype).T
    before = paths.copy()
    np.testing.assert_allclose(
        path_quantiles(paths, levels), np.quantile(paths.astype(float), levels, axis=0), atol=1e-6
    )
    np.testing.assert_array_equal(paths, before)


def test_the_hubs_levels_of_counts_are_whole():
    draws = np.random.default_rng(0).poisson(1e6, (2001, 1, 3))
    table = sts.Forecast(draws=draws, regions=("a",), reference_date=pd.Timestamp("2021-03-06")).quantiles("hub")
    assert list(table)[:4] + list(table)[-3:] == [0.01, 0.025, 0.05, 0.1, 0.95, 0.975, 0.99]
    assert table.shape == (3, 23)
    assert (table % 1 == 0).all(axis=None)


@pytest.mark.parametrize("mean", [0.02, 0.7, 8, 300, 20_000])
def test_the_log_score_is_close_to_that_of_the_exact_distribution(mean):
    rng, exact = np.random.default_rng(0), stats.nbinom(5, 5 / (5 + mean))
    draws, observed = exact.rvs((2001, 300), rng), exact.rvs(300, rng)
    assert scores.log_score(draws, observed).mean() == pytest.approx(-exact.logpmf(observed).mean(), abs=0.03)


def test_the_log_scores_probabilities_sum_to_one_and_none_is_zero():
    counts = np.arange(3000.0)
    for draws in (np.zeros(200), np.random.default_rng(0).gamma(2, 3, 200)):
        probabilities = np.exp(-scores.log_score(np.tile(draws[:, None], len(counts)), counts))
        assert probabilities.sum() == pytest.approx(1, abs=1e-4)
        assert probabilities.min() > 1e-12
    assert np.isnan(scores.log_score(np.ones((5, 1)), np.array([np.nan])))


def test_weeks_ahead_sum_paths_and_set_each_week_against_the_last():
    rng = np.random.default_rng(0)
    cases = np.array([[9.0] * 10, [20.0] * 9 + [np.nan], [np.nan] * 10])
    panel = sts.Panel(graph=sts.Graph("abc"), dates=pd.date_range("2021-03-01", periods=10), cases=cases)
    draws = rng.poisson([[10], [20], [5]], (20_000, 3, 16))
    table = sts.Forecast(draws=draws, regions=panel.regions, reference_date=panel.dates[-1]).weeks_ahead(panel)
    table = table.set_index(["location", "week"])
    assert len(table) == 8
    assert table.loc[("a", 2), "target_end_date"] == pd.Timestamp("2021-03-24")
    assert table.loc[("total", 1), ["lower", "upper"]].tolist() == pytest.approx(
        stats.poisson.interval(0.95, 245), abs=1
    )
    # The day that b lacks is left out of both weeks, and c has nothing to compare with.
    expected = [stats.poisson.sf(63, 70), stats.poisson.sf(120, 120), np.nan, stats.poisson.sf(183, 190)]
    np.testing.assert_allclose(table.xs(1, level="week")["prob_rising"], expected, atol=0.01)
    assert table.loc[("a", 2), "prob_rising"] == pytest.approx(stats.skellam.sf(0, 70, 70), abs=0.01)
