import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from models.statespace.statespace_oracles import ORDINARY, count_law, panel_of, simulated_counts, solved_incidence
from scipy import stats

import spacetime_sir as sts
from spacetime_sir.cli.main import cli
from spacetime_sir.evaluation.statespace import error_table
from spacetime_sir.models.statespace import backend, sampling, weeks
from spacetime_sir.models.statespace.model import variants
from spacetime_sir.models.statespace.parameters import priors_for
from spacetime_sir.models.statespace.reporting import CountLaw

pytestmark = pytest.mark.slow

MONTHLY = sts.Panel(
    graph=sts.Graph("A"),
    dates=pd.date_range("2020-01-31", periods=30, freq="ME"),
    period="month",
    cases=np.ones((1, 30)),
)


@pytest.fixture(scope="module")
def diagnosed():
    """The posteriors whose multivariate diagnostics were computed on the way to ``fitted``."""
    return []


@pytest.fixture(scope="module")
def fitted(diagnosed):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            sampling, "multivariate_diagnostics", lambda x: diagnosed.append(x) or sts.multivariate_diagnostics(x)
        )
        return sts.fit(sts.StateSpace(), panel_of(simulated_counts(8, seed=1)), seed=1)


def test_it_converges_on_the_simulated_truth(fitted):
    assert fitted.converged
    summary = fitted.summary()
    assert all(row.lower < ORDINARY[name] < row.upper for name, row in summary.iterrows())
    assert summary.loc["volatility", "upper"] < 0.4
    series = fitted.series().set_index("quantity")
    truth = 0.6 * 5e6 * solved_incidence(ORDINARY, np.random.default_rng(1).standard_normal(56))
    assert ((series.loc["fitted", "lower"] < truth) & (truth < series.loc["fitted", "upper"])).sum() >= 7
    together = sts.multivariate_diagnostics(fitted)
    errors = together[[f"mcse[{name}]" for name in summary.index]].to_numpy()
    batches = np.array(
        [fitted.draws["posterior"][name].to_numpy().reshape(80, -1).mean(axis=1) for name in summary.index]
    )
    np.testing.assert_allclose(errors, stats.sem(batches, axis=1), rtol=0.35)


def test_a_forecast_continues_each_draws_own_state(fitted):
    """With the noise taken out, its mean is that of the solved equations from the draws' last states."""
    posterior = fitted.draws["posterior"].to_dataset().isel(chain=[0], draw=[0, 500])
    quiet = posterior.assign(volatility=0 * posterior["volatility"], overdispersion=0 * posterior["volatility"])
    draws = fitted.draws.copy()
    draws["posterior"] = quiet
    expected = []
    for draw in range(2):
        last = {name: float(x) for name, x in quiet.isel(chain=0, draw=draw, region=0, date=-1).items()}
        present = last["susceptible"] + last["infectious"]
        start = {
            "initial_removed": 1 - present / 5e6,
            "initial_log_infectious": np.log(last["infectious"] / present),
            "initial_log_transmission_rate": np.log(last["transmission_rate"]),
        }
        expected.append(last["reporting"] * 5e6 * solved_incidence(ORDINARY | last | start, np.zeros(28)))
    forecast = replace(fitted, draws=draws).forecast(4)
    np.testing.assert_allclose(forecast.draws.mean(axis=0)[0], np.mean(expected, axis=0), rtol=0.01)
    assert (forecast.step, forecast.reference_date) == (7, fitted.panel.dates[-1])


def test_a_saved_fit_forecasts_alike(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    loaded = sts.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.criteria) == (fitted.model, fitted.criteria)
    np.testing.assert_array_equal(loaded.forecast(4).draws, fitted.forecast(4).draws)
    np.testing.assert_array_equal(loaded.replicate(), fitted.replicate())


