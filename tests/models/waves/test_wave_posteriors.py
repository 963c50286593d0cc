"""The sampler against an independent one's results, and against importance sampling from the documented priors."""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import spacetime_sir as sts
from spacetime_sir.models.waves.alerts import alerts
from spacetime_sir.models.waves.curves import expected_cases
from spacetime_sir.models.waves.prime.setup import read_setup
from spacetime_sir.priors import Normal, TruncatedNormal, Uniform
from spacetime_sir.report.families.waves import names

MU, SIGMA, SAMPLES = math.log(5.1), 0.418, 150_000
CHAIN = sts.Graph.from_pairs(["ab", "bc"])


def panel_of(cases, graph=None, people=1e4):
    cases = np.atleast_2d(cases)
    dates = pd.date_range("2020-04-01", periods=cases.shape[1])
    graph = graph or sts.Graph("abcdef"[: len(cases)])
    return sts.Panel(graph=graph, dates=dates, cases=cases, population=np.full(len(cases), people), simulated=True)


def curves(waves, days, mu=MU, sigma=SIGMA):
    incubation = np.column_stack([np.broadcast_to(x, len(waves)) for x in (mu, sigma)])
    return expected_cases(np.ascontiguousarray(waves, dtype=float), incubation, 48, days, 1)


def from_features(peak, ln_size, ln_width, ln_shape):
    shape = 2 + np.exp(ln_shape)
    scale = (2 + np.exp(ln_width)) / np.sqrt(shape)
    return np.stack([peak - math.exp(MU + SIGMA**2 / 2) - (shape - 1) * scale, np.exp(ln_size), shape, scale], axis=-1)


def assert_same_posterior(fit, samples, log_weights):
    """The share of the weight below each of the fit's 2.5%, 50% and 97.5% points, to within Monte Carlo error."""
    weights, summary = special.softmax(log_weights), fit.summary()
    effective = 1 / np.square(weights).sum()
    assert effective > 800
    for name, values in samples.items():
        for column, level in (("lower", 0.025), ("median", 0.5), ("upper", 0.975)):
            size = min(summary["ess"][name], summary["ess_tail"][name])
            error = math.sqrt(level * (1 - level) * (1 / effective + 1 / size))
            assert weights[values < summary[column][name]].sum() == pytest.approx(level, abs=4.5 * error), (
                name,
                column,
            )


def test_prime_s_one_wave_posterior_matches_the_corrected_reference(shared):
    setup = read_setup(shared / "data/prime/1wave/setup_NM.json")
    target = json.loads((shared / "reference/prime/posterior.json").read_text())["1wave_fixed_corrected"]
    summary = sts.fit(replace(setup.model, incubation="fixed"), setup.panel, seed=1).summary()
    assert list(summary.index) == target["names"]
    assert np.abs((summary["mean"] - target["mean"]) / target["sd"]).max() < 0.15
    assert summary["sd"].to_numpy() == pytest.approx(target["sd"], rel=0.1)


@pytest.mark.slow
def test_two_waves_under_the_default_priors_match_importance_sampling():
    cases, rng = np.array([1, 0, 2, 3, 1, 4, 2, 0, 1, 0, 0, 1, 0, 0, 2, 1, 3, 0, 2, 1]), np.random.default_rng(1)
    fit = sts.fit(sts.Waves(2), panel_of(cases), seed=2)
    size = (SAMPLES, 1, 2)
    peaks = rng.normal([5, 15], 20 / 3, size)
    others = [rng.normal(math.log(x), sd, size) for x, sd in (((cases.sum() + 1) / 2, 1.5), (7, 0.7), (4, 0.7))]
    waves, alpha = from_features(peaks, *others), np.exp(rng.normal(math.log(5), 1.5, (SAMPLES, 1)))
    logs = stats.nbinom.logpmf(cases[1:], alpha, alpha / (alpha + curves(waves, 20)[:, 0, 1:])).sum(axis=1)
    first, second = waves[:, 0].transpose(1, 2, 0)
    samples = {"t0": first[0], "N": first[1] / 1e4, "k": first[2], "dt2": second[0] - first[0], "N2": second[1] / 1e4}
    samples |= {"theta2": second[3], "ln_alpha": np.log(alpha[:, 0])}
    assert_same_posterior(fit, samples, np.where(peaks[:, 0, 0] < peaks[:, 0, 1], logs, -np.inf))


