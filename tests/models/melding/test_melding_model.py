from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import spacetime_sir as sts
from spacetime_sir.cli.main import cli
from spacetime_sir.core.errors import SpacetimeSIRWarning
from spacetime_sir.inference.diagnostics.summaries import summarise
from spacetime_sir.models.melding import dynamics
from spacetime_sir.models.melding.counts import reported_compartments, weekday_factors
from spacetime_sir.models.melding.inputs import WindowPrior
from spacetime_sir.models.melding.noise import Noise, draw_errors
from spacetime_sir.priors import LogNormal, Normal, Uniform

TRUTH = {"beta": 0.12, "gamma": 0.06, "death_rate": 0.01}
POPULATION = 10**6
PUBLISHED = {"sir": [1140.27, 2076.24, 2073.62], "sird": [1140.13, 2076.20, 2044.81, 56.65]}


def epidemic(days, seed=0, surge_from=np.inf):
    """Active, recovered and dead counts of a chain binomial SIRD."""
    rng, rows = np.random.default_rng(seed), [(2000, 500, 100)]
    for day in range(1, days):
        active, recovered, dead = rows[-1]
        beta = TRUTH["beta"] * (2 if day >= surge_from else 1)
        new = rng.binomial(POPULATION - sum(rows[-1]), beta * active / (POPULATION - dead))
        healed, died, _ = rng.multinomial(active, [TRUTH["gamma"], TRUTH["death_rate"], 0])
        rows.append((active + new - healed - died, recovered + healed, dead + died))
    return np.array(rows, dtype=float).T


def panel_of(*regions):
    counts = np.stack(regions, axis=1)
    return sts.Panel(
        graph=sts.Graph("ab"[: len(regions)]),
        dates=pd.date_range("2020-03-02", periods=counts.shape[2]),
        cases=np.maximum(np.diff(counts.sum(axis=0), prepend=np.nan), 0),
        population=[POPULATION] * len(regions),
        extras=dict(zip(("active", "recovered", "dead"), counts, strict=True)),
        simulated=True,
    )


def quick(panel, structure="sird", seed=0, **settings):
    return sts.fit(sts.Melding(structure, samples=2000, **settings), panel, seed=seed, draws=250)


@pytest.fixture(scope="module")
def fit():
    return quick(panel_of(epidemic(24), epidemic(24, seed=1)))


def test_one_step_by_hand():
    rates = {"beta": 0.5, "gamma": 0.1, "death_rate": 0.02, "sigma": 0.2, "reinfection": 0.01}
    state = np.array([800.0, 50, 100, 50, 30])
    assert dynamics.step(state, rates) == pytest.approx([760, 80, 98.05, 59.95, 32])
    assert dynamics.reproduction_numbers(state, rates) == pytest.approx({"R_0": 0.5 / 0.12, "R_t": 0.4 / 0.12})


@given(st.lists(st.floats(1, 1e7), min_size=5, max_size=5), st.floats(0, 10), st.floats(0, 0.49), st.floats(0, 1))
def test_nobody_is_lost_or_negative(state, beta, removal, sigma):
    rates = {"beta": beta, "gamma": removal, "death_rate": removal, "sigma": sigma, "reinfection": 1e-4}
    path = dynamics.run(np.array(state), rates, 15)
    assert path.min() >= 0
    np.testing.assert_allclose(path.sum(axis=0), sum(state))


def test_the_likelihood_is_a_mixture_of_multivariate_t():
    rng = np.random.default_rng(0)
    walk = np.cov(draw_errors(np.ones(400_000), np.array(True), 5, rng))
    assert np.diff(np.diff(walk, axis=0), axis=1) == pytest.approx(np.eye(4), abs=0.01)
    observed, fitted = np.array([3, 9, np.nan, 14, 30]), rng.normal(10, 5, (5, 3))
    seen = [0, 1, 3, 4]
    parts = [stats.multivariate_t(observed[seen], 5 * k[seen][:, seen], df=0.2) for k in (np.eye(5), walk)]
    exact = np.log(0.3 * parts[0].pdf(fitted[seen].T) + 0.7 * parts[1].pdf(fitted[seen].T))
    assert Noise(observed, 0.7).log_likelihood(fitted) == pytest.approx(exact, abs=0.02)


