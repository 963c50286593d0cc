from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import small_map
from scipy import stats

import spacetime_sir as sts
from spacetime_sir import priors
from spacetime_sir.inference.latent.additive.likelihood import Likelihood, log_likelihood
from spacetime_sir.models.county import accounting
from spacetime_sir.models.county.structure import latent_model
from spacetime_sir.numerics.smoothing import centred_means

STILL = {"mobility": np.zeros((12, 3))}


@pytest.fixture(scope="module")
def panel():
    return small_map.simulated(sts.CountyModel(), days=30).panel


@pytest.fixture(scope="module")
def fit(panel):
    return sts.fit(sts.CountyModel(), panel, seed=1)


def one_region(cases, **fields):
    dates = pd.date_range("2020-03-01", periods=len(cases))
    return sts.Panel(graph=sts.Graph(["a"]), dates=dates, cases=[cases], **{"population": [1000]} | fields)


def test_accounting_by_hand():
    panel = one_region([3, 6, 0], deaths=[[0, 1, 0]])
    np.testing.assert_allclose(accounting.susceptibles(sts.CountyModel(), panel), [[1000, 995.7, 986.1, 986.1]])
    np.testing.assert_allclose(centred_means(panel.cases, 3), [[4.5, 3, 3]])
    published = accounting.lag_terms(sts.CountyModel(as_published=True), panel, panel.cases, slice(None))["lag"]
    np.testing.assert_allclose(published, np.log([[3.001 * 1.001, 6.001 * 2.001, 1e-6]]))