@pytest.mark.parametrize("likelihood", ["truncated-normal", "negative-binomial"])
def test_counts_are_drawn_from_the_likelihood(likelihood):
    ours = CountLaw(np.full(20_000, 2000.0), 0.4, np.array(0.8), likelihood == "negative-binomial")
    counts, law = ours.draw(np.random.default_rng(0)), count_law(likelihood, 2000.0, 0.4, 0.8)
    assert stats.kstest(counts, law.cdf).pvalue > 0.001


@pytest.mark.parametrize("likelihood", ["truncated-normal", "negative-binomial"])
def test_the_pointwise_likelihood_is_scipys(fitted, likelihood):
    counts, positions = fitted.panel.cases[0].copy(), np.array([0, 1500, 3999])
    counts[[2, 5]] = np.nan, 0
    fit = replace(fitted, panel=panel_of(counts))
    found = backend.log_likelihood(sts.StateSpace(likelihood=likelihood), fit, positions)
    draws = fit.draws["posterior"].to_dataset().isel(region=0).stack(sample=("chain", "draw")).isel(sample=positions)
    law = count_law(likelihood, *(draws[k].to_numpy().astype(float) for k in ("fitted", "reporting", "overdispersion")))
    exact = law.logpmf(counts[:, None]) if likelihood == "negative-binomial" else law.logpdf(counts[:, None])
    np.testing.assert_allclose(found, exact.T[:, None], rtol=1e-6)
    assert np.isnan(found[..., 2]).all()


def test_the_saved_errors_are_those_of_the_saved_draws(fitted):
    together = sts.multivariate_diagnostics(fitted)
    assert fitted.criteria["psrf"] == together["psrf"]
    assert error_table({"sir": fitted})["mcse"].tolist() == together.iloc[2:].tolist()


def test_a_converged_fit_is_diagnosed_once(fitted, diagnosed):
    assert fitted.converged
    assert len({id(posterior) for posterior in diagnosed}) == len(diagnosed) > 0


def test_arviz_gets_the_likelihood_and_a_replicate_of_each_draw(fitted):
    groups = fitted.to_arviz(250)
    draws, counts = groups["posterior"], fitted.panel.cases[0]
    mean = draws["fitted"].to_numpy()[:, :, 0].astype(float)
    law = count_law(
        "truncated-normal", mean, *(draws[k].to_numpy()[..., None] for k in ("reporting", "overdispersion"))
    )
    np.testing.assert_allclose(groups["log_likelihood"]["cases"], law.logpdf(counts), rtol=1e-5)
    np.testing.assert_array_equal(groups["observed_data"]["cases"], counts)
    # Uniform only if each replicate comes from the draw that it stands beside.
    levels = law.cdf(groups["posterior_predictive"]["cases"].to_numpy())
    assert stats.kstest(levels[..., -1].ravel(), "uniform").pvalue > 0.001


def test_a_population_that_varies_is_told():
    daily = panel_of(np.ones(21), step=1)
    growing = replace(daily, population=None, population_by_date=np.linspace(990, 1000, 21)[None])
    with pytest.warns(sts.DataWarning, match=r"varies by date in A.*1,000 for A.*1\.00%"):
        weekly = sampling.prepared(growing)
    assert (weekly.population.tolist(), weekly.cases.tolist()) == ([1000], [[7, 7, 7]])
    assert sampling.prepared(replace(daily, population_by_date=np.full((1, 21), 5e6))).population == [5e6]


@pytest.mark.parametrize("shift", range(7))
def test_weeks_that_are_not_the_hubs_are_told_with_dates_that_align_them(shift):
    daily = panel_of(np.ones(60), step=1)
    start = pd.Timestamp("2020-03-08") + pd.Timedelta(days=shift)
    note = weeks.hub_note(weeks.in_weeks(daily.between(start, start + pd.Timedelta(days=34))))
    assert bool(note) == (start.day_name() != "Sunday")
    if note:
        aligned = daily.between(*re.findall(r"\d{4}-\d\d-\d\d", note))
        assert (aligned.dates[0], len(aligned.dates)) == (pd.Timestamp("2020-03-15"), 28)


