"""The forward model, likelihoods and priors against quadrature, dense algebra and PRIME's reference values."""

import json
import math
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from threadpoolctl import threadpool_info, threadpool_limits

import spacetime_sir as sts
from spacetime_sir.models.waves import likelihood
from spacetime_sir.models.waves.criteria import crps
from spacetime_sir.models.waves.curves import expected_cases
from spacetime_sir.models.waves.observations import people_per_observation, running_average
from spacetime_sir.models.waves.predictive import Draws
from spacetime_sir.models.waves.prime.setup import read_setup
from spacetime_sir.models.waves.problem import network_of, problem_of
from spacetime_sir.models.waves.sampler import block, modes
from spacetime_sir.models.waves.sampler.state import State
from spacetime_sir.models.waves.summaries import distance_correlations
from spacetime_sir.report.families.waves.prime import log_prior

SETUPS = {"1wave": "NM", "2wave": "NM_2wave", "3wave": "NM_3wave", "2reg": "BSF", "3reg": "BSFV"}
INCUBATION = np.array([[math.log(5.1), 0.418]])


def example(shared, name):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*newdata is left out")
        setup = read_setup(shared / "data/prime" / name / f"setup_{SETUPS[name]}.json")
    return setup, json.loads((shared / f"reference/prime/{name}.json").read_text())


def at(model, panel, values, draws=1):
    """Draws that all have these values."""
    variables = {}
    for label, value in values.items():
        variables.setdefault(label.partition("[")[0], []).append(value)
    arrays = {
        name: xr.DataArray(np.tile(x, (1, draws, 1)), dims=("chain", "draw", "region")) for name, x in variables.items()
    }
    posterior = xr.Dataset({name: x if x.shape[2] > 1 else x[..., 0] for name, x in arrays.items()})
    return Draws.of_posterior(model, panel, posterior)


def total_log_likelihood(draws):
    curves = draws.expected()[0] / people_per_observation(draws.model, draws.panel)[:, None]
    network = network_of(draws.model, draws.panel)
    return likelihood.log_likelihood(draws.problem.observed, network, curves, draws.errors[0])


@pytest.mark.parametrize("name", SETUPS)
def test_prime_s_examples_match_the_reference(shared, name):
    setup, reference = example(shared, name)
    assert running_average(setup.panel.cases, 7) == pytest.approx(np.array(reference["observed_smoothed"]))
    for case in reference["cases"].values():
        values = dict(zip(setup.columns, case["theta"], strict=True))
        draws = at(replace(setup.model, incubation="fixed"), setup.panel, values)
        exact, derived = np.array(case["quad"]["daily_bin_with_forecast"]), case["derived"]
        assert np.abs(draws.expected(range(exact.shape[1]))[0] - exact).max() < 3e-5 * exact.max()
        assert total_log_likelihood(draws) == pytest.approx(
            derived["loglik_quad_daily_bin_manual_covariance"], rel=3e-5
        )
        prior = log_prior([setup.model.priors[x] for x in setup.columns], np.array([case["theta"]]))
        assert prior[0] == pytest.approx(derived["logprior_at_theta_without_mutation"])


def test_first_generation_likelihoods_match_the_reference_on_prime_s_own_curve(shared):
    setup, curves = example(shared, "1wave")
    cases = json.loads((shared / "reference/prime/1wave_count_likelihoods.json").read_text())["cases"]
    for point, data in ((point, data) for point in cases for data in ("observed_raw", "observed_smoothed")):
        for name, case in cases[point][data].items():
            model = sts.Waves(
                likelihood="gaussian" if "gaussian" in name else name.replace("_", "-"),
                error="additive" if name == "gaussian_add" else "additive-multiplicative",
                smooth=7 if "smoothed" in data else 1,
                weights=case.get("error_weight"),
            )
            built = problem_of(model, replace(setup.panel, population=None))
            errors = built.error_priors.initial.copy()
            errors[np.isfinite(errors)] = case["theta"][4:]
            curve = np.array(curves["cases"][point]["prime"]["daily"])
            found = likelihood.log_likelihood(built.observed, None, curve, errors)
            assert found == pytest.approx(case.get("textbook_loglik", case["loglik"]), rel=1e-7), name


def by_quadrature(start, shape, scale, days):
    """The other way round from the product: the gamma's cdf, averaged over the incubation."""
    delays = np.linspace(1e-3, 60, 6000)
    reached = special.gammainc(shape, np.maximum(np.arange(-1, days)[:, None] - start - delays, 0) / scale)
    return np.diff(np.trapezoid(stats.lognorm(0.418, scale=5.1).pdf(delays) * reached, delays))


