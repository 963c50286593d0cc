from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from models.endemic_epidemic import by_hand
from shapely import box

import spacetime_sir as sts

pytestmark = pytest.mark.slow

Terms = sts.LinearPredictor
PLAIN = sts.EndemicEpidemic(endemic=Terms(), own=Terms(), imported=Terms(), weekday=False, lags=1)


@pytest.fixture(scope="module")
def fit():
    panel = by_hand.simulated()
    shapes = gpd.GeoSeries([box(i % 3, i // 3, i % 3 + 1, i // 3 + 1) for i in range(12)], panel.regions, crs=4326)
    return sts.fit(by_hand.MODEL, replace(panel, shapes=shapes), seed=1)


def first_draw(fit, **changes):
    draws = fit.draws.copy()
    draws["posterior"] = fit.draws["posterior"].to_dataset().isel(chain=[0], draw=[0])
    values = {name: x.to_numpy()[0, 0] for name, x in draws["posterior"].items()}
    return replace(fit, draws=draws, panel=replace(fit.panel, **changes)), values


def test_simulated_truth_is_recovered(fit):
    assert fit.converged
    for name, truth in by_hand.TRUTH.items():
        mean, sd = (fit.statistics[name].sel(statistic=x).to_numpy() for x in ("mean", "sd"))
        assert (abs(mean - truth) < 3.5 * sd).all(), name
    lower, upper = np.quantile(fit.replicate(400), [0.05, 0.95], axis=0)
    seen = ~np.isnan(lower)
    assert seen.sum() == 12 * 69 - 2
    assert 0.9 < np.mean(((lower <= fit.panel.cases) & (fit.panel.cases <= upper))[seen]) < 0.98


def test_the_series_are_the_components_of_the_equations(fit):
    one, values = first_draw(fit)
    series = one.series().set_index(["date", "quantity", "region"])["mean"].loc[fit.panel.dates[7]].unstack()
    wanted = by_hand.parts(values, fit.model, fit.panel, fit.panel.cases, 7)
    np.testing.assert_allclose(series.loc[list(by_hand.COMPONENTS), list(fit.panel.regions)], wanted, rtol=1e-5)
    assert series.loc["fitted", "total"] == pytest.approx(wanted.sum(), rel=1e-5)


def test_a_forecast_feeds_on_itself_and_takes_the_covariates_future(fit):
    one, values = first_draw(fit, future_covariates={"mobility": np.tile([2.0, -1.0, 1.0], (12, 1))})
    paths, cases = one.forecast(3, draws=20_000).draws, one.panel.cases
    # The mean is linear in the earlier counts, so their means can stand in for them.
    for t in range(70, 73):
        cases = np.column_stack([cases, by_hand.parts(values, fit.model, one.panel, cases, t).sum(axis=0)])
    np.testing.assert_allclose(paths.mean(axis=0), cases[:, 70:], rtol=0.03)
    np.testing.assert_allclose(paths[..., 0].var(axis=0), cases[:, 70] * (1 + values["psi"] * cases[:, 70]), rtol=0.06)
    with pytest.warns(sts.DataWarning, match="mobility has no value for 2021-05-13"):
        one.forecast(4, draws=10)


def test_shares_serve_as_well_as_populations(fit):
    panel = replace(fit.panel, future_covariates={"mobility": np.zeros((12, 2))})
    shares = replace(panel, population=panel.population / panel.population.sum())
    first, second = (replace(fit, panel=x).forecast(2).draws.mean(axis=0) for x in (panel, shares))
    np.testing.assert_allclose(second, first, rtol=0.1)


def test_it_is_ranked_with_the_county_models_on_the_same_cells(fit):
    plain, county = (sts.fit(x, fit.panel, seed=1) for x in (PLAIN, sts.CountyModel(covariates=())))
    for criterion in ("waic", "dic"):
        assert sts.compare({"plain": plain, "true": fit, "1": county}, by=criterion).index[0] == "true"
    # Five parameters that the counts fix well, and that a mode therefore describes.
    assert 3 < plain.criteria["p_d"] < 6
    gap = -2 * plain.draws["mode"]["log_likelihood"].item() - (plain.criteria["dic"] - 2 * plain.criteria["p_d"])
    assert abs(gap) < 2


@pytest.mark.filterwarnings("ignore::UserWarning:arviz", "ignore::FutureWarning:arviz")
def test_arviz_finds_our_loo(fit):
    import arviz as az

    data = fit.to_arviz()
    assert data.observed_data["cases"].size == 12 * 69 - 2
    loo = az.loo(data)
    assert -2 * (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(fit.criteria["loo"], abs=0.2)
    assert data.posterior_predictive["cases"].shape == data.log_likelihood["cases"].shape


def test_the_report_splits_each_regions_cases(fit, tmp_path):
    with pytest.warns(sts.DataWarning, match="mobility has no value"):
        sts.write_results({"endemic-epidemic": fit}, tmp_path)
    table = pd.read_csv(tmp_path / "components.csv", dtype={"region": str})
    cases = table.pivot(index="region", columns="component", values="mean").loc[list(fit.panel.regions)]
    np.testing.assert_allclose(cases.sum(axis=1), np.nansum(fit.panel.cases[:, 1:], axis=1), rtol=1e-4)
    assert cases.loc["11", "imported"] == 0  # The island.
    parts = [by_hand.parts(by_hand.TRUTH, fit.model, fit.panel, fit.panel.cases, t) for t in range(1, 70)]
    shares = table.query("region == 'total'").set_index("component").loc[list(by_hand.COMPONENTS), "share"]
    np.testing.assert_allclose(shares, np.sum(parts, axis=(0, 2)) / np.sum(parts), atol=0.08)
    effects = pd.read_csv(tmp_path / "component_effects.csv").query("component == 'endemic'")
    assert np.corrcoef(effects["mean"], by_hand.TRUTH["endemic_spatial_effect"][effects["region"]])[0, 1] > 0.8
    assert {"components", "share-imported"} <= {path.stem for path in (tmp_path / "figures").iterdir()}
    assert "imported from other regions" in (tmp_path / "report.html").read_text()
    saved = sts.load(tmp_path / "fits/endemic-epidemic.nc")
    assert saved.model == fit.model
    np.testing.assert_array_equal(saved.replicate(5), fit.replicate(5))


@pytest.mark.filterwarnings("ignore::spacetime_sir.ConvergenceWarning")
def test_one_region_by_month_has_a_season_and_neither_imports_nor_effects():
    dates, cases = sts.Period.MONTH.after("2015-12-31", 36), np.random.default_rng(0).poisson(5, (1, 36))
    panel = sts.Panel(graph=sts.Graph(["a"]), dates=dates, period="month", cases=cases, population=[1e4])
    fit = sts.fit(sts.EndemicEpidemic(), panel, seed=1, draws=20)
    season = ["intercept", "sin_1_of_12", "cos_1_of_12"]
    assert list(fit.diagnostics().index) == [
        *(f"endemic_{x}" for x in [*season, "trend"]),
        *(f"own_{x}" for x in season),
        "psi",
    ]
    assert set(fit.series()["quantity"]) == {"fitted", "endemic", "own"}
    assert fit.forecast(2, draws=5).draws.shape == (5, 1, 2)


PANEL = by_hand.simulated(days=12)
GAP = np.where(np.isnan(PANEL.cases), 1.0, np.nan)


@pytest.mark.parametrize(
    ("settings", "changes", "message"),
    [
        ({"endemic": None}, {}, "as a LinearPredictor"),
        ({"weights": "gravity"}, {}, "Choose one of: power-law"),
        ({"weights": "neighbours", "max_order": 2}, {}, "limits the power law"),
        ({"cycle": 1}, {}, "from 2 up"),
        ({"lags": 12}, {}, "12 lags need more than 12 dates"),
        ({"priors": "vague"}, {}, "Give 'flat'"),
        ({"priors": {"own_lag": sts.priors.Normal(0, 1)}}, {}, "no parameter own_lag"),
        ({"priors": {"psi": sts.priors.Uniform(-2, -1)}}, {}, "cannot be its prior"),
        ({"priors": {"own_intercept": sts.priors.Normal(900, 1)}}, {}, "cannot start"),
        ({"own": Terms(harmonics=1)}, {}, "no yearly cycle"),
        ({"own": Terms(harmonics=3), "cycle": 4}, {}, "room for 2 harmonics"),
        ({"own": Terms(covariates=["rain"])}, {}, "no covariate 'rain'"),
        ({}, {"covariates": {"a": np.ones(12)}}, "the same everywhere"),
        ({}, {"covariates": {"a": np.arange(12), "b": 2 * np.arange(12)}}, "endemic_a, endemic_b determine"),
        ({}, {"covariates": {"trend": np.arange(12)}}, "cannot be called 'trend'"),
        ({}, {"covariates": {"a": PANEL.cases}}, "a is missing or infinite in 02"),
        ({}, {"cases": PANEL.cases / 2}, "whole counts"),
        ({}, {"cases": PANEL.cases * 0}, "no cases"),
        ({}, {"population": None}, "needs each region's population"),
        ({}, {"least_cases": GAP, "most_cases": 4 * GAP}, "suppressed counts in 02"),
    ],
)
def test_bad_input_is_refused(settings, changes, message):
    with pytest.raises(sts.InputError, match=message):
        sts.fit(sts.EndemicEpidemic(**settings), replace(PANEL, **changes))