@pytest.mark.parametrize(("factor", "message"), [(0, "far below"), (6, "backlog")])
def test_an_odd_week_gives_a_warning_and_a_result(factor, message):
    counts = simulated_counts(6, seed=1)
    counts[3] *= factor
    with pytest.warns(sts.DataWarning, match=f"{message}.*2020-03-28"):
        fit = sts.fit(sts.StateSpace(), panel_of(counts), seed=1)
    assert np.isfinite([*fit.criteria.values(), *fit.summary().to_numpy().ravel()]).all()
    assert np.isfinite(fit.forecast(4).draws).all()


@pytest.mark.parametrize("counts", [[0, 0, 0, 0], [0, 0, 900_000, 0]])
def test_absurd_series_give_no_nan(counts):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sts.DataWarning)
        with pytest.warns(sts.ConvergenceWarning):
            fit = sts.fit(sts.StateSpace(), panel_of(counts), seed=1, draws=20)
    assert np.isfinite(fit.criteria["log_evidence"])
    assert np.isfinite(fit.forecast(4).draws).all()


def test_missing_weeks_are_named_and_steep_growth_is_not():
    assert weeks.oddities(panel_of([900, 20_000, 46_000, 66_000, 64_000, 30_000])) == []
    (note,) = weeks.oddities(panel_of([100, np.nan, 120, 130]))
    assert "missing" in note
    assert "2020-03-14" in note


@pytest.mark.parametrize("trend", [1.5, 1, 0.7])
@pytest.mark.parametrize("factor", [0, 0.1, 5, 40])
def test_only_the_odd_week_is_blamed(trend, factor):
    (note,) = weeks.oddities(panel_of(2000 * trend ** np.arange(7) * [1, 1, 1, factor, 1, 1, 1]))
    assert f"{'a backlog' if factor > 1 else 'reporting'}, in A's week to 2020-03-28." in note


def test_days_are_summed_into_weeks_from_either_end():
    daily = panel_of(np.arange(23), step=1)
    assert weeks.in_weeks(daily).cases.tolist() == [[35, 84, 133]]
    with pytest.warns(sts.DataWarning, match="ends on 2020-03-27"):
        weekly = weeks.in_weeks(weeks.from_first_day(daily))
    assert weekly.cases.tolist() == [[21, 70, 119]]
    assert weeks.first_day(weekly) == daily.dates[0]


@pytest.mark.parametrize(("switch", "early"), [(None, 4), ("2020-03-15", 2), ("2020-03-18", 2), ("2020-03-19", 3)])
def test_the_switch_goes_to_the_nearest_start_of_a_week(switch, early):
    assert weeks.early_weeks(sts.StateSpace(reporting="two-period", switch_date=switch), panel_of(np.ones(8))) == early


def test_the_seeds_prior_moves_only_when_the_first_week_rules_it_out():
    def seed_prior(first):
        return priors_for(["initial_log_infectious"], {}, np.array([np.nan, first]), 5e6)["initial_log_infectious"]

    assert seed_prior(0) == seed_prior(500) == sts.priors.Uniform(-16, -9)
    assert seed_prior(15_000) == sts.priors.Uniform(-10, -3)


@pytest.mark.parametrize(
    ("settings", "panel", "message"),
    [
        ({"compartments": "sis"}, None, "sir, seir"),
        ({"switch_date": "2020-04-07"}, None, "two-period"),
        ({"reporting": "two-period", "switch_date": "Easter"}, None, "Write it as"),
        ({"priors": {"latent_period": sts.priors.Gamma(2, 1)}}, None, "name of a prior"),
        ({"priors": {"reporting": sts.priors.Normal(0.5, 0.1)}}, None, "between 0 and 1"),
        ({"priors": {"volatility": 0.1}}, None, "spacetime_sir.priors"),
        ({"reporting": "two-period"}, panel_of([1, 2, 3, 4]), "each side of its switch on 2020-03-29"),
        ({}, panel_of(np.ones(20), step=1), "3 whole weeks"),
        ({}, panel_of(np.ones(5), step=1), "3 whole weeks"),
        ({}, panel_of([1, np.nan, np.nan, 4]), "Fewer than 3 weeks"),
        ({}, panel_of([50, 60, 70], population=100), "more cases than people"),
        ({}, replace(panel_of([1, 2, 3]), population=None), "--population"),
        ({}, MONTHLY, "needs daily or weekly counts, and these are monthly"),
        ({}, sts.Panel(graph=sts.Graph("A"), dates=[pd.NaT], period="single", cases=[[1]]), "these are undated"),
    ],
)
def test_bad_input_is_refused(settings, panel, message):
    with pytest.raises(sts.InputError, match=message):
        sts.fit(sts.StateSpace(**settings), panel)


