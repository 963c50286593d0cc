"""Risk models on real data, against long runs of an independent sampler and against published fits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import risk_data

import spacetime_sir as sts
from spacetime_sir import priors

INDEPENDENT = [("scotland", "bym2"), ("pennsylvania", "bym2"), *(("ohio", x) for x in ("main", "I", "II", "III", "IV"))]


@pytest.mark.slow
@pytest.mark.parametrize(("data", "name"), INDEPENDENT)
def test_a_fit_matches_the_independent_one(shared, data, name):
    panel = risk_data.read(shared, data)
    fit = sts.fit(sts.risk_ladder(panel, priors={"rho": priors.Beta(1, 1)})[name], panel, seed=1)
    criteria, parameters, risks = (
        pd.read_csv(shared / f"reference/risk/{data}-{part}.csv", dtype={"region": str}).query(f"model == {name!r}")
        for part in ("criteria", "parameters", "risk")
    )
    assert fit.criteria["waic"] == pytest.approx(criteria["waic"].item(), abs=3 + 0.05 * criteria["p_waic"].item())
    parameters = parameters.set_index("parameter")
    assert set(fit.summary().index) == set(parameters.index)
    assert (abs(fit.summary()["mean"] - parameters["mean"]) < 0.3 * parameters["sd"]).all()
    ours = sts.risk_table(fit)
    ours["period"] = ours["date"].dt.year if data == "ohio" else "all"
    both = ours.merge(risks, on=["region", "period"], suffixes=("", "_theirs"))
    assert len(both) == panel.cases.size
    assert (abs(both["mean"] - both["mean_theirs"]) < 0.3 * both["sd"]).all()
    np.testing.assert_allclose(both["prob_raised"], both["prob_raised_theirs"], atol=0.1)


def assert_agrees(ours, published):
    """Within half a standard deviation, since priors and constraints differ. One is given, or a 95% interval."""
    for name, (mean, *spread) in published.items():
        sd = spread[0] if len(spread) == 1 else (spread[1] - spread[0]) / 3.92
        assert ours[name] == pytest.approx(mean, abs=0.5 * sd), name


def test_pennsylvania_agrees_with_inla(shared):
    theirs = dict.fromkeys(["sigma_spatial", "sigma_unstructured"], priors.GammaPrecision(1, 0.0005))
    fit = sts.fit(sts.RiskModel(spatial=sts.BYM(), priors=theirs), risk_data.read(shared, "pennsylvania"), seed=1)
    table = sts.risk_table(fit).set_index("region")
    np.testing.assert_allclose(
        table["expected"][["adams", "allegheny", "armstrong"]], [69.62730, 1182.42804, 67.61012], rtol=1e-6
    )
    assert_agrees(fit.summary()["mean"], {"smoking": (1.157, -0.081, 2.385)})
    published = {"adams": (0.879, 0.763, 0.994), "allegheny": (1.060, 1.007, 1.115), "armstrong": (0.963, 0.856, 1.061)}
    assert_agrees(table["mean"], published)


STAN_PRIORS = {"intercept": priors.Normal(0, 1), "sigma_spatial": priors.HalfNormal(1), "rho": priors.Beta(0.5, 0.5)}


def test_scotland_agrees_with_stan(shared):
    panel = risk_data.read(shared, "scotland", "edges-connected.csv")
    panel = replace(panel, covariates={"x": 10 * panel.covariates["aff"]})
    fit = sts.fit(sts.RiskModel(priors=STAN_PRIORS | {"x": priors.Normal(0, 1)}), panel, seed=1)
    assert_agrees(fit.summary()["mean"], {"x": (0.365, 0.134), "sigma_spatial": (0.514, 0.089), "rho": (0.878, 0.144)})


@pytest.mark.thorough
def test_new_york_city_agrees_with_stan(shared):
    fit = sts.fit(sts.RiskModel(priors=STAN_PRIORS), risk_data.read(shared, "new-york-city"), seed=1)
    assert_agrees(fit.summary()["mean"], {"sigma_spatial": (1.18, 0.034), "rho": (0.540, 0.040)})


@pytest.mark.slow
def test_glasgow_agrees_with_carbayesst(shared):
    model = sts.RiskModel(
        spatial=None, time=None, interaction="ar1", priors={"sigma_interaction": priors.GammaPrecision(1, 0.01)}
    )
    fit = sts.fit(model, risk_data.read(shared, "glasgow"), seed=1)
    published = {
        "pm10": (0.0334, 0.0217, 0.0445),
        "jsa": (0.0673, 0.0570, 0.0773),
        "price": (-0.1944, -0.2357, -0.1538),
        "sigma_interaction": np.sqrt([0.0588, 0.0496, 0.0691]),
        "rho_interaction": (0.568, 0.408, 0.730),
        "phi_interaction": (0.756, 0.694, 0.816),
    }
    assert_agrees(fit.summary()["mean"], published)
    plugin_dic = fit.criteria["dic"] - fit.criteria["p_d"] + fit.criteria["p_d_plugin"]
    assert (plugin_dic, fit.criteria["p_d_plugin"]) == pytest.approx((10_387.8, 767.5), abs=10)


def test_georgia_agrees_with_geostan(shared):
    fit = sts.fit(sts.RiskModel(spatial=sts.ProperCAR()), risk_data.read(shared, "georgia"), seed=1)
    assert_agrees(fit.summary()["mean"], {"rho": (0.926, 0.788, 0.997), "sigma_spatial": (0.457, 0.392, 0.533)})
    table = sts.risk_table(fit).assign(people=fit.panel.population).set_index("region")
    rates = 1e4 * table["mean"] * table["expected"] / table["people"]
    assert_agrees(rates, {"13081": (101.5, 83.5, 121.2), "13089": (59.8, 56.9, 62.8)})


@pytest.mark.slow
def test_dengue_agrees_with_inla(shared):
    """Its walk by year is not one of our terms. A year has 132 counts, so a factor gives nearly the same fit."""
    panel = risk_data.read(shared, "dengue")
    panel = replace(panel, factors={"year": np.tile(panel.dates.year.astype(str), (len(panel.regions), 1))})
    fit = sts.fit(sts.RiskModel(time=None, season="meso_code", likelihood="negative-binomial"), panel, seed=1)
    theirs = pd.read_csv(
        shared / "reference/risk/dengue-inla-fitted.csv", dtype={"micro_code": str}, parse_dates=["date"]
    )
    theirs = theirs.assign(region=theirs["micro_code"], date=theirs["date"] + pd.offsets.MonthEnd())
    both = fit.series().query("quantity == 'fitted'").merge(theirs, on=["region", "date"])
    gaps = abs(both["mean"] - both["mod1.mean"]) / ((both["mod1.uci"] - both["mod1.lci"]) / 3.92)
    assert len(both) == panel.cases.size
    assert gaps.max() < 0.5
