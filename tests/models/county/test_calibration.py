"""Simulation-based calibration (Talts et al. 2018): a truth drawn from the prior has a uniform posterior rank."""

from dataclasses import replace

import numpy as np
import pytest
import small_map
from scipy import stats

import spacetime_sir as sts
from spacetime_sir import priors
from spacetime_sir.core.model import Sampling
from spacetime_sir.inference.latent.additive.sampler import AdditiveSampler
from spacetime_sir.inference.latent.general.sampler import GeneralSampler
from spacetime_sir.models.county.regression.requirements import parameter_names
from spacetime_sir.models.county.structure import latent_model

# The default priors are too wide to give epidemics that neither vanish nor infect everyone.
PRIORS = {
    "intercept": priors.StudentT(30, -11, 0.5),
    "lag": priors.Normal(0.3, 0.1),
    "poverty": priors.StudentT(4, 0, 0.1),
    "trend": priors.Normal(0, 0.2),
    "sigma_spatial": priors.HalfNormal(0.5),
    "sigma_unstructured": priors.GammaPrecision(4, 0.5),
    "sigma_day": priors.Exponential(6),
    "overdispersion": priors.HalfNormal(0.6),
    "sigma_observation": priors.GammaPrecision(6, 0.5),
    "rho": priors.Beta(1.5, 1.5),
}
MODELS = {
    "ICAR": {"time": sts.Independent()},
    "BYM": {"spatial": sts.BYM(), "neighbours": True},
    "BYM2": {"spatial": sts.BYM2(), "likelihood": "negative-binomial"},
    "Leroux": {"spatial": sts.Leroux(), "time": sts.RandomWalk(2)},
    "proper CAR": {"spatial": sts.ProperCAR(), "likelihood": "lognormal"},
    "independent": {"spatial": sts.Independent(), "time": sts.RandomWalk(), "weekday": True},
}


def ranks(name, repeats):
    blank, rng = small_map.blank(days=9), np.random.default_rng(0)
    model = sts.CountyModel(covariates=("poverty",), **MODELS[name])
    chosen = {key: PRIORS[key] for key in parameter_names(model, blank)}
    if model.likelihood == "lognormal":  # Counts far from zero, where the simulator would cut them off.
        chosen["intercept"] = priors.Normal(-7.5, 0.2)
    model, rows = replace(model, priors=chosen), []
    for seed in range(repeats):
        parameters = {key: prior.to_scipy().rvs(random_state=rng) for key, prior in chosen.items()}
        panel, truth = sts.simulate(model, blank, parameters, seed=seed)
        sampling = Sampling(seed=seed, draws=150, chains=2, engine=None, progress=lambda *_: None)
        posterior = AdditiveSampler(latent_model(model, panel), sampling).posterior_with(150)
        below = [(posterior[key].to_numpy() < value).sum(axis=(0, 1)).ravel() for key, value in truth.items()]
        rows.append(np.concatenate(below))
    return (np.array(rows) + rng.random(np.shape(rows))) / 301


@pytest.mark.slow
@pytest.mark.parametrize("repeats", [25, pytest.param(300, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("name", MODELS)
def test_the_truth_has_a_uniform_rank(name, repeats):
    assert_uniform(ranks(name, repeats))


RISK_PRIORS = PRIORS | {
    "intercept": priors.Normal(-1, 0.5),
    "mobility": priors.Normal(0, 0.2),
    "setting[town]": priors.Normal(0, 0.3),
    "trend": priors.Normal(0, 0.1),
    "sigma_trend_spatial": priors.HalfNormal(0.15),
}


def risk_ranks(name, repeats):
    model, blank, rng = small_map.RISK_MODELS[name], small_map.blank_quarters(5), np.random.default_rng(0)
    usual = {"sigma": priors.HalfNormal(0.3), "rho": priors.Beta(1.5, 1.5), "phi": priors.Beta(2, 2)}
    chosen = {key: RISK_PRIORS.get(key) or usual[key.partition("_")[0]] for key in parameter_names(model, blank)}
    model, rows = replace(model, priors=chosen), []
    for seed in range(repeats):
        parameters = {key: prior.to_scipy().rvs(random_state=rng) for key, prior in chosen.items()}
        panel, truth = sts.simulate(model, blank, parameters, seed=seed)
        latent = model._latent(small_map.suppressed(panel, 15) if name == "ranges" else panel)
        sampler = GeneralSampler(
            latent, Sampling(seed=seed, draws=150, chains=2, engine=None, progress=lambda *_: None)
        )
        posterior = sampler.posterior_with(150)
        posterior = posterior.merge(sampler.interaction.thinned()) if model.interaction else posterior
        rows.append(np.concatenate([(posterior[x].to_numpy() < truth[x]).sum(axis=(0, 1)).ravel() for x in truth]))
    return (np.array(rows) + rng.random(np.shape(rows))) / 301


@pytest.mark.thorough
@pytest.mark.parametrize("name", small_map.RISK_MODELS)
def test_the_true_risks_have_a_uniform_rank(name):
    assert_uniform(risk_ranks(name, 100))


def assert_uniform(found):
    by_quantity = [stats.kstest(column, "uniform").pvalue for column in found.T]
    by_width = [stats.kstest(abs(2 * column - 1), "uniform").pvalue for column in found.T]
    assert min(*by_quantity, *by_width) > 0.005 / (2 * found.shape[1])
    covered = (abs(found - 0.5) < 0.4).mean(axis=1)
    assert abs(covered.mean() - 0.8) < 3.5 * stats.sem(covered)