@given(st.floats(-15, 20), st.floats(3, 40), st.floats(1.5, 30))
def test_any_ordinary_wave_matches_quadrature(start, shape, scale):
    exact = by_quadrature(start, shape, scale, 40)
    found = expected_cases(np.array([[[[start, 1, shape, scale]]]]), INCUBATION, 32, 40, 1)[0, 0]
    peak = min(stats.gamma(shape, scale=scale).pdf((shape - 1) * scale), 0.2)
    assert np.abs(found - exact).max() < 1e-3 * peak


@pytest.mark.parametrize(("shape", "scale", "limit"), [(2, 10, 5e-4), (1, 20, 6e-3), (0.1, 5, 0.015), (4, 0.1, 0.04)])
def test_abrupt_waves_keep_their_size_and_the_documented_accuracy(shape, scale, limit):
    exact = by_quadrature(2.3, shape, scale, 60)
    found = expected_cases(np.array([[[[2.3, 1, shape, scale]]]]), INCUBATION, 32, 60, 1)[0, 0]
    assert np.abs(found - exact).max() < limit * exact.max()
    assert found.sum() == pytest.approx(exact.sum(), rel=2e-3)


def test_weeks_are_sums_of_days_and_infections_add_up():
    values, saturdays = (
        {"t0": 3.0, "N": 0.001, "k": 4.0, "theta": 5.0, "ln_alpha": 1.0},
        pd.date_range("2020-03-07", periods=30, freq="7D"),
    )
    model, graph = sts.Waves(day0="2020-03-01"), sts.Graph(["a"])
    weekly = at(model, sts.Panel(graph=graph, dates=saturdays, cases=np.ones((1, 30)), step=7), values)
    daily = at(
        model, sts.Panel(graph=graph, dates=pd.date_range("2020-03-01", periods=210), cases=np.ones((1, 210))), values
    )
    for quantity in (Draws.expected, Draws.infections):
        assert quantity(weekly)[0, 0] == pytest.approx(quantity(daily).reshape(30, 7).sum(axis=1))
        assert quantity(weekly).sum() == pytest.approx(1000, rel=1e-4)


def patchy_panel(seed):
    """Seven regions with a loop of borders, an island, and some counts missing."""
    rng = np.random.default_rng(seed)
    graph = sts.Graph.from_pairs(["ab", "bc", "cd", "de", "ef", "fa", "ad"], rng.permutation(list("abcdefg")))
    cases = np.where(rng.random((7, 30)) < 0.1, np.nan, rng.poisson(6, (7, 30)))
    return sts.Panel(
        graph=graph, dates=pd.date_range("2020-05-01", periods=30), cases=cases, population=rng.uniform(1e3, 5e3, 7)
    )


def spatial_draws(panel, additive, draws=1):
    values = {
        f"{name}[{x}]": value for name, value in (("t0", 2), ("N", 0.05), ("k", 4), ("theta", 4)) for x in panel.regions
    }
    values |= {"ln_tau2": -12.0, "lambda": 0.8, "ln_sigma_a": additive, "ln_sigma_m": -1.5}
    adjacency = panel.graph.adjacency.toarray()
    shared = math.exp(-12) * np.linalg.inv(np.diag(np.maximum(adjacency.sum(axis=1), 1)) - 0.8 * adjacency)
    return at(sts.Waves(likelihood="gaussian", weights=("linear", 0.3)), panel, values, draws), shared


@pytest.mark.parametrize("additive", [-6.0, -30.0])
def test_the_spatial_likelihood_matches_dense_algebra(additive):
    panel = patchy_panel(1)
    draws, shared = spatial_draws(panel, additive)
    curves, rates = draws.expected() / panel.population[:, None], panel.cases / panel.population[:, None]
    total, conditional = 0.0, np.full(rates.shape, np.nan)
    for day, (mean, rate) in enumerate(zip(curves[0].T, rates.T, strict=True)):
        covariance = (shared + np.diag(math.exp(additive) + math.exp(-1.5) * mean) ** 2) / (
            0.3 + 0.7 * (day + 1) / 30
        ) ** 2

        def density(kept, mean=mean, rate=rate, covariance=covariance):
            return stats.multivariate_normal(mean[kept], covariance[np.ix_(kept, kept)]).logpdf(rate[kept])

        seen = np.flatnonzero(~np.isnan(rate))
        total += density(seen)
        conditional[seen, day] = [density(seen) - density(seen[seen != region]) for region in seen]
    assert total_log_likelihood(draws) == pytest.approx(total, rel=1e-9)
    assert draws.log_densities()[0] == pytest.approx(conditional, rel=1e-7, nan_ok=True)