def test_the_priors_densities_are_those_of_their_draws():
    model = sts.Melding("seird", priors={"gamma": LogNormal(0.1, 0.3)})
    vague, rng = WindowPrior.vague("seird"), np.random.default_rng(0)
    (names, carried), *others = vague.distributions(model).items()
    centre, scale = np.array([vague.inputs[name] for name in names]).T
    points = carried.rvs(2000, rng)
    assert carried.logpdf(points) == pytest.approx(stats.t.logpdf(points, 4, centre, scale).sum(axis=1))
    assert stats.kstest(((points - centre) / scale).ravel(), stats.t(4).cdf).pvalue > 0.001
    for (_, prior), exact in zip(others, [stats.norm(np.log(0.1), 0.3), stats.logistic, stats.logistic], strict=True):
        points = prior.rvs(2000, rng)
        assert prior.logpdf(points) == pytest.approx(exact.logpdf(points))
        assert stats.kstest(points, exact.cdf).pvalue > 0.001


def test_intervals_hold_the_simulated_rates():
    held = []
    for seed in range(4):
        found = quick(panel_of(epidemic(42, seed)), seed=seed).statistics
        for name, truth in TRUTH.items():
            lower, median, upper = found[name].sel(statistic=["lower", "median", "upper"]).values[0].T
            held += list((lower < truth) & (truth < upper))
            assert np.median(median) == pytest.approx(truth, rel=0.1)
            assert np.median(upper / lower) < 1.6
    assert np.mean(held) > 0.85


def test_a_window_never_sees_later_counts(fit):
    changed = epidemic(24)
    changed[:, 14:] *= 2
    other = quick(panel_of(changed)).draws["posterior"]["beta"].isel(region=0)
    same = (other == fit.draws["posterior"]["beta"].isel(region=0)).all(["chain", "draw"])
    assert list(same) == [True, True, False]


def test_forecasts_continue_from_the_last_day(fit):
    forecast = fit.forecast(7)
    future = np.diff(epidemic(31).sum(axis=0))[-7:]
    assert forecast.reference_date == fit.panel.dates[-1]
    assert np.median(forecast.draws[:, 0], axis=0) == pytest.approx(future, rel=0.2)
    surge = epidemic(24, surge_from=21)
    assert np.median(quick(panel_of(surge)).forecast(1).draws) > 1.15 * np.median(forecast.draws[:, 0, 0])


def test_weekday_factors_keep_their_phase():
    pattern = np.array([0.4, 0.8, 1.0, 1.2, 1.6, 1.3, 0.7])
    new = 1e5 * np.resize(pattern, 50)
    assert weekday_factors(new[:40].cumsum(), 10) == pytest.approx(new[40:] / 1e5, abs=1e-3)
    assert list(weekday_factors(new[:10].cumsum(), 2)) == [1, 1]


