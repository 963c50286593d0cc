"""The ladder on South Carolina, against 30 fits by an independent sampler."""

import functools
import warnings

import pandas as pd
import pytest

import spacetime_sir as sts

PERIODS = [("2020-01-22", "2020-04-12"), ("2020-04-02", "2020-06-29")]
FORMS = {"default": {}, "lognormal": {"smooth": 3}, "as-published": {"as_published": True}}


@functools.cache
def south_carolina(shared, start, end):
    poverty = {"poverty": (shared / "data/census/PovertyEstimates.csv", "PCTPOVALL_2018")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sts.DataWarning)
        return sts.read_panel(
            shared / "data/nyt/south-carolina.csv", state="SC", start=start, end=end, covariates=poverty
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", "12345")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("period", PERIODS, ids=["first period", "second period"])
def test_the_ladder_matches_the_reference(shared, period, form, name):
    table = pd.read_csv(shared / "reference/south-carolina-ladder.csv", dtype={"model": str})
    row = table.set_index(["start", "end", "form", "model"]).loc[(*period, form, name)]
    fit = sts.fit(sts.ladder(**FORMS[form])[name], south_carolina(shared, *period), seed=1, draws=3000)
    if (form, name) == ("as-published", "4"):
        assert fit.criteria["dic"] == pytest.approx(row["dic"], rel=0.01)
        return
    assert fit.criteria["dic"] == pytest.approx(row["dic"], abs=5 + 0.3 * row["p_d"])
    assert fit.criteria["waic"] == pytest.approx(row["waic"], abs=5 + 0.05 * row["p_waic"])
    means = fit.summary()["mean"]
    for column, value in row.filter(like="_mean").dropna().items():
        parameter = column.removesuffix("_mean")
        assert means[parameter] == pytest.approx(value, abs=0.3 * row[f"{parameter}_sd"]), parameter


def test_frequency_dependent_mixing_removes_the_poverty_effect(shared):
    fit = sts.fit(sts.CountyModel(mixing="frequency"), south_carolina(shared, *PERIODS[1]), seed=1)
    assert fit.summary().loc["poverty", ["mean", "sd"]].tolist() == pytest.approx([-0.008, 0.007], abs=0.002)


def test_model_4_forecasts_from_the_recent_level(shared):
    fit = sts.fit(sts.ladder()["4"], south_carolina(shared, *PERIODS[1]), seed=1)
    assert 1000 < fit.forecast().total().quantiles()[0.5].item() < 1600


@pytest.mark.slow
@pytest.mark.parametrize("spatial", [sts.ProperCAR(), sts.Leroux(), sts.BYM2()], ids=repr)
def test_the_spatial_effect_never_takes_over_the_intercept(shared, spatial):
    model = sts.CountyModel(spatial=spatial, likelihood="negative-binomial")
    fit = sts.fit(model, south_carolina(shared, *PERIODS[1]), seed=1, draws=2500)
    assert abs(fit.effects()["mean"].mean()) < 0.1
    assert fit.min_ess > 3000
