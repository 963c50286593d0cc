from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import small_map
from scipy import special, stats

import spacetime_sir as sts
from spacetime_sir import priors
from spacetime_sir.inference.latent.model import INTERACTION

FOURTH = sts.RiskModel(covariates=("poverty",), interaction="IV")


@pytest.fixture(scope="module")
def simulation():
    return small_map.simulated_risks(FOURTH, quarters=8)


@pytest.fixture(scope="module")
def fit(simulation):
    """One region and one further cell have no count, and one cell has nobody in it."""
    cases, expected = simulation.panel.cases.copy(), simulation.panel.expected.copy()
    cases[4] = cases[7, 2] = np.nan
    cases[0, 0] = expected[0, 0] = 0
    return sts.fit(FOURTH, replace(simulation.panel, cases=cases, expected=expected), seed=1)


def undated(cases, **fields):
    graph = sts.Graph.from_pairs([], [str(i) for i in range(len(cases))])
    columns = {name: np.array(x, dtype=float)[:, None] for name, x in fields.items()}
    return sts.Panel(
        graph=graph, dates=[pd.NaT], period="single", cases=np.array(cases, dtype=float)[:, None], **columns
    )


@pytest.mark.parametrize("likelihood", ["poisson", "binomial"])
def test_a_range_counts_as_its_probability(likelihood):
    people, nan = np.array([30, 40, 50, 20]), np.nan
    ranges = {"least_cases": [nan, 1, 0, nan], "most_cases": [nan, 4, 9, nan]}
    panel = undated([12, nan, nan, 0], population_by_date=people, **ranges)
    fit = sts.fit(sts.RiskModel(spatial=None, likelihood=likelihood), panel, seed=1, draws=4000)
    grid = np.linspace(-6, 3, 2000)[:, None]
    counts = (
        stats.binom(people, special.expit(grid))
        if likelihood == "binomial"
        else stats.poisson(people * 0.24 * np.exp(grid))
    )
    chances = counts.cdf([12, 4, 9, 0]) - counts.cdf([11, 0, -1, -1])
    weights = chances.prod(axis=1) * stats.norm.pdf(grid[:, 0], 0, 10)
    risk = special.expit(grid[:, 0]) / 0.24 if likelihood == "binomial" else np.exp(grid[:, 0])
    table = sts.risk_table(fit, threshold=0.5)
    np.testing.assert_allclose(table["mean"], np.average(risk, weights=weights), rtol=0.015)
    np.testing.assert_allclose(table["prob_raised"], np.average(risk > 0.5, weights=weights), atol=0.03)
    np.testing.assert_allclose(table["expected"], 0.24 * people)
    assert table["date"].isna().all()
    assert fit.pointwise["waic"].count() == 4


def test_the_interaction_keeps_its_constraints_and_an_island_has_its_own_walk(fit):
    delta = fit.draws["thinned"][INTERACTION].to_numpy()
    for sums in (delta.sum(axis=3), delta[:, :, :9].sum(axis=2), delta[:, :, 9:11].sum(axis=2)):
        np.testing.assert_allclose(sums, 0, atol=1e-4)
    assert delta[:, :, 11].std() > 0.05


def test_cells_with_no_count_are_predicted(fit, simulation):
    table, truth = sts.risk_table(fit), simulation.truth
    poverty = fit.panel.covariates["poverty"]
    by_region = truth["spatial_effect"] + truth["poverty"] * (poverty - poverty.mean())
    true = np.exp(by_region[:, None] + truth["time_effect"] + truth[INTERACTION]).ravel()
    assert ((table["lower"] < true) & (true < table["upper"])).mean() > 0.85
    widths = np.log(table["upper"] / table["lower"]).groupby(table["region"]).mean()
    assert widths.idxmax() == "04"
    assert table["ratio"].isna().sum() == 10 == 96 - fit.pointwise["waic"].count()
    fitted = fit.series().query("quantity == 'fitted' and region != 'total'")["mean"]
    np.testing.assert_allclose(fitted, table["mean"] * table["expected"], rtol=0.06, atol=1e-9)


