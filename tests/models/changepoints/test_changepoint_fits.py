import json
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from models.changepoints import by_hand
from shapely import box

import spacetime_sir as sts
from spacetime_sir.cli.main import cli
from spacetime_sir.models.changepoints import first_run, likelihood
from spacetime_sir.models.changepoints.summaries import change_table, last_informed_date
from spacetime_sir.priors import LogNormal, Normal

pytestmark = pytest.mark.slow
GLOBAL = "data/jhu/time_series_covid19_confirmed_global.csv"
GERMANY = {"region": "Germany", "population": 83e6, "start": "2020-03-02", "end": "2020-04-21"}
NAMES = ["lambda_0", "lambda_1", "lambda_2", "lambda_3", "mu", "delay", "weekend_factor", "sigma_obs"]
DAYS = ["transient_day_1", "transient_day_2", "transient_day_3"]
TO_MARCH = 14  # The run-in starts on 15 February.


def run(*words, code=0):
    result = CliRunner().invoke(cli, [str(word) for word in words])
    assert result.exit_code == code, result.output or result.exception
    return result.output


@pytest.fixture(scope="module")
def germany(shared, tmp_path_factory):
    out = tmp_path_factory.mktemp("germany")
    options = [word for name, value in GERMANY.items() for word in (f"--{name}", value)]
    changes = [word for day in ("09", "16", "23") for word in ("--change", f"2020-03-{day}")]
    run("changepoints", shared / GLOBAL, *options, *changes, "--as-published", "--seed", 1, "--no-report", "--out", out)
    return out


@pytest.fixture(scope="module")
def fit():
    return sts.fit(sts.ChangePoints(likelihood="negative-binomial"), by_hand.simulated(), seed=1)


def test_the_papers_ranking_and_medians(germany):
    ladder = pd.read_csv(germany / "ladder.csv")
    assert list(ladder["model"]) == [3, 2, 1, 0]
    assert ladder["converged"].all()
    np.testing.assert_allclose(ladder["loo"], [786.8, 795.7, 819.4, 927.5], atol=3)
    medians = pd.read_csv(germany / "parameters.csv").query("model == 3").set_index("parameter")["median"]
    np.testing.assert_allclose(medians[NAMES], [0.426, 0.249, 0.153, 0.093, 0.128, 11.3, 0.57, 8.0], rtol=0.04)
    np.testing.assert_allclose(medians[DAYS] - TO_MARCH, [6.8, 16.3, 23.7], atol=0.3)
    changes = pd.read_csv(germany / "changes.csv").query("model == 3")
    assert list(changes["date"]) == ["2020-03-07", "2020-03-16", "2020-03-24"]


def test_the_librarys_form(shared):
    priors = {f"lambda_{k}": LogNormal(median, 0.5) for k, median in enumerate((0.4, 0.2, 1 / 8, 1 / 16))}
    priors |= {"transient_len": LogNormal(3, 0.3), "transient_day": Normal(0, 1), "transient_day_1": Normal(0, 3)}
    model = sts.ChangePoints(["2020-03-10", "2020-03-17", "2020-03-24"], priors=priors, run_in=16)
    with pytest.warns(sts.DataWarning, match="before the run-in of 16 days"):
        fit = sts.fit(model, sts.read_panel(shared / GLOBAL, **GERMANY), seed=1)
    medians = fit.summary()["median"]
    np.testing.assert_allclose(medians[NAMES], [0.479, 0.224, 0.148, 0.079, 0.119, 12.5, 0.42, 9.0], rtol=0.04)
    np.testing.assert_allclose(medians[DAYS] - TO_MARCH, [8.8, 17.1, 24.2], atol=0.3)
    assert (fit.criteria["loo"], fit.criteria["p_loo"]) == pytest.approx((780.8, 10.1), abs=1)


def test_the_report_and_scenarios_come_from_the_saved_fits(germany):
    run("report", germany)
    assert {"overview", "reproduction-number", "priors"} <= {path.stem for path in (germany / "figures").iterdir()}
    assert "say nothing about the rate after 9 April 2020" in (germany / "report.html").read_text()

    assert "every change 5 days earlier" in run("what-if", germany, "all=-5", "3=5,2020-04-25=2", "--no-report")
    ratios = pd.read_csv(germany / "what-if" / "scenarios.csv")["ratio"]
    # Five days less of growth at 0.3 a day leave about a quarter.
    assert ratios[0] == 1
    assert 0.2 < ratios[1] < 0.35
    assert ratios[2] > 1.2
    run("report", germany / "what-if")
    assert (germany / "what-if" / "figures" / "scenarios.png").exists()
    assert "no change 4" in run("what-if", germany, "4=1", code=2)
    assert "cannot be read" in run("what-if", germany, "sooner", code=2)
    assert "would replace the fits" in run("what-if", germany, "1=1", "--out", germany, code=2)
    assert json.loads((germany / "run.json").read_text())["page"] == "fits"


def test_simulated_changes_are_found_and_recovered(fit):
    summary = fit.summary()
    for name, truth in (by_hand.TRUTH | {"overdispersion": 60**-0.5}).items():
        assert abs(summary.loc[name, "mean"] - truth) < 3 * summary.loc[name, "sd"], name
    table = change_table(fit)
    assert (abs(table["date"] - pd.Series(map(by_hand.date_of, (34, 62)))).dt.days <= 2).all()
    assert list(table["prob_decrease"]) == [1, 0]
    assert 9 <= (fit.panel.dates[-1] - last_informed_date(fit)).days <= 13


