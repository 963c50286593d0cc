"""The compiled dynamics and both filters, against SciPy and against independently computed reference values."""

import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models.statespace.statespace_oracles import ORDINARY, count_law, simulated_counts, solved_incidence
from scipy import stats
from scipy.special import logsumexp

from spacetime_sir import StateSpace, read_panel
from spacetime_sir.inference.particles import filter as particle_filter
from spacetime_sir.inference.particles.likelihood import NormalScores
from spacetime_sir.models.statespace import dynamics, reporting
from spacetime_sir.models.statespace.bootstrap import filter_bootstrap
from spacetime_sir.models.statespace.guidance import filter_guided, log_trend
from spacetime_sir.models.statespace.model import parameter_names
from spacetime_sir.models.statespace.parameters import parameter_rows, priors_for
from spacetime_sir.models.statespace.reporting import Observations
from spacetime_sir.models.statespace.weeks import in_weeks
from spacetime_sir.numerics import single_precision

REFERENCE = ORDINARY | {"initial_removed": 0.3, "overdispersion": 0.15, "initial_log_infectious": -12.0}
ENGINES = pytest.mark.parametrize("engine", ["bootstrap", "guided"])


def entry(internal):
    """Let Python call a function that is compiled for kernels only."""
    return numba.njit(lambda *arguments: internal(*arguments))


set_first_day, move_week = entry(dynamics.set_first_day), entry(dynamics.move_week)
weigh, fill_normal = entry(reporting.weigh), entry(single_precision.fill_normal)
resample = entry(particle_filter.resample)


def row_of(values):
    return parameter_rows({name: np.array([float(x)]) for name, x in values.items()})[0]


def filtered(engine, counts, population, values, particles, runs, negative_binomial=False):
    series = Observations(np.array(counts, float), float(population), 4, negative_binomial)
    seeds = np.random.default_rng(0).integers(2**64, size=runs, dtype=np.uint64)
    rest = np.tile(row_of(values), runs), np.full((runs, len(counts)), particles), seeds
    if engine == "guided":
        return filter_guided(series, log_trend(series.counts), *rest)
    return filter_bootstrap(series, *rest)


def log_mean(runs):
    return logsumexp(runs.log_likelihood) - np.log(len(runs.log_likelihood))


@pytest.fixture(scope="module")
def published(shared):
    """The paper's weekly counts. Its first day holds all the cases up to the day before, in place of its own."""
    weeks, table = {}, pd.read_csv(shared / "data/nyt/us-states.csv").drop(columns="deaths")
    for state, first_day_error in (("Tennessee", 4 - 3), ("New York", 142 - 31)):
        panel = read_panel(table, region=state, start="2020-03-10", end="2020-08-31", cumulative=True)
        weeks[state] = in_weeks(panel).cases[0] + first_day_error * (np.arange(25) == 0)
    return weeks


def test_reference_incidence_and_likelihood_without_noise(published):
    runs = filtered("bootstrap", published["Tennessee"][:4], 6_833_174, REFERENCE | {"volatility": 0}, 3, 1)
    np.testing.assert_allclose(6_833_174 * runs.path[0, :, dynamics.Z], [161.21, 585.03, 2121.74, 7677.28], rtol=1e-4)
    assert runs.log_likelihood[0] == pytest.approx(-89.693, abs=0.002)


@ENGINES
@pytest.mark.parametrize(
    ("state", "population", "values", "expected"),
    [
        ("Tennessee", 6_833_174, {"volatility": 0.08}, -222.9),
        (
            "New York",
            19_453_561,
            {"volatility": 0.1, "initial_log_transmission_rate": -0.1, "initial_log_infectious": -11.5},
            -243.0,
        ),
    ],
)
def test_reference_likelihoods(published, engine, state, population, values, expected):
    runs = filtered(engine, published[state], population, REFERENCE | values, 5000 if engine == "bootstrap" else 96, 80)
    assert log_mean(runs) == pytest.approx(expected, abs=0.15)
    assert runs.log_likelihood.std() < (0.45 if engine == "bootstrap" else 0.15)


@pytest.mark.parametrize("latent_period", [0, 0.001, 0.05, 0.3, 2.3, 15])
@pytest.mark.parametrize("log_rate", [-1.5, 0.3])
def test_steps_follow_a_stiff_solver(latent_period, log_rate):
    values = ORDINARY | {"latent_period": latent_period, "initial_log_transmission_rate": log_rate, "volatility": 0.1}
    noise = np.random.default_rng(1).standard_normal(35)
    state, found = np.zeros((5, 1), np.float32), []
    set_first_day(state, row_of(values))
    for week, days in enumerate(noise.astype(np.float32).reshape(5, 7, 1)):
        move_week(state, 0, days, week, row_of(values))
        found.append(state[dynamics.Z, 0])
    np.testing.assert_allclose(found, solved_incidence(values, noise), rtol=0.01)