@pytest.mark.parametrize("kind", ["negative-binomial", "poisson", "gaussian"])
@pytest.mark.parametrize("seed", range(3))
def test_independent_densities_match_scipy_and_add_up_to_the_likelihood(kind, seed):
    panel, rng = patchy_panel(seed), np.random.default_rng(seed)
    ranges = {"t0": (-20, -8), "N": (0.02, 0.1), "k": (2, 6), "theta": (3, 9)}
    values = {f"{name}[{x}]": rng.uniform(*ends) for name, ends in ranges.items() for x in panel.regions}
    alpha, additive, multiplicative = np.exp(logs := rng.uniform([-2, -8, -3], [8, -5, 0]))
    values |= dict(zip(("ln_alpha", "ln_sigma_a", "ln_sigma_m"), logs, strict=True))
    draws = at(sts.Waves(likelihood=kind, spatial_errors=False), panel, values)
    means, people = draws.expected()[0], panel.population[:, None]
    if kind == "gaussian":
        wanted = stats.norm(means / people, additive + multiplicative * means / people).logpdf(panel.cases / people)
    else:
        counts = stats.poisson(means) if kind == "poisson" else stats.nbinom(alpha, alpha / (alpha + means))
        wanted = np.where(np.arange(30) == 0, np.nan, counts.logpmf(panel.cases))
    assert draws.log_densities()[0] == pytest.approx(wanted, rel=1e-8, nan_ok=True)
    assert total_log_likelihood(draws) == pytest.approx(np.nansum(wanted), rel=1e-8)


def test_predictive_noise_has_the_spatial_covariance_and_is_fresh_each_day():
    panel = patchy_panel(2)
    draws, shared = spatial_draws(panel, -7.0, draws=20_000)
    means = draws.expected(range(30, 32)) / panel.population[:, None]
    noise = draws.predicted(np.random.default_rng(0), range(30, 32)) / panel.population[:, None] - means
    wanted = shared + np.diag(math.exp(-7) + math.exp(-1.5) * means[0, :, 0]) ** 2
    assert np.cov(noise[:, :, 0].T) == pytest.approx(wanted, abs=0.04 * wanted.max())
    assert abs(np.corrcoef(noise[:, 0].T)[0, 1]) < 0.03


def test_spatial_noise_is_drawn_on_one_blas_thread(monkeypatch):
    # On a large map the threads would change the eigenvectors, and so every draw.
    eigh, threads = np.linalg.eigh, set()

    def watched(matrix):
        threads.update(x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas")
        return eigh(matrix)

    draws, _ = spatial_draws(patchy_panel(2), -7.0, draws=2)
    monkeypatch.setattr(np.linalg, "eigh", watched)
    with threadpool_limits(2, user_api="blas"):
        draws.predicted(np.random.default_rng(0))
    assert threads <= {1}


@pytest.mark.parametrize("kind", ["negative-binomial", "poisson", "gaussian"])
@pytest.mark.parametrize("priors", [{}, {"k": sts.priors.Uniform(0.2, 3), "t0": sts.priors.Normal(-8, 1)}])
def test_gradients_match_differences(kind, priors):
    model, panel, rng = sts.Waves(2, likelihood=kind, priors=priors), patchy_panel(3), np.random.default_rng(4)
    built, network = problem_of(model, panel), network_of(model, panel)
    z, cells = rng.normal(0, 0.3, (7, 8)), np.zeros((7, 30))
    state = State(z, built.error_priors.initial, INCUBATION[0], np.empty((0, 3)), cells, cells + 1e-4)
    region, slopes, nothing = block.block_of(built, network, state, 2), np.empty(8), np.empty(0)
    modes.evaluate(region, z[2], slopes)
    ends = [[modes.evaluate(region, z[2] + side * x, nothing) for x in np.eye(8)] for side in (1e-6, -1e-6)]
    assert slopes == pytest.approx(np.subtract(*ends) / 2e-6, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(("count", "groups"), [(40, None), (41, None), (40, (2, 1))])
def test_distance_correlations_match_their_definition(count, groups):
    values = np.random.default_rng(count).normal(size=(count, 3))
    values[:, 2] += values[:, 0] ** 2
    centred = []
    for part in np.split(values, np.cumsum(groups or (1, 1, 1))[:-1], axis=1):
        distances = np.linalg.norm(part[:, None] - part, axis=2)
        centred.append(
            (distances - distances.mean(axis=0) - distances.mean(axis=1)[:, None] + distances.mean()).ravel()
        )
    assert distance_correlations(values, groups) == pytest.approx(np.sqrt(np.corrcoef(centred)))


def test_crps_charges_in_full_for_a_value_beyond_every_draw():
    draws = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)[:, None]
    for y in (0.3, 9.0):
        exact = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - 1 / math.sqrt(math.pi)
        assert crps(draws, np.array([y])) == pytest.approx(exact, abs=1e-3)
