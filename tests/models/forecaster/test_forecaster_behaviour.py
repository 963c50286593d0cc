from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from models.forecaster.epidemics import POPULATION, alone, counts, panel_of, rates, steady

import spacetime_sir as sts
from spacetime_sir.core.forecast import DEFAULT_LEVELS
from spacetime_sir.evaluation.horizons import panel_for
from spacetime_sir.evaluation.scores import weighted_interval_score
from spacetime_sir.inference.diagnostics.criteria import criteria_from
from spacetime_sir.inference.diagnostics.summaries import summarise

pytestmark = pytest.mark.slow


def quick_fit(panel):
    with pytest.warns(sts.ConvergenceWarning, match="NOT CONVERGED"):
        return sts.fit(sts.Forecaster(), panel, seed=1, draws=40)


def medians(panel, steps=1):
    return np.median(quick_fit(panel).forecast(steps).draws, axis=0)


@pytest.fixture(scope="module")
def truth():
    return rates(77, growth=0.015, weekdays=(0.5, 0.8, 1.2, 1.2, 1.2, 1.1, 1.0))


@pytest.fixture(scope="module")
def fitted(truth):
    return sts.fit(sts.Forecaster(), panel_of(counts(truth[:, :70])), seed=1)


def test_a_week_ahead_is_nearly_as_good_as_knowing_the_truth(fitted, truth):
    assert fitted.converged
    futures = counts(np.broadcast_to(truth[:, 70:], (300, 12, 7)), seed=1)
    found, ideal = (np.quantile(x, DEFAULT_LEVELS, axis=0)[:, None] for x in (fitted.forecast(7).draws, futures))
    assert weighted_interval_score(found, futures).mean() < 1.25 * weighted_interval_score(ideal, futures).mean()
    assert 0.93 < np.mean((found[0] <= futures) & (futures <= found[-1])) < 0.995