def test_series_errors_and_replicates_agree_and_survive_saving(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = sts.load(tmp_path / "fit.nc")
    errors, series = sts.Melding.errors(loaded), loaded.series()
    pd.testing.assert_frame_equal(errors, sts.Melding.errors(fit))
    active = series.loc[series["quantity"] == "active", "mean"].to_numpy()
    rmse = np.sqrt(np.mean((active - fit.panel.extras["active"][:, :21].ravel()) ** 2))
    assert errors.query("method == 'melding' and compartment == 'I'")["rmse"].item() == pytest.approx(rmse)
    np.testing.assert_allclose(loaded.replicate().mean(axis=0)[:, 1:21], fit.panel.cases[:, 1:21], rtol=0.25)
    assert np.array_equal(loaded.forecast(2).draws, fit.forecast(2).draws)


def test_its_summaries_are_those_of_every_other_family(fit):
    names = ["mean", "sd", "median", "lower", "upper", "prob_positive"]
    usual = summarise(fit.draws["posterior"].to_dataset())
    xr.testing.assert_allclose(fit.statistics.sel(statistic=names), usual.sel(statistic=names))


def test_arviz_gets_replicates_and_the_reason_why_there_is_no_pointwise_likelihood(fit):
    with pytest.warns(SpacetimeSIRWarning, match="az.loo.*no pointwise likelihood.*one joint density"):
        groups = fit.to_arviz(100)
    assert "log_likelihood" not in groups
    observed, replicates = groups["observed_data"]["cases"], groups["posterior_predictive"]["cases"]
    np.testing.assert_array_equal(observed, fit.panel.cases[:, 1:21].ravel())
    np.testing.assert_allclose(replicates.mean(["chain", "draw"]), observed, rtol=0.25)


def test_a_population_that_varies_is_told():
    shrinking = np.linspace(1.02 * POPULATION, POPULATION, 7)[None]
    with pytest.warns(sts.DataWarning, match=r"varies by date.*1,000,000 for a.*2\.00%"):
        found = quick(replace(panel_of(epidemic(7)), population=None, population_by_date=shrinking))
    assert found.criteria == quick(panel_of(epidemic(7))).criteria


def test_an_output_prior_pulls_as_alpha_allows():
    panel, belief = panel_of(epidemic(7)), {"R_0": LogNormal(1.4, 0.05)}
    fits = [quick(panel, priors=belief, alpha=alpha) for alpha in (0, 0.8, 1)]
    medians = [float(each.draws["posterior"]["R_0"].median()) for each in fits]
    assert 1.4 < medians[0] < medians[1] < medians[2]


def test_rate_priors_and_the_latent_period_are_obeyed():
    panel = panel_of(epidemic(14))
    drawn = quick(panel, "seird", priors={"gamma": Uniform(0.061, 0.07)}).draws["posterior"]
    assert 0.061 <= drawn["gamma"].min() < drawn["gamma"].max() <= 0.07
    assert 4.5 <= (1 / drawn["sigma"]).min() < (1 / drawn["sigma"]).max() <= 5.8
    fixed = quick(panel, "seird", latent_period=(2, 2))
    assert (fixed.draws["posterior"]["sigma"] == 0.5).all()
    assert (sts.Melding.windows(fixed)["least_squares_sigma"] == 0.5).all()


def test_only_models_of_the_same_compartments_are_ranked():
    panel = panel_of(epidemic(7))
    fits = {name: quick(panel, name) for name in ("sir", "sird", "seird")}
    assert sts.compare({name: fits[name] for name in ("sird", "seird")}).attrs["criterion"] == "log_evidence"
    with pytest.raises(sts.InputError, match="compartments S, I, R"):
        sts.compare(fits)


def test_missing_days_are_skipped():
    counts = epidemic(21)
    counts[:, [2, *range(7, 14)]] = np.nan
    with pytest.warns(sts.DataWarning, match="2 of 3 windows"):
        fit = quick(panel_of(counts))
    assert list(fit.statistics["beta"].sel(statistic="median")[0]) == pytest.approx([0.12] * 3, rel=0.15)
    assert np.isfinite(sts.Melding.errors(fit)["rmse"]).all()


def test_a_missing_compartment_follows_from_the_others():
    whole = panel_of(epidemic(7))
    extras = dict(whole.extras, confirmed=sum(whole.extras.values()))
    for absent, structure in (("recovered", "sird"), ("dead", "sir")):
        part = replace(whole, extras={name: x for name, x in extras.items() if name != absent})
        assert np.array_equal(reported_compartments(part, structure), reported_compartments(whole, structure))


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"extras": {}}, {}, "active and recovered"),
        ({"extras": {"active": np.ones((1, 7))}}, {}, "no deaths"),
        ({"extras": dict.fromkeys(["active", "recovered", "dead"], np.zeros((1, 7)))}, {}, "No recovery"),
        ({"extras": dict.fromkeys(["confirmed", "recovered", "dead"], np.ones((1, 7)))}, {}, "dated by the case"),
        ({"population": None}, {}, "population"),
        ({"population": [3000]}, {}, "nobody susceptible"),
        ({"step": 7, "dates": pd.date_range("2020-03-07", periods=7, freq="7D")}, {}, "weekly"),
        ({"period": "year", "step": 365, "dates": pd.date_range("2010", periods=7, freq="YE")}, {}, "daily.*yearly"),
        ({}, {"window": 8}, "less than one window"),
        ({}, {"window": 2}, "3 or more"),
        ({}, {"latent_period": (6, 5)}, "latent period"),
        ({}, {"priors": {"beta": Normal(0, 1)}}, "positive rate"),
        ({}, {"priors": {"R_0": stats.norm()}}, "can be saved"),
        ({}, {"priors": {"R_0": Uniform(-2, -1)}}, "2020-03-02: The priors do not overlap"),
    ],
)
def test_refusals(changes, settings, message):
    with pytest.raises(sts.InputError, match=message):
        quick(replace(panel_of(epidemic(7)), **changes), **settings)