@pytest.mark.parametrize("likelihood", ["poisson", "negative-binomial", "lognormal"])
def test_the_gradient_matches_finite_differences(panel, likelihood):
    model = sts.CountyModel(spatial=sts.BYM(), time=sts.RandomWalk(2), weekday=True, likelihood=likelihood)
    latent = latent_model(model, replace(panel, cases=np.where(panel.cases == 5, np.nan, panel.cases)))
    target = Likelihood.of(latent)
    x = np.random.default_rng(0).normal(0, 0.1, latent.summing_map.shape[1] + 2)
    x[0] = -9
    steps = 1e-5 * np.eye(len(x))
    slopes = [(log_likelihood(target, x + h)[0] - log_likelihood(target, x - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(log_likelihood(target, x)[1], slopes, rtol=1e-5, atol=1e-4)


def test_a_two_parameter_posterior_matches_quadrature():
    y = np.array([2, 0, 1, 4, 3, 0, 1, 0])
    flat = {"intercept": priors.Normal(-5, 2)}
    summary = sts.fit(sts.CountyModel(spatial=None, priors=flat), one_region(y), seed=1, draws=10_000).summary()
    intercept, lag = np.meshgrid(np.linspace(-11, -3, 300), np.linspace(-4, 4, 300))
    mean = (1000 - np.cumsum(y / 0.75 + 0.1 * y)[:-1]) * np.exp(
        intercept[..., None] + lag[..., None] * np.log1p(y[:-1] / 0.75)
    )
    weight = (
        stats.poisson.pmf(y[1:], mean).prod(axis=2) * stats.norm.pdf(intercept, -5, 2) * stats.t.pdf(lag, 4, 0, 0.5)
    )
    for name, values in (("intercept", intercept), ("lag", lag)):
        exact = np.average(values, weights=weight)
        sd = np.sqrt(np.average((values - exact) ** 2, weights=weight))
        assert summary.loc[name, ["mean", "sd"]].tolist() == pytest.approx([exact, sd], abs=0.03 * sd)


def test_effects_sum_to_zero_in_each_component_and_an_island_is_free(fit):
    effects = fit.draws["posterior"]["spatial_effect"].to_numpy()
    np.testing.assert_allclose([effects[..., :9].sum(axis=2), effects[..., 9:11].sum(axis=2)], 0, atol=1e-8)
    assert effects[..., 11].std() > 0.01


def test_a_seed_gives_the_same_numbers_on_any_number_of_threads(fit, panel, monkeypatch):
    monkeypatch.setenv("SPACETIME_SIR_THREADS", "1")
    again = sts.fit(sts.CountyModel(), panel, seed=1)
    pd.testing.assert_frame_equal(again.diagnostics(), fit.diagnostics(), check_exact=True)
    assert again.criteria == fit.criteria
    assert sts.fit(sts.CountyModel(), panel, seed=2).criteria != fit.criteria


def test_too_few_draws_are_loudly_unconverged(panel):
    with pytest.warns(sts.ConvergenceWarning, match="NOT CONVERGED"):
        fit = sts.fit(sts.CountyModel(), panel, seed=1, draws=20)
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)
    with pytest.warns(sts.DataWarning, match="holds its last one"):
        assert "NOT CONVERGED" in repr(fit.forecast())


def test_missing_counts_are_left_out_of_the_likelihood(panel, fit):
    cases = panel.cases.copy()
    cases[0, 5:8] = cases[3, -1] = np.nan
    gappy = sts.fit(sts.CountyModel(), replace(panel, cases=cases, future_covariates=STILL), seed=1)
    assert gappy.pointwise["waic"].count() == fit.pointwise["waic"].count() - 4
    assert np.isfinite(gappy.forecast(3).draws).all()
    assert np.isnan(gappy.replicate(5)[:, 0, 5:8]).all()
    with pytest.raises(sts.InputError, match="different observations"):
        sts.compare({"all": fit, "gappy": gappy})


def test_fitted_counts_and_replicates_agree_with_the_data(fit, panel):
    fitted = fit.series().query("quantity == 'fitted'").pivot(index="region", columns="date", values="mean")
    assert fitted.loc[panel.total_id].sum() == pytest.approx(panel.cases[:, 1:].sum(), rel=0.005)
    np.testing.assert_allclose(fit.replicate(2000).mean(axis=0)[:, 1:], fitted.loc[list(panel.regions)], rtol=0.06)


@pytest.mark.parametrize(
    "settings",
    [
        {"neighbours": "separate", "weekday": True, "likelihood": "negative-binomial"},
        {"time": sts.RandomWalk(), "neighbours": True},
        {"time": sts.RandomWalk(2), "likelihood": "lognormal"},
    ],
    ids=["weekdays", "walk", "second-order walk"],
)
@pytest.mark.slow
def test_forecast_intervals_cover_a_simulated_future(settings):
    model, inside = sts.CountyModel(covariates=("poverty",), **settings), []
    for seed in range(10):
        whole = small_map.simulated(model, days=24, seed=seed, sigma_day=0.05, intercept=-8).panel
        draws = sts.fit(model, whole.between(end=whole.dates[-5]), seed=seed).forecast(4, draws=500).draws
        low, high = np.quantile(draws, [0.1, 0.9], axis=0)
        inside.append(np.mean((low <= whole.cases[:, -4:]) & (whole.cases[:, -4:] <= high)))
    assert abs(np.mean(inside) - 0.8) < 3 * stats.sem(inside)


def test_an_explosive_forecast_stops_at_the_population():
    panel = one_region([1, 3, 10, 40, 200, 1200], population=[20_000])
    paths = sts.fit(sts.CountyModel(spatial=None), panel, seed=1).forecast(28).draws
    assert 5000 < paths.sum(axis=2).min() <= paths.sum(axis=2).max() <= 20_000


def test_a_used_up_population_is_named():
    with pytest.warns(sts.DataWarning, match="population of a"):
        sts.CountyModel(spatial=None)._check(one_region([500, 500, 3, 1]))


def test_the_ladder_leaves_out_model_3_without_a_covariate(panel):
    assert list(sts.ladder(panel)) == list("12345")
    with pytest.warns(sts.DataWarning, match="Model 3"):
        assert list(sts.ladder(replace(panel, covariates={}))) == list("1245")


def test_each_row_of_the_sensitivity_table_is_a_fit_at_its_share(panel):
    table = sts.sensitivity({"3": sts.CountyModel()}, panel, (0.1, 0.7), seed=1)
    means = table.pivot(index="parameter", columns="asymptomatic_share", values="mean")
    direct = sts.fit(sts.CountyModel(asymptomatic_share=0.7), panel, seed=1).summary()["mean"]
    assert means[0.7].to_dict() == direct.to_dict()
    assert means.loc["intercept", 0.7] < means.loc["intercept", 0.1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"smooth": 2}, "odd number"),
        ({"smooth": 3, "likelihood": "poisson"}, "lognormal"),
        ({"likelihood": "normal"}, "negative-binomial"),
        ({"asymptomatic_share": 1}, "below 1"),
        ({"spatial": "icar"}, "ICAR"),
        ({"as_published": True, "mixing": "frequency"}, "Choose one"),
        ({"covariates": "income"}, "no covariate 'income'"),
        ({"priors": {"sigma_day": priors.HalfNormal(1)}}, "parameters are intercept, lag"),
        ({"priors": {"sigma_spatial": priors.Normal(0, 1)}}, "HalfNormal"),
    ],
)
def test_a_bad_model_is_refused(panel, settings, message):
    with pytest.raises(sts.InputError, match=message):
        sts.fit(sts.CountyModel(**settings), panel)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"population": None}, "population"),
        ({"cases": np.zeros((12, 30))}, "no cases"),
        ({"cases": np.full((12, 30), 0.5)}, "whole numbers"),
        ({"covariates": {"x": np.ones(12)}}, "constant"),
        ({"covariates": {"x": np.append(np.arange(11), np.nan)}}, "missing in 11"),
        ({"covariates": {"a": np.arange(12), "b": 1 - 2 * np.arange(12)}}, "a, b determine one another"),
        ({"covariates": {"lag": np.arange(12)}}, "Rename"),
    ],
)
def test_a_bad_panel_is_refused(panel, change, message):
    with pytest.raises(sts.InputError, match=message):
        sts.fit(sts.CountyModel(), replace(panel, **change))