def test_the_pointwise_likelihood_is_that_of_the_chosen_draws(fit):
    posterior = fit.draws["posterior"].to_dataset()
    values = {name: x.item() for name, x in posterior.isel(chain=1, draw=7).items()}
    found = fit.model._log_likelihood(fit, np.array([0, posterior.sizes["draw"] + 7]))
    np.testing.assert_allclose(
        found[1, 0], by_hand.log_densities(values, fit.model, fit.panel.cases[0], 5e6), rtol=1e-5
    )


@pytest.mark.filterwarnings("ignore::UserWarning:arviz", "ignore::FutureWarning:arviz")
def test_arviz_finds_our_loo(fit):
    import arviz as az

    data = fit.to_arviz()
    loo = az.loo(data)
    assert -2 * (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(fit.criteria["loo"], abs=0.2)
    assert data.posterior_predictive["cases"].shape == data.log_likelihood["cases"].shape


def test_a_first_run_compiles_ahead_what_a_fit_calls(fit):
    first_run.compile_model()
    first_run.compile_the_rest()
    assert len(likelihood.fill_paths.signatures) == 1
    assert not first_run.cache_is_empty()


def test_a_population_that_changes_is_told():
    panel = replace(by_hand.simulated(days=30), population=None, population_by_date=[np.linspace(4e6, 5e6, 30)])
    with pytest.warns(sts.ConvergenceWarning), pytest.warns(sts.DataWarning, match="5,000,000 for"):
        sts.fit(sts.ChangePoints(0), panel, seed=1, draws=10, chains=2)


def test_series_and_forecasts_follow_the_truth(fit):
    expected = by_hand.reports(by_hand.TRUTH, fit.model, 84, 5e6)[1]
    series = fit.series().set_index("quantity")
    np.testing.assert_allclose(series.loc["fitted", "mean"], expected[:70], rtol=0.2)
    truth = by_hand.rate(by_hand.TRUTH, fit.model, np.array([0, 48, 93])) - 0.125
    np.testing.assert_allclose(series.loc["growth_rate", "mean"].iloc[[0, 48, 93]], truth, atol=0.03)
    np.testing.assert_allclose(fit.forecast(14).quantiles([0.5])[0.5], expected[70:], rtol=0.25)
    lower, upper = np.quantile(fit.replicate(1000), [0.1, 0.9], axis=0)
    assert 0.68 < np.mean((lower <= fit.panel.cases) & (fit.panel.cases <= upper)) < 0.93


def test_a_scenario_is_the_model_with_other_changes(fit, tmp_path):
    one_draw = fit.draws.copy()
    one_draw["posterior"] = fit.draws["posterior"].to_dataset().isel(chain=[0], draw=[0])
    values = {name: x.item() for name, x in one_draw["posterior"].items()}
    values |= {"transient_day_1": values["transient_day_1"] - 3, "lambda_3": values["lambda_2"] / 2}
    values |= {"transient_day_3": 75, "transient_len_3": 4}
    sts.what_if(replace(fit, draws=one_draw), shift={1: -3}, further={by_hand.date_of(75): 0.5}).save(tmp_path / "a.nc")
    fitted = sts.load(tmp_path / "a.nc").series().query("quantity == 'fitted'")["mean"]
    np.testing.assert_allclose(fitted, by_hand.reports(values, fit.model, 70, 5e6)[1], rtol=1e-4)
    np.testing.assert_array_equal(sts.what_if(fit).forecast(5).draws, fit.forecast(5).draws)
    for scenario, message in (
        ({"shift": {1: -60}}, "before the model starts"),
        ({"further": {"2020-06-01": 0}}, "0.5"),
    ):
        with pytest.raises(sts.InputError, match=message):
            sts.what_if(fit, **scenario)


def test_regions_are_pooled_over_their_borders_and_mapped(tmp_path):
    rates = np.array([0.06, 0.075, 0.09, 0.11, 0.13])
    first = {name: x for name, x in by_hand.TRUTH.items() if not name.endswith("2")}
    panel = by_hand.simulated([first | {"lambda_1": x} for x in rates], days=45)
    panel = replace(panel, shapes=gpd.GeoSeries([box(i, 50, i + 1, 51) for i in range(5)], panel.regions, crs=4326))
    model = replace(sts.ChangePoints._default_for("ladder"), changes=[by_hand.date_of(35)], spatial=sts.Leroux())
    fit = sts.fit(model, panel, seed=1)
    draws = fit.draws["posterior"]
    growth = (draws["lambda_1_L2"] - draws["mu"]).median(["chain", "draw"])
    np.testing.assert_allclose(growth, rates - 0.125, atol=0.012)
    assert change_table(fit).set_index("region").loc[list(panel.regions), "factor"].is_monotonic_increasing
    fitted = fit.series().query("quantity == 'fitted'").groupby("region")["mean"].sum()
    assert fitted["total"] == pytest.approx(fitted.drop("total").sum())
    sts.write_results({"1": fit}, tmp_path)
    assert (tmp_path / "figures" / "change-1.png").exists()


@pytest.mark.thorough
def test_the_pymc_engine_agrees(fit):
    ours, theirs = fit.summary(), sts.fit(fit.model, fit.panel, seed=2, engine="pymc").summary()
    errors = np.hypot(*(x["sd"] / np.sqrt(x["ess"]) for x in (ours, theirs)))
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * errors).all()
