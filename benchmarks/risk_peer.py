"""Model IV written by hand in PyMC for a connected map, as a careful user would: risk_peer.py ARRAYS DRAWS OUT

The peer is spared the reading, the criteria and the report. Every field is on its eigenvectors, so the constraints are
exact. The main effects, which the data pin down, are centred, and the interaction, which they do not, is not.
"""

import sys

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

RATE = np.log(100)


def modes(adjacency):
    """The variances and directions of an intrinsic field that sums to zero."""
    values, vectors = np.linalg.eigh(np.diag(adjacency.sum(axis=1)) - adjacency)
    return 1 / values[1:], vectors[:, 1:]


def build(cases, expected, adjacency):
    regions, dates = cases.shape
    (by_map, on_map), (by_time, in_time) = modes(adjacency), modes(np.eye(dates, k=1) + np.eye(dates, k=-1))
    by_map = by_map / stats.gmean(on_map**2 @ by_map)
    with pm.Model() as model:
        rho = pm.Uniform("rho")
        sigma, sigma_time, scale = (pm.Exponential(f"sigma_{x}", RATE) for x in ("spatial", "time", "interaction"))
        # The data see the intercept and the field's mean only through their sum, so that is what moves.
        level, field_mean = pm.Flat("level"), sigma * pt.sqrt((1 - rho) / regions) * pm.Normal("mean")
        pm.Potential("intercept_prior", -0.5 * (pm.Deterministic("intercept", level - field_mean) / 10) ** 2)
        spatial = on_map @ pm.Normal("spatial", 0, sigma * pt.sqrt(rho * by_map + 1 - rho))
        walk = in_time @ pm.Normal("walk", 0, sigma_time * np.sqrt(by_time))
        raw = pm.Normal("raw", shape=(regions - 1, dates - 1))
        interaction = scale * (on_map * np.sqrt(by_map)) @ raw @ (in_time * np.sqrt(by_time)).T
        pm.Poisson("cases", expected * pt.exp(level + spatial[:, None] + walk + interaction), observed=cases)
    return model


if __name__ == "__main__":
    path, draws, out = sys.argv[1:]
    names = ["intercept", "rho", "sigma_spatial", "sigma_time", "sigma_interaction"]
    with build(**np.load(path)):
        options = {"tune": 1000, "chains": 2, "cores": 2, "random_seed": 1, "progressbar": False}
        trace = pm.sample(int(draws), nuts_sampler="nutpie", compute_convergence_checks=False, **options)
    np.savez(out, **{name: trace["posterior"][name].to_numpy() for name in names})