@pytest.mark.parametrize("regions", [2, 3, 5])
@pytest.mark.parametrize("spatial", [sts.ICAR(), sts.BYM(), sts.Independent()], ids=repr)
def test_a_few_islands_leave_the_level_to_the_intercept(panel, regions, spatial):
    graph = sts.Graph(panel.regions[:regions])
    few = sts.Panel(graph=graph, dates=panel.dates, cases=panel.cases[:regions], population=panel.population[:regions])
    medians = sts.fit(sts.CountyModel(spatial=spatial), few, seed=1).diagnostics()["median"]
    assert medians["intercept"] == pytest.approx(-9, abs=1)


def test_one_region_gets_a_ladder_with_no_spatial_effect():
    lone = one_region([3, 5, 4, 8, 6, 7])
    with pytest.warns(sts.DataWarning, match="left out"):
        assert sts.ladder(lone) == {name: sts.ladder(spatial=None, covariates=())[name] for name in "14"}
    with pytest.warns(sts.DataWarning, match="no spatial effect"):
        assert sts.fit(sts.CountyModel(), lone, seed=1).effects().empty


def test_a_covariate_in_small_units_is_pointed_out(panel):
    with pytest.warns(sts.DataWarning, match="shrinks its effect"):
        sts.CountyModel()._check(replace(panel, covariates={"share": panel.covariates["poverty"] / 100}))


def test_days_with_no_counts_do_not_reset_the_forecast_level():
    model = sts.CountyModel(time=sts.Independent(), covariates=())
    truth = {"intercept": -9, "lag": 0.1, "sigma_spatial": 0.3, "sigma_day": 1, "day_effect": np.repeat([-1, 1], 14)}
    whole = sts.simulate(model, small_map.blank(29), truth, seed=1).panel
    gappy = replace(whole, cases=np.where(np.arange(29) < 22, whole.cases, np.nan))
    total = sts.fit(model, gappy, seed=1).forecast().total().draws
    assert np.median(total) == pytest.approx(whole.cases[:, -7:].sum() / 7, rel=0.1)


def test_arguments_of_the_wrong_kind_get_clear_errors(fit, panel):
    for call in (
        lambda: sts.fit(fit.model, panel.to_frame()),
        lambda: sts.fit(fit.model, panel, draws=100.0),
        lambda: sts.fit(fit.model, panel, engine="stan"),
        lambda: fit.forecast(1.5),
        lambda: fit.forecast(seed=-1),
    ):
        with pytest.raises(sts.InputError):
            call()


def test_simulate_names_what_it_lacks():
    with pytest.raises(sts.InputError, match="Add or remove lag, mobility, poverty, sigma_spatial"):
        sts.simulate(sts.CountyModel(), small_map.blank(), {"intercept": -9})