def meld_command(tmp_path, *words):
    active, recovered, dead = epidemic(16).astype(int)
    table = {"cases": active + recovered + dead, "deaths": dead, "recovered": recovered}
    pd.DataFrame(table, pd.date_range("2020-03-02", periods=16, name="date")).to_csv(tmp_path / "counts.csv")
    common = ["--population", str(POPULATION), "--seed", "0", "--counts", "cumulative", "--out", str(tmp_path / "out")]
    return CliRunner().invoke(cli, ["meld", str(tmp_path / "counts.csv"), *common, *words])


@pytest.mark.slow
def test_the_command_writes_its_tables_and_a_report_that_warns(tmp_path):
    words = ["--prior", "r0=lognormal(30,0.5)", "--prior", "beta=lognormal(0.1,0.3)", "--engine", "resampling"]
    words += ["--prior", "gamma=lognormal(0.06,0.6)", "--no-report"]
    result = meld_command(tmp_path, *words)
    assert result.exit_code == 0, result.output
    assert "NOT CONVERGED" in result.stdout
    assert "priors conflict" in result.stderr
    errors = pd.read_csv(tmp_path / "out" / "errors.csv")
    assert list(errors) == ["method", "compartment", "rmse", "note"]
    assert list(errors["method"] + errors["compartment"]) == [
        m + c for m in ("least-squares", "melding") for c in "SIRD"
    ]
    assert pd.read_csv(tmp_path / "out" / "forecast.csv")["horizon"].max() == 14

    assert CliRunner().invoke(cli, ["report", str(tmp_path / "out")]).exit_code == 0
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for text in ("The two priors conflict", "The weights have collapsed", "Reproduction numbers", "Priors and data in"):
        assert text in page


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--prior", "lag=normal(0,1)"], "R_0, R_t"),
        (["--latent-period", "4-6"], "--model seird"),
        (["--model", "seird", "--latent-period", "soon"], "4.5-5.8"),
        (["--prior", "active=uniform(1e7,2e7)"], "do not overlap"),
    ],
)
def test_the_command_refuses(tmp_path, words, message):
    result = meld_command(tmp_path, *words)
    assert (result.exit_code, message in result.stderr, (tmp_path / "out").exists()) == (2, True, False)


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["sir", "sird", "seird"])
def test_italy(shared, structure):
    with pytest.warns(sts.DataWarning):
        panel = sts.read_panel(shared / "data/other/dpc-covid19-ita-andamento-nazionale.csv", population=60_000_000)
    fit = quick(panel, structure)
    rmse = sts.Melding.errors(fit).set_index(["method", "compartment"])["rmse"]
    assert fit.statistics.sizes["window"] == 48
    assert rmse["melding", "I"] <= 1.25 * rmse["least-squares", "I"]
    if structure == "seird":
        assert rmse["least-squares", "I"] <= 2300
    else:
        assert list(rmse["least-squares"]) == pytest.approx(PUBLISHED[structure], rel=1e-4)