@pytest.mark.slow
def test_spatial_errors_and_uncertain_incubation_match_importance_sampling():
    cases = np.array([[8, 1, 12, 15, 5, 13, 3, 11], [4, 2, 13, 12, np.nan, 12, 4, 9], [0, 5, 6, 13, 3, 5, 9, 2]])
    priors = {
        "t0": TruncatedNormal(-7, 0.6, -8.5, -6.5),
        "N": Uniform(0.007, 0.016),
        "k": Uniform(3, 4),
        "theta": Uniform(2, 2.5),
    }
    priors |= {"ln_tau2": Normal(-16.5, 0.7), "ln_sigma_a": Uniform(-9, -8), "ln_sigma_m": Normal(-2, 0.5)}
    fit = sts.fit(
        sts.Waves(likelihood="gaussian", incubation="uncertain", priors=priors), panel_of(cases, CHAIN), seed=3
    )
    rng = np.random.default_rng(2)
    priors |= {
        "lambda": Uniform(0, 0.99),
        "incubation_mu": Uniform(1.504, 1.755),
        "incubation_sigma": Uniform(0.271, 0.542),
    }
    drawn = {name: prior.to_scipy().rvs((SAMPLES, 3), rng) for name, prior in priors.items()}
    samples = {name: x[:, 0] for name, x in list(drawn.items())[4:]}
    waves = np.stack(list(drawn.values())[:4], axis=-1)[:, :, None]
    means, logs = curves(waves, 8, samples["incubation_mu"], samples["incubation_sigma"]), 0.0
    precision = np.diag([1, 2, 1]) - samples["lambda"][:, None, None] * CHAIN.adjacency.toarray()
    shared = np.exp(samples["ln_tau2"])[:, None, None] * np.linalg.inv(precision)
    for mean, rate in zip(np.moveaxis(means, 2, 0), cases.T / 1e4, strict=True):
        sds, seen = np.exp(drawn["ln_sigma_a"][:, :1]) + np.exp(drawn["ln_sigma_m"][:, :1]) * mean, ~np.isnan(rate)
        covariance, residual = (shared + sds[:, None] ** 2 * np.eye(3))[:, seen][:, :, seen], (rate - mean)[:, seen]
        squares = (residual * np.linalg.solve(covariance, residual[..., None])[..., 0]).sum(axis=1)
        logs -= 0.5 * (squares + np.linalg.slogdet(covariance)[1])
    samples |= {f"{name}[{region}]": drawn[name][:, i] for name in ("t0", "N", "k") for i, region in enumerate("abc")}
    assert_same_posterior(fit, samples, logs)


@pytest.mark.slow
def test_pooling_matches_importance_sampling_and_informs_a_region_without_counts():
    cases, rng = np.array([[1, 2, 3, 1, 4, 2, 3], [np.nan] * 7, [0, 0, 1, 0, 0, 1, 1]]), np.random.default_rng(3)
    fit = sts.fit(sts.Waves(likelihood="poisson", pooled=True), panel_of(cases, CHAIN), seed=4)
    spectrum, vectors = np.linalg.eigh(np.diag([1, 2, 1]) - CHAIN.adjacency.toarray())
    features, samples = [], {}
    priors = {
        "peak": (3.5, 3.5),
        "ln_N": (math.log(22 / 3e4), 1.5),
        "ln_width": (math.log(7), 0.7),
        "ln_shape": (math.log(4), 0.7),
    }
    for name, (centre, spread) in priors.items():
        mean, rho = rng.normal(centre, spread, (SAMPLES, 1)), rng.random((SAMPLES, 1))
        sd = spread * rng.lognormal(math.log(0.6), 0.5, (SAMPLES, 1))
        features.append(mean + sd * (rng.normal(size=(SAMPLES, 3)) / np.sqrt(rho * spectrum + 1 - rho)) @ vectors.T)
        samples |= {f"{name}_mean": mean[:, 0], f"{name}_sd": sd[:, 0], f"{name}_rho": rho[:, 0]}
    waves = from_features(*features)
    samples |= {
        f"{name}[{region}]": waves[:, i, j] for j, name in enumerate(("t0", "N")) for i, region in enumerate("abc")
    }
    logs = stats.poisson.logpmf(cases[::2, 1:], 1e4 * curves(waves[:, ::2, None], 7)[:, :, 1:]).sum(axis=(1, 2))
    assert_same_posterior(fit, samples, logs)


