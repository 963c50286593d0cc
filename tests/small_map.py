"""A simulated epidemic on twelve regions: a 3 x 3 grid, a separate pair and an island."""

from dataclasses import replace

import numpy as np
import pandas as pd

import spacetime_sir as sts
from spacetime_sir.models.county.regression.requirements import parameter_names

TRUTH = {
    "intercept": -9.0,
    "lag": 0.3,
    "neighbour_lag": 0.1,
    "poverty": 0.3,
    "mobility": -0.2,
    "trend": 0.05,
    "sigma_spatial": 0.5,
    "sigma_unstructured": 0.4,
    "rho": 0.6,
    "sigma_day": 0.3,
    "overdispersion": 0.4,
    "sigma_observation": 0.3,
    "sigma_time": 0.2,
    "sigma_season": 0.2,
    "sigma_interaction": 0.25,
    "rho_interaction": 0.6,
    "phi_interaction": 0.7,
    "sigma_lag_spatial": 0.15,
    "rho_lag": 0.5,
    "sigma_trend_spatial": 0.1,
    "rho_trend": 0.5,
    "sigma_mobility_time": 0.15,
    "setting[town]": 0.3,
}


def graph():
    regions = [f"{i:02}" for i in range(12)]
    across = [(i, i + 1) for i in range(9) if i % 3 < 2]
    pairs = [*across, *((i, i + 3) for i in range(6)), (9, 10)]
    return sts.Graph.from_pairs([(regions[i], regions[j]) for i, j in pairs], regions)


def blank(days=15):
    rng = np.random.default_rng(0)
    return sts.Panel(
        graph=graph(),
        dates=pd.date_range("2021-03-01", periods=days),
        cases=np.full((12, days), 3),
        population=rng.uniform(2e4, 2e5, 12),
        covariates={"poverty": rng.normal(size=12), "mobility": rng.normal(size=(12, days))},
    )


def simulated(model, days=15, seed=0, **changes):
    values = TRUTH | changes
    return sts.simulate(model, blank(days), {x: values[x] for x in parameter_names(model, blank(days))}, seed=seed)


def blank_quarters(quarters=6):
    """For risk models: some 10 to 100 cases a cell."""
    rng = np.random.default_rng(0)
    people = rng.integers(200, 2000, (12, 1)) + 10 * np.arange(quarters)
    return sts.Panel(
        graph=graph(),
        dates=pd.date_range("2015-03-31", periods=quarters, freq="QE"),
        period="quarter",
        cases=people // 20,
        population_by_date=people,
        expected=people / 20,
        covariates={"poverty": rng.normal(size=12), "mobility": rng.normal(size=(12, quarters))},
        factors={"setting": np.where(np.arange(12) % 3, "village", "town")},
    )


def simulated_risks(model, quarters=6, seed=0, **changes):
    blank, binomial = blank_quarters(quarters), model.likelihood == "binomial"
    values = TRUTH | {"intercept": -1.0 if binomial else 0.0} | changes
    blank = replace(blank, expected=None) if binomial else blank
    return sts.simulate(model, blank, {x: values[x] for x in parameter_names(model, blank)}, seed=seed)


def suppressed(panel, most):
    """With every count from 1 to ``most`` given only as that range."""
    hidden = np.where((panel.cases >= 1) & (panel.cases <= most), 1.0, np.nan)
    return replace(
        panel, cases=np.where(hidden == 1, np.nan, panel.cases), least_cases=hidden, most_cases=most * hidden
    )


# Each term that takes the general sampler, and the season that does not.
RISK_MODELS = {
    "I": sts.RiskModel(covariates=("poverty",), interaction="I"),
    "II": sts.RiskModel(covariates=("mobility",), interaction="II", spatial=sts.ICAR()),
    "III": sts.RiskModel(covariates=("setting",), interaction="III"),
    "IV": sts.RiskModel(covariates=("mobility",), interaction="IV"),
    "ar1": sts.RiskModel(covariates=("poverty",), interaction="ar1", spatial=None, time=None),
    "IV, negative binomial": sts.RiskModel(covariates=(), interaction="IV", likelihood="negative-binomial"),
    "binomial": sts.RiskModel(covariates=("poverty",), likelihood="binomial"),
    "varying": sts.RiskModel(covariates=("mobility",), varying={"trend": "region", "mobility": "time"}),
    "season": sts.RiskModel(covariates=(), season=True),
    "seasons by group": sts.RiskModel(covariates=(), season="setting"),
    "ranges": sts.RiskModel(covariates=("poverty",), likelihood="negative-binomial"),
}
