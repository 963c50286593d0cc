"""The filter, the sampler and the evidence on a linear Gaussian model, where the Kalman filter is exact."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from spacetime_sir import InputError, priors
from spacetime_sir.inference.particles.filter import Batch, Runs, run_filters
from spacetime_sir.inference.particles.likelihood import Likelihood, NormalScores
from spacetime_sir.inference.particles.mcmc import ParticleMCMC
from spacetime_sir.inference.particles.warm_up import WANTED_NOISE, tune
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.single_precision import fill_normal

PRIORS = priors.Uniform(-1, 1), priors.Gamma(2, 2)
NOISE = 0.5


@internal
def start(state, parameters, data, stream):
    for i in range(state.shape[1]):
        state[0, i] = 0


@internal
def advance(state, step, parameters, data, stream):
    noise = np.empty(2 * state.shape[1], np.float32)
    fill_normal(stream, noise)
    for i in range(state.shape[1]):
        state[0, i] = parameters[0] * state[0, i] + parameters[1] * noise[i]


@internal
def weigh(state, step, parameters, data, log_weights):
    for i in range(state.shape[1]):
        log_weights[i] = -0.5 * ((data[step] - state[0, i]) / NOISE) ** 2 - np.log(NOISE * np.sqrt(2 * np.pi))


@kernel
def run_batch(data, batch):
    run_filters(start, advance, weigh, data, batch)


def filter_autoregression(data, parameters, particles, seeds):
    batch = Batch.of(1, parameters, particles, seeds)
    run_batch(data, batch)
    return batch.runs


def kalman(data, slope, sd):
    mean, variance, total = 0.0, 0.0, 0.0
    for value in data:
        mean, variance = slope * mean, slope**2 * variance + sd**2
        total = total + stats.norm.logpdf(value, mean, np.sqrt(variance + NOISE**2))
        gain = variance / (variance + NOISE**2)
        mean, variance = mean + gain * (value - mean), (1 - gain) * variance
    return total


@pytest.fixture(scope="module")
def data():
    rng, states = np.random.default_rng(0), [0.0]
    for _ in range(15):
        states.append(0.7 * states[-1] + rng.normal())
    return rng.normal(states[1:], NOISE)


def many_runs(data, particles, runs):
    seeds = np.random.default_rng(1).integers(2**64, size=runs, dtype=np.uint64)
    return filter_autoregression(data, np.tile([0.7, 1.0], (runs, 1)), np.tile(particles, (runs, 1)), seeds)


def likelihood_of(data):
    scale = NormalScores(PRIORS)
    return Likelihood(2, len(data), lambda scores, *rest: filter_autoregression(data, scale.values(scores), *rest))


@pytest.mark.parametrize("particles", [[40] * 15, [15, 90, 31] * 5])
def test_the_likelihood_is_unbiased_even_with_few_particles(data, particles):
    estimates = many_runs(data, particles, 40_000).log_likelihood - kalman(data, 0.7, 1.0)
    ratios = np.exp(estimates)
    assert estimates.mean() < -0.1
    assert abs(ratios.mean() - 1) < 3.5 * stats.sem(ratios) < 0.04


def test_paths_are_draws_from_the_smoother(data):
    paths = many_runs(data, [500] * 15, 3000).path[:, :, 0]
    whitening = np.eye(15) - 0.7 * np.eye(15, k=-1)
    covariance = np.linalg.inv(whitening.T @ whitening + np.eye(15) / NOISE**2)
    np.testing.assert_allclose(paths.mean(axis=0), covariance @ data / NOISE**2, atol=0.035)
    np.testing.assert_allclose(np.cov(paths.T), covariance, atol=0.02)


def test_posterior_and_evidence_match_quadrature_of_the_kalman_filter(data):
    levels = (np.arange(400) + 0.5) / 400
    grid = np.meshgrid(*(prior.to_scipy().ppf(levels) for prior in PRIORS))
    exact = kalman(data, *grid)
    weights = np.exp(exact - logsumexp(exact))

    sampler = ParticleMCMC(likelihood_of(data), 4, np.random.default_rng(2))
    sampler.extend(1000)
    evidence, draws = sampler.evidence(), NormalScores(PRIORS).values(sampler.draws(range(1000)).scores).reshape(-1, 2)
    assert abs(evidence.log - (logsumexp(exact) - np.log(exact.size))) < 3.5 * evidence.error < 0.06
    for values, found in zip(grid, draws.T, strict=True):
        mean = (weights * values).sum()
        sd = np.sqrt((weights * (values - mean) ** 2).sum())
        assert found.mean() == pytest.approx(mean, abs=0.08 * sd)
        assert found.std() == pytest.approx(sd, rel=0.07)


def test_the_evidence_of_a_thin_curved_ridge():
    def run(scores, particles, seeds):
        gap = (scores[:, 1] - np.sin(2 * scores[:, 0]) - scores[:, 2] ** 2 / 2) / 0.03
        ridge = -(gap**2) / 2 - np.log(0.03 * np.sqrt(2 * np.pi))
        return Runs(ridge, np.zeros((len(scores), 1, 1)), np.ones((len(scores), 1)))

    first, third = np.meshgrid(*[stats.norm.ppf((np.arange(500) + 0.5) / 500)] * 2)
    exact = np.log(stats.norm.pdf(np.sin(2 * first) + third**2 / 2, scale=np.hypot(1, 0.03)).mean())
    sampler = ParticleMCMC(Likelihood(3, 1, run), 4, np.random.default_rng(0))
    sampler.extend(1000)
    assert abs(sampler.evidence().log - exact) < 3.5 * sampler.evidence().error < 0.15
    # About 0.12, and 0.075 without the warm-up's long rounds. The error is too noisy to tell the two apart.
    assert sampler.acceptance().mean() > 0.095


def test_more_particles_go_to_a_harder_series_and_to_its_hard_step(data):
    jolted = 3 * data + 12 * (np.arange(15) == 9)
    easy, hard = (ParticleMCMC(likelihood_of(x), 2, np.random.default_rng(3)).tuning for x in (data, jolted))
    assert hard.plan.typical > 1.5 * easy.plan.typical
    assert hard.noise < 1.4 * WANTED_NOISE
    assert hard.plan.counts(hard.points).mean(axis=0).argmax() in (8, 9, 10)


@pytest.mark.parametrize(("sd_of_one", "fewest", "most"), [(1.0, 32, 32), (1.6, 56, 56), (2.2, 96, 128)])
def test_particles_are_spared_only_while_the_noise_stays_slight(sd_of_one, fewest, most):
    def run(scores, particles, seeds):
        noise = np.random.default_rng(seeds).standard_normal(len(scores)) * sd_of_one / np.sqrt(particles[:, 0])
        return Runs(noise - scores[:, 0] ** 2, np.zeros((len(scores), 1, 1)), np.ones((len(scores), 1)))

    assert fewest <= tune(Likelihood(1, 1, run), np.random.default_rng(0)).plan.typical <= most


@pytest.mark.parametrize("impossible", [np.inf, np.nan])
def test_when_every_particle_dies(data, impossible):
    doomed = np.where(np.arange(15) == 4, impossible, data)
    runs = many_runs(doomed, [20] * 15, 3)
    assert (runs.log_likelihood == -np.inf).all()
    assert np.isfinite(runs.path).all()
    with pytest.raises(InputError, match="Every particle died"):
        ParticleMCMC(likelihood_of(doomed), 2, np.random.default_rng(0))


def test_normal_scores_are_the_priors_quantiles_and_stay_in_their_support():
    scores = np.random.default_rng(0).normal(0, 2, (500, 2))
    exact = np.column_stack([x.to_scipy().ppf(stats.norm.cdf(scores[:, i])) for i, x in enumerate(PRIORS)])
    np.testing.assert_allclose(NormalScores(PRIORS).values(scores), exact, atol=1e-4)
    extremes = NormalScores(PRIORS).values(np.array([[-1e3, -1e3], [1e3, 1e3]]))
    assert extremes[:, 0] == pytest.approx([-1, 1])
    assert 0 < extremes[0, 1] < extremes[1, 1] < np.inf