def test_a_seed_gives_the_same_numbers_on_any_number_of_threads(fit, monkeypatch):
    monkeypatch.setenv("SPACETIME_SIR_THREADS", "1")
    assert sts.fit(FOURTH, fit.panel, seed=1).criteria == fit.criteria


def test_a_saved_fit_gives_the_same_risks(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = sts.load(tmp_path / "fit.nc")
    assert again.model == FOURTH
    pd.testing.assert_frame_equal(sts.risk_table(again), sts.risk_table(fit))


def test_cells_that_have_not_converged_are_named(simulation):
    with pytest.warns(sts.ConvergenceWarning, match="The cells have not converged"):
        assert not sts.fit(FOURTH, simulation.panel, seed=1, draws=20).converged


@pytest.mark.filterwarnings("ignore:Estimated shape parameter", "ignore:For one or more samples")
def test_arviz_gives_our_loo(fit):
    import arviz as az

    ladder = sts.fit(sts.CountyModel(), small_map.simulated(sts.CountyModel()).panel, seed=1)
    for ours in (fit, ladder):
        groups = ours.to_arviz()
        loo = az.loo(groups)
        assert -2 * (loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd) == pytest.approx(
            ours.criteria["loo"], abs=0.5
        )
        assert groups["posterior_predictive"]["cases"].shape == groups["log_likelihood"]["cases"].shape


def test_a_coefficient_does_not_depend_on_its_units(simulation):
    model, poverty = sts.RiskModel(covariates=("poverty",)), simulation.panel.covariates["poverty"]
    panels = (replace(simulation.panel, covariates={"poverty": unit * poverty + 5}) for unit in (1, 1e-4))
    plain, tiny = (sts.fit(model, panel, seed=1).summary().loc["poverty"] for panel in panels)
    assert 1e-4 * tiny["mean"] == pytest.approx(plain["mean"], abs=0.15 * plain["sd"])


def test_a_factor_has_its_commonest_level_as_the_base(tmp_path):
    panel = undated([400, 400, 400, 800, 200], expected=[400] * 5)
    panel = replace(panel, factors={"kind": ["z", "z", "z", "a/b", "c"]})
    sts.fit(sts.RiskModel(spatial=None), panel, seed=1).save(tmp_path / "fit.nc")
    means = sts.load(tmp_path / "fit.nc").summary()["mean"].drop("intercept")
    assert means.to_dict() == pytest.approx({"kind[a|b]": np.log(2), "kind[c]": -np.log(2)}, abs=0.01)


@pytest.mark.parametrize("name", ["I", "IV", "ar1", "binomial", "varying", "seasons by group"])
@pytest.mark.slow
def test_a_forecast_has_the_distribution_of_the_simulated_future(name):
    """With the truth in place of the posterior, a count's rank among the paths is uniform."""
    model, ranks = small_map.RISK_MODELS[name], []
    fit = sts.fit(model, cut(small_map.simulated_risks(model, quarters=8).panel), seed=1)
    for seed in range(40):
        whole, truth = small_map.simulated_risks(model, quarters=8, seed=seed)
        paths = knowing(replace(fit, panel=cut(whole)), whole, truth).forecast(2, draws=60, seed=seed).draws
        ranks.append(((paths < whole.cases[:, -2:]).mean(axis=0) + (paths <= whole.cases[:, -2:]).mean(axis=0)) / 2)
    for value, wanted in ((np.array(ranks), 0.5), (abs(np.array(ranks) - 0.5), 0.25)):
        by_seed = value.mean(axis=(1, 2))
        assert abs(by_seed.mean() - wanted) < 3.5 * stats.sem(by_seed)


def cut(panel):
    """Two quarters short. Exposure is held in a forecast, so it is made the last quarter's."""
    past = panel.between(end=panel.dates[-3], known=["mobility"])
    held = {"population_by_date": panel.population_by_date, "expected": panel.expected}
    return replace(past, **{name: x[:, [0, 1, 2, 3, 4, -1]] for name, x in held.items() if x is not None})


def knowing(fit, whole, truth):
    """The fit with every draw set to the truth, which is moved to the centres of the shorter panel."""
    truth, shift = dict(truth), {}
    if "mobility" in truth:
        shift["mobility"] = fit.panel.covariates["mobility"].mean() - whole.covariates["mobility"].mean()
    shift |= {"trend": -1.0} if "trend" in truth else {}
    for name, change in shift.items():
        truth["intercept"] += truth[name] * change
        for effect in ("spatial_effect", "time_effect"):
            truth[effect] = truth[effect] + truth.get(f"{name}_{effect}", 0) * change
    draws = fit.draws.copy(deep=True)
    for group in {"posterior", "thinned"} & set(draws):
        for name, variable in draws[group].data_vars.items():
            variable.data[:] = np.asarray(truth[name])[..., :6] if "date" in variable.dims else truth[name]
    return replace(fit, draws=draws)


def test_cross_validation_matches_its_closed_form():
    """With as many folds as cells it is leave-one-out, and under a flat prior the prediction is negative binomial."""
    cases, expected = np.array([14, 30, 9, 22, 41]), np.array([15.0, 25, 12, 20, 30])
    model = sts.RiskModel(spatial=None, priors={"intercept": priors.Normal(0, 100)})
    fit = sts.fit(model, undated(cases, expected=expected), seed=1)
    exact = -2 * stats.nbinom.logpmf(cases, cases.sum() - cases, 1 - expected / expected.sum())
    validated = sts.cross_validate(fit, folds=5)
    np.testing.assert_allclose(validated.pointwise["cv"].to_numpy().ravel(), exact, atol=0.1)
    assert sts.compare({"only": validated}).attrs["criterion"] == "cv"


def test_whole_regions_are_held_out_together():
    """Two regions with one rate: each is predicted from the other's total alone."""
    cases = np.array([[10, 14, 12], [30, 25, 33]])
    panel = sts.Panel(
        graph=sts.Graph(["a", "b"]),
        dates=pd.date_range("2020-01-01", periods=3),
        cases=cases,
        expected=[[12] * 3, [24] * 3],
    )
    fit = sts.fit(sts.RiskModel(spatial=None, time=None, priors={"intercept": priors.Normal(0, 100)}), panel, seed=1)
    exact = -2 * stats.nbinom.logpmf(cases, [[88], [36]], [[72 / 84], [36 / 60]])
    np.testing.assert_allclose(sts.cross_validate(fit, "regions", folds=2).pointwise["cv"], exact, atol=0.1)


def test_the_ladder_suits_the_panel(simulation):
    one = undated([1, 2], expected=[1, 2])
    assert list(sts.risk_ladder(one)) == ["independent", "icar", "bym2"]
    assert list(sts.risk_ladder(one, spatial=sts.Leroux())) == ["leroux"]
    assert [x.interaction for x in sts.risk_ladder(simulation.panel).values()] == [None, "I", "II", "III", "IV", "ar1"]
    assert list(sts.risk_ladder(simulation.panel, interaction="II")) == ["II"]
    assert sts.risk_ladder(simulation.panel, season="setting")["main"].covariates == ("poverty", "mobility")


@pytest.mark.parametrize(
    ("settings", "fields", "message"),
    [
        ({}, {"expected": [0, 2]}, "--min-population"),
        ({}, {}, "--expected FILE:COLUMN, or each region's population"),
        ({"likelihood": "binomial"}, {"population_by_date": [2, 9]}, "more cases than people, as in 0"),
        ({"interaction": "IV"}, {"expected": [1, 2]}, "two regions and two dates"),
        ({"season": True}, {"expected": [1, 2]}, "Undated counts have no seasons"),
        ({"varying": {"lag": "region"}}, {"expected": [1, 2]}, "lag cannot vary"),
        ({"varying": {"trend": "region"}}, {"expected": [1, 2]}, "no course in time"),
        ({"varying": {"trend": "place"}}, {"expected": [1, 2]}, "region, time"),
        ({"priors": {"sigma_time": priors.HalfNormal(1)}}, {"expected": [1, 2]}, "There is a prior for sigma_time"),
        ({"likelihood": "lognormal"}, {"expected": [1, 2]}, "likelihood of a risk model"),
    ],
)
def test_what_cannot_be_fitted_is_refused(settings, fields, message):
    with pytest.raises(sts.InputError, match=message):
        sts.fit(sts.RiskModel(**settings), undated([3, 1], **fields))
