"""The fast sampler against PyMC's NUTS, on a map with an island and two other components."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
import small_map
import xarray as xr
from scipy import stats

import spacetime_sir as sts
from spacetime_sir import priors
from spacetime_sir.inference.diagnostics.criteria import criteria_from

# Gamma(0.01, 0.01) on a precision makes a funnel that NUTS cannot always enter, so these use a milder prior.
MILD = {"sigma_spatial": priors.GammaPrecision(3, 0.5)}
MODELS = {
    "ICAR, independent days": sts.CountyModel(time=sts.Independent()),
    "proper CAR, lognormal": sts.CountyModel(spatial=sts.ProperCAR(), likelihood="lognormal", priors=MILD),
    "Leroux, first-order walk": sts.CountyModel(
        spatial=sts.Leroux(), time=sts.RandomWalk(), priors={"rho": priors.Beta(2, 3), "lag": priors.Normal(0, 0.03)}
    ),
    "BYM, two lags": sts.CountyModel(spatial=sts.BYM(), neighbours="separate", priors=MILD),
    "BYM2, negative binomial": sts.CountyModel(spatial=sts.BYM2(), likelihood="negative-binomial", weekday=True),
    "lag by region": sts.CountyModel(spatial=sts.BYM2(), varying={"lag": "region"}),
    "lognormal, ar1": sts.CountyModel(spatial=None, likelihood="lognormal", interaction="ar1"),
    "binomial": sts.CountyModel(spatial=sts.BYM2(), likelihood="binomial"),
    "independent, second-order walk": sts.CountyModel(spatial=sts.Independent(), time=sts.RandomWalk(2)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", [x if "BYM2" in x else pytest.param(x, marks=pytest.mark.thorough) for x in MODELS])
def test_both_engines_give_the_same_posterior(name):
    assert_engines_agree(MODELS[name], small_map.simulated(MODELS[name], days=10).panel)


@pytest.mark.thorough
@pytest.mark.parametrize("name", small_map.RISK_MODELS)
def test_both_engines_give_the_same_risks(name):
    model = small_map.RISK_MODELS[name]
    panel = small_map.simulated_risks(model).panel
    cases = panel.cases.copy()
    cases[4] = cases[7, 2] = np.nan
    panel = replace(panel, cases=cases)
    fits = assert_engines_agree(model, small_map.suppressed(panel, 30) if name == "ranges" else panel)
    ours, theirs = map(sts.risk_table, fits)
    assert (abs(ours["mean"] - theirs["mean"]) < 0.05 * (theirs["upper"] - theirs["lower"])).all()
    np.testing.assert_allclose(ours["upper"] - ours["lower"], theirs["upper"] - theirs["lower"], rtol=0.2)


def assert_engines_agree(model, panel):
    fast, nuts = sts.fit(model, panel, seed=1, draws=4000), sts.fit(model, panel, seed=1, engine="pymc")
    ours, theirs = fast.diagnostics(), nuts.diagnostics().loc[fast.diagnostics().index]
    error = np.hypot(ours["sd"] / np.sqrt(ours["ess"]), theirs["sd"] / np.sqrt(theirs["ess"]))
    assert (abs(ours["mean"] - theirs["mean"]) < 4.5 * error).all()
    np.testing.assert_allclose(ours["upper"] - ours["lower"], theirs["upper"] - theirs["lower"], rtol=0.2)
    assert fast.criteria["waic"] == pytest.approx(nuts.criteria["waic"], abs=2)
    assert (fast.engine, nuts.engine) == ("fast", "pymc")
    return fast, nuts


@pytest.mark.parametrize("likelihood", ["poisson", "negative-binomial", "lognormal"])
def test_criteria_match_a_dense_calculation_from_the_equations(likelihood):
    model = sts.CountyModel(time=sts.Independent(), neighbours=True, mixing="frequency", likelihood=likelihood)
    panel = small_map.simulated(model, intercept=-5.5).panel
    fit = sts.fit(model, panel, seed=1, draws=1000)
    draws = fit.draws["posterior"].to_dataset()
    y, people, reach = panel.cases, panel.population[:, None], np.eye(12) + panel.graph.adjacency.toarray()

    def cells(values):
        return xr.DataArray(np.broadcast_to(values, (12, 14)), dims=("region", "date"))

    poverty, mobility = (x - x.mean() for x in (panel.covariates["poverty"], panel.covariates["mobility"]))
    eta = (
        draws["intercept"]
        + cells(np.log(people - np.cumsum(y / 0.75 + 0.1 * y, axis=1)[:, :-1]))
        + draws["lag"] * cells(np.log((reach @ y[:, :-1] / 0.75 + 1) / (reach @ people)))
        + draws["poverty"] * cells(poverty[:, None])
        + draws["mobility"] * cells(mobility[:, 1:])
        + draws["spatial_effect"]
        + draws["day_effect"]
    ).transpose("chain", "draw", "region", "date")
    spread = draws.get("overdispersion", draws.get("sigma_observation"))
    sigma = np.ones(1) if spread is None else spread.to_numpy()[..., None, None]

    def log_density(eta, sigma):
        if likelihood == "lognormal":
            return stats.lognorm.logpdf(y[:, 1:] + 1, sigma, scale=np.exp(eta))
        if likelihood == "poisson":
            return stats.poisson.logpmf(y[:, 1:], np.exp(eta))
        return stats.nbinom.logpmf(y[:, 1:], sigma**-2, 1 / (1 + sigma**2 * np.exp(eta)))

    plugin = -2 * log_density(eta.mean(["chain", "draw"]).to_numpy(), stats.gmean(sigma, axis=None)).sum()
    expected = criteria_from(eta.copy(data=log_density(eta.to_numpy(), sigma)), plugin)[0]
    assert fit.criteria == pytest.approx(expected, rel=1e-7)


def test_to_pymc_can_be_extended():
    model = sts.CountyModel()
    with sts.to_pymc(model, small_map.simulated(model).panel) as extended:
        pm.Deterministic("risk", pm.math.exp(extended["spatial_effect"]), dims="region")
    assert {"intercept", "lag", "poverty", "sigma_spatial", "cases", "risk"} <= set(extended.named_vars)
    assert np.isfinite(extended.compile_logp(mode="FAST_COMPILE")(extended.initial_point()))
