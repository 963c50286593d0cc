import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import spacetime_sir as sts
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