@ENGINES
@given(
    period=st.floats(0.5, 30),
    latent=st.floats(0, 50),
    volatility=st.floats(0, 5),
    log_rate=st.floats(-15, 8),
    removed=st.floats(0, 1),
    reported=st.floats(0, 1),
    overdispersion=st.floats(0, 2),
    negative_binomial=st.booleans(),
)
def test_extreme_parameters_give_no_nan_and_no_negative_people(
    engine, period, latent, volatility, log_rate, removed, reported, overdispersion, negative_binomial
):
    values = dict(
        zip(
            ORDINARY,
            [period, latent, volatility, log_rate, -9, -9, removed, 0.3, reported, overdispersion],
            strict=True,
        )
    )
    runs = filtered(engine, [5, 0, 900, np.nan, 40_000, 0], 1e6, values, 33, 2, negative_binomial)
    assert (runs.log_likelihood < np.inf).all()
    assert (runs.path >= 0).all()
    assert (runs.path[..., :3].sum(axis=-1) <= 1 - removed + 1e-5).all()


@pytest.mark.parametrize("compartments", ["sir", "seir"])
@pytest.mark.slow
def test_rounding_gives_no_absurd_parameters_a_great_likelihood(compartments):
    counts, rng = simulated_counts(12, seed=1), np.random.default_rng(0)
    priors = priors_for(parameter_names(StateSpace(compartments=compartments)), {}, counts, 5e6)
    values = NormalScores(list(priors.values())).values(3 * rng.standard_normal((10_000, len(priors))))
    runs = filter_guided(
        Observations(counts, 5e6, 0, False),
        log_trend(counts),
        parameter_rows(dict(zip(priors, values.T, strict=True))),
        np.full((len(values), len(counts)), 16),
        rng.integers(2**64, size=len(values), dtype=np.uint64),
    )
    # No count's density reaches 1, so by Markov's inequality a sound estimate passes e^30 once in 10^13 runs at most.
    assert runs.log_likelihood.max() < 30


@pytest.mark.parametrize("likelihood", ["truncated-normal", "negative-binomial"])
@pytest.mark.parametrize("count", [0, 3, 250, 80_000])
@pytest.mark.parametrize("overdispersion", [0.01, 0.5])
def test_weights_are_scipys(likelihood, count, overdispersion):
    state, weights = np.zeros((5, 40), np.float32), np.empty(40, np.float32)
    state[dynamics.Z] = np.geomspace(0.5, 2, 40) * (count + 0.5) / 0.3e6
    series = Observations(np.array([float(count)]), 1e6, 1, likelihood == "negative-binomial")
    weigh(state[dynamics.Z], 0, row_of(ORDINARY | {"overdispersion": overdispersion}), series, weights)
    law = count_law(likelihood, 0.3e6 * state[dynamics.Z].astype(float), 0.3, overdispersion)
    expected = law.logpmf(count) if series.negative_binomial else law.logpdf(count)
    np.testing.assert_allclose(weights, expected, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "values", "negative_binomial"),
    [
        ({}, {"latent_period": 1.5, "initial_log_transmission_rate": -0.4, "volatility": 0.1}, False),
        ({5: np.nan}, {"volatility": 0.08}, True),
        ({5: 0}, {"overdispersion": 0.4}, False),
        ({5: 5}, {"overdispersion": 0.45, "volatility": 0.1}, False),
    ],
)
def test_steering_changes_neither_the_likelihood_nor_the_paths(change, values, negative_binomial):
    counts = simulated_counts(8, seed=1)
    for week, factor in change.items():
        counts[week] *= factor
    blind = filtered("bootstrap", counts, 5e6, ORDINARY | values, 2000, 300, negative_binomial)
    guided = filtered("guided", counts, 5e6, ORDINARY | values, 128, 300, negative_binomial)
    assert log_mean(guided) == pytest.approx(log_mean(blind), abs=0.06)
    for week in (1, 7):
        assert stats.ks_2samp(*(x.path[:, week, dynamics.BETA] for x in (blind, guided))).pvalue > 0.001


def test_steering_keeps_the_likelihood_of_sparse_counts():
    counts = [0, 0, 1, 3, 2, 0, 0, 0, 1, 0, 4, 9, 12, 5, 3, 0]
    values = ORDINARY | {"volatility": 0.4, "initial_log_transmission_rate": -1}
    blind, guided = (
        filtered("bootstrap", counts, 3e4, values, 4000, 50),
        filtered("guided", counts, 3e4, values, 128, 400),
    )
    assert log_mean(guided) == pytest.approx(log_mean(blind), abs=0.12)


def test_normal_draws_are_normal_and_independent():
    stream, draws = np.array([7], np.uint64), np.empty((2, 400_000), np.float32)
    for row in draws:
        fill_normal(stream, row)
    quarters = draws.reshape(4, -1).astype(float)
    assert all(stats.kstest(quarter, "norm").pvalue > 0.001 for quarter in quarters)
    assert (np.abs(draws) > 3.5).mean() == pytest.approx(2 * stats.norm.sf(3.5), rel=0.2)
    assert np.abs(np.corrcoef(np.vstack([quarters, quarters**2])) - np.eye(8)).max() < 0.01


@given(st.lists(st.sampled_from([0, 1e-6, 0.2, 1]), min_size=1, max_size=30), st.integers(1, 50), st.floats(0.01, 0.99))
def test_resampling_gives_each_particle_its_due(weights, count, offset):
    weights, parents = np.array([0, *weights, 1, 0], np.float32), np.empty(count + 1, np.uint32)
    resample(weights, offset, parents)
    offspring = np.bincount(parents[:-1], minlength=len(weights))
    assert (np.abs(offspring - count * weights / weights.sum(dtype=float)) < 1).all()
