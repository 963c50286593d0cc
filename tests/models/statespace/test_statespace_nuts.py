"""NUTS on the non-centred path shares no code with the particle sampler, and must find the same posterior."""

import numpy as np
import pytest
from models.statespace.statespace_oracles import panel_of, simulated_counts

import spacetime_sir as sts
from spacetime_sir.core.model import Sampling
from spacetime_sir.models.statespace.model import parameter_names
from spacetime_sir.models.statespace.parameters import priors_for


def sir_in_pymc(model, counts, population):
    """With two-period reporting. S and I come from their integral equations, by iteration on a grid of half days."""
    import pymc as pm
    import pytensor.tensor as pt

    def integral(rate):
        return pt.concatenate([[0.0], (rate[1:] + rate[:-1]).cumsum() / 4])

    with pm.Model() as built:
        x = {k: p.to_pymc(k) for k, p in priors_for(parameter_names(model), model.priors, counts, population).items()}
        noise = pm.Normal("noise", shape=7 * len(counts))
        steps = x["volatility"] * noise[np.arange(14 * len(counts)) // 2] / 2
        rate = pt.exp(x["initial_log_transmission_rate"] + pt.concatenate([[0.0], steps.cumsum()]))
        seed = (1 - x["initial_removed"]) * pt.exp(x["initial_log_infectious"])
        first = 1 - x["initial_removed"] - seed
        s, period = first * np.ones(14 * len(counts) + 1), x["infectious_period"]
        for _ in range(3):
            s = first * pt.exp(-integral(rate * seed * pt.exp(integral(rate * s - 1 / period))))
        ends = s[::14]
        reported = pt.where(np.arange(len(counts)) < 4, x["early_reporting"], x["reporting"])
        mean = pm.Deterministic("fitted", reported * population * (ends[:-1] - ends[1:]))
        pm.Deterministic("R_t", rate[14::14] * period * ends[1:])
        sd = pt.sqrt(pt.maximum((1 - reported) * mean + (x["overdispersion"] * mean) ** 2, 1))
        pm.TruncatedNormal("cases", mean, sd, lower=0, observed=counts)
    return built


@pytest.mark.thorough
def test_nuts_finds_the_same_posterior():
    from spacetime_sir.inference.hmc.nuts import sample_nuts

    # The default priors make the non-centred path a curved funnel, in which NUTS needs many times as long.
    priors = {
        "infectious_period": sts.priors.Uniform(4, 6),
        "volatility": sts.priors.Uniform(0.02, 0.1),
        "initial_log_transmission_rate": sts.priors.Uniform(-1.1, -0.2),
        "initial_log_infectious": sts.priors.Uniform(-12, -9),
        "initial_removed": sts.priors.Uniform(0.3, 0.5),
        "overdispersion": sts.priors.Uniform(0.1, 0.5),
    }
    model, counts = sts.StateSpace(reporting="two-period", priors=priors), simulated_counts(6, seed=1)
    names = [*parameter_names(model), "fitted", "R_t"]
    sampling = Sampling(seed=1, draws=None, chains=4, engine=None, progress=lambda *_: None)
    groups, theirs, problems = sample_nuts(
        sir_in_pymc(model, counts, 5e6),
        names,
        sampling,
        target_accept=0.97,  # At 0.9, over 1% of its transitions diverge.
        low_rank=True,
    )
    assert not problems
    for engine in model.engines:
        fit = sts.fit(model, panel_of(counts), seed=1, engine=engine)
        for name in names:
            mean, sd, ess, rhat = (
                np.array([x[name].sel(statistic=key).to_numpy().ravel() for x in (fit.statistics, theirs)])
                for key in ("mean", "sd", "ess", "rhat")
            )
            assert rhat.max() < 1.02
            assert (np.abs(mean[0] - mean[1]) < 4 * np.sqrt((sd**2 / ess).sum(axis=0))).all(), (engine, name)
            if name == "fitted":
                # The truncated normal hardly penalises a mean far above its count, so one rare draw can double the SD.
                logs = [np.log(x["posterior"][name]) for x in (fit.draws, groups)]
                sd = [x.std(("chain", "draw")).to_numpy().ravel() for x in logs]
            np.testing.assert_allclose(sd[0], sd[1], rtol=0.15, err_msg=f"{engine}, {name}")
