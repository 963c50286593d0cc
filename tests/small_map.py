"""A simulated epidemic on twelve regions: a 3 x 3 grid, a separate pair and an island."""

import numpy as np
import pandas as pd

import spacetime_sir as sts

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
    from spacetime_sir.models.county.regression.requirements import parameter_names

    values = TRUTH | changes
    return sts.simulate(model, blank(days), {x: values[x] for x in parameter_names(model, blank(days))}, seed=seed)
