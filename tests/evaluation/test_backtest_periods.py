"""Backtests of any period, and what each fit may see: releases, covariates and populations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from evaluation.spies import counts_by, spy

import spacetime_sir as sts
from spacetime_sir.report.backtest import backtest_text
from spacetime_sir.report.pages.backtest import backtest_page
from spacetime_sir.report.record import run_record


def run(model, panel, **options):
    return sts.backtest(model, panel, **({"seed": 1, "workers": 1} | options))


def released(panel, lengths):
    """Each release has half of its last count, which the next one mends."""
    vintages = {}
    for length in lengths:
        counts = np.where(np.arange(len(panel.dates)) < length, panel.cases, np.nan)
        counts[:, length - 1] //= 2
        vintages[str((panel.dates[length - 1] + pd.Timedelta(days=4)).date())] = counts
    return replace(panel, cases=counts, vintages=vintages)


@pytest.mark.parametrize(
    ("period", "origins", "expected", "horizon"),
    [
        ("month", "2024-01:2024-06:2", ["2024-01-31", "2024-03-31", "2024-05-31"], 3),
        ("month", ["2024-02-01"], ["2024-02-29"], 3),
        ("quarter", "2025Q4:2026-04-15", ["2025-12-31", "2026-03-31", "2026-06-30"], 2),
        ("year", "2030:2040:10", ["2030-12-31", "2040-12-31"], 1),
        ("week", "2023-03-04:2023-03-18:14", ["2023-03-04", "2023-03-18"], 4),
    ],
)
def test_any_period_is_scored_against_the_periods_that_follow(period, origins, expected, horizon):
    panel, (model, seen) = counts_by(period), spy()
    result = run(model, panel, origins=origins, window=35 if period == "week" else 5)
    assert [str(x.dates[-1].date()) for x in seen] == expected
    assert {len(x.dates) for x in seen} == {5}
    rows = result.details.query("model_id == 'spy' and location == '02'")
    counts = pd.Series(panel.cases[1], panel.dates)
    np.testing.assert_array_equal(rows["observed"], counts[rows["target_end_date"]])
    np.testing.assert_allclose(rows["wis"], np.abs(rows["observed"] - counts[rows["reference_date"]].to_numpy()))
    assert rows["horizon"].max() == horizon
    assert f"{period}{'s' * (horizon > 1)} ahead" in backtest_page(result, run_record(panel, page="", seed=1)).subtitle


@pytest.mark.parametrize("period", ["month", "quarter", "year"])
def test_default_origins_are_the_last_twelve_that_can_be_scored(period):
    panel = counts_by(period)
    assert list(run({}, panel, horizon=2).fits["reference_date"]) == list(panel.dates[-14:-2])


def test_counts_that_cannot_be_forecast_so_are_refused():
    with pytest.raises(sts.InputError, match="no dates"):
        run({}, sts.Panel(graph=sts.Graph("a"), dates=[pd.NaT], period="single", cases=[[1]]))
    with pytest.raises(sts.InputError, match="these are monthly"):
        run({}, counts_by("month"), weekly=True)
    with pytest.raises(sts.InputError, match="step in months"):
        run({}, counts_by("month"), origins="January")


@pytest.mark.parametrize(("period", "weekly"), [("month", False), ("day", True)])
def test_only_covariates_declared_known_reach_past_the_origin(period, weekly):
    grid = 1.0 + np.arange(120).reshape(3, 40)
    covariates = {"season": grid, "rain": -grid}
    panel = counts_by(period, covariates=covariates, population_by_date=1e3 * grid, expected=grid)
    model, seen = spy()
    with pytest.warns(sts.DataWarning) as caught:
        run(model, panel, origins=[panel.dates[20]], horizon=2, known="season", weekly=weekly, window=17)
    assert [str(x.message).split()[-1] for x in caught] == ["rain."]
    [given] = seen
    assert set(given.future_covariates) == {"season"}
    np.testing.assert_array_equal(given.future_covariates["season"][:, :14], grid[:, 21:35])
    np.testing.assert_array_equal(given.population, 1e3 * grid[:, 20])
    np.testing.assert_array_equal(given.expected[:, -1], grid[:, 20])
    with pytest.warns(sts.DataWarning, match="use season, rain hold"):
        run(model, panel, origins=[panel.dates[20]], horizon=2, weekly=weekly)
    assert not seen[1].future_covariates
    with pytest.raises(sts.InputError, match="season, rain"):
        run(model, panel, known=["wind"])


@pytest.mark.filterwarnings("ignore:Models that use x hold")
def test_a_checkpoint_is_not_reused_when_anything_that_a_fit_sees_has_changed(tmp_path):
    grid = 1.0 + np.arange(120).reshape(3, 40)
    panel, (model, seen) = counts_by("month", covariates={"x": grid}, expected=grid), spy()
    for changes, known, fits in [({}, (), 1), ({"title": "T"}, (), 1), ({"expected": 2 * grid}, (), 2), ({}, "x", 3)]:
        run(model, replace(panel, **changes), origins="2024-06", known=known, checkpoint=tmp_path)
        assert len(seen) == fits


def test_each_fit_sees_the_first_release_that_ends_on_its_origin():
    final, (model, seen) = counts_by("week"), spy()
    panel = released(final, [30, 31, 33, 40])
    second_thoughts = np.where(np.arange(40) < 31, 999.0, np.nan) + 0 * final.cases
    panel = replace(panel, vintages=dict(sorted({**panel.vintages, "2023-08-11": second_thoughts}.items())))
    result = run(model, panel, horizon=1)
    assert [x.dates[-1] for x in seen] == list(final.dates[[29, 30, 32]])
    assert [len(x.vintages) for x in seen] == [1, 2, 4]
    for given in seen:
        np.testing.assert_array_equal(given.cases[:, :-1], final.cases[:, : len(given.dates) - 1])
        np.testing.assert_array_equal(given.cases[:, -1], final.cases[:, len(given.dates) - 1] // 2)
    assert result.scored().query("location == '01'")["observed"].tolist() == 2 * list(final.cases[0, [30, 31, 33]])
    assert "first published" in backtest_text(result)
    with pytest.warns(sts.DataWarning, match="No release ends on 2023-08-12"):
        assert len(run({}, panel, origins="2023-07-29:2023-08-19").fits) == 3
    with pytest.raises(sts.InputError, match="No release of the counts ends on any"):
        run({}, panel, origins="2023-08-12")


def test_the_truth_is_matched_by_region_and_date_and_may_run_later():
    panel = released(counts_by("week", 30), [29, 30])
    truth = counts_by("week", regions=("06", "01", "99")).between("2023-02-01")
    with pytest.warns(sts.DataWarning, match="truth lacks 02"):
        rows = run({}, panel, truth=truth).details.merge(
            truth.to_frame(), "left", left_on=["location", "target_end_date"], right_on=["region", "date"]
        )
    assert rows["observed"].count() == 2 * 2 * 4
    np.testing.assert_array_equal(rows["observed"], rows["cases"])
    with pytest.raises(sts.InputError, match="the truth is monthly"):
        run({}, panel, truth=counts_by("month"))
    with pytest.raises(sts.InputError, match="on Sundays"):
        run({}, panel, truth=replace(truth, dates=truth.dates + pd.Timedelta(days=1)))


@pytest.mark.parametrize(("levels", "count"), [("hub", 23), ([0.9, 0.2, 0.2], 2)])
def test_levels_set_the_quantiles_and_the_score_but_not_the_coverage(levels, count):
    result, usual = (run({}, counts_by("month"), **x) for x in ({"levels": levels}, {}))
    rows = result.forecasts.merge(result.scored())
    assert rows["output_type_id"].nunique() == count
    loss = rows.eval("2 * ((observed <= value) - output_type_id) * (value - observed)").mean()
    assert result.scores(None)["wis"].item() == pytest.approx(loss)
    pd.testing.assert_frame_equal(result.details.drop(columns="wis"), usual.details.drop(columns="wis"))


def test_suppressed_counts_are_not_scored_and_that_is_told():
    panel = counts_by("year")
    least = np.where(panel.cases < 42, 0.0, np.nan)
    hidden = replace(panel, cases=np.where(least == 0, np.nan, panel.cases), least_cases=least, most_cases=least + 41)
    result = run({}, hidden)
    assert result.scores(None)["count"].item() == (panel.cases[:, -12:] >= 42).sum() < 36
    assert "Suppressed counts are not scored" in backtest_text(result)
    assert "Suppressed" not in backtest_text(run({}, panel))


def test_one_model_under_two_names_is_fitted_once_and_not_taken_for_a_resumed_run():
    (model, seen), told = spy(), []
    result = run({"a": model, "b": model}, counts_by("year"), origins="2030", progress=lambda *x: told.append(x))
    assert (len(seen), told) == (1, [(0, 2), (1, 2), (2, 2)])
    assert list(result.scores(None)["model_id"]) == ["a", "b", "baseline"]


@pytest.mark.slow
def test_a_risk_model_forecasts_counts_whose_risks_it_was_given():
    rng, risks = np.random.default_rng(1), np.array([[0.5], [1.0], [2.0], [1.0]])
    expected = np.tile([[40.0], [400.0], [100.0], [10.0]], 30)
    panel = counts_by("year", 30, regions=tuple("abcd"), cases=rng.poisson(expected * risks), expected=expected)
    panel = replace(panel, graph=sts.Graph.from_pairs(["ab", "bc", "cd"]))
    result = run({"main": sts.risk_ladder(panel)["main"]}, panel, origins="2040:2050:2", horizon=2)
    rows = result.forecasts.query("model_id == 'main' and output_type_id == 0.5")
    medians = rows.groupby("location")["value"].mean()[list("abcd")]
    np.testing.assert_allclose(medians, (expected * risks)[:, 0], rtol=0.15)
    scores = result.scores(None).set_index("model_id").loc["main"]
    assert scores["relative_wis"] < 1
    assert scores["coverage_95"] > 0.85