@pytest.fixture(scope="module")
def two_wave_counts():
    means = curves(np.array([[[[-5, 3000, 5, 5], [50, 6000, 7, 4]]]]), 110)[0]
    return panel_of(np.random.default_rng(5).negative_binomial(20, 20 / (20 + means)), people=1e6)


@pytest.mark.slow
def test_two_simulated_waves_are_found_without_hints_and_win_by_every_criterion(two_wave_counts, tmp_path):
    fits = {str(count): sts.fit(sts.Waves(count), two_wave_counts, seed=6) for count in (1, 2)}
    ranking, summary = sts.compare(fits), fits["2"].summary()
    assert set(ranking[["waic", "dic", "aic", "bic", "crps"]].idxmin()) == {"2"}
    assert ranking["aic"]["2"] == pytest.approx(ranking["waic"]["2"], abs=4)
    assert ranking["bic"]["2"] - ranking["aic"]["2"] == pytest.approx(9 * (math.log(110) - 2))
    truth = pd.Series({"t0": -5, "N": 0.003, "k": 5, "dt2": 55, "N2": 0.006, "theta2": 4, "ln_alpha": math.log(20)})
    assert (np.abs(summary["mean"] - truth) / summary["sd"]).max() < 3

    fits["2"].save(tmp_path / "fit.nc")
    loaded = sts.load(tmp_path / "fit.nc")
    assert loaded.model == fits["2"].model
    assert np.array_equal(loaded.forecast(5).draws, fits["2"].forecast(5).draws)

    later = sts.Waves(2, day0="2020-03-22").after(fits["2"], two_wave_counts)
    assert later.priors["t0"].mean == pytest.approx(summary["mean"]["t0"] + 10)
    assert later.priors["N2"].upper == pytest.approx(summary["mean"]["N2"] + 3 * summary["sd"]["N2"])


@pytest.fixture(scope="module")
def growing_towns():
    """A fit to two simulated regions, of which the first doubles its population."""
    cases = np.random.default_rng(7).poisson(curves(np.array([[[[-5, 3000, 5, 5]], [[0, 800, 4, 6]]]]), 45)[0])
    people = np.linspace([5e4, 2e4], [1e5, 2e4], 45).T
    panel = replace(panel_of(cases), population=None, population_by_date=people, names=("Santa Fe", "Taos"))
    with pytest.warns(sts.DataWarning, match=r"population changes over time in Santa Fe \(a\), and .* latest"):
        return sts.fit(sts.Waves(), panel, seed=9, draws=1000)


def test_a_size_is_a_share_of_the_latest_population_and_a_prior_on_it_keeps_its_people(growing_towns):
    size = growing_towns.summary().loc["N[a]"]
    assert abs(size["mean"] - 3000 / 1e5) < 3 * size["sd"]
    larger = replace(growing_towns.panel, population=[4e5, 2e4], population_by_date=None)
    prior = sts.Waves().after(growing_towns, larger).priors["N[a]"]
    assert 4e5 * (prior.lower + prior.upper) / 2 == pytest.approx(1e5 * size["mean"])