def test_each_setting_goes_to_the_models_that_have_it():
    settings = {"switch_date": "2020-04-01", "likelihood": "negative-binomial"}
    prior = {"latent_period": sts.priors.Gamma(4, 1)}
    models = variants(None, priors=prior, **settings).values()
    assert [(bool(x.priors), bool(x.switch_date)) for x in models] == [(0, 0), (0, 1), (1, 0), (1, 1)]
    with pytest.raises(sts.InputError, match="latent_period"):
        variants(["sir-two-period"], priors=prior, **settings)
    with pytest.raises(sts.InputError, match="--switch-date"):
        variants(["seir-constant"], priors=prior, **settings)


def test_it_runs_in_a_weekly_backtest():
    daily = panel_of(np.repeat(simulated_counts(6, seed=1) // 7, 7), step=1)
    with pytest.warns(sts.ConvergenceWarning):
        result = sts.backtest(sts.StateSpace(), daily, weekly=True, origins=["2020-04-04"], draws=50, seed=1, workers=1)
    scored = result.scored().query("model_id == 'statespace'")
    assert scored["target_end_date"].tolist() == [pd.Timestamp("2020-04-11")]
    assert scored["coverage_95"].all()


def test_the_command_on_two_regions(tmp_path):
    counts = [np.repeat(simulated_counts(7, seed) // 7, 7) for seed in (1, 2)]
    daily, out = panel_of(counts, step=1), tmp_path / "out"
    daily.to_frame().to_csv(tmp_path / "counts.csv", index=False)
    options = "--counts new --population 5000000 --end 2020-04-12 --draws 30 --seed 1 --workers 1 --no-report"
    words = [str(tmp_path / "counts.csv"), "--models", "sir-constant,seir-two-period", "--out", str(out)]
    result = CliRunner().invoke(cli, ["statespace", *words, *options.split()], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert "NOT CONVERGED" in result.stdout
    assert "ends on 2020-04-10" in result.stderr
    assert "--start 2020-03-08 --end 2020-04-04" in " ".join(result.stderr.split())

    ladder, evidence, held_out = (pd.read_csv(out / f"{name}.csv") for name in ("ladder", "evidence", "held_out"))
    assert ladder["waic"].isna().all()
    assert ladder["log_evidence"].is_monotonic_decreasing
    np.testing.assert_allclose(
        ladder["log_evidence"], evidence.groupby("model")["log_evidence"].sum()[ladder["model"]], atol=0.01
    )
    np.testing.assert_allclose(evidence.groupby("region")["probability"].sum(), 1, atol=1e-4)
    assert (
        held_out.query("model == 'sir-constant'")["observed"].tolist()
        == weeks.in_weeks(daily).cases[:, 5:].ravel().tolist()
    )

    with pytest.warns(sts.ConvergenceWarning):
        direct = sts.fit(sts.StateSpace(), daily.between(end="2020-04-10"), seed=1, draws=30)
    assert direct.criteria == sts.load(out / "fits/sir-constant.nc").criteria

    assert CliRunner().invoke(cli, ["report", str(out)], catch_exceptions=False).exit_code == 0
    assert "What the data cannot separate" in (out / "report.html").read_text()
    drawn = {path.stem for path in (out / "figures").iterdir()}
    assert {"probabilities", "r-t-2", "transmission-rate-1", "infections-1", "correlations-2", "held-out-1"} <= drawn