def test_a_saved_fit_forecasts_the_same(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(sts.load(tmp_path / "fit.nc").forecast(3).draws, fitted.forecast(3).draws)


def test_fitted_counts_replicates_and_criteria_describe_the_window(fitted, truth):
    series = fitted.series().pivot(index="region", columns="date", values="mean")
    np.testing.assert_allclose(series.loc["total"], truth[:, 28:70].sum(axis=0), rtol=0.25)
    replicates = fitted.replicate(400)
    assert np.isnan(replicates[..., :28]).all()
    np.testing.assert_allclose(replicates[..., 28:].sum(axis=2).mean(axis=0), series.sum(axis=1)[:12], rtol=0.02)
    assert int(fitted.pointwise["waic"].count()) == 12 * 42
    assert fitted.criteria["waic"] == pytest.approx(fitted.criteria["loo"], rel=0.005)


@pytest.mark.parametrize("rows", [slice(0, 1), slice(None)], ids=["one region", "the state"])
def test_a_backlog_is_not_taken_for_growth(rows):
    cases = counts(rates())
    cases[rows, -2] *= 15
    assert medians(panel_of(cases), 7)[0].mean() == pytest.approx(200, rel=0.2)


def test_a_silent_day_is_followed_by_a_catch_up_and_not_by_a_collapse():
    cases = counts(rates())
    cases[:, -1] = 0
    total, usual = medians(panel_of(cases), 5).sum(axis=0), rates()[:, 0].sum()
    assert 1.3 * usual < total[0] < 2.3 * usual
    assert total[2:].mean() == pytest.approx(usual, rel=0.2)


def test_a_schedule_without_weekend_reports_is_learnt():
    truth = rates(70, weekdays=(0, 3, 1, 1, 1, 1, 0))
    found = medians(panel_of(counts(truth[:, :63])), 7)
    assert (found[:6, [0, 6]] == 0).all()
    np.testing.assert_allclose(found.sum(axis=0)[1:6], truth[:, 64:69].sum(axis=0), rtol=0.25)


def test_an_outbreak_raises_the_forecast_of_its_neighbour():
    cases = counts(rates())
    cases[9, -10:] *= 6
    graph = steady().graph
    apart = sts.Graph.from_pairs(graph.pairs().to_numpy()[:-1], graph.regions)
    assert apart.islands == ("09", "10", "11")
    joined, alone = (medians(panel_of(cases, graph=x), 7)[10].sum() for x in (graph, apart))
    assert joined > 1.2 * alone


def test_a_region_without_data_takes_its_share_of_the_state():
    cases = counts(rates())
    cases[4], cases[0, -3:] = np.nan, np.nan
    np.testing.assert_allclose(medians(panel_of(cases))[[4, 0], 0], 5e-4 * POPULATION[[4, 0]], rtol=0.2)


def test_totals_carry_the_shocks_that_regions_share():
    shared = np.exp(np.random.default_rng(2).normal(0, 0.3, 63))
    draws = quick_fit(panel_of(counts(rates() * shared))).forecast().draws[..., 0]
    low, high = np.quantile(draws.sum(axis=1), [0.16, 0.84])
    assert np.log(high / low) / 2 == pytest.approx(0.3, abs=0.1)


def test_states_have_coefficients_of_their_own():
    ids = [f"{'45' if i < 6 else '13'}{i:03}" for i in range(12)]
    cases = counts(np.vstack([rates()[:6], rates(weekdays=(0, 2, 1, 1, 1, 1, 1))[6:]]))
    fit = sts.fit(sts.Forecaster(), panel_of(cases, graph=sts.Graph(ids, steady().graph.adjacency)), seed=1)
    xr.testing.assert_allclose(fit.statistics, summarise(fit.draws["posterior"].to_dataset()))
    assert list(fit.draws["posterior"]["state"].to_numpy()) == ["13", "45"]
    sunday = np.median(fit.forecast().draws[..., 0], axis=0)
    np.testing.assert_allclose(sunday[[0, 3, 6, 9]], [200, 150, 0, 0], rtol=0.2)


@pytest.mark.parametrize(
    ("panel", "level"),
    [
        pytest.param(panel_of(np.zeros((12, 30))), 0, id="no cases"),
        pytest.param(steady(3), 200, id="three days"),
        pytest.param(steady(population=None), 200, id="no population"),
        pytest.param(panel_of(steady().cases + 0.5), 200, id="fractions"),
        pytest.param(alone(steady().cases[0]), 200, id="one region"),
        pytest.param(alone(np.full(30, 2e6)), 2e6, id="constant millions"),
        pytest.param(panel_for(sts.Baseline(), steady(140), sts.Period.WEEK), 1400, id="weeks"),
    ],
)
def test_unusual_panels_converge_and_forecast_their_level(panel, level):
    draws = sts.fit(sts.Forecaster(), panel, seed=1).forecast(28 // panel.step).draws
    assert np.isfinite(draws).all()
    assert np.median(draws[:, 0, 0]) == pytest.approx(level, rel=0.2)
    assert np.median(draws[:, 0, -1]) == pytest.approx(level, rel=0.5, abs=0.5)


@pytest.mark.parametrize(("period", "length"), [("month", 3), ("month", 11), ("quarter", 4), ("year", 3), ("year", 20)])
def test_longer_periods_forecast_their_level(period, length):
    dates = sts.Period(period).after("1999-12-31", length)
    fit = sts.fit(sts.Forecaster(), replace(steady(length), dates=dates, period=period), seed=1)
    assert fit.converged
    assert np.median(fit.forecast(2).draws[:, 0], axis=0) == pytest.approx([200, 200], rel=0.25)


def test_a_growing_population_is_not_taken_for_a_growing_rate():
    people = POPULATION[:, None] * np.minimum(np.exp(0.05 * (np.arange(63) - 62)), 1)
    panel = panel_of(counts(5e-4 * people), population=None, population_by_date=people)
    assert medians(panel, 7)[:, -1].sum() == pytest.approx(5e-4 * POPULATION.sum(), rel=0.15)


def test_the_pointwise_likelihood_gives_the_criteria(fitted):
    posterior = fitted.draws["posterior"]
    densities = fitted.model._log_likelihood(fitted, np.arange(posterior.sizes["chain"] * posterior.sizes["draw"]))
    criteria, _ = criteria_from(xr.DataArray(densities[None], dims=("chain", "draw", "region", "date")))
    assert criteria["loo"] == pytest.approx(fitted.criteria["loo"], abs=3)


def test_arviz_gets_the_window_that_was_fitted(fitted):
    groups = fitted.to_arviz(50)
    observed, replicates = (groups[name]["cases"] for name in ("observed_data", "posterior_predictive"))
    assert groups["log_likelihood"]["cases"].shape == replicates.shape == (4, 50, 12 * 42)
    assert np.corrcoef(observed, replicates.mean(["chain", "draw"]))[0, 1] > 0.9


def test_paths_in_batches_differ_and_do_not_depend_on_the_cores(fitted, monkeypatch):
    monkeypatch.setattr("spacetime_sir.models.forecaster.recent.fitted._BATCH", 12 * 50)
    found = []
    for threads in "13":
        monkeypatch.setenv("SPACETIME_SIR_THREADS", threads)
        found.append(fitted.forecast(2, draws=170).draws)
    np.testing.assert_array_equal(*found)
    assert len(np.unique(found[0], axis=0)) == 170


def test_what_cannot_be_fitted_is_refused():
    with pytest.raises(sts.InputError, match="at least 3 days"):
        sts.fit(sts.Forecaster(), steady(2))
    with pytest.raises(sts.InputError, match="is missing"):
        sts.fit(sts.Forecaster(), replace(steady(), cases=np.full((12, 63), np.nan)))
    with pytest.raises(sts.InputError, match="no dates"):
        sts.fit(sts.Forecaster(), replace(steady(1), dates=[pd.NaT], period="single"))
    with pytest.raises(sts.InputError, match="window"):
        sts.Forecaster(window=0)