def test_arviz_s_loo_of_the_pointwise_likelihood_is_ours(growing_towns):
    import arviz

    densities = growing_towns.model._log_likelihood(growing_towns, np.arange(4000))
    totals = growing_towns.draws["sample_stats"]["total_log_likelihood"]
    assert np.nansum(densities, axis=(1, 2)) == pytest.approx(np.ravel(totals), rel=1e-8)
    assert np.array_equal(np.isnan(densities[0]), growing_towns.draws["observed_data"]["cases"].isnull())
    loo = arviz.loo(growing_towns.to_arviz())
    assert -2 * (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(
        growing_towns.criteria["loo"], abs=0.2
    )


def test_parameters_are_worded_for_a_reader(growing_towns):
    fit = replace(growing_towns, model=sts.Waves(12))
    assert names.phrase(fit, "N12[a]") == "the size of wave 12 in Santa Fe"
    assert names.phrase(fit, "t0[b]") == "the start of wave 1 in Taos"
    assert names.phrase(fit, "ln_tau2") == "the spatial error (ln_tau2)"
    assert names.label(fit, "theta2[b]") == "Taos scale 2"
    assert names.meaning(fit, "ln_width2_rho") == "Wave 2's log width: likeness of neighbours"


@pytest.mark.parametrize(("period", "frequency"), [("month", "ME"), ("quarter", "QE"), ("year", "YE"), ("single", "")])
def test_waves_need_days_or_weeks(period, frequency):
    dates = pd.date_range("2001-01-01", periods=20, freq=frequency) if frequency else [pd.NaT]
    panel = sts.Panel(graph=sts.Graph(["a"]), dates=dates, period=period, cases=np.ones((1, len(dates))))
    with pytest.raises(sts.InputError, match=f"needs daily or weekly counts, and these are {panel.period.adjective}"):
        sts.fit(sts.Waves(), panel)


def test_only_the_region_with_a_new_wave_is_flagged():
    waves = np.array([[[[-5, 3000, 5, 5], [start, 4000, 5, 4]] for start in (500, 42, 500)]])
    cases = np.random.default_rng(6).poisson(curves(waves, 57)[0]).astype(float)
    cases[2, 50:] = 0
    fit = sts.fit(sts.Waves(likelihood="poisson"), panel_of(cases[:, :45], people=1e6), seed=7)
    assert alerts(fit, cases[:, 45:]).set_index("region")["flag"].to_dict() == {"a": "none", "b": "above", "c": "below"}


def test_a_seed_gives_the_same_draws_on_any_number_of_threads_and_a_short_run_says_so(two_wave_counts, monkeypatch):
    summaries = []
    for threads in "13":
        monkeypatch.setenv("SPACETIME_SIR_THREADS", threads)
        with pytest.warns(sts.ConvergenceWarning, match="NOT CONVERGED"):
            summaries.append(sts.fit(sts.Waves(), two_wave_counts, seed=8, draws=20).summary())
    pd.testing.assert_frame_equal(*summaries)


def test_counts_are_ranked_beside_the_county_models_and_smoothed_rates_are_not(two_wave_counts):
    from spacetime_sir.evaluation.comparison import require_comparable

    county = {"1": sts.CountyModel()._observations(two_wave_counts)}
    require_comparable(county | {"waves": sts.Waves._default_for("ladder")._observations(two_wave_counts)})
    with pytest.raises(sts.InputError, match=r"Gaussian density of 7-day means per person.*cannot be ranked"):
        require_comparable(
            county | {"waves": sts.Waves(likelihood="gaussian", smooth=7)._observations(two_wave_counts)}
        )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"waves": 0}, "number of waves"),
        ({"waves": 30}, "fewer waves"),
        ({"smooth": 4}, "odd width"),
        ({"weights": ("linear", 2)}, "least weight"),
        ({"incubation_sigma": 0.0}, "incubation_sigma"),
        ({"pooled": True}, "two regions"),
        ({"priors": {"N2": Uniform(0, 1)}}, "N2, which this model lacks"),
        ({"priors": {"N": Uniform(-2, -1)}}, "allows no value"),
        ({"day0": "March"}, "day0"),
    ],
)
def test_a_model_that_cannot_be_fitted_says_why(two_wave_counts, settings, message):
    with pytest.raises(sts.InputError, match=message):
        sts.fit(sts.Waves(**settings), two_wave_counts)
