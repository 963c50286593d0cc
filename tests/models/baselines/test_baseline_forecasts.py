import numpy as np
import pandas as pd
import pytest
from models.forecaster.epidemics import panel_of, steady

import spacetime_sir as sts
from spacetime_sir.core.forecast import DEFAULT_LEVELS

KINDS = ("baseline", "last-week", "mean-7")


def paths(kind, panel, steps):
    return sts.fit(sts.Baseline(kind), panel, seed=1).forecast(steps, draws=2001).draws


@pytest.mark.parametrize("kind", KINDS)
def test_first_step_is_the_rule_plus_the_quantiles_of_its_errors(kind):
    y = steady(80).cases
    centre, errors = {
        "baseline": (y[:, -1], np.diff(y[:, -56:])),
        "last-week": (y[:, -7], y[:, -49:] - y[:, -56:-7]),
        "mean-7": (y[:, -7:].mean(axis=1), np.array([y[:, t] - y[:, t - 7 : t].mean(axis=1) for t in range(24, 80)]).T),
    }[kind]
    expected = np.maximum(centre + np.quantile(np.hstack([errors, -errors]), DEFAULT_LEVELS, axis=1), 0)
    np.testing.assert_allclose(
        np.quantile(paths(kind, steady(80), 1)[..., 0], DEFAULT_LEVELS, axis=0), expected, atol=1e-8
    )


def test_later_steps_keep_the_median_and_widen_as_a_random_walk():
    panel = panel_of(steady(60).cases + 1000)
    draws = paths("baseline", panel, 9)
    np.testing.assert_allclose(np.median(draws, axis=0), np.tile(panel.cases[:, -1:], 9))
    one_step = np.sqrt((np.diff(panel.cases[:, -56:]) ** 2).mean(axis=1))
    np.testing.assert_allclose(draws[..., 8].std(axis=0), 3 * one_step, rtol=0.06)
    np.testing.assert_allclose(np.median(paths("last-week", panel, 14), axis=0), np.tile(panel.cases[:, -7:], 2))


def test_regions_that_moved_together_err_together():
    draws = paths("baseline", panel_of(np.tile(steady().cases[0], (12, 1))), 1)
    assert draws.sum(axis=1).std() == pytest.approx(12 * draws[:, 0].std())


@pytest.mark.parametrize("kind", KINDS)
def test_missing_counts_give_way_to_earlier_ones(kind):
    cases = np.full((12, 9), 5.0)
    cases[0, -1], cases[1], cases[2, 2] = np.nan, np.nan, np.nan
    draws = paths(kind, panel_of(cases), 10)
    assert (draws[:, 1] == 0).all()
    assert (np.delete(draws, 1, axis=1) == 5).all()


def test_bad_kinds_and_short_series_are_refused():
    with pytest.raises(sts.InputError, match="mean-7"):
        sts.Baseline("naive")
    with pytest.raises(sts.InputError, match="at least 8 days"):
        sts.fit(sts.Baseline("last-week"), steady(7))


@pytest.mark.filterwarnings("ignore::spacetime_sir.core.errors.DataWarning")
@pytest.mark.parametrize(
    "state", ["SC", "NM", *(pytest.param(x, marks=pytest.mark.thorough) for x in ("OH", "GA", "WI", "CA"))]
)
@pytest.mark.slow
def test_the_reference_scores_are_reproduced(shared, state):
    # The reference took falls as zeros, and totals that jump and return as cases. Our reader would leave those out.
    totals = pd.read_csv(shared / "data/jhu/six-states-confirmed.csv.gz")
    dates = totals.filter(regex=r"^\d").columns
    totals[dates] = np.diff(totals[dates], prepend=0).clip(0).cumsum(axis=1)
    panel = sts.read_panel(totals, state=state)
    for file, settings in (
        ("one-day-ahead.csv", {"origins": "2020-08-03:2020-12-17:8", "horizon": 1}),
        ("weekly.csv", {"origins": "2020-08-08:2020-11-28:14", "weekly": True}),
    ):
        found = sts.backtest({}, panel, seed=1, workers=1, **settings).scores(None)["wis"].item()
        reference = pd.read_csv(shared / "reference" / file, index_col="state")
        assert found == pytest.approx(reference.loc[state, "baseline_wis"], rel=0.01)


@pytest.mark.parametrize(
    ("period", "lags"), [("month", [12, 24, 36]), ("week", [52, 104, 157]), ("quarter", [4, 8, 12])]
)
def test_earlier_years_gives_the_quantiles_of_the_same_time_of_year(period, lags):
    dates = sts.Period(period).after("2000-12-31", lags[-1])
    cases = np.random.default_rng(0).poisson(40, (2, len(dates)))
    draws = paths("earlier-years", sts.Panel(graph=sts.Graph("ab"), dates=dates, period=period, cases=cases), 2)
    for step in (0, 1):
        earlier = cases[:, [len(dates) + step - lag for lag in lags]]
        np.testing.assert_allclose(
            np.quantile(draws[..., step], DEFAULT_LEVELS, axis=0), np.quantile(earlier, DEFAULT_LEVELS, axis=1)
        )


def test_rules_of_the_week_refuse_longer_periods():
    years = sts.Panel(graph=sts.Graph("a"), dates=["2018-12-31", "2019-12-31"], period="year", cases=[[1, 2]])
    with pytest.raises(sts.InputError, match="daily or weekly counts, and these are yearly"):
        sts.fit(sts.Baseline("mean-7"), years)
